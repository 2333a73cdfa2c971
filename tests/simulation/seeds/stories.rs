//! One known trouble at a time, with the outcome that it must have. The storm mixes the same faults, but there
//! only the safety rules can be asked for.

use std::time::Duration;

use super::shapes::*;
use super::storm::{STEPS, restart_in_loop, storm};
use crate::world::actions::{Action, Cut};
use crate::world::daemon::Service;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::network::{NodeId, first_ip};
use crate::world::server::{Keeps, SERVER_PORT, Settings};
use crate::world::wire::HELLO_CHANNEL;
use crate::world::{Trap, World, millis, seconds};

pub struct Story {
    pub name: &'static str,
    pub weight: usize,
    /// Narrows a random layout to those in which the outcome is promised.
    pub shape: fn(&mut Layout, &mut Dice),
    pub play: fn(&mut World),
}

pub const fn story(
    name: &'static str,
    weight: usize,
    shape: fn(&mut Layout, &mut Dice),
    play: fn(&mut World),
) -> Story {
    Story {
        name,
        weight,
        shape,
        play,
    }
}

pub const STORIES: &[Story] = &[
    story("storm", 90, stormy, storm),
    story("stock alone", 3, all_stock, storm),
    story("planned failover", 6, ours_and_patient, planned_failover),
    story(
        "old master returns",
        1,
        ours_and_patient,
        old_master_returns,
    ),
    story("master restarts", 3, with_sync_delay, master_restarts),
    story("empty replica", 1, with_spare_replica, empty_replica),
    story("two addresses", 1, ours_and_patient, two_addresses),
    story("reused address", 2, with_bare_addresses, reused_address),
    story("split vote", 1, ours_and_patient, split_vote),
    story("leader dies", 4, with_spare_sentinel, leader_dies),
    story("late replica", 1, ours_and_patient, late_replica),
    story("all masters fail", 1, many_masters, all_masters_fail),
    story(
        "slow disk and resolver",
        1,
        with_host_names,
        slow_disk_and_resolver,
    ),
    story("refused commands", 1, with_refusals, all_masters_fail),
    story("late Sentinels", 1, ours_and_patient, late_sentinels),
    story(
        "reset before a crash",
        1,
        ours_and_patient,
        reset_before_crash,
    ),
    story("loop", 1, ours_and_patient, replication_loop),
    story("cut off and forgetful", 2, forgetful, cut_off_and_forgetful),
    story("paused", 1, ours_and_patient, paused),
];

impl World {
    /// Time enough for a few elections, and far less than the failover timeout.
    pub(super) fn moments(&self) -> Duration {
        seconds(2) + self.fleet.layout.round_trip() * 20
    }

    /// Waits until every Sentinel that runs names one server other than `old`, and that server is a master.
    pub(super) fn expect_new_master(
        &mut self,
        group: usize,
        old: NodeId,
        within: Duration,
    ) -> NodeId {
        let has_moved = |world: &World| {
            let (fleet, master) = (&world.fleet, world.fleet.master(group));
            let mut beliefs = fleet
                .sentinels()
                .filter_map(|sentinel| fleet.belief(sentinel, group));
            master != old
                && fleet.server(master).is_master()
                && beliefs.all(|belief| belief.master == Some(master))
        };
        assert!(
            self.run_until(within, has_moved),
            "{} has no successor after {within:?}",
            self.fleet.label(old)
        );
        self.fleet.master(group)
    }

    pub(super) fn expect_failover(&mut self, group: usize, old: NodeId) -> NodeId {
        self.expect_new_master(
            group,
            old,
            self.fleet.layout.options.down_after * 2 + self.moments(),
        )
    }

    pub(super) fn crash_master(&mut self, group: usize) -> NodeId {
        let master = self.fleet.master(group);
        self.apply(Action::Crash(master));
        master
    }

    pub(super) fn holds(&self, server: NodeId, keys: &[u32]) -> bool {
        self.fleet.server(server).keys.starts_with(keys)
    }

