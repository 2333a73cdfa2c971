//! One real Sentinel, commands included, on a simulated clock. It checks all that the Sentinel puts out.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use redis_sentinel_rs::acl::Acl;
use redis_sentinel_rs::commands::{
    ClientId, ClientState, NullHost, Origin, Server, Settings, acl_catalogue,
};
use redis_sentinel_rs::config::{SentinelConfig, Snapshot, Writer};
use redis_sentinel_rs::resp::{Frame, Limits, encode_command};
use redis_sentinel_rs::sentinel::{
    ConnectionId, Effect, Environment, Instant, ScriptEnd, SentinelState,
};

use super::parsers::{load, requests_in};
use super::world::{self, FIRST_SERVER, MASTER_NAME, Mood, Node, PORTS, bulk, id_of};

const LOCAL: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
/// More effects than this without time passing are an endless loop.
const MAX_EFFECTS_AT_ONCE: usize = 50_000;
const MAX_WAKE_UPS_PER_WAIT: usize = 40;

struct Link {
    port: u16,
    subscribed: bool,
}

pub struct Rig {
    pub server: Server,
    pub now: Instant,
    /// The name of each event so far.
    pub events: Vec<&'static str>,
    pub(super) nodes: BTreeMap<u16, Node>,
    /// Whether saves, look-ups and scripts fail.
    pub(super) machine_fails: bool,
    links: BTreeMap<ConnectionId, Link>,
    client: Option<ClientId>,
    writer: Writer,
    saved: SentinelConfig,
    exited: bool,
}

impl Default for Rig {
    fn default() -> Self {
        Self::new()
    }
}

impl Rig {
    pub fn new() -> Self {
        let mut text = format!(
            "sentinel monitor {MASTER_NAME} 127.0.0.1 {FIRST_SERVER} 2\n\
             sentinel down-after-milliseconds {MASTER_NAME} 300\n\
             sentinel notification-script {MASTER_NAME} /bin/notify\n"
        );
        for &port in &PORTS[3..] {
            text += &format!(
                "sentinel known-sentinel {MASTER_NAME} 127.0.0.1 {port} {}\n",
                id_of(port)
            );
        }
        let (loaded, writer) = load(text.as_bytes()).unwrap();
        let now = Instant::ORIGIN + Duration::from_secs(1);
        let environment = Environment {
            port: 26379,
            own_password: None,
        };
        let sentinel = SentinelState::new(loaded.sentinel.clone(), environment, [0; 32], now);
        let acl = Acl::new(acl_catalogue(), None);
        Self {
            server: Server::new(sentinel, acl, Settings::default(), Box::new(NullHost), now),
            now,
            events: Vec::new(),
            nodes: world::nodes(),
            machine_fails: false,
            links: BTreeMap::new(),
            client: None,
            writer,
            saved: loaded.sentinel,
            exited: false,
        }
    }

    /// What its file would load as.
    pub fn saved(&self) -> &SentinelConfig {
        &self.saved
    }

    pub fn set_info(&mut self, port: u16, text: &[u8]) {
        self.nodes.entry(port).or_default().whole_info = Some(text.to_vec());
    }

    /// Sends a command as a client, and gives the bytes of the reply.
    pub fn ask(&mut self, words: &[impl AsRef<[u8]>]) -> Vec<u8> {
        let origin = Origin::tcp(
            SocketAddr::new(LOCAL, 50_000),
            SocketAddr::new(LOCAL, 26379),
        );
        let client = *self
            .client
            .get_or_insert_with(|| self.server.connect(self.now, origin).unwrap());
        let mut request = Vec::new();
        encode_command(
            &mut request,
            &words.iter().map(AsRef::as_ref).collect::<Vec<_>>(),
        );
        self.server.receive(client, self.now, &request);
        self.settle();
        let reply = self.server.output(client).to_vec();
        self.server.consume_output(client, self.now, reply.len());
        if self.server.client_state(client) != ClientState::Reading {
            self.hang_up();
        }
        reply
    }

    pub(super) fn hang_up(&mut self) {
        if let Some(client) = self.client.take() {
            self.server.disconnect(client);
        }
    }

