//! The monitoring half of the stock peer.

use std::net::SocketAddr;
use std::time::Duration;

use redis_sentinel_rs::config::RunId;
use redis_sentinel_rs::resp::Frame;
use redis_sentinel_rs::sentinel::Instant;

use super::line::{Asked, Every, Line};
use super::{Group, Own};
use crate::world::SENTINEL_PORT;
use crate::world::network::{LinkId, Network, NodeId};
use crate::world::server::SERVER_PORT;
use crate::world::wire::{self, HELLO_CHANNEL, info_field};

pub struct Report {
    pub received: Instant,
    pub run_id: String,
    pub follows: Option<SocketAddr>,
    /// Since when it has said the same about its role and its master.
    pub unchanged_since: Instant,
    pub link_up: bool,
    pub link_down_for: Duration,
    pub priority: u64,
    pub offset: u64,
}

pub struct Watched {
    pub line: Line,
    pub subscription: Line,
    pub report: Option<Report>,
    pub down_since: Option<Instant>,
    pub last_down: Instant,
    pub repointed_at: Option<Instant>,
    info: Every,
}

pub struct Peer {
    pub id: RunId,
    pub line: Line,
    pub question: Every,
    pub says_down_at: Option<Instant>,
    pub vote: Option<(RunId, u64)>,
}

impl Peer {
    pub fn new(id: RunId, address: SocketAddr, now: Instant) -> Self {
        Self {
            id,
            line: Line::new(address, now),
            question: Every::default(),
            says_down_at: None,
            vote: None,
        }
    }
}

impl Watched {
    pub fn new(address: SocketAddr, now: Instant) -> Self {
        Self {
            line: Line::new(address, now),
            subscription: Line::new(address, now),
            report: None,
            down_since: None,
            last_down: Instant::ORIGIN,
            repointed_at: None,
            info: Every::default(),
        }
    }

    pub fn lines(&mut self) -> [&mut Line; 2] {
        [&mut self.line, &mut self.subscription]
    }

    fn read_info(&mut self, net: &Network, info: &str) -> Option<()> {
        let number = |name| {
            info_field(info, name)
                .and_then(|value| value.parse().ok())
                .unwrap_or(0)
        };
        let follows = info_field(info, "master_host").and_then(|host| net.resolve(host));
        let follows = follows.map(|ip| SocketAddr::new(ip, SERVER_PORT));
        let unchanged = self
            .report
            .as_ref()
            .filter(|report| report.follows == follows);
        self.report = Some(Report {
            received: net.now,
            run_id: info_field(info, "run_id")?.to_owned(),
            follows,
            unchanged_since: unchanged.map_or(net.now, |report| report.unchanged_since),
            link_up: info_field(info, "master_link_status") == Some("up"),
            link_down_for: Duration::from_secs(number("master_link_down_since_seconds")),
            priority: info_field(info, "slave_priority").map_or(100, |_| number("slave_priority")),
            offset: number("slave_repl_offset"),
        });
        Some(())
    }
}

impl Group {
    pub fn lines(&mut self) -> impl Iterator<Item = &mut Line> {
        self.servers
            .iter_mut()
            .flat_map(Watched::lines)
            .chain(self.peers.iter_mut().map(|peer| &mut peer.line))
    }

    pub fn connected(&mut self, net: &mut Network, me: NodeId, link: LinkId) {
        self.lines()
            .filter(|line| line.link == Some(link))
            .for_each(|line| line.connected = true);
        for server in self
            .servers
            .iter_mut()
            .filter(|server| server.subscription.link == Some(link))
        {
            server
                .subscription
                .ask(net, me, Asked::Other, &["SUBSCRIBE", HELLO_CHANNEL]);
        }
    }

    pub fn watch(&mut self, net: &mut Network, own: &Own) {
        let (me, periods, down_after) = (own.node, &own.periods, self.options.down_after);
        let urgent = self.attempt.is_some() || self.is_agreed_down(net.now);
        for (index, server) in self.servers.iter_mut().enumerate() {
            server.line.keep_pinging(net, me, periods, down_after);
            let silent = net.now - server.subscription.last_heard > periods.hello * 3;
            server.subscription.keep_open(net, me, periods, silent);
            let cut_off = server
                .report
                .as_ref()
                .is_some_and(|report| report.follows.is_some() && !report.link_up);
            let period = if index > 0 && (urgent || cut_off) {
                periods.ping
            } else {
                periods.info
            };
            if server.line.connected && server.info.due(net.now, period) {
                server.line.ask(net, me, Asked::Info, &["INFO"]);
            }
        }
        self.peers
            .iter_mut()
            .for_each(|peer| peer.line.keep_pinging(net, me, periods, down_after));
        self.send_hellos(net, own);
    }

    fn send_hellos(&mut self, net: &mut Network, own: &Own) {
        let (master, name, config_epoch) = (self.current_address(), &self.name, self.config_epoch);
        let servers = self.servers.iter_mut().map(|server| &mut server.line);
        for line in servers.chain(self.peers.iter_mut().map(|peer| &mut peer.line)) {
            if line.connected && line.hello.due(net.now, own.periods.hello) {
                let (ip, id, epoch) = (net.ip_of(own.node), own.id, own.epoch);
                let hello = format!(
                    "{ip},{SENTINEL_PORT},{id},{epoch},{name},{},{SERVER_PORT},{config_epoch}",
                    master.ip()
                );
                line.ask(
                    net,
                    own.node,
                    Asked::Other,
                    &["PUBLISH", HELLO_CHANNEL, &hello],
                );
            }
        }
    }

    pub fn hear(&mut self, net: &Network, link: LinkId, reply: &Frame) {
        let Some(line) = self.lines().find(|line| line.link == Some(link)) else {
            return;
        };
        match (line.hear(net.now, reply), reply) {
            (Some(Asked::Info), Frame::BulkString(info)) => {
                self.hear_info(net, link, &String::from_utf8_lossy(info))
            }
            (Some(Asked::Opinion), _) => {
                let peer = self
                    .peers
                    .iter_mut()
                    .find(|peer| peer.line.link == Some(link));
                if let (Some(peer), Some((down, vote))) = (peer, wire::opinion(reply)) {
                    peer.says_down_at = down.then_some(net.now);
                    peer.vote = vote.or(peer.vote);
                }
            }
            _ => {}
        }
    }

    fn hear_info(&mut self, net: &Network, link: LinkId, info: &str) {
        let Some(index) = self
            .servers
            .iter()
            .position(|server| server.line.link == Some(link))
        else {
            return;
        };
        if self.servers[index].read_info(net, info).is_none() || index > 0 {
            return;
        }
        for ip in info
            .lines()
            .filter_map(|line| net.resolve(line.split_once(":ip=")?.1.split_once(',')?.0))
        {
            if !self
                .servers
                .iter()
                .any(|server| server.line.address.ip() == ip)
            {
                self.servers
                    .push(Watched::new(SocketAddr::new(ip, SERVER_PORT), net.now));
            }
        }
    }
}