    /// The keys of the first master, once every replica has them.
    pub(super) fn replicated_keys(&mut self) -> Vec<u32> {
        let keys = self.fleet.server(self.fleet.master(0)).keys.clone();
        self.run_for(self.fleet.layout.round_trip());
        keys
    }
}

fn planned_failover(world: &mut World) {
    let (sentinel, old, replica) = (
        world.any_of_ours(),
        world.fleet.master(0),
        world.any_replica(0),
    );
    let named = Some(replica).filter(|&replica| {
        world.fleet.server(replica).settings.priority > 0 && world.dice().percent(30)
    });
    let form = match named {
        Some(replica) => format!("TO {}", world.host_and_port(replica)),
        None => world.dice().pick(&["", "COORDINATED"]).to_owned(),
    };
    // Replicas lag a little, or they would have caught up by the time that anyone asks.
    for link in world.fleet.net.open_links(old) {
        let net = &mut world.fleet.net;
        if world.fleet.groups[0]
            .servers
            .contains(&net.dialled_by(link))
        {
            let lag = net.dice.up_to(world.fleet.layout.options.down_after / 5);
            net.clog(link, old, lag);
        }
    }
    world.apply(Action::Hurry(0, world.fleet.layout.round_trip() * 12));
    world.run_for(world.fleet.layout.round_trip());
    if world.dice().percent(20) {
        world.command(old, "CLIENT PAUSE 5000 WRITE");
    }
    assert_eq!(world.tell(sentinel, "FAILOVER", 0, &form), "+OK");
    let new = world.expect_new_master(0, old, world.moments());
    assert!(
        named.is_none_or(|named| named == new),
        "another replica than the one named was promoted"
    );
    world.converge();
    assert_eq!(
        world.fleet.lost_writes(0),
        0,
        "a planned failover lost acknowledged writes"
    );
    assert_eq!(
        world.fleet.master(0),
        new,
        "a planned failover set off another"
    );
}

fn old_master_returns(world: &mut World) {
    let old = world.fleet.master(0);
    let comeback = if world.dice().percent(50) {
        world.isolate(&[old])
    } else {
        world.apply(Action::Crash(old));
        Action::Start(old, world.dice().pick(&[Keeps::Nothing, Keeps::Everything]))
    };
    let new = world.expect_failover(0, old);
    // While a leader is still repointing replicas, the quick way is barred.
    world.run_until(seconds(10), |world| {
        world.emitted("+failover-end").next().is_some()
    });
    let away = world.dice().up_to(seconds(2));
    world.run_for(away);
    world.apply(comeback);
    let within = world.fleet.server(old).settings.load_time
        + seconds(1)
        + world.fleet.layout.round_trip() * 10;
    let is_demoted = world.run_until(within, |world| world.fleet.followed_by(old) == Some(new));
    assert!(is_demoted, "the old master is still one after {within:?}");
}

fn master_restarts(world: &mut World) {
    let old = world.fleet.master(0);
    world.apply(Action::Snapshot(old));
    world.run_for(seconds(1));
    let (keys, keeps) = (
        world.replicated_keys(),
        world
            .dice()
            .pick(&[Keeps::Nothing, Keeps::LastSnapshot, Keeps::Everything]),
    );
    world.restart(old, keeps);
    world.run_for(seconds(if keeps == Keeps::Everything { 2 } else { 6 }));
    world.converge();
    assert!(
        world.holds(world.fleet.master(0), &keys),
        "the replicas copied the loss of a master that restarted"
    );
    assert!(
        keeps != Keeps::Everything || world.fleet.master(0) == old,
        "a clean restart set off a failover"
    );
}

fn empty_replica(world: &mut World) {
    let replica = world.any_replica(0);
    let keys = world.replicated_keys();
    world.fleet.server_mut(replica).settings.priority = 1;
    let old = world.crash_master(0);
    world.restart(replica, Keeps::Nothing);
    let new = world.expect_failover(0, old);
    assert!(
        world.holds(new, &keys),
        "an empty replica won on its priority"
    );
}

