//! Read-only pictures of the state, for replies and status output. They borrow and do not allocate.

use std::time::Duration;

use crate::config::{Epoch, MasterOptions, RunId, SentinelOptions};
use crate::sentinel::context::{Context, Instant, Outcome, Periods, Record, ScriptView, Totals};
use crate::sentinel::failover::{Failover, Kind, Repointing};
use crate::sentinel::group::{Group, InfoCache, Peer, Role, Server};
use crate::sentinel::link::Link;
use crate::sentinel::master::Master;
use crate::sentinel::state::SentinelState;

/// The flags of an instance. The fields stand in the order in which replies list them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags {
    pub s_down: bool,
    pub o_down: bool,
    /// `master`, `slave` or `sentinel`.
    pub kind: &'static str,
    pub disconnected: bool,
    pub master_down: bool,
    pub failover_in_progress: bool,
    pub promoted: bool,
    pub reconf_sent: bool,
    pub reconf_inprog: bool,
    pub reconf_done: bool,
    pub force_failover: bool,
    pub coordinated_failover: bool,
    pub script_kill_sent: bool,
    pub master_reboot: bool,
}

impl Flags {
    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        [
            (self.s_down, "s_down"),
            (self.o_down, "o_down"),
            (true, self.kind),
            (self.disconnected, "disconnected"),
            (self.master_down, "master_down"),
            (self.failover_in_progress, "failover_in_progress"),
            (self.promoted, "promoted"),
            (self.reconf_sent, "reconf_sent"),
            (self.reconf_inprog, "reconf_inprog"),
            (self.reconf_done, "reconf_done"),
            (self.force_failover, "force_failover"),
            (self.coordinated_failover, "coordinated_failover"),
            (self.script_kill_sent, "script_kill_sent"),
            (self.master_reboot, "master_reboot"),
        ]
        .into_iter()
        .filter_map(|(set, name)| set.then_some(name))
    }
}

/// What masters, replicas and peers have in common. Each duration is the time since the thing named.
#[derive(Clone, Copy, Debug)]
pub struct InstanceView<'a> {
    pub host: &'a str,
    pub port: u16,
    pub run_id: Option<&'a RunId>,
    pub flags: Flags,
    pub pending_commands: usize,
    pub link_users: usize,
    /// Zero while no PING is unanswered.
    pub last_ping_sent: Duration,
    pub last_valid_reply: Duration,
    pub last_reply: Duration,
    pub down_for: Option<Duration>,
    pub down_after: Duration,
    /// Why the link does not work, in the words of the other end or of the system.
    pub link_problem: Option<&'a str>,
}

/// What masters and replicas have in common.
#[derive(Clone, Copy, Debug)]
pub struct ServerView<'a> {
    pub instance: InstanceView<'a>,
    /// The age and the text of the last INFO.
    pub info: Option<(Duration, &'a InfoCache)>,
    /// `master` or `slave`.
    pub role_reported: &'static str,
    pub role_reported_for: Duration,
}

#[derive(Clone, Copy, Debug)]
pub struct ReplicaView<'a> {
    pub server: ServerView<'a>,
    /// As INFO gives it: zero while the link is up, and -1000 if it never was.
    pub link_down_millis: i64,
    pub link_up: bool,
    /// The master that it says it follows.
    pub follows: Option<(&'a str, u16)>,
    pub priority: u32,
    pub offset: u64,
    pub announced: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct PeerView<'a> {
    pub instance: InstanceView<'a>,
    pub last_hello: Duration,
    pub voted_leader: Option<&'a RunId>,
    pub voted_epoch: Epoch,
}

#[derive(Clone, Copy)]
pub struct MasterView<'a> {
    pub(super) state: &'a SentinelState,
    pub(super) master: &'a Master,
    pub(super) group: &'a Group,
}

impl SentinelState {
    fn view<'a>(&'a self, master: &'a Master) -> MasterView<'a> {
        MasterView {
            state: self,
            master,
            group: master.group(),
        }
    }

    /// In the order in which they were added.
    /// Whether stopping now would leave a server paused, or two masters.
    pub fn is_midway_in_a_failover(&self) -> bool {
        self.masters.iter().any(Master::is_midway)
    }

