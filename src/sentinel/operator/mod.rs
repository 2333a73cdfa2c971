//! What an operator can ask of the core. A call that changes saved state returns the ticket of its save.

mod health;
mod links;
mod maintenance;
mod view;

use std::net::IpAddr;

use crate::config::{self, Address, LogLevel, MasterConfig, MasterOptions, SentinelOptions};
use crate::sentinel::context::{Instant, Periods, SaveTicket, SimulatedFailures};
use crate::sentinel::failover::Kind;
use crate::sentinel::master::FailoverError;
use crate::sentinel::state::SentinelState;
pub use health::{PeerHealth, PeerOpinion, ReplicaHealth, ServerHealth};
pub use maintenance::RelayReport;
pub use view::{Flags, InstanceView, MasterView, PeerView, ReplicaView, ServerView};

/// The most masters that `SENTINEL MONITOR` brings the total to.
pub const MAX_MASTERS: usize = 65_536;

#[derive(Debug, PartialEq, Eq)]
pub struct NoSuchMaster;

#[derive(Debug, PartialEq, Eq)]
pub enum MonitorError {
    /// Not an IP address, nor a host name with `resolve-hostnames` on.
    InvalidHost,
    InvalidName(&'static str),
    DuplicateName,
    TooManyMasters,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FailoverRequest {
    /// Hold an election first, and give up rather than lose a write.
    pub coordinated: bool,
    pub to: Option<Address>,
}

impl SentinelState {
    /// A host name is accepted before it resolves, so that no reply waits for the resolver.
    pub fn monitor(
        &mut self,
        now: Instant,
        name: &[u8],
        address: Address,
        quorum: u32,
    ) -> Result<SaveTicket, MonitorError> {
        self.advance(now);
        let may_resolve = self.cx.options.resolve_hostnames && config::is_valid_host(&address.host);
        if !may_resolve && address.host.parse::<IpAddr>().is_err() {
            return Err(MonitorError::InvalidHost);
        }
        let name = config::check_master_name(name).map_err(MonitorError::InvalidName)?;
        if self.masters.named(name.as_bytes()).is_some() {
            return Err(MonitorError::DuplicateName);
        }
        if self.masters.len() >= MAX_MASTERS {
            return Err(MonitorError::TooManyMasters);
        }
        let mut config = MasterConfig::new(name, address, quorum);
        config.options.down_after = self.cx.periods.default_down_after;
        config.options.failover_timeout = self.cx.periods.default_failover_timeout;
        config.leader_epoch = self.forgotten_votes;
        self.add_master(config);
        Ok(self.request_save())
    }

    pub fn remove(&mut self, now: Instant, name: &[u8]) -> Result<SaveTicket, NoSuchMaster> {
        self.advance(now);
        let mut master = self.masters.remove(name).ok_or(NoSuchMaster)?;
        let group = master.group_mut();
        group.emit(&mut self.cx, LogLevel::Warning, "-monitor");
        group.disconnect(&mut self.cx, &mut self.peer_links);
        self.cx.inquiries_ended += 1;
        self.forgotten_votes = self.forgotten_votes.max(master.vote().epoch);
        Ok(self.request_save())
    }

    /// Forgets what was learnt about each master whose name `matches`. Returns how many there were.
    pub fn reset(&mut self, now: Instant, matches: impl Fn(&str) -> bool) -> (usize, SaveTicket) {
        self.advance(now);
        let chosen = self
            .masters
            .ids_where(|master| matches(master.group().name()));
        for &id in &chosen {
            self.with_master(id, |master, cx, links| master.reset(cx, links));
        }
        (chosen.len(), self.request_save())
    }

    /// Replaces a master's options. Each of `changes` is the text of one `+set` event: the option and its value,
    /// with a password already masked.
    pub fn set_master_options(
        &mut self,
        now: Instant,
        name: &[u8],
        options: MasterOptions,
        changes: &[String],
    ) -> Result<SaveTicket, NoSuchMaster> {
        let outcome = self.with_named(now, name, |master, cx, _| {
            master.set_options(cx, options);
            let group = master.group();
            for change in changes {
                group.emit_with(cx, LogLevel::Warning, "+set", format_args!("{change}"));
            }
        });
        outcome.map(|()| self.request_save()).ok_or(NoSuchMaster)
    }

    pub fn set_options(&mut self, now: Instant, options: SentinelOptions) -> SaveTicket {
        self.advance(now);
        let old = std::mem::replace(&mut self.cx.options, options);
        let new = &self.cx.options;
        if (&old.peer_user, &old.peer_password) != (&new.peer_user, &new.peer_password) {
            self.peer_links.reconnect(&mut self.cx);
        }
        self.wake_all();
        self.request_save()
    }

    pub fn set_periods(&mut self, now: Instant, periods: Periods) {
        self.advance(now);
        self.cx.periods = periods;
        self.wake_all();
    }

    pub fn simulated_failures(&self) -> SimulatedFailures {
        self.cx.simulated_failures
    }

    pub fn simulate_failures(&mut self, failures: SimulatedFailures) {
        self.cx.simulated_failures = failures;
    }

    /// Starts a failover, or changes nothing. The reply need not wait for anything.
    pub fn failover(
        &mut self,
        now: Instant,
        name: &[u8],
        request: &FailoverRequest,
    ) -> Result<(), FailoverError> {
        let kind = if request.coordinated {
            Kind::Coordinated
        } else {
            Kind::Forced
        };
        self.with_named(now, name, |master, cx, links| {
            master.request_failover(cx, links, kind, request.to.as_ref())
        })
        .unwrap_or(Err(FailoverError::NoSuchMaster))
    }

    /// Writes a line to the log, in order with the events.
    pub fn log(&mut self, level: LogLevel, text: String) {
        self.cx.log(level, text);
    }
}
