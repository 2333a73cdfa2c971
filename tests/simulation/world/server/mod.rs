//! A Redis server, modelled well enough to lose data. `fidelity/servers.rs` holds it against a real one.

mod commands;
mod confirmer;
mod info;
mod replication;

use std::time::Duration;

use redis_sentinel_rs::config::{Address, RunId};
use redis_sentinel_rs::sentinel::Instant;

pub use self::replication::Replication;
use self::replication::{Backlog, Downstream, History, Snapshot, Upstream};
use super::network::{Input, LinkId, Network, NodeId, Timer};

pub const SERVER_PORT: u16 = 6379;
const CRON: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub struct Settings {
    pub priority: u32,
    pub sync_delay: Duration,
    /// How long it takes to make and send the snapshot of a full sync.
    pub transfer_time: Duration,
    /// How long it takes to read a data set, from its disk or from a master.
    pub load_time: Duration,
    /// How long `CONFIG REWRITE` holds back what follows on that connection.
    pub rewrite_time: Duration,
    /// How many entries of the replication stream are kept for a partial sync.
    pub backlog_entries: usize,
    /// How long a master keeps its backlog, and with it its id, once it has no replica.
    pub backlog_ttl: Duration,
    pub append_only: bool,
    /// Redis 6 takes no id from a snapshot as a master, and does not say how many keys it loaded.
    pub before_redis_7: bool,
    /// It loads a full sync straight from the socket, so that losing the master meanwhile leaves it empty.
    pub flushes_before_load: bool,
    /// Its master turns it away, so it cannot sync.
    pub wrong_masterauth: bool,
    /// How many replicas its clients `WAIT` for.
    pub waits_for: Option<usize>,
    /// Commands that are disabled or forbidden, by their first words.
    pub refused: &'static [&'static [&'static str]],
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            priority: 100,
            sync_delay: Duration::ZERO,
            transfer_time: Duration::ZERO,
            load_time: Duration::ZERO,
            rewrite_time: Duration::ZERO,
            backlog_entries: 1000,
            backlog_ttl: Duration::from_secs(3600),
            append_only: false,
            before_redis_7: false,
            flushes_before_load: false,
            wrong_masterauth: false,
            waits_for: None,
            refused: &[],
        }
    }
}

/// What is on a server's disk when it comes back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keeps {
    Nothing,
    LastSnapshot,
    Everything,
}

/// Ways in which a server can be up and of no use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ailment {
    /// Runs a script until it is told to stop.
    Busy,
    WantsPassword,
    /// Its last save failed.
    DiskFull,
    /// Over `maxmemory`, as Redis 7.0.
    OutOfMemory,
    TalksNonsense,
    /// Says `OK` to a role change and does nothing.
    IgnoresRoleChanges,
}

/// What happened to a server's data or role, for the check of losses.
pub enum Deed {
    Took(u32),
    Confirmed(u32),
    Deleted(Vec<u32>),
    /// By that node, or by hand.
    Promoted(Option<NodeId>),
    RestartedWithout(Vec<u32>),
    SyncedAway(Vec<u32>),
    /// It had dropped its keys for a full sync, and has lost the master before it got the new ones.
    LeftEmpty,
}

/// Why a replica follows the master that it does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pointed {
    ByItsFile,
    ByHand,
    By(NodeId),
}

#[derive(Default)]
struct Client {
    link: LinkId,
    subscribed: bool,
    downstream: Option<Downstream>,
    /// Requests that wait behind a paused write.
    blocked: Vec<u8>,
    transaction: Option<commands::Transaction>,
}

impl Client {
    /// As `CLIENT KILL TYPE` names it.
    fn kind(&self) -> &'static str {
        match (&self.downstream, self.subscribed) {
            (Some(_), _) => "replica",
            (None, true) => "pubsub",
            (None, false) => "normal",
        }
    }
}

