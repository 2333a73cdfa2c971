//! A Redis 7 server, modelled well enough to lose data. `fidelity.rs` holds it against a real one.

mod commands;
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
    /// How long it takes to read a data set, from its disk or from a master.
    pub load_time: Duration,
    /// How many entries of the replication stream are kept for a partial sync.
    pub backlog_entries: usize,
    pub append_only: bool,
    /// Commands that are disabled or forbidden, by their first words.
    pub refused: &'static [&'static [&'static str]],
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            priority: 100,
            sync_delay: Duration::ZERO,
            load_time: Duration::ZERO,
            backlog_entries: 1000,
            append_only: false,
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
    TalksNonsense,
    /// Says `OK` to a role change and does nothing.
    IgnoresRoleChanges,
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
    pub full_syncs_served: u32,
    snapshot: Option<Snapshot>,
    loading: Option<(Instant, Snapshot)>,
    paused_until: Instant,
    history: History,
    backlog: Option<Backlog>,
    upstream: Option<Upstream>,
    clients: Vec<Client>,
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
            full_syncs_served: 0,
            snapshot: None,
            loading: None,
            paused_until: Instant::ORIGIN,
            history: History::new(net.dice.id()),
            backlog: None,
            upstream: None,
            clients: Vec::new(),
        }
    }

    pub fn start(&mut self, net: &mut Network, keeps: Keeps) {
        match keeps {
            Keeps::Nothing => self.snapshot = None,
            Keeps::LastSnapshot if !self.settings.append_only => {}
            Keeps::LastSnapshot | Keeps::Everything => self.save(),
        }
        *self = Self {
            configured_master: self.configured_master.take(),
            snapshot: self.snapshot.take(),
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
            Some(snapshot) if self.settings.append_only => self.load(
                net,
                Snapshot {
                    place: None,
                    ..snapshot
                },
            ),
            Some(snapshot) => self.load(net, snapshot),
            None => self.dial_master(net),
        }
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

    pub fn shares_history_with(&self, other: &Self) -> bool {
        self.history.id == other.history.id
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
        self.apply_stream(net);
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