fn two_addresses(world: &mut World) {
    for replica in world.fleet.replicas(0) {
        world.apply(Action::Alias(replica));
        world.restart(replica, Keeps::Everything);
    }
    world.converge();
    world.run_for(world.fleet.layout.periods.info);
    let old = world.crash_master(0);
    world.expect_failover(0, old);
}

/// A replica of another deployment takes the address of one of ours, and brings that deployment's hellos along.
fn reused_address(world: &mut World) {
    let (keys, gone) = (world.replicated_keys(), world.any_replica(0));
    let eager = Settings {
        priority: 1,
        ..Settings::default()
    };
    let their_master = world
        .fleet
        .add_server("x0".into(), None, eager.clone(), None);
    let their_replica = world
        .fleet
        .add_server("x1".into(), None, eager, Some(their_master));
    world.apply(Action::Start(their_master, Keeps::Nothing));
    world.command(their_master, "SET 1 x");
    world.apply(Action::Crash(gone));
    world.apply(Action::TakeAddress(their_replica, first_ip(gone)));
    world.apply(Action::Start(their_replica, Keeps::Nothing));
    let (id, name, host) = (
        world.dice().id(),
        world.fleet.groups[0].name.clone(),
        world.fleet.address(their_master).host,
    );
    for second in 0..20 {
        let hello = format!(
            "PUBLISH {HELLO_CHANNEL} 127.0.3.1,26379,{id},50,{name},{host},{SERVER_PORT},50"
        );
        world.after(millis(700 * second), Action::Command(their_master, hello));
    }
    // Until one of those hellos has come through it, nothing proves that it is foreign.
    let calm = seconds(3) + world.dice().up_to(seconds(2));
    world.run_for(calm);
    let old = world.crash_master(0);
    let new = world.expect_failover(0, old);
    world.run_for(seconds(2));
    assert!(
        world.holds(new, &keys) && world.fleet.followed_by(their_replica) == Some(their_master),
        "two deployments were mixed"
    );
    world.apply(Action::Crash(their_replica));
    world.apply(Action::TakeAddress(gone, first_ip(gone)));
}

/// The Sentinels lose each other as the first one stands, so that each votes for itself.
fn split_vote(world: &mut World) {
    let old = world.crash_master(0);
    world.run_until(seconds(5), |world| {
        world.emitted("+try-failover").next().is_some()
    });
    let sentinels: Vec<_> = world.fleet.sentinels().collect();
    world.apply(Action::Partition(
        sentinels.clone(),
        sentinels.clone(),
        Cut::BothWays,
    ));
    let apart = world.dice().up_to(millis(800));
    world.run_for(apart);
    world.apply(Action::Mend(sentinels.clone(), sentinels));
    world.expect_failover(0, old);
}

fn leader_dies(world: &mut World) {
    let event = world.dice().pick(STEPS);
    world.trap = Some(Trap {
        event,
        fatal: world.dice().percent(50),
        spring: Box::new(|world, leader| world.apply(Action::Crash(leader))),
    });
    let old = world.crash_master(0);
    world.expect_new_master(
        0,
        old,
        world.fleet.layout.options.down_after * 3 + world.moments(),
    );
    world.run_for(world.fleet.layout.round_trip());
    let promoted = world.fleet.groups[0]
        .servers
        .iter()
        .filter(|&&server| world.fleet.server(server).promoted_at.is_some());
    assert_eq!(
        promoted.count(),
        1,
        "a second replica was promoted while the first was reachable"
    );
}

fn late_replica(world: &mut World) {
    let mend = world.isolate(&world.fleet.replicas(0));
    let old = world.crash_master(0);
    let away = world.fleet.layout.options.down_after + world.dice().up_to(seconds(4));
    world.run_for(away);
    world.apply(mend);
    world.expect_new_master(0, old, world.moments());
}

