//! Faults at random, on top of each other.

use std::time::Duration;

use super::{operators, upkeep};
use crate::world::actions::{Action, Cut};
use crate::world::daemon::Service;
use crate::world::network::{NodeId, second_ip};
use crate::world::server::{Ailment, Keeps, SERVER_PORT};
use crate::world::wire::HELLO_CHANNEL;
use crate::world::{Trap, World, millis, seconds};

/// The events at which a candidate or a leader is struck: every step of a failover.
pub const STEPS: &[&str] = &[
    "+odown",
    "+try-failover",
    "+vote-for-leader",
    "+elected-leader",
    "+selected-slave",
    "+writes-paused",
    "+failover-state-wait-promotion",
    "+promoted-slave",
    "+slave-reconf-sent",
    "+slave-reconf-done",
    "+failover-end",
    "+switch-master",
];

/// Each with its weight.
pub type Fault = (usize, fn(&mut World));

const FAULTS: &[Fault] = &[
    (20, fell_master),
    (8, fell_server),
    (8, fell_sentinel),
    (8, partition),
    (6, cut_off_master),
    (4, cut_few_paths),
    (4, spoil_connections),
    (4, throttle_replica),
    (4, restart_master),
    (1, restart_in_loop),
    (3, ail_server),
    (2, operators::meddle_with_roles),
    (3, upkeep::lose_for_good),
    (3, upkeep::spoil_masterauth),
    (2, upkeep::rebuild_server),
    (2, upkeep::restart_all_servers),
    (2, upkeep::cut_off_sentinels),
    (2, upkeep::delete_keys),
];

/// These need one of ours in the fleet.
const OUR_FAULTS: &[Fault] = &[
    (12, strike_leader),
    (3, leave_behind),
    (6, spoil_disk),
    (2, spoil_resolver),
    (2, upkeep::rebuild_sentinel),
    (7, operators::request_failover),
    (4, operators::reset),
    (2, operators::administer),
    (2, operators::pause_failovers),
    (2, operators::forget),
    (2, move_or_replace_sentinel),
    (2, upkeep::replace_pod),
    (1, alias_server),
    (1, publish_bad_hello),
];

pub fn storm(world: &mut World) {
    let has_ours = !world.fleet.ours().is_empty();
    let faults = [FAULTS, if has_ours { OUR_FAULTS } else { &[] }].concat();
    rage(world, &faults);
}

pub fn rage(world: &mut World, faults: &[Fault]) {
    for _ in 0..world.dice().number(2..=12) {
        world.dice().weighted(faults, |fault| fault.0).1(world);
        let gap = interval(world);
        world.run_for(gap);
    }
    let aftermath = world.fleet.layout.options.down_after * 2;
    let aftermath = world.dice().up_to(aftermath);
    world.run_for(aftermath);
}

/// Often just about down-after, which is when the failover for the previous fault is under way.
fn interval(world: &mut World) -> Duration {
    let down_after = world.fleet.layout.options.down_after;
    match world.dice().number(0..=2) {
        0 => world.dice().any_scale_up_to(down_after),
        1 => down_after + world.dice().any_scale_up_to(millis(500)),
        _ => world.dice().up_to(down_after),
    }
}

impl World {
    /// Applies a fault, and undoes it after a while.
    pub fn inflict(&mut self, fault: Action) {
        let lasts = if self.dice().percent(25) {
            self.dice().any_scale_up_to(seconds(2))
        } else {
            self.dice().up_to(seconds(8))
        };
        let keeps = self.dice().pick(&[
            Keeps::Everything,
            Keeps::Everything,
            Keeps::LastSnapshot,
            Keeps::Nothing,
        ]);
        if let Some(repair) = fault.undone(keeps) {
            self.after(lasts, repair);
        }
        self.apply(fault);
    }

    pub fn any_group(&mut self) -> usize {
        let last = self.fleet.groups.len() - 1;
        self.dice().number(0..=last)
    }

    pub fn any_of_ours(&mut self) -> NodeId {
        let last = self.fleet.ours().end - 1;
        self.dice().number(0..=last)
    }

    pub fn any_replica(&mut self, group: usize) -> NodeId {
        let replicas = self.fleet.replicas(group);
        self.dice().pick(&replicas)
    }

    pub fn any_sentinel(&mut self) -> NodeId {
        let last = self.fleet.layout.sentinels - 1;
        self.dice().number(0..=last)
    }

    pub fn any_server(&mut self) -> NodeId {
        let group = self.any_group();
        self.fleet.net.dice.pick(&self.fleet.groups[group].servers)
    }

