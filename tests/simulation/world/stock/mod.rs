//! A peer that keeps to a stock Sentinel's slower rules. It acts only on its tick, and after standing or voting
//! it holds back for twice the failover timeout. Its saves are instant and never fail.

mod acting;
mod line;
mod watching;

use std::net::SocketAddr;
use std::time::Duration;

use redis_sentinel_rs::config::{Address, MasterOptions, RunId, SentinelConfig};
use redis_sentinel_rs::sentinel::{Instant, Periods};

use self::acting::Attempt;
use self::line::Line;
use self::watching::{Peer, Watched};
use super::network::{Input, LinkId, Network, NodeId, Timer};
use super::wire::{self, Hello, Request, put_bulk, put_line, put_number, put_strings};

const TICK: Duration = Duration::from_millis(100);

/// What the masters of one stock Sentinel share.
struct Own {
    node: NodeId,
    id: RunId,
    epoch: u64,
    periods: Periods,
    tilt_until: Instant,
}

struct Group {
    name: String,
    options: MasterOptions,
    config_epoch: u64,
    /// The master comes first.
    servers: Vec<Watched>,
    peers: Vec<Peer>,
    voted_for: Option<RunId>,
    voted_in: u64,
    held_back_until: Instant,
    attempt: Option<Attempt>,
}

pub struct StockSentinel {
    own: Own,
    groups: Vec<Group>,
    last_tick: Instant,
}

impl StockSentinel {
    pub fn new(net: &Network, node: NodeId, config: &SentinelConfig, periods: Periods) -> Self {
        let locate = |address: &Address| {
            SocketAddr::new(net.resolve(&address.host).expect("a node"), address.port)
        };
        let groups = config.masters.iter().map(|master| Group {
            name: master.name.clone(),
            options: master.options.clone(),
            config_epoch: 0,
            servers: ([&master.address].into_iter().chain(&master.replicas))
                .map(|address| Watched::new(locate(address), net.now))
                .collect(),
            peers: (master.peers.iter())
                .filter_map(|peer| Some(Peer::new(peer.id?, locate(&peer.address), net.now)))
                .collect(),
            voted_for: None,
            voted_in: 0,
            held_back_until: Instant::ORIGIN,
            attempt: None,
        });
        let id = config.id.expect("every Sentinel is given an id");
        let own = Own {
            node,
            id,
            epoch: 0,
            periods,
            tilt_until: Instant::ORIGIN,
        };
        Self {
            own,
            groups: groups.collect(),
            last_tick: net.now,
        }
    }

    /// Keeps what a config file holds, and forgets the rest.
    pub fn start(&mut self, net: &mut Network) {
        for group in &mut self.groups {
            group.switch_to(net, &self.own, group.current_address());
            group
                .peers
                .iter_mut()
                .for_each(|peer| *peer = Peer::new(peer.id, peer.line.address, net.now));
            (group.voted_for, group.held_back_until) = (None, Instant::ORIGIN);
        }
        (self.last_tick, self.own.tilt_until) = (net.now, Instant::ORIGIN);
        net.set_timer(self.own.node, net.now, Timer::Tick);
    }

    pub fn id(&self) -> RunId {
        self.own.id
    }

    /// The master that it names, and its config epoch.
    pub fn view(&self, group: usize) -> (SocketAddr, u64) {
        (
            self.groups[group].current_address(),
            self.groups[group].config_epoch,
        )
    }

    pub fn is_failing_over(&self, group: usize) -> bool {
        self.groups[group].attempt.is_some()
    }

    pub fn known_servers(&self, group: usize) -> impl Iterator<Item = SocketAddr> {
        self.groups[group]
            .servers
            .iter()
            .map(|server| server.line.address)
    }

    pub fn known_peers(&self, group: usize) -> impl Iterator<Item = SocketAddr> {
        let peers = self.groups[group].peers.iter();
        peers.map(|peer| peer.line.address)
    }