pub struct Server {
    node: NodeId,
    pub settings: Settings,
    /// How its master lists it.
    pub announced_host: String,
    /// The `replicaof` line of its config file.
    pub configured_master: Option<Address>,
    pub ailment: Option<Ailment>,
    /// How many replicas it lists that do not exist.
    pub phantom_replicas: usize,
    /// The numbers of the writes that it holds.
    pub keys: Vec<u32>,
    pub run_id: RunId,
    pub started: Instant,
    /// When it last turned from a replica into a master, if it still is one.
    pub promoted_at: Option<Instant>,
    /// When it started, or last turned from a master into a replica.
    pub replica_since: Instant,
    pub full_syncs_served: u32,
    /// Whether it started with nothing, or from a snapshot that was not taken as it stopped.
    pub started_short: bool,
    /// When it last restarted without some of what it had, in this run or an earlier one.
    pub set_back_at: Option<Instant>,
    /// When a write from its master last reached it.
    pub last_copied: Instant,
    pub pointed: Pointed,
    pub deeds: Vec<Deed>,
    /// As `rdb_last_load_keys_loaded` counts them.
    keys_loaded: usize,
    /// Of an append-only file, that counts only the keys of the last rewrite, which follows each full sync.
    keys_at_rewrite: usize,
    last_had_replica: Instant,
    snapshot: Option<Snapshot>,
    loading: Option<(Instant, Snapshot)>,
    pub paused_until: Instant,
    history: History,
    backlog: Option<Backlog>,
    upstream: Option<Upstream>,
    clients: Vec<Client>,
    confirmer: confirmer::Confirmer,
    last_own_key: u32,
}

impl Server {
    pub fn new(
        net: &mut Network,
        node: NodeId,
        settings: Settings,
        announced_host: String,
    ) -> Self {
        Self {
            node,
            settings,
            announced_host,
            configured_master: None,
            ailment: None,
            phantom_replicas: 0,
            keys: Vec::new(),
            run_id: net.dice.id(),
            started: net.now,
            promoted_at: None,
            replica_since: net.now,
            full_syncs_served: 0,
            started_short: false,
            set_back_at: None,
            last_copied: net.now,
            pointed: Pointed::ByItsFile,
            deeds: Vec::new(),
            keys_loaded: 0,
            keys_at_rewrite: 0,
            last_had_replica: net.now,
            snapshot: None,
            loading: None,
            paused_until: Instant::ORIGIN,
            history: History::new(net.dice.id()),
            backlog: None,
            upstream: None,
            clients: Vec::new(),
            confirmer: Default::default(),
            last_own_key: 0,
        }
    }

    pub fn start(&mut self, net: &mut Network, keeps: Keeps) {
        let held = self.held().to_vec();
        let is_behind = keeps == Keeps::LastSnapshot && !self.settings.append_only;
        match keeps {
            Keeps::Nothing => (self.snapshot, self.keys_at_rewrite) = (None, 0),
            Keeps::LastSnapshot if is_behind => {}
            Keeps::LastSnapshot | Keeps::Everything => self.save(),
        }
        *self = Self {
            configured_master: self.configured_master.take(),
            snapshot: self.snapshot.take(),
            keys_at_rewrite: self.keys_at_rewrite,
            set_back_at: self.set_back_at,
            last_own_key: self.last_own_key,
            ..Self::new(
                net,
                self.node,
                self.settings.clone(),
                self.announced_host.clone(),
            )
        };
        self.upstream = self.configured_master.clone().map(Upstream::new);
        match self.snapshot.clone() {
            // An append-only file holds the data but not its place in a history.
            Some(snapshot) if self.settings.append_only => self.load(net, snapshot.without_place()),
            Some(snapshot) if self.settings.before_redis_7 && self.is_master() => {
                self.load(net, snapshot.without_place())
            }
            Some(snapshot) => self.load(net, snapshot),
            None => self.dial_master(net),
        }
        self.started_short = is_behind || self.held().is_empty();
        let lost = missing(&held, self.held());
        if is_behind || !lost.is_empty() {
            self.set_back_at = Some(net.now);
        }
        self.deeds.push(Deed::RestartedWithout(lost));
        let first_cron = net.now + net.dice.up_to(CRON);
        net.set_timer(self.node, first_cron, Timer::Tick);
    }