    pub fn any_node(&mut self) -> NodeId {
        if self.dice().percent(60) {
            self.any_sentinel()
        } else {
            self.any_server()
        }
    }

    pub fn any_master(&mut self) -> NodeId {
        let group = self.any_group();
        self.fleet.master(group)
    }

    fn some_of(&mut self, nodes: impl IntoIterator<Item = NodeId>, percent: u32) -> Vec<NodeId> {
        nodes
            .into_iter()
            .filter(|_| self.dice().percent(percent))
            .collect()
    }

    fn any_cut(&mut self) -> Cut {
        self.dice()
            .pick(&[Cut::BothWays, Cut::BothWays, Cut::OneWay, Cut::Outgoing])
    }

    fn split(&mut self, side: Vec<NodeId>) {
        let (rest, cut) = (self.all_but(&side), self.any_cut());
        let (one, other) = if self.dice().percent(50) {
            (side, rest)
        } else {
            (rest, side)
        };
        self.inflict(Action::Partition(one, other, cut));
    }

    pub fn fell(&mut self, node: NodeId) {
        match self.dice().number(0..=4) {
            0 | 1 => self.inflict(Action::Crash(node)),
            2 => self.inflict(Action::PowerOff(node)),
            3 => self.inflict(Action::Stall(node)),
            _ => self.split(vec![node]),
        }
    }

    /// `verb` and the name of the master go first.
    pub fn tell(&mut self, sentinel: NodeId, verb: &str, group: usize, rest: &str) -> String {
        let line = format!("SENTINEL {verb} {} {rest}", self.fleet.groups[group].name);
        self.command(sentinel, line.trim_end())
    }

    /// As commands spell it.
    pub fn host_and_port(&self, node: NodeId) -> String {
        let address = self.fleet.address(node);
        format!("{} {}", address.host, address.port)
    }
}

pub fn fell_master(world: &mut World) {
    let groups = if world.dice().percent(30) {
        (0..world.fleet.groups.len()).collect()
    } else {
        vec![world.any_group()]
    };
    for group in groups {
        world.fell(world.fleet.master(group));
    }
}

pub fn fell_server(world: &mut World) {
    let server = world.any_server();
    if world.dice().percent(30) {
        world.apply(Action::Snapshot(server));
    }
    world.fell(server);
}

pub fn fell_sentinel(world: &mut World) {
    let sentinels = if world.dice().percent(10) {
        world.fleet.sentinels().collect()
    } else {
        vec![world.any_sentinel()]
    };
    sentinels
        .into_iter()
        .for_each(|sentinel| world.fell(sentinel));
}

pub fn strike_leader(world: &mut World) {
    let (event, fatal) = (world.dice().pick(STEPS), world.dice().percent(40));
    let spring = move |world: &mut World, leader| match world.dice().number(0..=4) {
        0 if fatal => world.apply(Action::Start(leader, Keeps::Everything)),
        _ if fatal => world.inflict(Action::Crash(leader)),
        0 => world.inflict(Action::Disk(leader, Service::Failing)),
        1 => {
            let peers = world
                .fleet
                .sentinels()
                .filter(|&peer| peer != leader)
                .collect();
            world.inflict(Action::Partition(vec![leader], peers, Cut::BothWays));
        }
        _ => world.fell(leader),
    };
    world.trap = Some(Trap {
        event,
        fatal,
        spring: Box::new(spring),
    });
    if event == "+writes-paused" || world.dice().percent(20) {
        operators::request_failover(world)
    } else {
        fell_master(world)
    }
}

pub fn partition(world: &mut World) {
    let side = world.some_of(world.all_but(&[]), 45);
    world.split(side);
}

/// The master keeps its clients and some of the Sentinels.
pub fn cut_off_master(world: &mut World) {
    let group = world.any_group();
    let mut side = world.some_of(world.fleet.sentinels(), 35);
    side.extend([world.fleet.master(group), world.fleet.groups[group].writer]);
    world.split(side);
}

/// A Sentinel and the master miss a failover. Then that Sentinel sees the other servers again, but no peer.
pub fn leave_behind(world: &mut World) {
    let (group, straggler) = (world.any_group(), world.any_of_ours());
    let (master, replicas) = (world.fleet.master(group), world.fleet.replicas(group));
    let mend = world.isolate(&[straggler, master]);
    let layout = &world.fleet.layout;
    let (failover, grace) = (layout.options.down_after * 2, layout.periods.hello * 5);
    world.run_for(failover);
    if world.dice().percent(60) {
        let peers = world
            .fleet
            .sentinels()
            .filter(|&peer| peer != straggler)
            .collect();
        world.inflict(Action::Partition(peers, replicas.clone(), Cut::BothWays));
    }
    world.apply(Action::Mend(vec![straggler], replicas));
    world.after(grace, mend);
    let alone = world.dice().up_to(grace);
    world.run_for(alone);
}

