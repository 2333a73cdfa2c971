//! One of our Sentinels: the real core and command layer, on a simulated disk, resolver and network.

use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use redis_sentinel_rs::acl::Acl;
use redis_sentinel_rs::commands::{ClientId, NullHost, Origin, Server, Settings};
use redis_sentinel_rs::config::SentinelConfig;
use redis_sentinel_rs::resp::Frame;
use redis_sentinel_rs::sentinel::{
    ConnectionId, Effect, Environment, Event, Instant, Periods, ScriptEnd, SentinelState,
};

use super::network::{Input, LinkId, Network, NodeId, Timer};
use super::{SENTINEL_PORT, millis, wire};

/// More than any one input can rightly cause in fleets of this size.
const MAX_EFFECTS: usize = 5_000;
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
/// How many timers in a row may be due at once before it counts as spinning.
const MAX_SPINS: u32 = 20;

/// How well a disk or a resolver works.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    Working,
    Slow(Duration),
    Failing,
}

/// What someone with a packet capture, the log and a view of the disk would see.
pub enum Observation {
    Started,
    Dialled(ConnectionId, IpAddr),
    Lost(ConnectionId),
    Sent(ConnectionId, Bytes),
    Heard(ConnectionId, Frame),
    Asked(LinkId, Bytes),
    Answered(LinkId, Bytes),
    /// A name was looked up with success.
    Resolved(String),
    Saving(Rc<SentinelConfig>),
    Saved(bool),
    Event(Event),
    Log(String),
    Script(Vec<String>),
    /// An operator's command that was not refused.
    Told(Vec<String>),
}

pub struct Daemon {
    node: NodeId,
    /// What would survive a loss of power.
    pub on_disk: Rc<SentinelConfig>,
    pub disk: Service,
    pub resolver: Service,
    /// How long a script runs and how it ends.
    pub script_outcome: (Duration, ScriptEnd),
    /// A command that arrives right behind this event, before the effects that follow it are carried out.
    pub interruption: Option<(&'static str, String)>,
    pub observations: Vec<Observation>,
    periods: Periods,
    save_time: Duration,
    process: Option<Process>,
}

struct Process {
    server: Server,
    outgoing: Vec<(ConnectionId, LinkId)>,
    incoming: Vec<(ClientId, Option<LinkId>)>,
    /// The links that are read only at ticks, and what has arrived on them since the last.
    patient: Vec<LinkId>,
    unread: Vec<Input>,
    saving: Option<Rc<SentinelConfig>>,
    timer: Option<Instant>,
    spins: u32,
}

impl Daemon {
    pub fn new(
        node: NodeId,
        config: SentinelConfig,
        periods: Periods,
        save_time: Duration,
    ) -> Self {
        Self {
            node,
            on_disk: Rc::new(config),
            disk: Service::Working,
            resolver: Service::Working,
            script_outcome: (millis(5), ScriptEnd::Exited(0)),
            interruption: None,
            observations: Vec::new(),
            periods,
            save_time,
            process: None,
        }
    }

    pub fn start(&mut self, net: &mut Network) {
        let environment = Environment {
            port: SENTINEL_PORT,
            own_password: None,
        };
        let mut core = SentinelState::new(
            (*self.on_disk).clone(),
            environment,
            net.dice.bytes(),
            net.now,
        );
        core.set_periods(net.now, self.periods);
        let settings = Settings {
            port: SENTINEL_PORT,
            ..Settings::default()
        };
        let server = Server::new(
            core,
            Acl::new(Default::default(), None),
            settings,
            Box::new(NullHost),
            net.now,
        );
        self.process = Some(Process {
            server,
            outgoing: Vec::new(),
            incoming: Vec::new(),
            patient: Vec::new(),
            unread: Vec::new(),
            saving: None,
            timer: None,
            spins: 0,
        });
        self.observations.push(Observation::Started);
    }

    /// A save that was written but not yet synced may or may not survive.
    pub fn crash(&mut self, net: &mut Network) {
        if let Some(config) = self.process.take().and_then(|process| process.saving)
            && self.disk != Service::Failing
            && net.dice.percent(50)
        {
            self.on_disk = config;
        }
    }

    /// For what any client could ask: the address of a master, its flags, its epoch.
    pub fn state(&self) -> Option<&SentinelState> {
        self.process
            .as_ref()
            .map(|process| &process.server.sentinel)
    }

    /// Sends a command over a connection of its own. The reply is empty if it waits for the disk.
    pub fn command(&mut self, net: &Network, words: &[&str]) -> Bytes {
        let Some(process) = &mut self.process else {
            return Bytes::new();
        };
        let client = process.accept(net, self.node, self.node, None);
        process
            .server
            .receive(client, net.now, &wire::encode(words));
        let reply = process.take_output(client, net.now);
        if !reply.starts_with(b"-") {
            self.observations.push(Observation::Told(
                words.iter().map(|word| word.to_string()).collect(),
            ));
        }
        reply
    }

