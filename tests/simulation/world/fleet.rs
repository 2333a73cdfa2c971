//! The nodes of a run, and what can be seen of them from outside.

use std::ops::Range;

use redis_sentinel_rs::config::{
    Address, KnownPeer, MasterConfig, RunId, SentinelConfig, SentinelOptions,
};
use redis_sentinel_rs::sentinel::{Instant, MasterView};

use super::SENTINEL_PORT;
use super::daemon::Daemon;
use super::dice::Dice;
use super::layout::Layout;
use super::network::{Input, Network, NodeId, host_name};
use super::server::{SERVER_PORT, Server, Settings};
use super::stock::StockSentinel;
use super::writer::Writer;

pub enum Process {
    Ours(Box<Daemon>),
    Stock(Box<StockSentinel>),
    Server(Box<Server>),
    Writer(Writer),
}

pub struct Node {
    pub label: String,
    pub process: Process,
    /// The master that a server or a writer belongs to. A server of another deployment has none.
    pub group: Option<usize>,
    /// Since when it has been stalled, and what waits for it.
    pub stall: Option<(Instant, Vec<Input>)>,
    /// Nobody will start it again, or mend its `masterauth`.
    pub abandoned: bool,
}

pub struct Group {
    pub name: String,
    pub servers: Vec<NodeId>,
    pub writer: NodeId,
}

/// What a Sentinel tells clients and peers about a master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Belief {
    pub master: Option<NodeId>,
    pub epoch: u64,
}

pub struct Fleet {
    pub net: Network,
    pub layout: Layout,
    /// The Sentinels come first, and ours first among them.
    pub nodes: Vec<Node>,
    pub groups: Vec<Group>,
}

impl Fleet {
    /// Nothing runs yet.
    pub fn new(layout: Layout, dice: Dice) -> Self {
        let mut net = Network::new(dice, layout.latency, layout.jitter);
        let ids: Vec<_> = (0..layout.sentinels)
            .map(|_| (net.add_host(), net.dice.id()))
            .collect();
        let mut fleet = Self {
            net,
            layout,
            nodes: Vec::new(),
            groups: Vec::new(),
        };
        for (group, servers) in fleet.layout.groups.clone().into_iter().enumerate() {
            fleet.add_group(group, servers);
        }
        let peers: Vec<_> = ids
            .iter()
            .map(|&(node, id)| KnownPeer {
                address: fleet.address(node),
                id: Some(id),
            })
            .collect();
        let sentinels: Vec<_> = fleet
            .sentinels()
            .map(|node| fleet.new_sentinel(node, &peers))
            .collect();
        fleet.nodes.splice(0..0, sentinels);
        fleet
    }

    fn add_group(&mut self, group: usize, servers: Vec<Settings>) {
        let letter = char::from(b'a' + group as u8);
        let mut members: Vec<NodeId> = Vec::new();
        for (index, settings) in servers.into_iter().enumerate() {
            members.push(self.add_server(
                format!("{letter}{index}"),
                Some(group),
                settings,
                members.first().copied(),
            ));
        }
        let writer = self.net.add_host();
        let process = Process::Writer(Writer::new(&mut self.net, writer));
        self.nodes.push(Node {
            label: format!("{letter}-writer"),
            process,
            group: Some(group),
            stall: None,
            abandoned: false,
        });
        self.groups.push(Group {
            name: format!("group-{letter}"),
            servers: members,
            writer,
        });
    }

    pub fn add_server(
        &mut self,
        label: String,
        group: Option<usize>,
        settings: Settings,
        master: Option<NodeId>,
    ) -> NodeId {
        let node = self.net.add_host();
        let host = self.address(node).host;
        let mut server = Server::new(&mut self.net, node, settings, host);
        server.configured_master = master.map(|master| self.address(master));
        self.nodes.push(Node {
            label,
            process: Process::Server(Box::new(server)),
            group,
            stall: None,
            abandoned: false,
        });
        node
    }

    fn new_sentinel(&self, node: NodeId, everyone: &[KnownPeer]) -> Node {
        let layout = &self.layout;
        let masters = self.groups.iter().map(|group| {
            let mut master = MasterConfig::new(
                &group.name,
                self.address(group.servers[0]),
                layout.options.quorum,
            );
            master.options = layout.options.clone();
            if layout.introduced {
                master.replicas = group.servers[1..]
                    .iter()
                    .map(|&server| self.address(server))
                    .collect();
                master.peers = everyone
                    .iter()
                    .filter(|peer| **peer != everyone[node])
                    .cloned()
                    .collect();
            }
            master
        });
        let options = SentinelOptions {
            resolve_hostnames: layout.host_names,
            announce_hostnames: layout.host_names,
            announce_ip: layout.host_names.then(|| host_name(node)),
            ..SentinelOptions::default()
        };
        let config = SentinelConfig {
            id: everyone[node].id,
            options,
            masters: masters.map(Into::into).collect(),
            ..Default::default()
        };
        let process = match self.ours().contains(&node) {
            true => Process::Ours(Box::new(Daemon::new(
                node,
                config,
                layout.periods,
                layout.save_time,
            ))),
            false => Process::Stock(Box::new(StockSentinel::new(
                &self.net,
                node,
                &config,
                layout.periods,
            ))),
        };
        Node {
            label: format!("s{node}"),
            process,
            group: None,
            stall: None,
            abandoned: false,
        }
    }

    pub fn sentinels(&self) -> Range<NodeId> {
        0..self.layout.sentinels
    }

    pub fn ours(&self) -> Range<NodeId> {
        0..self.layout.sentinels - self.layout.stock
    }