    pub fn handle(&mut self, net: &mut Network, input: Input) {
        let me = self.own.node;
        match input {
            Input::Timer(_) => self.tick(net),
            Input::Connected(link) => self
                .groups
                .iter_mut()
                .for_each(|group| group.connected(net, me, link)),
            Input::Closed(link) => self
                .line(link)
                .into_iter()
                .for_each(|line| line.close(net, me)),
            Input::Bytes(link, bytes) if net.dialled_by(link) == me => {
                for reply in wire::replies(bytes) {
                    if let Some(hello) = wire::published(&reply) {
                        self.hear_hello(net, hello);
                    }
                    self.groups
                        .iter_mut()
                        .for_each(|group| group.hear(net, link, &reply));
                }
            }
            Input::Bytes(link, bytes) => {
                let mut out = Vec::new();
                wire::requests(&bytes).for_each(|request| self.answer(net, &request, &mut out));
                net.send(me, link, out);
            }
            Input::Accepted(_) | Input::Replication(..) => {}
        }
    }

    fn line(&mut self, link: LinkId) -> Option<&mut Line> {
        self.groups
            .iter_mut()
            .flat_map(Group::lines)
            .find(|line| line.link == Some(link))
    }

    fn tick(&mut self, net: &mut Network) {
        if net.now - self.last_tick > self.own.periods.tilt_trigger {
            self.own.tilt_until = net.now + self.own.periods.tilt;
        }
        self.last_tick = net.now;
        for group in &mut self.groups {
            group.watch(net, &self.own);
            if net.now >= self.own.tilt_until {
                group.act(net, &mut self.own);
            }
        }
        let next = net.now + TICK / 2 + net.dice.up_to(TICK / 2);
        net.set_timer(self.own.node, next, Timer::Tick);
    }

    fn answer(&mut self, net: &mut Network, request: &Request, out: &mut Vec<u8>) {
        if request.is("PING") {
            put_line(out, "+PONG");
        } else if request.is("PUBLISH") {
            self.hear_hello(net, request.word(2));
            put_number(out, b':', 1);
        } else if request.is("CLIENT") || request.is("AUTH") {
            put_line(out, "+OK");
        } else if request.starts_with(&["SENTINEL", "MYID"]) {
            put_bulk(out, self.own.id.as_bytes());
        } else if request.starts_with(&["SENTINEL", "IS-MASTER-DOWN-BY-ADDR"]) {
            self.give_opinion(net, request, out);
        } else if request.starts_with(&["SENTINEL", "MASTER"]) {
            match self
                .groups
                .iter()
                .find(|group| group.name == request.text(2))
            {
                Some(group) => group.describe(net.now, out),
                None => put_line(out, "-ERR No such master with that name"),
            }
        } else {
            put_line(
                out,
                &format!(
                    "-ERR unknown subcommand '{}'. Try SENTINEL HELP.",
                    request.text(1)
                ),
            );
        }
    }

    fn give_opinion(&mut self, net: &mut Network, request: &Request, out: &mut Vec<u8>) {
        let ip = net.resolve(request.text(2));
        let (mut down, mut vote) = (false, (None, 0));
        if let Some(group) = self
            .groups
            .iter_mut()
            .find(|group| Some(group.servers[0].line.address.ip()) == ip)
        {
            down = net.now >= self.own.tilt_until && group.servers[0].down_since.is_some();
            if let Some(candidate) = RunId::parse(request.word(5)) {
                group.vote(net, &mut self.own, candidate, request.number(4));
                vote = (group.voted_for, group.voted_in);
            }
        }
        put_number(out, b'*', 3);
        put_number(out, b':', down.into());
        put_bulk(out, vote.0.as_ref().map_or(b"*", RunId::as_bytes));
        put_number(out, b':', vote.1);
    }