    /// What has come since on the connection of the last command.
    pub fn late_reply(&self) -> Bytes {
        let process = self.process.as_ref().expect("it runs");
        let (client, _) = process
            .incoming
            .iter()
            .rfind(|entry| entry.1.is_none())
            .expect("there was a command");
        Bytes::copy_from_slice(process.server.output(*client))
    }

    pub fn handle(&mut self, net: &mut Network, input: Input) {
        let Some(process) = &mut self.process else {
            return;
        };
        match input {
            Input::Bytes(link, _) | Input::Closed(link) if process.patient.contains(&link) => {
                return process.unread.push(input);
            }
            Input::Timer(Timer::Tick | Timer::Resume) => {
                for input in std::mem::take(&mut process.unread) {
                    self.take(net, input);
                }
            }
            _ => {}
        }
        self.take(net, input);
    }

    fn take(&mut self, net: &mut Network, input: Input) {
        let (Some(process), now) = (&mut self.process, net.now) else {
            return;
        };
        match input {
            Input::Accepted(link) => {
                _ = process.accept(net, self.node, net.dialled_by(link), Some(link))
            }
            Input::Connected(link) => {
                if let Some(connection) = process.connection(link) {
                    process
                        .server
                        .sentinel
                        .handle_connected(now, connection, net.ip_of(self.node));
                }
            }
            Input::Bytes(link, bytes) => {
                if let Some(connection) = process.connection(link) {
                    for reply in wire::replies(bytes) {
                        self.observations
                            .push(Observation::Heard(connection, reply.clone()));
                        process.server.sentinel.handle_reply(now, connection, reply);
                    }
                } else if let Some(&(client, _)) =
                    process.incoming.iter().find(|entry| entry.1 == Some(link))
                {
                    process.server.receive(client, now, &bytes);
                    self.observations.push(Observation::Asked(link, bytes));
                }
            }
            Input::Closed(link) => {
                for (connection, _) in process.outgoing.extract_if(.., |entry| entry.1 == link) {
                    self.observations.push(Observation::Lost(connection));
                    process.server.sentinel.handle_closed(
                        now,
                        connection,
                        "connection reset by peer",
                    );
                }
                for (client, _) in process
                    .incoming
                    .extract_if(.., |entry| entry.1 == Some(link))
                {
                    process.server.disconnect(client);
                }
            }
            Input::Timer(timer) => self.handle_timer(net, timer),
            Input::Replication(..) => {}
        }
    }

    fn handle_timer(&mut self, net: &Network, timer: Timer) {
        let (Some(process), now) = (&mut self.process, net.now) else {
            return;
        };
        let core = &mut process.server.sentinel;
        match timer {
            Timer::Tick | Timer::Resume => {
                if process.timer.take_if(|due| *due <= now).is_some() {
                    process.server.handle_timeout(now);
                }
            }
            Timer::SaveEnded => {
                let saved = process
                    .saving
                    .take()
                    .filter(|_| self.disk != Service::Failing);
                self.observations.push(Observation::Saved(saved.is_some()));
                let outcome = saved.map(|config| self.on_disk = config);
                core.handle_saved(
                    now,
                    outcome.ok_or_else(|| "No space left on device".to_owned()),
                );
            }
            Timer::Resolved(host) => {
                let found = net
                    .resolve(&host)
                    .filter(|_| self.resolver != Service::Failing);
                self.observations
                    .extend(found.map(|_| Observation::Resolved(host.clone())));
                core.handle_resolved(
                    now,
                    &host,
                    found
                        .map(|ip| vec![ip])
                        .ok_or_else(|| "no such name".to_owned()),
                );
            }
            Timer::ScriptEnded(script, end) => core.handle_script_ended(now, script, end),
        }
    }

    /// Carries out what the core wants. Returns false if the process ends: it exited, or was to die at `last_event`.
    pub fn act(&mut self, net: &mut Network, last_event: Option<&str>) -> bool {
        for _ in 0..MAX_EFFECTS {
            let Some(process) = &mut self.process else {
                return false;
            };
            match process.server.poll_effect(net.now) {
                Some(Effect::Exit { .. }) => return false,
                Some(Effect::Event(event)) if Some(event.name) == last_event => {
                    self.observations.push(Observation::Event(event));
                    return false;
                }
                Some(effect) => {
                    let interruption = self.interruption.take_if(
                        |(name, _)| matches!(&effect, Effect::Event(event) if event.name == *name),
                    );
                    self.carry_out(net, effect);
                    if let Some((_, line)) = interruption {
                        self.command(net, &line.split(' ').collect::<Vec<_>>());
                    }
                }
                None => {
                    process.flush(net, self.node, &mut self.observations);
                    process.set_timer(net, self.node);
                    return true;
                }
            }
        }
        panic!("bounds: the effects of one step do not end");
    }

