//! A whole deployment in one thread: Sentinels, servers, writers, and the network, disks and resolver between them.

pub mod actions;
pub mod daemon;
pub mod dice;
pub mod fleet;
pub mod layout;
pub mod network;
pub mod server;
mod stock;
pub mod trace;
pub mod wire;
mod writer;

use std::net::SocketAddr;
use std::time::Duration;

use redis_sentinel_rs::config::Address;
use redis_sentinel_rs::sentinel::{Event, Instant};

use self::actions::Action;
use self::daemon::Observation;
use self::dice::Dice;
use self::fleet::{Fleet, Process};
use self::layout::Layout;
use self::network::{Input, NodeId};
use self::server::{Keeps, SERVER_PORT};
use self::trace::{Detail, Trace};
use crate::checks::Judge;

pub const SENTINEL_PORT: u16 = 26379;

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// A fault that waits for one of ours to emit an event, and then strikes that Sentinel.
pub struct Trap {
    pub event: &'static str,
    /// Whether it dies on the spot, with the rest of what it had decided undone.
    pub fatal: bool,
    pub spring: Box<Spring>,
}

type Spring = dyn FnOnce(&mut World, NodeId);

pub struct Emitted {
    pub at: Instant,
    pub by: NodeId,
    pub event: Event,
}

pub struct World {
    pub fleet: Fleet,
    pub judge: Judge,
    pub trace: Trace,
    pub trap: Option<Trap>,
    pub events: Vec<Emitted>,
    pub scripts: Vec<(Instant, NodeId, Vec<String>)>,
    /// A server is not stopped if that would make the promise of `min-replicas-to-failover` void.
    pub keeps_the_promise: bool,
    /// Soonest last.
    agenda: Vec<(Instant, Action)>,
}

impl World {
    /// Nothing runs yet.
    pub fn new(layout: Layout, dice: Dice, detail: Detail) -> Self {
        let fleet = Fleet::new(layout, dice);
        let (judge, trace) = (Judge::new(&fleet), Trace::new(detail, fleet.net.now));
        Self {
            fleet,
            judge,
            trace,
            trap: None,
            events: Vec::new(),
            scripts: Vec::new(),
            keeps_the_promise: false,
            agenda: Vec::new(),
        }
    }

    /// Leaves every replica in sync, with some keys.
    pub fn start_servers(&mut self) {
        let servers: Vec<_> = self
            .fleet
            .groups
            .iter()
            .flat_map(|group| group.servers.clone())
            .collect();
        let mut settings = Vec::new();
        for &node in &servers {
            settings.push(std::mem::take(&mut self.fleet.server_mut(node).settings));
            self.start(node, Keeps::Nothing);
            if self.fleet.server(node).is_master() {
                self.run_command(node, "SET 0 x");
            }
        }
        self.run_for(self.fleet.layout.round_trip() * 3);
        for (node, settings) in servers.into_iter().zip(settings) {
            let starts_nowhere = self.fleet.layout.has_appointments();
            let server = self.fleet.server_mut(node);
            server.settings = settings;
            if starts_nowhere {
                server.configured_master = Some(Address::new("127.0.0.1", 0));
            }
        }
        for writer in self.fleet.groups.iter().map(|group| group.writer) {
            self.fleet.net.hosts[writer].running = true;
        }
    }

    pub fn start_sentinels(&mut self) {
        for node in self.fleet.sentinels() {
            self.start(node, Keeps::Everything);
            let gap = self.dice().any_scale_up_to(millis(200));
            self.run_for(gap);
        }
    }

    pub fn now(&self) -> Instant {
        self.fleet.net.now
    }

    pub fn dice(&mut self) -> &mut Dice {
        &mut self.fleet.net.dice
    }

    pub fn after(&mut self, delay: Duration, action: Action) {
        let at = self.now() + delay;
        let place = self.agenda.partition_point(|entry| entry.0 > at);
        self.agenda.insert(place, (at, action));
    }

    pub fn run_for(&mut self, span: Duration) {
        let end = self.now() + span;
        while self.step(end) {}
    }

