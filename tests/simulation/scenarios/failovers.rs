//! Failovers that succeed.

use super::{fleet_with, usual_fleet};
use crate::world::actions::{Action, Cut};
use crate::world::server::Settings;
use crate::world::{World, millis, seconds};

#[test]
fn a_crashed_master_is_replaced() {
    let mut world = fleet_with(|layout| layout.groups[0][1].priority = 10);
    let [master, preferred] = world.servers();
    world.crash(master);
    let (leader, _) = world.await_event("+elected-leader");
    world.converge();
    assert_eq!(world.fleet.master(0), preferred);
    world.expect_events("crash-leader", leader);
    world.expect_events("crash-observer", (leader + 1) % 3);
}

#[test]
fn a_hung_master_is_replaced_and_demoted_when_it_wakes() {
    let mut world = fleet_with(|layout| layout.groups[0][1].priority = 10);
    let [master, preferred] = world.servers();
    world.apply(Action::Stall(master));
    let hung = world.now();
    let (leader, switched) = world.await_event("+switch-master");
    // The first unanswered PING is at most a fifth of down-after away.
    assert!(
        (seconds(1)..millis(1250)).contains(&(switched - hung)),
        "{:?}",
        switched - hung
    );
    world.run_for(seconds(1));
    world.expect_events(
        "hang",
        world
            .emitted("+elected-leader")
            .next()
            .map_or(leader, |elected| elected.by),
    );
    world.apply(Action::Thaw(master));
    assert!(
        world.run_until(millis(100), |world| world.fleet.followed_by(master)
            == Some(preferred))
    );
}

/// A tick comes every 70 to 100 ms, so with many moments of the crash a step that waited for one would show.
#[test]
fn no_step_of_a_failover_waits_for_a_tick() {
    for offset in 0..20 {
        let mut world = usual_fleet();
        world.run_for(millis(offset * 7));
        let crashed = world.crash(world.fleet.master(0));
        world.run_for(seconds(1) + millis(10));
        let switches: Vec<_> = world
            .emitted("+switch-master")
            .map(|switch| switch.at - crashed)
            .collect();
        assert_eq!(
            switches.len(),
            3,
            "10 ms past down-after, the switches are {switches:?}"
        );
        assert!(world.saw("+failover-end"));
    }
}

fn winner(mut world: World) -> usize {
    world.crash(world.fleet.master(0));
    world.await_event("+switch-master");
    world.fleet.groups[0]
        .servers
        .iter()
        .position(|&server| server == world.fleet.master(0))
        .expect("one of the servers")
}

/// Leaves the replica one write behind the others.
fn hold_back(world: &mut World, replica: usize) {
    let servers = world.servers::<3>();
    world.apply(Action::Partition(
        vec![servers[0]],
        vec![servers[replica]],
        Cut::OneWay,
    ));
    world.command(servers[0], "SET 1 x");
    world.run_for(millis(1));
}

#[test]
fn selection_goes_by_priority_then_offset_then_run_id() {
    for (one, other) in [(1, 2), (2, 1)] {
        let mut world = fleet_with(|layout| layout.groups[0][one].priority = 10);
        hold_back(&mut world, one);
        assert_eq!(winner(world), one, "priority comes before the offset");

        let mut world = usual_fleet();
        hold_back(&mut world, one);
        assert_eq!(winner(world), other, "the offset comes before the run id");

        let mut world = fleet_with(|layout| layout.groups[0][one].priority = 0);
        hold_back(&mut world, other);
        assert_eq!(winner(world), other, "priority 0 is never chosen");
    }
    let world = usual_fleet();
    let lowest_id = (1..3).min_by_key(|&at| world.fleet.server(world.servers::<3>()[at]).run_id);
    assert_eq!(Some(winner(world)), lowest_id);
}

#[test]
fn a_replica_that_lost_the_master_long_before_is_passed_over() {
    let mut world = fleet_with(|layout| layout.groups[0][1].priority = 10);
    let [master, preferred] = world.servers();
    world.command(master, "CLIENT KILL TYPE replica");
    world.apply(Action::Partition(
        vec![preferred],
        vec![master],
        Cut::BothWays,
    ));
    world.run_for(seconds(15));
    assert_eq!(winner(world), 2);
}

