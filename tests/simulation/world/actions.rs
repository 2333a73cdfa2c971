//! Everything that can be done to a fleet: the faults, their repairs, and what operators type.

use std::net::IpAddr;
use std::rc::Rc;
use std::time::Duration;

use redis_sentinel_rs::config::{Epoch, MasterConfig, SentinelConfig};

use super::World;
use super::daemon::Service;
use super::fleet::Process;
use super::network::{NodeId, first_ip, second_ip};
use super::server::{Ailment, Keeps};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    BothWays,
    /// Packets from the first side to the second are dropped.
    OneWay,
    /// The first side cannot use connections that it opens to the second, as behind a firewall.
    Outgoing,
}

#[derive(Clone, Debug)]
pub enum Action {
    /// The process dies and its machine closes its connections.
    Crash(NodeId),
    /// The machine vanishes without a word.
    PowerOff(NodeId),
    /// Does nothing to a node that runs. A Sentinel always keeps its file.
    Start(NodeId, Keeps),
    Stall(NodeId),
    Thaw(NodeId),
    Partition(Vec<NodeId>, Vec<NodeId>, Cut),
    Mend(Vec<NodeId>, Vec<NodeId>),
    Lag(NodeId, Duration),
    /// The percentage of a node's packets that are lost.
    Loss(NodeId, u32),
    /// A replica gets its master's writes this late. What is still waiting dies with the master.
    Throttle(NodeId, Duration),
    /// Ends about half of a node's connections, some without telling the end that dialled.
    Sever(NodeId),
    Disk(NodeId, Service),
    Resolver(NodeId, Service),
    Ail(NodeId, Option<Ailment>),
    Snapshot(NodeId),
    /// A Sentinel restarts at its other address.
    Move(NodeId),
    /// One of ours restarts with a new id and no epochs, as a container does that lost its volume.
    Replace(NodeId),
    /// A server restarts empty, with the role that it was first given. One of ours restarts from a template, which
    /// has no id and names only the first master.
    Rebuild(NodeId),
    /// A pod is replaced. One of ours, or a replica, stops cleanly and starts from a template at an address that is new.
    Redeploy(NodeId),
    /// Makes it permanent that a node is stopped or cannot sync.
    Abandon(NodeId),
    /// Whether a server's `masterauth` is wrong. A link that is up stays so.
    WrongMasterauth(NodeId, bool),
    /// A server also answers at a second address, and from its next sync on its master lists it there.
    Alias(NodeId),
    /// A server that is not running gets this address, and whoever had it gets the one that the server had.
    TakeAddress(NodeId, IpAddr),
    Command(NodeId, String),
    /// The writer of a master goes as fast as it can for a while.
    Hurry(usize, Duration),
}

impl Action {
    /// What puts it right again.
    pub fn undone(&self, keeps: Keeps) -> Option<Self> {
        Some(match self.clone() {
            Self::Crash(node) | Self::PowerOff(node) => Self::Start(node, keeps),
            Self::Stall(node) => Self::Thaw(node),
            Self::Partition(one, other, _) => Self::Mend(one, other),
            Self::Lag(node, _) => Self::Lag(node, Duration::ZERO),
            Self::Loss(node, _) => Self::Loss(node, 0),
            Self::Throttle(node, _) => Self::Throttle(node, Duration::ZERO),
            Self::Disk(node, _) => Self::Disk(node, Service::Working),
            Self::Resolver(node, _) => Self::Resolver(node, Service::Working),
            Self::Ail(node, _) => Self::Ail(node, None),
            Self::WrongMasterauth(node, _) => Self::WrongMasterauth(node, false),
            _ => return None,
        })
    }
}