    /// Returns whether `condition` came true within `limit`. It is tested after every step.
    pub fn run_until(&mut self, limit: Duration, condition: impl Fn(&Self) -> bool) -> bool {
        let end = self.now() + limit;
        while !condition(self) {
            if !self.step(end) {
                return false;
            }
        }
        true
    }

    pub fn emitted(&self, name: &str) -> impl Iterator<Item = &Emitted> {
        self.events
            .iter()
            .filter(move |emitted| emitted.event.name == name)
    }

    fn step(&mut self, end: Instant) -> bool {
        let limit = self.agenda.last().map_or(end, |next| next.0.min(end));
        if let Some((node, input)) = self.fleet.net.next_input(limit) {
            self.deliver(node, input);
            self.finish_step(node);
        } else if let Some((_, action)) = self.agenda.pop_if(|next| next.0 <= end) {
            self.apply(action);
        } else {
            return false;
        }
        true
    }

    fn deliver(&mut self, node: NodeId, input: Input) {
        let master = self.address_for_writer(node);
        let (entry, net) = (&mut self.fleet.nodes[node], &mut self.fleet.net);
        match (&mut entry.stall, &mut entry.process) {
            (Some((_, waiting)), _) => waiting.push(input),
            (_, Process::Ours(daemon)) => daemon.handle(net, input),
            (_, Process::Stock(stock)) => stock.handle(net, input),
            (_, Process::Server(server)) => server.handle(net, input),
            (_, Process::Writer(writer)) => writer.handle(net, input, master),
        }
    }

    fn address_for_writer(&mut self, node: NodeId) -> Option<SocketAddr> {
        let Process::Writer(writer) = &self.fleet.nodes[node].process else {
            return None;
        };
        let group = self.fleet.nodes[node]
            .group
            .filter(|_| writer.needs_address())?;
        let asked = self
            .fleet
            .net
            .dice
            .number(0..=self.fleet.layout.sentinels - 1);
        let master = self
            .fleet
            .belief(asked, group)
            .filter(|_| self.fleet.is_awake(asked))?
            .master?;
        Some(SocketAddr::new(self.fleet.net.ip_of(master), SERVER_PORT))
    }

    /// Lets a node act on its inputs, and judges what it did.
    fn finish_step(&mut self, node: NodeId) {
        if !self.fleet.is_awake(node) {
            return;
        }
        if self.trace.is_on() {
            self.trace.state(&self.fleet, node);
        }
        if let Process::Server(server) = &mut self.fleet.nodes[node].process {
            for deed in std::mem::take(&mut server.deeds) {
                self.judge.note_deed(&self.fleet, node, deed);
            }
        }
        let Process::Ours(daemon) = &mut self.fleet.nodes[node].process else {
            return self.judge.after_step(&self.fleet, node);
        };
        let last_event = self
            .trap
            .as_ref()
            .filter(|trap| trap.fatal)
            .map(|trap| trap.event);
        let lives = daemon.act(&mut self.fleet.net, last_event);
        let mut observations = std::mem::take(&mut daemon.observations);
        let events_before = self.events.len();
        observations
            .drain(..)
            .for_each(|observation| self.observe(node, observation));
        self.fleet.daemon_mut(node).observations = observations;
        if lives {
            self.judge.after_step(&self.fleet, node);
        } else {
            self.apply(Action::Crash(node));
        }
        let new_events = &self.events[events_before..];
        if let Some(trap) = self
            .trap
            .take_if(|trap| new_events.iter().any(|new| new.event.name == trap.event))
        {
            (trap.spring)(self, node);
        }
    }

    fn observe(&mut self, node: NodeId, observation: Observation) {
        if self.trace.is_on() {
            let other = self.judge.far_end(&self.fleet, node, &observation);
            self.trace
                .observation(&self.fleet, node, other, &observation);
        }
        self.judge.observe(&self.fleet, node, &observation);
        match observation {
            Observation::Event(event) => self.events.push(Emitted {
                at: self.now(),
                by: node,
                event,
            }),
            Observation::Script(argv) => self.scripts.push((self.now(), node, argv)),
            _ => {}
        }
    }
}