    pub fn save(&mut self) {
        if self.loading.is_none() {
            self.snapshot = Some(self.take_snapshot());
        }
    }

    pub fn follows(&self) -> Option<&Address> {
        self.upstream.as_ref().map(|upstream| &upstream.address)
    }

    /// Its keys, or those that it is loading. For one that is stopped, the most that its disk can hold.
    pub fn held(&self) -> &[u32] {
        self.loading
            .as_ref()
            .map_or(&self.keys, |(_, snapshot)| &snapshot.keys)
    }

    pub fn is_loading(&self) -> bool {
        self.loading.is_some()
    }

    /// None while the link is up, and if it never was.
    pub fn link_down_since(&self) -> Option<Instant> {
        self.upstream.as_ref()?.down_since
    }

    /// As `slave_repl_offset` gives it.
    pub fn replica_offset(&self) -> u64 {
        match &self.upstream {
            Some(upstream) if !upstream.has_place => 1,
            _ => self.history.offset,
        }
    }

    pub fn history_id(&self) -> RunId {
        self.history.id
    }

    pub fn is_master(&self) -> bool {
        self.upstream.is_none()
    }

    pub fn is_in_sync(&self) -> bool {
        self.upstream.as_ref().is_some_and(Upstream::is_up)
    }

    pub fn takes_writes(&self, now: Instant) -> bool {
        self.is_master() && self.loading.is_none() && self.paused_until <= now
    }

    pub fn handle(&mut self, net: &mut Network, input: Input) {
        match input {
            Input::Accepted(link) => self.clients.push(Client {
                link,
                ..Client::default()
            }),
            Input::Connected(link) => self.ask_for_sync(net, link),
            Input::Bytes(link, bytes) => self.serve(net, link, &bytes),
            Input::Replication(link, message) => self.handle_replication(net, link, message),
            Input::Closed(link) => {
                self.clients.retain(|client| client.link != link);
                if self
                    .upstream
                    .as_ref()
                    .is_some_and(|upstream| upstream.link == Some(link))
                {
                    self.lose_master(net);
                }
            }
            Input::Timer(Timer::Tick) => {
                self.replication_cron(net);
                self.write_if_due(net);
                net.set_timer(self.node, net.now + CRON, Timer::Tick);
            }
            Input::Timer(_) => self.resume(net),
        }
    }

    /// Goes on with whatever waited for a load or a pause to end.
    fn resume(&mut self, net: &mut Network) {
        if let Some((_, snapshot)) = self.loading.take_if(|(until, _)| *until <= net.now) {
            self.finish_loading(net, snapshot);
        }
        self.send_buffered(net);
        self.apply_stream(net);
        self.write_if_due(net);
        let waiting = self
            .clients
            .iter_mut()
            .filter(|client| !client.blocked.is_empty());
        let waiting: Vec<_> = waiting
            .map(|client| (client.link, std::mem::take(&mut client.blocked)))
            .collect();
        for (link, bytes) in waiting {
            self.serve(net, link, &bytes);
        }
    }

    fn client(&mut self, link: LinkId) -> Option<&mut Client> {
        self.clients.iter_mut().find(|client| client.link == link)
    }

    fn disconnect(&mut self, net: &mut Network, chosen: impl Fn(&Client) -> bool) -> u64 {
        let gone = self.clients.extract_if(.., |client| chosen(client));
        gone.map(|client| net.close(self.node, client.link)).count() as u64
    }
}

/// Those of `keys` that `others` lacks.
pub fn missing(keys: &[u32], others: &[u32]) -> Vec<u32> {
    let shared = keys.iter().zip(others).take_while(|(a, b)| a == b).count();
    let mut others = others[shared..].to_vec();
    others.sort_unstable();
    let is_missing = |key: &u32| others.binary_search(key).is_err();
    keys[shared..].iter().copied().filter(is_missing).collect()
}