impl World {
    pub fn apply(&mut self, action: Action) {
        if let Action::Crash(node) | Action::PowerOff(node) = action
            && self.keeps_the_promise
            && !self.judge.may_restart(&self.fleet, node)
        {
            return;
        }
        self.trace.action(&self.fleet, &action);
        self.judge.paths.before(&self.fleet, &action);
        let fleet = &mut self.fleet;
        match action {
            Action::Crash(node) => self.end_process(node),
            Action::PowerOff(node) => {
                fleet.net.hosts[node].dark = true;
                self.end_process(node);
            }
            Action::Start(node, keeps) => self.start(node, keeps),
            Action::Stall(node) if fleet.is_awake(node) => {
                fleet.nodes[node].stall = Some((fleet.net.now, Vec::new()))
            }
            Action::Stall(_) => {}
            Action::Thaw(node) => self.thaw(node),
            Action::Partition(one, other, cut) => self.partition(&one, &other, Some(cut)),
            Action::Mend(one, other) => self.partition(&one, &other, None),
            Action::Lag(node, lag) => fleet.net.hosts[node].lag = lag,
            Action::Loss(node, percent) => fleet.net.hosts[node].loss = percent,
            Action::Throttle(node, delay) => fleet.net.hosts[node].stream_delay = delay,
            Action::Sever(node) => {
                for link in fleet.net.open_links(node) {
                    let told = fleet.net.dice.percent(60);
                    if fleet.net.dice.percent(50) {
                        fleet.net.sever(link, told);
                    }
                }
            }
            Action::Disk(node, service) => fleet.daemon_mut(node).disk = service,
            Action::Resolver(node, service) => fleet.daemon_mut(node).resolver = service,
            Action::Ail(node, ailment) => fleet.server_mut(node).ailment = ailment,
            Action::Snapshot(node) if fleet.is_awake(node) => fleet.server_mut(node).save(),
            Action::Snapshot(_) => {}
            Action::Move(node) => self.move_sentinel(node),
            Action::Replace(node) => self.replace_sentinel(node),
            Action::Rebuild(node) => self.rebuild(node),
            Action::Redeploy(node) => self.redeploy(node),
            Action::Abandon(node) => fleet.nodes[node].abandoned = true,
            Action::WrongMasterauth(node, _) if fleet.nodes[node].abandoned => {}
            Action::WrongMasterauth(node, wrong) => {
                fleet.server_mut(node).settings.wrong_masterauth = wrong
            }
            Action::Alias(node) => {
                fleet.net.addresses.push((second_ip(node), node));
                fleet.server_mut(node).announced_host = second_ip(node).to_string();
            }
            Action::TakeAddress(node, ip) => {
                let own = fleet.net.ip_of(node);
                for (address, _) in fleet
                    .net
                    .addresses
                    .iter_mut()
                    .filter(|entry| [own, ip].contains(&entry.0))
                {
                    *address = if *address == own { ip } else { own };
                }
            }
            Action::Command(node, line) => _ = self.run_command(node, &line),
            Action::Hurry(group, span) => {
                if let Process::Writer(writer) =
                    &mut fleet.nodes[fleet.groups[group].writer].process
                {
                    writer.hurry(&mut fleet.net, span);
                }
            }
        }
        self.judge.paths.survey(&self.fleet);
    }

    /// Returns the reply, which is empty if the node is not awake or waits for its disk.
    pub fn command(&mut self, node: NodeId, line: &str) -> String {
        self.trace
            .action(&self.fleet, &Action::Command(node, line.to_owned()));
        self.run_command(node, line)
    }

    /// For a command to one of ours whose reply may wait for the disk.
    pub fn command_and_wait(&mut self, node: NodeId, line: &str) -> String {
        let mut reply = self.command(node, line);
        while reply.is_empty() {
            assert!(self.fleet.is_awake(node), "nobody is there to reply");
            self.run_for(Duration::from_micros(100));
            reply = String::from_utf8_lossy(&self.fleet.daemon(node).late_reply())
                .trim_end()
                .to_owned();
        }
        reply
    }

