//! What is known about one data server, whichever role it has.

mod info_cache;
mod info_text;
mod probes;
mod replies;
mod report;
mod role_change;
mod watching;

use super::listing::Listing;
use crate::config::{Address, RunId};
use crate::sentinel::context::{Context, Instant, Names, ServerId, seconds};
use crate::sentinel::link::{Channel, Link};
pub use info_cache::InfoCache;
pub use probes::ProbeResults;
pub use replies::News;
use report::Upstream;
pub use report::{DEFAULT_PRIORITY, Listed, MAX_REPLICAS, NO_PORT, ReplicationLink, Report, Role};
use role_change::RoleChanges;
pub use role_change::{Detachment, OrderState};
pub use watching::Watch;

pub const HELLO_CHANNEL: &[u8] = b"__sentinel__:hello";

pub struct Server {
    pub id: ServerId,
    pub link: Link,
    hellos: Channel,
    subscribed: bool,
    /// Exists only with `fence-after`.
    publisher: Option<Box<Channel>>,
    pub report: Option<Report>,
    /// Its last two reports give different offsets.
    pub has_moved: bool,
    pub info_cache: Option<InfoCache>,
    /// The role that it last reported, or else the one it is expected to have.
    pub role: Role,
    pub role_since: Instant,
    /// Kept from its last report as a replica, because a master reports none.
    pub priority: u32,
    pub down_since: Option<Instant>,
    /// When it was last seen to have a new run id.
    pub restarted_at: Option<Instant>,
    /// When it first gave the run id that it has now.
    pub identified_at: Instant,
    /// When it last came back, restarted or finished loading.
    pub returned_at: Instant,
    /// The same, but for returns during a wait that counts from here.
    pub ready_since: Instant,
    /// When this process was last asked, and said that it is a replica.
    pub was_replica_at: Option<Instant>,
    /// This process has been seen in sync, and not without both its backlog and its keys since.
    pub has_been_in_sync: bool,
    /// It was a master within a second of its restart, and has been one since.
    pub started_as_master: bool,
    /// It has not said PONG since it restarted.
    pub booting: bool,
    pub script_kill_sent: bool,
    pub role_changes: RoleChanges,
    pub probed: Option<Box<ProbeResults>>,
    pub listing: Listing,
    /// Since when its reports have shown that it holds up writes itself.
    pub holds_up_writes_since: Option<Instant>,
    /// INFO has been answered on this connection, so we know who is at this address.
    introduced: bool,
    last_info: Option<Instant>,
    last_role: Option<Instant>,
    /// On this connection. Asking on would fill its ACL log.
    refuses_role: bool,
    last_hello: Option<Instant>,
}

impl Server {
    pub fn new(address: Address, role: Role, cx: &mut Context) -> Self {
        Self {
            id: ServerId(cx.wire.next_id()),
            link: Link::new(address, cx),
            hellos: Channel::default(),
            subscribed: false,
            publisher: None,
            report: None,
            has_moved: false,
            info_cache: None,
            role,
            role_since: cx.now,
            priority: DEFAULT_PRIORITY,
            down_since: None,
            restarted_at: None,
            identified_at: cx.now,
            returned_at: cx.now,
            ready_since: cx.now,
            was_replica_at: None,
            has_been_in_sync: false,
            started_as_master: false,
            booting: false,
            script_kill_sent: false,
            role_changes: RoleChanges::default(),
            probed: None,
            listing: Listing::default(),
            holds_up_writes_since: None,
            introduced: false,
            last_info: None,
            last_role: None,
            refuses_role: false,
            last_hello: None,
        }
    }

    /// A server that cannot write to its disk crashes on the first write that it gets as a replica.
    pub fn may_follow(&self, now: Instant) -> bool {
        !self.listing.is_left_alone(now) && !self.link.cannot_persist
    }

    pub fn is_new_run(&self, report: &Report) -> bool {
        let run_ids = self.run_id().zip(report.run_id);
        run_ids.is_some_and(|(old, new)| old != new)
    }

    /// Takes in a report. Returns the one before it.
    pub fn note_report(&mut self, cx: &mut Context, report: Report) -> Option<Report> {
        let now = cx.now;
        if self.is_new_run(&report) {
            self.restarted_at = Some(now);
            self.booting = true;
            self.started_as_master = report.uptime.is_some_and(|uptime| uptime <= seconds(1));
            // Hellos that are still unread came through whoever had this address before.
            self.unsubscribe(cx);
            self.holds_up_writes_since = None;
        }
        self.started_as_master &= report.is_master();
        if self.run_id() != report.run_id {
            self.identified_at = now;
            self.returned_at = now;
            self.was_replica_at = None;
            self.has_been_in_sync = false;
        }
        self.has_been_in_sync &= report.backlog_start.is_some() || report.has_keys();
        self.has_been_in_sync |= report.is_linked();
        if self.report.as_ref().is_none_or(|last| last.loading) {
            self.returned_at = now;
        }
        if self.role != report.role() {
            self.role = report.role();
            self.role_since = now;
        }
        if let Some(upstream) = &report.upstream {
            self.priority = upstream.priority;
            self.was_replica_at = Some(report.requested);
        }
        let since = self.holds_up_writes_since.unwrap_or(now);
        self.holds_up_writes_since = report.holds_up_writes().then_some(since);
        self.role_changes.note_report(&report);
        self.has_moved = self.report.as_ref().map(|last| last.offset) != Some(report.offset);
        self.report.replace(report)
    }

    pub fn is_subscribed(&self) -> bool {
        self.subscribed
    }

    /// Its address as others are told it.
    pub fn address(&self, cx: &Context) -> Address {
        self.link.endpoint.announced_address(&cx.options)
    }

    pub fn is_at(&self, address: &Address, names: &Names) -> bool {
        self.link.endpoint.is_at(address, names)
    }

    pub fn upstream(&self) -> Option<&Upstream> {
        self.report.as_ref()?.upstream.as_ref()
    }

    pub fn run_id(&self) -> Option<RunId> {
        self.report.as_ref()?.run_id
    }

    /// Whether it last said that it is a replica of nowhere.
    pub fn is_detached(&self) -> bool {
        self.report.as_ref().is_some_and(Report::is_detached)
    }

    /// Whether both are one process, under two addresses or two names.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.id == other.id
            || self.link.endpoint.leads_where(&other.link.endpoint)
            || self.run_id().is_some_and(|id| other.run_id() == Some(id))
    }

    pub fn report_since(&self, since: Instant) -> Option<&Report> {
        self.report
            .as_ref()
            .filter(|report| report.requested >= since)
    }

    /// The last report, if it comes from the process that we are connected to.
    pub fn live_report(&self) -> Option<&Report> {
        self.report_since(self.link.commands.open()?.since)
    }

    pub fn has_reported(&self, since: Instant) -> bool {
        self.report_since(since).is_some() && self.live_report().is_some()
    }

    /// The line about this server in a report of its master.
    pub fn line_in<'a>(&self, master: &'a Report, names: &Names) -> Option<&'a Listed> {
        let mut lines = master.replicas.iter();
        lines.find(|listed| self.is_at(&listed.address, names))
    }
}