    pub fn masters(&self) -> impl ExactSizeIterator<Item = MasterView<'_>> {
        self.masters.iter().map(|master| self.view(master))
    }

    pub fn master(&self, name: &[u8]) -> Option<MasterView<'_>> {
        self.masters.named(name).map(|master| self.view(master))
    }

    pub fn id(&self) -> RunId {
        self.cx.id
    }

    pub fn current_epoch(&self) -> Epoch {
        self.cx.epoch
    }

    pub fn options(&self) -> &SentinelOptions {
        &self.cx.options
    }

    pub fn periods(&self) -> &Periods {
        &self.cx.periods
    }

    pub fn tilt_since(&self) -> Option<Instant> {
        self.cx.tilt.since()
    }

    pub fn times_tilted(&self) -> u64 {
        self.cx.tilt.count()
    }

    /// Running and queued scripts, oldest first.
    pub fn scripts(&self, now: Instant) -> impl ExactSizeIterator<Item = ScriptView<'_>> {
        self.cx.scripts.views(now)
    }

    /// Why the last save failed, until one succeeds.
    pub fn save_error(&self) -> Option<&str> {
        self.cx.saving.error()
    }

    pub fn failed_saves(&self) -> u64 {
        self.cx.saving.failures()
    }

    /// Those in progress, then those that have ended, newest first.
    pub fn history(&self) -> impl Iterator<Item = &Record> {
        let in_progress = self.masters.iter().filter_map(Master::failover);
        let ended = self.cx.history.records.iter().rev();
        in_progress.map(Failover::record).chain(ended)
    }

    pub fn failover_totals(&self, outcome: Outcome) -> Totals {
        self.cx.history.totals[outcome as usize]
    }

    /// Hellos that were malformed or not believed.
    pub fn dropped_hellos(&self) -> u64 {
        self.cx.dropped_hellos
    }

    /// Connections to servers and peers, open or being opened.
    pub fn connection_count(&self) -> usize {
        self.cx.wire.connection_count()
    }
}