    pub(super) fn run_command(&mut self, node: NodeId, line: &str) -> String {
        let (words, awake): (Vec<_>, _) = (line.split(' ').collect(), self.fleet.is_awake(node));
        let reply = match &mut self.fleet.nodes[node].process {
            Process::Server(server) if awake => server.command(&mut self.fleet.net, &words),
            Process::Ours(daemon) if awake => {
                String::from_utf8_lossy(&daemon.command(&self.fleet.net, &words)).into()
            }
            _ => return String::new(),
        };
        self.trace.note(
            &self.fleet,
            node,
            format_args!("replies {}", reply.lines().next().unwrap_or("later")),
        );
        self.finish_step(node);
        reply.trim_end().to_owned()
    }

    /// Cuts `nodes` off from all others. Returns what mends it.
    pub fn isolate(&mut self, nodes: &[NodeId]) -> Action {
        let others = self.all_but(nodes);
        self.apply(Action::Partition(
            nodes.to_vec(),
            others.clone(),
            Cut::BothWays,
        ));
        Action::Mend(nodes.to_vec(), others)
    }

    pub fn all_but(&self, nodes: &[NodeId]) -> Vec<NodeId> {
        (0..self.fleet.nodes.len())
            .filter(|node| !nodes.contains(node))
            .collect()
    }

    pub fn restart(&mut self, node: NodeId, keeps: Keeps) {
        self.apply(Action::Crash(node));
        self.apply(Action::Start(node, keeps));
    }

    /// Undoes every fault that is not permanent, and drops those that were still to come.
    pub fn heal(&mut self) {
        self.trace.heading(&self.fleet, "healing");
        self.trap = None;
        for (_, action) in std::mem::take(&mut self.agenda) {
            if let Action::Start(..) = action {
                self.apply(action);
            }
        }
        let everyone = self.all_but(&[]);
        self.partition(&everyone, &everyone, None);
        for node in everyone {
            let host = &mut self.fleet.net.hosts[node];
            (host.lag, host.stream_delay) = (Duration::ZERO, Duration::ZERO);
            host.loss = 0;
            let abandoned = self.fleet.nodes[node].abandoned;
            match &mut self.fleet.nodes[node].process {
                Process::Ours(daemon) => {
                    (daemon.disk, daemon.resolver) = (Service::Working, Service::Working)
                }
                Process::Server(server) => {
                    server.ailment = None;
                    server.settings.wrong_masterauth &= abandoned;
                }
                _ => {}
            }
            self.thaw(node);
            self.start(node, Keeps::Everything);
        }
        self.judge.paths.survey(&self.fleet);
    }

    pub(super) fn start(&mut self, node: NodeId, keeps: Keeps) {
        let net = &mut self.fleet.net;
        if self.fleet.nodes[node].abandoned || std::mem::replace(&mut net.hosts[node].running, true)
        {
            return;
        }
        if std::mem::take(&mut net.hosts[node].dark) {
            net.release_held();
        }
        match &mut self.fleet.nodes[node].process {
            Process::Ours(daemon) => daemon.start(net),
            Process::Stock(stock) => stock.start(net),
            Process::Server(server) => server.start(net, keeps),
            Process::Writer(_) => {}
        }
        self.judge.paths.survey(&self.fleet);
        self.finish_step(node);
    }

    pub(super) fn end_process(&mut self, node: NodeId) {
        self.fleet.nodes[node].stall = None;
        self.fleet.net.end_process(node);
        self.judge.note_amnesia(&self.fleet, node);
        if let Process::Ours(daemon) = &mut self.fleet.nodes[node].process {
            daemon.crash(&mut self.fleet.net);
        }
        self.judge.paths.survey(&self.fleet);
    }