    /// Lets `span` pass, or less if the Sentinel wakes very often.
    pub fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        self.settle();
        self.stall(Duration::ZERO);
        for _ in 0..MAX_WAKE_UPS_PER_WAIT {
            self.settle();
            if self.now == end || self.exited {
                return;
            }
            let pause = self.server.next_deadline() - self.now;
            assert!(!pause.is_zero(), "its timer would spin");
            assert!(
                pause <= Duration::from_millis(100),
                "it would sleep for {pause:?}"
            );
            self.stall(pause.min(end - self.now));
        }
    }

    pub(super) fn stall(&mut self, span: Duration) {
        self.now = self.now + span;
        self.server.handle_timeout(self.now);
    }

    pub(super) fn close_links_to(&mut self, port: u16) {
        self.links.retain(|&connection, link| {
            if link.port == port {
                self.server
                    .sentinel
                    .handle_closed(self.now, connection, "reset");
            }
            link.port != port
        });
    }

    /// Has a node send something that nobody asked for, on its subscriptions or on its other links.
    pub(super) fn push(&mut self, port: u16, subscribed: bool, frame: &Frame) {
        let chosen = |link: &Link| link.port == port && link.subscribed == subscribed;
        for (&connection, _) in self.links.iter().filter(|(_, link)| chosen(link)) {
            self.server
                .sentinel
                .handle_reply(self.now, connection, frame.clone());
        }
    }

    pub(super) fn relay_hello(&mut self, port: u16, hello: &[u8]) {
        self.push(
            port,
            true,
            &Frame::Array(vec![
                bulk("message"),
                bulk("__sentinel__:hello"),
                bulk(hello),
            ]),
        );
    }

    /// Carries out effects until there are none. Everything is answered at once, or never.
    pub fn settle(&mut self) {
        for _ in 0..MAX_EFFECTS_AT_ONCE {
            let Some(effect) = self.server.poll_effect(self.now) else {
                while self.server.poll_task().is_some() {}
                return;
            };
            self.carry_out(effect);
        }
        panic!("the effects never end");
    }

    fn carry_out(&mut self, effect: Effect) {
        let (sentinel, now) = (&mut self.server.sentinel, self.now);
        let outcome = if self.machine_fails {
            Err("broken".to_owned())
        } else {
            Ok(())
        };
        match effect {
            Effect::Connect {
                connection,
                address,
            } => match self.nodes.get(&address.port()) {
                Some(node) if node.mood != Mood::Gone => {
                    self.links.insert(
                        connection,
                        Link {
                            port: address.port(),
                            subscribed: false,
                        },
                    );
                    sentinel.handle_connected(now, connection, LOCAL);
                }
                _ => sentinel.handle_closed(now, connection, "refused"),
            },
            Effect::Send { connection, bytes } => self.answer(connection, &bytes),
            Effect::Close { connection } => drop(self.links.remove(&connection)),
            Effect::Resolve { host } => {
                sentinel.handle_resolved(now, &host, outcome.map(|()| vec![LOCAL]))
            }
            Effect::Save(config) => {
                sentinel.handle_saved(now, outcome);
                self.save(*config);
            }
            Effect::Event(event) => {
                self.events.push(event.name);
            }
            Effect::RunScript { script, .. } if self.machine_fails => {
                sentinel.handle_script_started(script, 1);
            }
            Effect::RunScript { script, .. } | Effect::KillScript { script } => {
                sentinel.handle_script_ended(now, script, ScriptEnd::Exited((script.0 % 2) as i32));
            }
            Effect::Log { .. } | Effect::ReadAtTicks { .. } => {}
            Effect::Exit { .. } => self.exited = true,
        }
    }

    fn answer(&mut self, connection: ConnectionId, bytes: &[u8]) {
        let (requests, error) = requests_in(bytes, usize::MAX, Limits::AfterAuth);
        assert_eq!(error, None, "it sent {}", bytes.escape_ascii());
        let Some(link) = self.links.get_mut(&connection) else {
            return;
        };
        let own_port = link.port.to_string();
        let follows = |port: &u16| {
            self.nodes[port]
                .upstream
                .as_ref()
                .is_some_and(|(_, port)| *port == own_port)
        };
        let following: Vec<_> = PORTS[..3].iter().copied().filter(follows).collect();
        let node = self.nodes.entry(link.port).or_default();
        if node.mood == Mood::Answering {
            for request in requests {
                link.subscribed |= request[0] == b"SUBSCRIBE";
                let reply = node.answer(link.port, &following, &request);
                self.server
                    .sentinel
                    .handle_reply(self.now, connection, reply);
            }
        }
    }

    /// Whatever it was told, the file that it writes must load as the same state.
    fn save(&mut self, sentinel: SentinelConfig) {
        let snapshot = Snapshot {
            sentinel,
            ..Snapshot::default()
        };
        let text = self.writer.render(&snapshot);
        let shown = String::from_utf8_lossy(&text);
        let (loaded, _) = load(&text).unwrap_or_else(|error| panic!("{error}\nin\n{shown}"));
        assert_eq!(
            in_order(loaded.sentinel),
            in_order(snapshot.sentinel.clone()),
            "{shown}"
        );
        self.writer.note_saved(text);
        self.saved = snapshot.sentinel;
    }
}

fn in_order(mut config: SentinelConfig) -> SentinelConfig {
    config
        .masters
        .sort_by(|one, other| one.name.cmp(&other.name));
    for master in config.masters.iter_mut().map(std::sync::Arc::make_mut) {
        master.replicas.sort();
        master
            .peers
            .sort_by_key(|peer| (peer.address.clone(), peer.id));
    }
    config
}