impl<'a> MasterView<'a> {
    pub fn name(&self) -> &'a str {
        self.group.name()
    }

    pub fn options(&self) -> &'a MasterOptions {
        self.group.options()
    }

    pub fn config_epoch(&self) -> Epoch {
        self.group.config_epoch()
    }

    /// Where clients should go. On a leader this changes at the promotion, as all that is shown here does.
    pub fn named_address(&self) -> (&'a str, u16) {
        let endpoint = &self.group.named_master().link.endpoint;
        (endpoint.announced(&self.state.cx.options), endpoint.port())
    }

    pub fn failover_state(&self) -> Option<&'static str> {
        self.master.failover().map(Failover::state_name)
    }

    pub fn agreed_down_for(&self, now: Instant) -> Option<Duration> {
        let is_named = self.group.named_master().id == self.group.master().id;
        let since = self.group.outage().agreed_since.filter(|_| is_named);
        since.map(|since| now - since)
    }

    pub fn replica_count(&self) -> usize {
        self.group.shown_replicas().count()
    }

    pub fn peer_count(&self) -> usize {
        self.group.peers().len()
    }

    /// The Sentinels that could vote now, this one included.
    pub fn usable_sentinels(&self) -> usize {
        let peers = self.group.peers().iter();
        1 + peers.filter(|peer| peer.down_since.is_none()).count()
    }

    pub fn server(&self, now: Instant) -> ServerView<'a> {
        let master = self.group.named_master();
        let mut view = self.server_view(master, "master", now);
        let flags = &mut view.instance.flags;
        // Some clients refuse a master that is flagged as failing over, so that ends with the switch.
        let failover = (self.master.failover()).filter(|it| !it.has_switched(self.group));
        flags.o_down = self.agreed_down_for(now).is_some();
        flags.failover_in_progress = failover.is_some();
        let kind = failover.map(Failover::kind);
        flags.force_failover = kind == Some(Kind::Forced);
        flags.coordinated_failover = kind == Some(Kind::Coordinated);
        flags.master_reboot = master.booting && !self.options().reboot_down_after.is_zero();
        view
    }

    /// Includes those with `announced` off, which `SENTINEL REPLICAS` leaves out.
    pub fn replicas(&self, now: Instant) -> impl Iterator<Item = ReplicaView<'a>> + use<'a> {
        let view = *self;
        self.group
            .shown_replicas()
            .map(move |replica| view.replica_view(replica, now))
    }

    pub fn peers(&self, now: Instant) -> impl Iterator<Item = PeerView<'a>> + use<'a> {
        let view = *self;
        self.group
            .peers()
            .iter()
            .map(move |peer| view.peer_view(peer, now))
    }

    fn replica_view(&self, replica: &'a Server, now: Instant) -> ReplicaView<'a> {
        let mut server = self.server_view(replica, "slave", now);
        let failover = self.master.failover();
        let repointing = failover.and_then(|failover| failover.repointing(replica.id));
        let flags = &mut server.instance.flags;
        flags.promoted = failover.and_then(Failover::chosen) == Some(replica.id);
        flags.reconf_sent = matches!(repointing, Some(Repointing::Sent { .. }));
        flags.reconf_inprog = repointing == Some(Repointing::Syncing);
        flags.reconf_done = repointing == Some(Repointing::Done);
        let report = replica.report.as_ref();
        let upstream = replica.upstream();
        ReplicaView {
            server,
            link_down_millis: upstream.map_or(0, |upstream| upstream.link.down_millis()),
            link_up: upstream.is_some_and(|upstream| upstream.link.is_up()),
            follows: upstream
                .map(|upstream| (upstream.address.host.as_str(), upstream.address.port)),
            priority: replica.priority,
            offset: report.and_then(|report| report.offset).unwrap_or(0),
            announced: upstream.is_none_or(|upstream| upstream.announced),
        }
    }

    fn peer_view(&self, peer: &'a Peer, now: Instant) -> PeerView<'a> {
        let shared = &self.state.peer_links[peer.link];
        let mut instance = self.instance_view(&shared.link, peer.down_since, "sentinel", now);
        instance.run_id = peer.id.as_ref();
        instance.link_users = shared.user_count();
        instance.flags.master_down = peer.agrees_since.is_some();
        PeerView {
            instance,
            last_hello: now - peer.hello_heard,
            voted_leader: peer.vote.as_ref().map(|(leader, _)| leader),
            voted_epoch: peer.vote.map_or(Epoch::ZERO, |(_, epoch)| epoch),
        }
    }

    fn server_view(&self, server: &'a Server, kind: &'static str, now: Instant) -> ServerView<'a> {
        let mut instance = self.instance_view(&server.link, server.down_since, kind, now);
        let report = server.report.as_ref();
        let age = report.map(|report| now - report.received);
        instance.run_id = report.and_then(|report| report.run_id.as_ref());
        // Clients shun a server with this flag, and one whose subscription awaits its turn is sound.
        let may_await_turn = self.state.descriptor_shortage().is_some();
        instance.flags.disconnected |= !server.is_subscribed() && !may_await_turn;
        instance.flags.script_kill_sent = server.script_kill_sent;
        ServerView {
            instance,
            info: age.zip(server.info_cache.as_ref()),
            role_reported: Role::wire_name(server.role),
            role_reported_for: now - server.role_since,
        }
    }

    fn instance_view(
        &self,
        link: &'a Link,
        down_since: Option<Instant>,
        kind: &'static str,
        now: Instant,
    ) -> InstanceView<'a> {
        let cx: &'a Context = &self.state.cx;
        InstanceView {
            host: link.endpoint.announced(&cx.options),
            port: link.endpoint.port(),
            run_id: None,
            flags: Flags {
                s_down: down_since.is_some(),
                kind,
                disconnected: !link.is_usable(),
                ..Flags::default()
            },
            pending_commands: link.commands.pending_count(),
            link_users: 1,
            last_ping_sent: link
                .silent_since
                .map_or(Duration::ZERO, |since| now - since),
            last_valid_reply: now - link.last_valid_reply.unwrap_or(link.created),
            last_reply: now - link.last_reply.unwrap_or(link.created),
            down_for: down_since.map(|since| now - since),
            down_after: self.options().down_after,
            link_problem: link.problem(),
        }
    }
}