    fn carry_out(&mut self, net: &mut Network, effect: Effect) {
        let (Some(process), me, now) = (&mut self.process, self.node, net.now) else {
            return;
        };
        let delay = |service, usual| {
            if let Service::Slow(delay) = service {
                delay
            } else {
                usual
            }
        };
        let observation = match effect {
            Effect::Connect {
                connection,
                address,
            } => {
                process.outgoing.push((connection, net.dial(me, address)));
                Observation::Dialled(connection, address.ip())
            }
            Effect::Send { connection, bytes } => {
                let Some(&(_, link)) = process.outgoing.iter().find(|entry| entry.0 == connection)
                else {
                    return;
                };
                let bytes = Bytes::from(bytes);
                net.send(me, link, bytes.clone());
                Observation::Sent(connection, bytes)
            }
            Effect::ReadAtTicks { connection } => {
                let open = process.outgoing.iter();
                let is_patient =
                    |entry: &&(_, _)| entry.0 == connection || process.patient.contains(&entry.1);
                process.patient = open.filter(is_patient).map(|entry| entry.1).collect();
                return;
            }
            Effect::Close { connection } => {
                process
                    .outgoing
                    .extract_if(.., |entry| entry.0 == connection)
                    .for_each(|entry| net.abort(me, entry.1));
                Observation::Lost(connection)
            }
            Effect::Resolve { host } => {
                return net.set_timer(
                    me,
                    now + delay(self.resolver, millis(1)),
                    Timer::Resolved(host),
                );
            }
            Effect::Save(config) => {
                let config = Rc::new(*config);
                assert!(
                    process.saving.replace(config.clone()).is_none(),
                    "bounds: two saves at once"
                );
                let usual = self.save_time / 2 + net.dice.up_to(self.save_time);
                net.set_timer(me, now + delay(self.disk, usual), Timer::SaveEnded);
                Observation::Saving(config)
            }
            Effect::RunScript { script, argv } => {
                process
                    .server
                    .sentinel
                    .handle_script_started(script, 1000 + script.0 as u32);
                let (lasts, end) = self.script_outcome.clone();
                net.set_timer(me, now + lasts, Timer::ScriptEnded(script, end));
                Observation::Script(argv)
            }
            Effect::KillScript { script } => {
                return net.set_timer(me, now, Timer::ScriptEnded(script, ScriptEnd::Signalled(9)));
            }
            Effect::Event(event) => Observation::Event(event),
            Effect::Log { text, .. } => Observation::Log(text),
            Effect::Exit { .. } => return,
        };
        self.observations.push(observation);
    }
}

impl Process {
    fn connection(&self, link: LinkId) -> Option<ConnectionId> {
        self.outgoing
            .iter()
            .find(|entry| entry.1 == link)
            .map(|entry| entry.0)
    }

    fn accept(
        &mut self,
        net: &Network,
        me: NodeId,
        from: NodeId,
        link: Option<LinkId>,
    ) -> ClientId {
        let origin = Origin::tcp(
            SocketAddr::new(net.ip_of(from), 50_000),
            SocketAddr::new(net.ip_of(me), SENTINEL_PORT),
        );
        let Ok(client) = self.server.connect(net.now, origin) else {
            panic!("a connection was refused")
        };
        self.incoming.push((client, link));
        client
    }

    fn take_output(&mut self, client: ClientId, now: Instant) -> Bytes {
        let output = Bytes::copy_from_slice(self.server.output(client));
        self.server.consume_output(client, now, output.len());
        output
    }

    fn flush(&mut self, net: &mut Network, me: NodeId, observations: &mut Vec<Observation>) {
        for at in 0..self.incoming.len() {
            if let (client, Some(link)) = self.incoming[at]
                && !self.server.output(client).is_empty()
            {
                let output = self.take_output(client, net.now);
                net.send(me, link, output.clone());
                observations.push(Observation::Answered(link, output));
            }
        }
    }

    fn set_timer(&mut self, net: &mut Network, me: NodeId) {
        let deadline = self.server.next_deadline();
        assert!(
            deadline - net.now <= LONGEST_SLEEP,
            "bounds: the next deadline is {:?} away",
            deadline - net.now
        );
        if self.timer.is_none_or(|due| deadline < due) {
            self.spins = if deadline <= net.now {
                self.spins + 1
            } else {
                0
            };
            assert!(
                self.spins < MAX_SPINS,
                "bounds: the deadline does not move on, so the process would spin"
            );
            self.timer = Some(deadline);
            net.set_timer(me, deadline, Timer::Tick);
        }
    }
}