#[test]
fn parallel_syncs_bounds_how_many_replicas_sync_at_once() {
    for parallel_syncs in 1..=3 {
        let mut world = fleet_with(|layout| {
            layout.groups[0] = vec![
                Settings {
                    load_time: millis(500),
                    backlog_entries: 0,
                    ..Settings::default()
                };
                5
            ];
            layout.groups[0][1].priority = 10;
            layout.options.parallel_syncs = parallel_syncs;
        });
        // The others are behind the winner, which keeps no backlog, so each needs a full sync.
        let [master, _, others @ ..] = world.servers::<5>();
        world.apply(Action::Partition(vec![master], others.into(), Cut::OneWay));
        world.command(master, "SET 1 x");
        world.run_for(millis(1));
        world.crash(world.fleet.master(0));
        let (leader, _) = world.await_event("+failover-end");
        let syncing = world.events.iter().scan(0, |syncing, emitted| {
            *syncing += i32::from(emitted.event.name == "+slave-reconf-sent")
                - i32::from(emitted.event.name == "+slave-reconf-done");
            Some(*syncing)
        });
        assert_eq!(syncing.max(), Some(parallel_syncs as i32));
        assert!(
            !world.saw("+fix-slave-config"),
            "another Sentinel repointed a replica out of turn"
        );
        if parallel_syncs == 1 {
            world.expect_events("one-sync-at-a-time", leader);
        }
    }
}

#[test]
fn a_planned_failover_loses_no_write_and_needs_no_full_sync() {
    for (name, form) in [("planned", ""), ("coordinated", "COORDINATED")] {
        let mut world = fleet_with(|layout| layout.groups[0][1].priority = 10);
        let [_, preferred] = world.servers();
        world.apply(Action::Hurry(0, seconds(1)));
        world.run_for(millis(100));
        assert_eq!(world.tell(0, "FAILOVER", 0, form), "+OK");
        world.converge();
        assert_eq!(
            (world.fleet.master(0), world.fleet.lost_writes(0)),
            (preferred, 0)
        );
        assert!(world.fleet.acknowledged(0).len() > 500);
        assert_eq!(world.fleet.server(preferred).full_syncs_served, 0);
        world.expect_events(name, 0);
    }
}

#[test]
fn writes_resume_by_themselves_if_the_leader_dies_during_the_pause() {
    let mut world = usual_fleet();
    let [master, replicas @ ..] = world.servers::<3>();
    world.apply(Action::Partition(
        vec![master],
        replicas.into(),
        Cut::OneWay,
    ));
    world.command(master, "SET 1 x");
    world.at_event("+writes-paused", |world, leader| _ = world.crash(leader));
    world.tell(0, "FAILOVER", 0, "");
    world.await_event("+writes-paused");
    assert!(!world.fleet.server(master).takes_writes(world.now()));
    world.run_for(seconds(1));
    assert!(world.fleet.server(master).takes_writes(world.now()));
    world.run_for(seconds(5));
    assert!(!world.saw("+odown"), "the pause made the master look down");
}

#[test]
fn writes_resume_within_the_long_lease_if_the_leader_dies_as_it_promotes() {
    let mut world = usual_fleet();
    world.at_event("+selected-slave", |world, leader| _ = world.crash(leader));
    world.tell(0, "FAILOVER", 0, "");
    world.await_event("+selected-slave");
    let acknowledged = world.fleet.acknowledged(0).len() + 1;
    assert!(world.run_until(seconds(12), |world| {
        world.fleet.acknowledged(0).len() > acknowledged
    }));
    world.converge();
    assert_eq!(world.fleet.lost_writes(0), 0);
}

#[test]
fn we_follow_a_stock_leader_and_stock_follows_us() {
    let mut world = fleet_with(|layout| layout.stock = 2);
    world.tell(0, "SET", 0, "down-after-milliseconds 100 quorum 1");
    let first = world.fleet.master(0);
    world.crash(first);
    world.await_event("+promoted-slave");
    world.heal();
    world.converge();

    world.events.clear();
    world.tell(0, "SET", 0, "down-after-milliseconds 60000");
    let second = world.fleet.master(0);
    world.crash(second);
    world.await_event("+config-update-from");
    assert!(first != second && world.fleet.master(0) != second && !world.saw("+try-failover"));
}