    pub fn address(&self, node: NodeId) -> Address {
        let host = if self.layout.host_names {
            host_name(node)
        } else {
            self.net.ip_of(node).to_string()
        };
        Address::new(
            host,
            if node < self.layout.sentinels {
                SENTINEL_PORT
            } else {
                SERVER_PORT
            },
        )
    }

    pub fn label(&self, node: NodeId) -> &str {
        &self.nodes[node].label
    }

    /// The id of a Sentinel.
    pub fn id(&self, node: NodeId) -> Option<RunId> {
        match &self.nodes[node].process {
            Process::Ours(daemon) => daemon.on_disk.id,
            Process::Stock(stock) => Some(stock.id()),
            _ => None,
        }
    }

    /// The servers that a Sentinel lists for a master.
    pub fn known_servers(&self, sentinel: NodeId, group: usize) -> Vec<NodeId> {
        if let Process::Stock(stock) = &self.nodes[sentinel].process {
            return stock
                .known_servers(group)
                .filter_map(|address| self.net.node_at(address.ip()))
                .collect();
        }
        let replicas = self
            .record(sentinel, group)
            .into_iter()
            .flat_map(|record| record.replicas(self.net.now));
        replicas
            .filter_map(|replica| self.net.node_named(replica.server.instance.host))
            .collect()
    }

    /// The addresses of the other Sentinels that one lists for a master, as the nodes that now have them.
    pub fn known_peers(&self, sentinel: NodeId, group: usize) -> Vec<Option<NodeId>> {
        if let Process::Stock(stock) = &self.nodes[sentinel].process {
            let peers = stock.known_peers(group);
            return peers.map(|peer| self.net.node_at(peer.ip())).collect();
        }
        let record = self.record(sentinel, group);
        let peers = record.iter().flat_map(|record| record.peers(self.net.now));
        peers
            .map(|peer| self.net.node_named(peer.instance.host))
            .collect()
    }

    /// An operator can have changed it on one of ours.
    pub fn quorum(&self, sentinel: NodeId, group: usize) -> usize {
        let is_ours = self.ours().contains(&sentinel);
        let record = is_ours.then(|| self.record(sentinel, group)).flatten();
        record.map_or(self.layout.options.quorum, |record| record.options().quorum) as usize
    }

    pub fn is_failing_over(&self, sentinel: NodeId, group: usize) -> bool {
        match &self.nodes[sentinel].process {
            Process::Stock(stock) => stock.is_failing_over(group),
            _ => self
                .record(sentinel, group)
                .is_some_and(|record| record.failover_state().is_some()),
        }
    }

    pub fn group_named(&self, name: &str) -> Option<usize> {
        self.groups.iter().position(|group| group.name == name)
    }

    pub fn is_running(&self, node: NodeId) -> bool {
        self.net.hosts[node].running
    }

    pub fn is_awake(&self, node: NodeId) -> bool {
        self.is_running(node) && self.nodes[node].stall.is_none()
    }

    pub fn server(&self, node: NodeId) -> &Server {
        let Process::Server(server) = &self.nodes[node].process else {
            panic!("{node} is no server")
        };
        server
    }

    pub fn server_mut(&mut self, node: NodeId) -> &mut Server {
        let Process::Server(server) = &mut self.nodes[node].process else {
            panic!("{node} is no server")
        };
        server
    }

    pub fn daemon(&self, node: NodeId) -> &Daemon {
        let Process::Ours(daemon) = &self.nodes[node].process else {
            panic!("{node} is not one of ours")
        };
        daemon
    }

    pub fn daemon_mut(&mut self, node: NodeId) -> &mut Daemon {
        let Process::Ours(daemon) = &mut self.nodes[node].process else {
            panic!("{node} is not one of ours")
        };
        daemon
    }

    /// What `SENTINEL MASTER` would show on one of ours.
    pub fn record(&self, sentinel: NodeId, group: usize) -> Option<MasterView<'_>> {
        self.daemon(sentinel)
            .state()?
            .master(self.groups[group].name.as_bytes())
    }

    /// None while it is not running, or does not monitor that master.
    pub fn belief(&self, sentinel: NodeId, group: usize) -> Option<Belief> {
        if let Process::Stock(stock) = &self.nodes[sentinel].process {
            let (address, epoch) = stock.view(group);
            return self.is_running(sentinel).then(|| Belief {
                master: self.net.node_at(address.ip()),
                epoch,
            });
        }
        let record = self.record(sentinel, group)?;
        Some(Belief {
            master: self.net.node_named(record.named_address().0),
            epoch: record.config_epoch().get(),
        })
    }

    /// The master by the account of the Sentinel with the highest epoch.
    pub fn master(&self, group: usize) -> NodeId {
        let beliefs = self
            .sentinels()
            .filter_map(|sentinel| self.belief(sentinel, group));
        beliefs
            .max_by_key(|belief| belief.epoch)
            .and_then(|belief| belief.master)
            .unwrap_or(self.groups[group].servers[0])
    }

    pub fn replicas(&self, group: usize) -> Vec<NodeId> {
        let master = self.master(group);
        self.groups[group]
            .servers
            .iter()
            .copied()
            .filter(|&server| server != master)
            .collect()
    }

    pub fn followed_by(&self, server: NodeId) -> Option<NodeId> {
        self.net.node_named(&self.server(server).follows()?.host)
    }

    /// The writes that were acknowledged and that the master does not hold.
    pub fn lost_writes(&self, group: usize) -> usize {
        let mut held = self.server(self.master(group)).keys.clone();
        held.sort_unstable();
        self.acknowledged(group)
            .iter()
            .filter(|key| held.binary_search(key).is_err())
            .count()
    }

    pub fn acknowledged(&self, group: usize) -> &[u32] {
        let Process::Writer(writer) = &self.nodes[self.groups[group].writer].process else {
            panic!("no writer")
        };
        &writer.acknowledged
    }
}