    fn hear_hello(&mut self, net: &mut Network, payload: &[u8]) {
        let Some(hello) = Hello::parse(payload).filter(|hello| hello.id != self.own.id) else {
            return;
        };
        let Some(group) = self
            .groups
            .iter_mut()
            .find(|group| group.name == hello.name)
        else {
            return;
        };
        let locate = |(host, port)| Some(SocketAddr::new(net.resolve(host)?, port));
        let (Some(sender), Some(master)) = (locate(hello.sender), locate(hello.master)) else {
            return;
        };
        if !group
            .peers
            .iter()
            .any(|peer| peer.id == hello.id && peer.line.address == sender)
        {
            let replaced = group.peers.extract_if(.., |peer| {
                peer.id == hello.id || peer.line.address == sender
            });
            replaced.for_each(|mut peer| peer.line.close(net, self.own.node));
            group.peers.push(Peer::new(hello.id, sender, net.now));
        }
        self.own.epoch = self.own.epoch.max(hello.current_epoch);
        if hello.config_epoch > group.config_epoch {
            group.config_epoch = hello.config_epoch;
            if master != group.servers[0].line.address {
                group.switch_to(net, &self.own, master);
            }
        }
    }
}

impl Group {
    fn vote(&mut self, net: &mut Network, own: &mut Own, candidate: RunId, epoch: u64) {
        own.epoch = own.epoch.max(epoch);
        if epoch > self.voted_in && epoch == own.epoch {
            (self.voted_for, self.voted_in) = (Some(candidate), epoch);
            self.held_back_until = net.now
                + self.options.failover_timeout * 2
                + net.dice.up_to(Duration::from_secs(1));
        }
    }

    fn switch_to(&mut self, net: &mut Network, own: &Own, master: SocketAddr) {
        let mut addresses = vec![master];
        for mut server in self.servers.drain(..) {
            server
                .lines()
                .into_iter()
                .for_each(|line| line.close(net, own.node));
            addresses.extend(Some(server.line.address).filter(|&address| address != master));
        }
        self.servers = addresses
            .into_iter()
            .map(|address| Watched::new(address, net.now))
            .collect();
        self.peers
            .iter_mut()
            .for_each(|peer| peer.says_down_at = None);
        (self.attempt, self.voted_for, self.held_back_until) = (None, None, Instant::ORIGIN);
    }

    /// The part of the reply to `SENTINEL MASTER` that a peer has a use for.
    fn describe(&self, now: Instant, out: &mut Vec<u8>) {
        let master = &self.servers[0];
        let flags = [
            (master.down_since.is_some(), "s_down"),
            (self.is_agreed_down(now), "o_down"),
            (true, "master"),
            (!master.line.connected, "disconnected"),
            (self.attempt.is_some(), "failover_in_progress"),
        ];
        let flags: Vec<_> = flags
            .iter()
            .filter(|flag| flag.0)
            .map(|flag| flag.1)
            .collect();
        let mut fields = vec![
            ("name", self.name.clone()),
            ("ip", master.line.address.ip().to_string()),
            ("port", master.line.address.port().to_string()),
            (
                "runid",
                master
                    .report
                    .as_ref()
                    .map_or(String::new(), |report| report.run_id.clone()),
            ),
            ("flags", flags.join(",")),
            (
                "last-ping-sent",
                master.line.silent_for(now).as_millis().to_string(),
            ),
            (
                "last-ok-ping-reply",
                (now - master.line.last_alive).as_millis().to_string(),
            ),
            (
                "last-ping-reply",
                (now - master.line.last_heard).as_millis().to_string(),
            ),
            ("config-epoch", self.config_epoch.to_string()),
            ("num-other-sentinels", self.peers.len().to_string()),
            ("quorum", self.options.quorum.to_string()),
        ];
        fields.extend(
            self.attempt
                .as_ref()
                .map(|attempt| ("failover-state", attempt.state_name().to_owned())),
        );
        put_strings(
            out,
            &fields
                .iter()
                .flat_map(|(name, value)| [name, value.as_str()])
                .collect::<Vec<_>>(),
        );
    }
}
