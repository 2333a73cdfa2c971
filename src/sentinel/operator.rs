//! What an operator can ask of the core. A call that changes saved state returns the ticket of its save.

use std::net::IpAddr;

use super::failover::Kind;
use super::{Instant, Periods, SaveTicket, SentinelState, Unfit};
use crate::config::{
    self, Address, LogLevel, MasterConfig, MasterOptions, Secret, SentinelOptions,
};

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

#[derive(Debug, PartialEq, Eq)]
pub enum FailoverError {
    NoSuchMaster,
    InProgress,
    NoGoodReplica,
    /// A coordinated failover needs a master that answers.
    MasterDown,
    UnknownReplica,
    /// The replica that was named cannot take over. The reason prints as a clause: "its priority is 0".
    UnfitReplica(Unfit),
    CannotSave,
    /// A coordinated failover needs votes, which paused Sentinels do not give.
    Paused,
}

/// Where `SENTINEL SIMULATE-FAILURE` makes the process exit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SimulatedFailures {
    pub after_election: bool,
    pub after_promotion: bool,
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
        master.emit(&mut self.cx, LogLevel::Warning, "-monitor");
        master.disconnect(&mut self.cx, &mut self.peer_links);
        self.cx.inquiries_ended += 1;
        self.forgotten_votes = self.forgotten_votes.max(master.vote.epoch);
        Ok(self.request_save())
    }

    /// Forgets what was learnt about each master whose name `matches`. Returns how many there were.
    pub fn reset(&mut self, now: Instant, matches: impl Fn(&str) -> bool) -> (usize, SaveTicket) {
        self.advance(now);
        let chosen: Vec<_> = self
            .masters
            .iter()
            .filter(|master| matches(&master.name))
            .map(|master| master.id)
            .collect();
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
        self.advance(now);
        let id = self.masters.named(name).ok_or(NoSuchMaster)?.id;
        self.with_master(id, |master, cx, _| {
            let old = std::mem::replace(&mut master.options, options);
            let new = &master.options;
            if (&old.auth_user, &old.auth_password) != (&new.auth_user, &new.auth_password) {
                master.servers_mut().for_each(|server| server.reconnect(cx));
            }
            for change in changes {
                master.emit_with(cx, LogLevel::Warning, "+set", format_args!("{change}"));
            }
        });
        Ok(self.request_save())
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

    /// The password given to peers when `sentinel-pass` is not set.
    pub fn set_own_password(&mut self, now: Instant, password: Option<Secret>) {
        self.advance(now);
        self.cx.environment.own_password = password;
        self.peer_links.reconnect(&mut self.cx);
        self.wake_all();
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
        self.advance(now);
        let id = self
            .masters
            .named(name)
            .ok_or(FailoverError::NoSuchMaster)?
            .id;
        let kind = if request.coordinated {
            Kind::Coordinated
        } else {
            Kind::Forced
        };
        self.with_master(id, |master, cx, _| {
            master.start_on_request(cx, kind, request.to.as_ref())
        })
        .unwrap_or(Err(FailoverError::NoSuchMaster))
    }

    /// Writes a line to the log, in order with the events.
    pub fn log(&mut self, level: LogLevel, text: String) {
        self.cx.log(level, text);
    }
}