    /// A process that wakes may read all its sockets before it acts, or act after each.
    fn thaw(&mut self, node: NodeId) {
        let Some((since, waiting)) = self.fleet.nodes[node].stall.take() else {
            return;
        };
        self.judge.stalled(&self.fleet, node, since);
        let in_one_batch = self.fleet.net.dice.percent(50);
        for input in waiting {
            self.deliver(node, input);
            if !in_one_batch {
                self.finish_step(node);
            }
        }
        self.finish_step(node);
    }

    fn partition(&mut self, one: &[NodeId], other: &[NodeId], cut: Option<Cut>) {
        let hosts = &mut self.fleet.net.hosts;
        for (from, to, forward) in [(one, other, true), (other, one, false)] {
            let bits = to.iter().fold(0, |bits, node| bits | 1 << node);
            for &node in from {
                let host = &mut hosts[node];
                match cut {
                    None => {
                        (host.drops_to, host.barred_from) =
                            (host.drops_to & !bits, host.barred_from & !bits)
                    }
                    Some(Cut::BothWays) => host.drops_to |= bits,
                    Some(Cut::OneWay) if forward => host.drops_to |= bits,
                    Some(Cut::Outgoing) if forward => host.barred_from |= bits,
                    Some(_) => {}
                }
            }
        }
        self.fleet.net.release_held();
    }

    fn move_sentinel(&mut self, node: NodeId) {
        self.end_process(node);
        for (ip, _) in self
            .fleet
            .net
            .addresses
            .iter_mut()
            .filter(|entry| entry.1 == node)
        {
            *ip = if *ip == first_ip(node) {
                second_ip(node)
            } else {
                first_ip(node)
            };
        }
        self.start(node, Keeps::Everything);
    }

    fn redeploy(&mut self, node: NodeId) {
        self.end_process(node);
        self.fleet.net.readdress(node);
        let fleet = &mut self.fleet;
        let Some(group) = fleet.nodes[node].group else {
            let masters: Vec<_> = (0..fleet.groups.len()).map(|it| fleet.master(it)).collect();
            return self.start_from_template(node, &masters);
        };
        let (host, master) = (fleet.address(node).host, fleet.address(fleet.master(group)));
        let server = fleet.server_mut(node);
        server.announced_host = host;
        server.configured_master = Some(master);
        self.start(node, Keeps::Nothing);
    }

    fn rebuild(&mut self, node: NodeId) {
        self.end_process(node);
        let fleet = &mut self.fleet;
        if let Some(group) = fleet.nodes[node].group {
            let first = fleet.groups[group].servers[0];
            fleet.server_mut(node).configured_master =
                (node != first).then(|| fleet.address(first));
            return self.start(node, Keeps::Nothing);
        }
        let masters: Vec<_> = fleet.groups.iter().map(|group| group.servers[0]).collect();
        self.start_from_template(node, &masters);
    }

    fn start_from_template(&mut self, node: NodeId, masters: &[NodeId]) {
        let fleet = &mut self.fleet;
        let masters = fleet.groups.iter().zip(masters).map(|(group, &server)| {
            let mut master = MasterConfig::new(&group.name, fleet.address(server), 1);
            master.options = fleet.layout.options.clone();
            master.into()
        });
        let template = SentinelConfig {
            masters: masters.collect(),
            ..(*fleet.daemon(node).on_disk).clone()
        };
        fleet.daemon_mut(node).on_disk = Rc::new(template);
        self.replace_sentinel(node);
    }

    fn replace_sentinel(&mut self, node: NodeId) {
        self.end_process(node);
        let id = Some(self.fleet.net.dice.id());
        let disk = &mut self.fleet.daemon_mut(node).on_disk;
        let mut config = SentinelConfig {
            id,
            current_epoch: Epoch::ZERO,
            ..(**disk).clone()
        };
        for master in config.masters.iter_mut().map(std::sync::Arc::make_mut) {
            (master.config_epoch, master.leader_epoch) = (Epoch::ZERO, Epoch::ZERO);
        }
        *disk = Rc::new(config);
        self.start(node, Keeps::Everything);
    }
}