pub fn cut_few_paths(world: &mut World) {
    let (node, cut) = (world.any_node(), world.any_cut());
    let others = world.some_of(world.all_but(&[node]), 40);
    world.inflict(Action::Partition(vec![node], others, cut));
}

pub fn spoil_connections(world: &mut World) {
    let (node, lag) = (
        world.any_node(),
        millis(world.dice().pick(&[20, 150, 600, 1500])),
    );
    let fault = world.dice().pick(&[
        Action::Sever(node),
        Action::Lag(node, lag),
        Action::Loss(node, 10),
    ]);
    world.inflict(fault);
}

pub fn throttle_replica(world: &mut World) {
    let group = world.any_group();
    let replica = world.any_replica(group);
    let delay = world.dice().any_scale_up_to(seconds(4));
    world.inflict(Action::Throttle(replica, delay));
    world.apply(Action::Hurry(group, millis(20)));
}

pub fn spoil_disk(world: &mut World) {
    let service = world.dice().pick(&[
        Service::Failing,
        Service::Slow(millis(150)),
        Service::Slow(millis(400)),
        Service::Slow(seconds(3)),
    ]);
    for sentinel in world.some_of(world.fleet.ours(), 50) {
        world.inflict(Action::Disk(sentinel, service));
    }
}

pub fn spoil_resolver(world: &mut World) {
    let service = world
        .dice()
        .pick(&[Service::Failing, Service::Slow(seconds(5))]);
    for sentinel in world.some_of(world.fleet.ours(), 70) {
        world.inflict(Action::Resolver(sentinel, service));
    }
}

pub fn restart_master(world: &mut World) {
    let (master, away) = (
        world.any_master(),
        world.dice().any_scale_up_to(millis(500)),
    );
    let keeps = world
        .dice()
        .pick(&[Keeps::Nothing, Keeps::LastSnapshot, Keeps::Everything]);
    world.apply(Action::Crash(master));
    world.after(away, Action::Start(master, keeps));
}

pub fn restart_in_loop(world: &mut World) {
    let group = world.any_group();
    let servers = world.fleet.groups[group].servers.clone();
    servers
        .iter()
        .for_each(|&server| world.apply(Action::Crash(server)));
    for (at, &server) in servers.iter().enumerate() {
        let next = world.fleet.address(servers[(at + 1) % servers.len()]);
        world.fleet.server_mut(server).configured_master = Some(next);
        world.apply(Action::Start(server, Keeps::Everything));
    }
}

pub fn ail_server(world: &mut World) {
    let ailments = [
        Ailment::Busy,
        Ailment::WantsPassword,
        Ailment::DiskFull,
        Ailment::OutOfMemory,
        Ailment::TalksNonsense,
        Ailment::IgnoresRoleChanges,
    ];
    let fault = Action::Ail(world.any_server(), Some(world.dice().pick(&ailments)));
    world.inflict(fault);
}

fn move_or_replace_sentinel(world: &mut World) {
    let faults = [
        Action::Move(world.any_sentinel()),
        Action::Replace(world.any_of_ours()),
    ];
    let fault = world.dice().pick(&faults);
    world.apply(fault);
}

/// Stock makes such a server its own replica, which no peer of it can prevent.
pub fn alias_server(world: &mut World) {
    let server = world.any_server();
    if world.fleet.layout.stock == 0 && world.fleet.net.node_at(second_ip(server)).is_none() {
        world.apply(Action::Alias(server));
        world.apply(Action::Sever(server));
    }
}

fn publish_bad_hello(world: &mut World) {
    let (group, id) = (world.any_group(), world.dice().id());
    let (name, master, replica) = (
        world.fleet.groups[group].name.clone(),
        world.fleet.master(group),
        world.any_replica(group),
    );
    let host = world.fleet.address(replica).host;
    let (port, epoch) = world.dice().pick(&[
        (0, "99"),
        (SERVER_PORT, "-1"),
        (SERVER_PORT, "9223372036854775807"),
        (SERVER_PORT, ""),
    ]);
    world.command(
        master,
        &format!(
            "PUBLISH {HELLO_CHANNEL} 127.0.3.1,26379,{id},{epoch},{name},{host},{port},{epoch}"
        ),
    );
}