fn all_masters_fail(world: &mut World) {
    let old: Vec<_> = (0..world.fleet.groups.len())
        .map(|group| world.crash_master(group))
        .collect();
    let deadline = world.now() + world.fleet.layout.options.down_after + world.moments();
    for (group, old) in old.into_iter().enumerate() {
        world.expect_new_master(group, old, deadline - world.now());
    }
}

fn slow_disk_and_resolver(world: &mut World) {
    let resolver = world
        .dice()
        .pick(&[Service::Failing, Service::Slow(seconds(10))]);
    for sentinel in world.fleet.ours() {
        world.apply(Action::Resolver(sentinel, resolver));
        world.apply(Action::Disk(sentinel, Service::Slow(millis(100))));
        world.apply(Action::Sever(sentinel));
    }
    let old = world.crash_master(0);
    world.expect_new_master(
        0,
        old,
        world.fleet.layout.options.down_after * 2 + world.moments() * 2,
    );
}

fn late_sentinels(world: &mut World) {
    world
        .fleet
        .sentinels()
        .for_each(|sentinel| world.apply(Action::Crash(sentinel)));
    let old = world.crash_master(0);
    world.run_for(world.fleet.layout.options.down_after * 30);
    world.start_sentinels();
    world.expect_failover(0, old);
}

fn reset_before_crash(world: &mut World) {
    world
        .fleet
        .ours()
        .for_each(|sentinel| _ = world.tell(sentinel, "RESET", 0, ""));
    let moment = world.dice().any_scale_up_to(millis(200));
    world.run_for(moment);
    let old = world.crash_master(0);
    world.expect_new_master(
        0,
        old,
        world.fleet.layout.periods.hello * 3 + world.moments(),
    );
}

fn replication_loop(world: &mut World) {
    let keys: Vec<_> = world
        .fleet
        .groups
        .iter()
        .map(|group| world.fleet.server(group.servers[0]).keys.clone())
        .collect();
    world.run_for(world.fleet.layout.round_trip());
    restart_in_loop(world);
    let within = world.fleet.layout.options.down_after + seconds(1) + world.moments();
    let has_masters = |world: &World| {
        (0..keys.len()).all(|group| world.fleet.server(world.fleet.master(group)).is_master())
    };
    assert!(
        world.run_until(within, has_masters),
        "the loop has no master after {within:?}"
    );
    world.converge();
    assert!(
        keys.iter()
            .enumerate()
            .all(|(group, keys)| world.holds(world.fleet.master(group), keys)),
        "the loop lost data"
    );
}

/// A minority is cut off with a replica for many times `forget-after`. At first it may still see the master.
fn cut_off_and_forgetful(world: &mut World) {
    let (known, replica) = (world.fleet.layout.sentinels, world.any_replica(0));
    let minority: Vec<_> = (0..world.dice().number(1..=(known - 1) / 2)).collect();
    world.isolate(&[&minority[..], &[replica]].concat());
    if world.dice().percent(70) {
        let master = world.fleet.master(0);
        world.apply(Action::Mend(minority.clone(), vec![master]));
        world.run_for(world.fleet.layout.options.down_after * 4);
        world.apply(Action::Partition(
            minority.clone(),
            vec![master],
            Cut::BothWays,
        ));
    }
    world.run_for(world.fleet.layout.options.down_after * 4);
    for sentinel in minority {
        let peers = world
            .fleet
            .record(sentinel, 0)
            .map(|record| record.peer_count());
        assert_eq!(
            peers,
            Some(known - 1),
            "majority: a Sentinel that is cut off has forgotten peers"
        );
    }
    assert!(
        !world.fleet.server(replica).is_master(),
        "majority: a minority has promoted a replica"
    );
}

fn paused(world: &mut World) {
    let (sentinel, length) = (
        world.any_of_ours(),
        world.fleet.layout.options.down_after * 3,
    );
    world.tell(sentinel, "PAUSE", 0, &length.as_millis().to_string());
    let old = world.crash_master(0);
    world.run_for(length - millis(1));
    assert!(
        world.emitted("+try-failover").next().is_none(),
        "a failover began during a pause"
    );
    world.expect_new_master(0, old, world.moments());
}
