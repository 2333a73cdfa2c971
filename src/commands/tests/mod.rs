//! Byte-exact tests of the server, with no sockets and a simulated clock.

mod eviction;
mod flow;
mod held;
mod peer_places;
mod wire;

use std::time::Duration;

use super::{ClientId, ClientState, NullHost, Origin, Server, Settings};
use crate::acl::{Acl, Catalogue};
use crate::config::{Address, MasterConfig, RunId, SentinelConfig};
use crate::sentinel::{Effect, Environment, Instant, SentinelState};

const OWN_ID: &str = "0123456789012345678901234567890123456789";

/// A Sentinel that monitors `m`, which never answers. Saves finish only when the test says so.
struct Bench {
    server: Server,
    now: Instant,
    saves: usize,
    log: Vec<String>,
}

impl Bench {
    fn new() -> Self {
        let config = SentinelConfig {
            id: RunId::parse(OWN_ID.as_bytes()),
            masters: vec![MasterConfig::new("m", Address::new("127.0.0.1", 6379), 2).into()],
            ..SentinelConfig::default()
        };
        let now = Instant::ORIGIN;
        let sentinel = SentinelState::new(
            config,
            Environment {
                port: 26379,
                own_password: None,
            },
            [0; 32],
            now,
        );
        let server = Server::new(
            sentinel,
            Acl::default(),
            Settings::default(),
            Box::new(NullHost),
            now,
        );
        let mut bench = Self {
            server,
            now,
            saves: 0,
            log: Vec::new(),
        };
        bench.poll();
        assert_eq!(bench.saves, 0);
        bench
    }

    fn with_password(password: &str) -> Self {
        let mut bench = Self::new();
        bench.server.acl = Acl::new(Catalogue::default(), Some(password.as_bytes()));
        bench
    }

    fn connect(&mut self) -> ClientId {
        self.server
            .connect(self.now, origin("127.0.0.1:50000"))
            .unwrap()
    }

    fn poll(&mut self) {
        while let Some(effect) = self.server.poll_effect(self.now) {
            match effect {
                Effect::Save(_) => self.saves += 1,
                Effect::Log { text, .. } => self.log.push(text),
                _ => {}
            }
        }
    }

    fn finish_save(&mut self, result: Result<(), String>) {
        self.server.sentinel.handle_saved(self.now, result);
        self.poll();
    }

    fn pass(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while self.now < end {
            self.now = self.server.next_deadline().min(end);
            self.server.handle_timeout(self.now);
            self.poll();
        }
    }

    /// Sends one line, or several, and leaves the replies unread.
    fn send(&mut self, client: ClientId, lines: &str) {
        self.server
            .receive(client, self.now, format!("{lines}\n").as_bytes());
        self.poll();
    }

    /// All that the client can get now, with `|` for each line end.
    fn read(&mut self, client: ClientId) -> String {
        let mut text = String::new();
        loop {
            let output = self.server.output(client);
            text += &String::from_utf8_lossy(output);
            self.server.consume_output(client, self.now, output.len());
            if self.state(client) != ClientState::Backlogged {
                return text.replace("\r\n", "|");
            }
            self.server.receive(client, self.now, &[]);
            self.poll();
        }
    }

    fn call(&mut self, client: ClientId, lines: &str) -> String {
        self.send(client, lines);
        self.read(client)
    }

    fn state(&self, client: ClientId) -> ClientState {
        self.server.client_state(client)
    }
}

fn origin(peer: &str) -> Origin {
    Origin::tcp(peer.parse().unwrap(), "127.0.0.1:26379".parse().unwrap())
}
