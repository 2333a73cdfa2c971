//! The core together with its clients, as the driver sees them.

use std::collections::{BTreeSet, VecDeque};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use rustc_hash::FxHashMap;
use sha1::{Digest, Sha1};

use super::clients::Wait;
use super::clients::eviction::ClientMemory;
use super::clients::peer_places::PeerPlaces;
use super::clients::subscriptions::Subscriptions;
use super::handlers::sentinel::Inquiries;
use super::stats::Stats;
use super::{Client, ClientId, Host, JobId, Outcome};
use crate::acl::{self, Acl};
use crate::config::{BindAddress, LogLevel, OutputLimit, RunId, ServerSettings};
use crate::resp::{Reply, RequestParser};
use crate::sentinel::{Effect, Instant, SentinelState};

/// How often clients are checked for being idle or slow.
const SWEEP_PERIOD: Duration = Duration::from_secs(1);
/// A driver that keeps up polls at least every 100 ms.
const MAX_POLL_GAP: Duration = Duration::from_millis(150);
/// In a mass failover the effects may not end for seconds, and peers are waiting for votes.
const LONGEST_RELEASE_GAP: Duration = Duration::from_millis(2);

#[derive(Clone, Debug)]
pub struct Settings {
    /// The port that `INFO` shows.
    pub port: u16,
    pub listening: Listening,
    pub max_clients: usize,
    pub protected_mode: bool,
    pub idle_timeout: Option<Duration>,
    pub normal_output: OutputLimit,
    pub pubsub_output: OutputLimit,
    pub input_limit: u64,
    pub client_memory_limit: usize,
    pub log_level: LogLevel,
    /// Whether users live in an `aclfile` rather than in the config.
    pub has_acl_file: bool,
    pub config_file: String,
    pub executable: String,
    /// Whether the process was started under a `valkey-` name.
    pub valkey: bool,
    /// `no`, `systemd` or `upstart`.
    pub supervised: &'static str,
}

/// Where the config says to listen. A port of 0 is off.
#[derive(Clone, Debug)]
pub struct Listening {
    pub addresses: Vec<BindAddress>,
    pub port: u16,
    pub tls_port: u16,
    pub unix_socket: Option<PathBuf>,
}

impl Settings {
    /// Fills in what the config file says. The facts about the process are left to the caller.
    pub fn new(file: &ServerSettings) -> Self {
        Self {
            port: if file.port == 0 {
                file.tls.port
            } else {
                file.port
            },
            listening: Listening {
                addresses: file.bind.clone(),
                port: file.port,
                tls_port: file.tls.port,
                unix_socket: file.unix_socket.clone(),
            },
            max_clients: file.max_clients as usize,
            protected_mode: file.protected_mode,
            idle_timeout: file.timeout,
            normal_output: file.normal_output_limit,
            pubsub_output: file.pubsub_output_limit,
            input_limit: file.query_buffer_limit,
            client_memory_limit: file.client_memory_limit,
            log_level: file.log.level,
            has_acl_file: file.access.acl_file.is_some(),
            config_file: String::new(),
            executable: String::new(),
            valkey: false,
            supervised: "no",
        }
    }

    pub(super) fn output_limit(&self, client: &Client) -> &OutputLimit {
        if client.is_subscriber() {
            &self.pubsub_output
        } else {
            &self.normal_output
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new(&ServerSettings::default())
    }
}

/// What a command asks of the process.
#[derive(Debug, PartialEq, Eq)]
pub enum Task {
    Shutdown,
    /// Much has been freed, and should go back to the system.
    ReleaseMemory,
    SetLogLevel(LogLevel),
    /// Answered by [`Server::finish_job`].
    SaveAclFile(JobId),
    /// Answered by [`Server::load_users`], then [`Server::finish_job`].
    LoadAclFile(JobId),
}

/// A `CLIENT PAUSE` in force.
#[derive(Clone, Copy)]
pub(super) struct Pause {
    pub until: Instant,
    /// Otherwise only `PUBLISH` waits, which is all that a Sentinel has by way of a write.
    pub all: bool,
}

pub struct Server {
    pub sentinel: SentinelState,
    pub acl: Acl,
    pub settings: Settings,
    pub host: Box<dyn Host>,
    pub(super) clients: FxHashMap<ClientId, Box<Client>>,
    pub(super) peer_places: PeerPlaces,
    pub(super) last_client_id: ClientId,
    pub(super) default_user: Rc<str>,
    /// The clients that have held replies.
    pub(super) holding: BTreeSet<ClientId>,
    pub(super) inquiries: Inquiries,
    pub(super) subscriptions: Subscriptions,
    pub(super) pause: Option<Pause>,
    pub(super) tasks: VecDeque<Task>,
    pub(super) stats: Stats,
    pub(super) client_memory: ClientMemory,
    pub(super) started: Instant,
    /// Unlike the Sentinel's id, this is new at each start.
    pub(super) run_id: RunId,
    /// Lent to each client in turn, so that requests allocate nothing and idle clients keep nothing.
    pub(super) spare_output: Vec<u8>,
    pub(super) spare_parser: RequestParser,
    pub(super) next_http_warning: Instant,
    next_sweep: Instant,
    last_polled: Instant,
    last_released: Instant,
}

impl Server {
    pub fn new(
        sentinel: SentinelState,
        acl: Acl,
        settings: Settings,
        host: Box<dyn Host>,
        now: Instant,
    ) -> Self {
        let start = format!("{} {:?}", sentinel.id(), host.wall_clock());
        Self {
            run_id: RunId::from_digest(Sha1::digest(start).into()),
            sentinel,
            acl,
            settings,
            host,
            clients: FxHashMap::default(),
            peer_places: PeerPlaces::default(),
            last_client_id: ClientId(0),
            default_user: acl::DEFAULT_USER.into(),
            holding: BTreeSet::new(),
            inquiries: Inquiries::default(),
            subscriptions: Subscriptions::default(),
            pause: None,
            tasks: VecDeque::new(),
            stats: Stats::new(now),
            client_memory: ClientMemory::default(),
            started: now,
            spare_output: Vec::new(),
            spare_parser: RequestParser::default(),
            next_http_warning: now,
            next_sweep: now + SWEEP_PERIOD,
            last_polled: now,
            last_released: now,
        }
    }

    /// The core's next effect. Subscribers are told of each event, and held replies whose wait is over become output.
    pub fn poll_effect(&mut self, now: Instant) -> Option<Effect> {
        self.last_polled = now;
        let effect = self.sentinel.poll_effect(now);
        match &effect {
            Some(Effect::Event(event)) => self.publish(event.name, &event.text, now),
            Some(_) if now - self.last_released < LONGEST_RELEASE_GAP => {}
            _ => {
                self.last_released = now;
                self.release_held_replies(now);
                self.answer_inquiries(now);
            }
        }
        effect
    }

    pub fn shut_down(&mut self) {
        self.tasks.push_back(Task::Shutdown);
    }

    pub fn poll_task(&mut self) -> Option<Task> {
        self.tasks.pop_front()
    }

    pub fn wants_poll(&self) -> bool {
        self.sentinel.wants_poll() || !self.tasks.is_empty()
    }

    /// Whether clients should stand back. However many are busy, they must not delay the timer into TILT.
    pub fn is_overdue(&self, now: Instant) -> bool {
        now - self.last_polled > MAX_POLL_GAP
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.sentinel.handle_timeout(now);
        if self.pause.is_some_and(|pause| now >= pause.until) {
            self.end_pause();
        }
        if now >= self.next_sweep {
            self.next_sweep = now + SWEEP_PERIOD;
            self.stats.take_sample(now);
            self.sweep_clients(now);
            self.review_client_memory(now);
        }
    }

    pub fn next_deadline(&self) -> Instant {
        let votes = self
            .holding
            .iter()
            .filter_map(|id| self.clients.get(id)?.outbox.deadline());
        votes
            .chain(self.pause.map(|pause| pause.until))
            .fold(self.sentinel.next_deadline(), Instant::min)
    }

    /// Gives the reply that [`super::Call::defer`] put off: `OK`, or the error.
    pub fn finish_job(&mut self, job: JobId, now: Instant, outcome: Outcome) {
        self.finish_job_with(job, now, |_, reply| outcome.map(|()| reply.ok()));
    }

    /// As [`Self::finish_job`], with any reply. `answer` writes nothing if it fails.
    pub(super) fn finish_job_with(
        &mut self,
        job: JobId,
        now: Instant,
        answer: impl FnOnce(&Self, &mut Reply) -> Outcome,
    ) {
        let Some(protocol) = self.clients.get(&job.0).map(|client| client.protocol) else {
            return;
        };
        let mut bytes = Vec::new();
        let mut reply = Reply::new(&mut bytes, protocol);
        let outcome = answer(self, &mut reply).inspect_err(|failure| reply.error(failure));
        let Some(client) = self.clients.get_mut(&job.0) else {
            return;
        };
        if client.wait.replace(Wait::Yielded) == Some(Wait::Job { muted: false }) {
            client.outbox.tail().append(&mut bytes);
        }
        self.stats.errors += u64::from(outcome.is_err());
        client.last_active = now;
        client.wake();
    }

    pub(super) fn end_pause(&mut self) {
        self.pause = None;
        for client in self
            .clients
            .values_mut()
            .filter(|client| client.wait == Some(Wait::Pause))
        {
            client.wait = Some(Wait::Yielded);
            client.wake();
        }
    }

    fn release_held_replies(&mut self, now: Instant) {
        self.holding.retain(|id| {
            let Some(client) = self.clients.get_mut(id) else {
                return false;
            };
            let before = client.outbox.sendable().len();
            self.stats.errors += client.outbox.release(&self.sentinel, now);
            if client.outbox.sendable().len() > before {
                client.wake();
            }
            client.outbox.is_holding()
        });
    }
}
