//! `crash-down-after` and `fence-after`, beside an operator and other troubles.

use super::fleet_with;
use crate::seeds::options::{self, FENCE_AFTER};
use crate::world::actions::{Action, Cut};
use crate::world::network::NodeId;
use crate::world::server::Keeps;
use crate::world::{World, millis, seconds};

fn fleet_with_both() -> World {
    fleet_with(|layout| {
        let options = &mut layout.options;
        (options.down_after, options.crash_down_after) = (seconds(30), Some(millis(50)));
        options.fence_after = Some(FENCE_AFTER);
    })
}

/// Returns the master, which Sentinel 0 has fenced.
fn fenced_fleet() -> (World, NodeId) {
    let mut world = fleet_with_both();
    let [master] = world.servers();
    world.isolate(&[0, master]);
    world.await_event("+fenced");
    (world, master)
}

fn serves(world: &World, master: NodeId) -> bool {
    world.fleet.server(master).takes_writes(world.now())
}

#[test]
fn a_crash_is_not_waited_out_and_the_history_says_why() {
    let mut world = fleet_with_both();
    options::crash_with_proof(&mut world);
    let (leader, _) = world.await_event("+elected-leader");
    assert!(
        world
            .tell(leader, "HISTORY", 0, "")
            .contains("the master crashed")
    );
}

#[test]
fn a_host_that_vanishes_after_closing_has_crashed_and_one_that_only_vanishes_has_not() {
    for (closes, soonest, latest) in [
        (true, millis(50), seconds(1)),
        (false, seconds(30), seconds(32)),
    ] {
        let mut world = fleet_with_both();
        let ([master], began) = (world.servers(), world.now());
        world.apply(if closes {
            Action::Crash(master)
        } else {
            Action::PowerOff(master)
        });
        world.fleet.net.hosts[master].dark = true;
        let took = world.await_event("+switch-master").1 - began;
        assert!((soonest..latest).contains(&took), "{took:?}");
    }
}

#[test]
fn a_crash_earns_a_replica_that_is_behind_no_early_promotion() {
    let mut world = fleet_with_both();
    let [master, one, other] = world.servers();
    world.crash(one);
    world.crash(other);
    world.run_for(seconds(5));
    world.crash(master);
    world.apply(Action::Start(one, Keeps::Everything));
    world.run_for(seconds(25));
    assert!(!world.saw("+try-failover"));
}

#[test]
fn a_fence_lapses_when_its_sentinel_dies() {
    let (mut world, master) = fenced_fleet();
    world.run_for(seconds(10));
    assert!(!serves(&world, master));
    world.crash(0);
    assert!(world.run_until(seconds(3), |world| serves(world, master)));
}

#[test]
fn an_operator_lifts_a_fence_at_once() {
    for (verb, rest) in [("PAUSE", "60000"), ("SET", "fence-after 0")] {
        let (mut world, master) = fenced_fleet();
        world.tell(0, verb, 0, rest);
        world.run_for(millis(20));
        assert!(serves(&world, master) && world.saw("-fenced"), "{verb}");
        assert!(!world.run_until(seconds(5), |world| !serves(world, master)));
    }
}

#[test]
fn a_fence_is_put_back_after_someone_elses_unpause() {
    let (mut world, master) = fenced_fleet();
    world.command(master, "CLIENT UNPAUSE");
    assert!(world.run_until(millis(300), |world| !serves(world, master)));
}

#[test]
fn a_replica_that_died_earlier_or_has_never_answered_is_no_cause_for_a_fence() {
    for restarts in [false, true] {
        let mut world = fleet_with_both();
        world.crash(world.servers::<2>()[1]);
        world.run_for(seconds(20));
        world.crash(1);
        world.crash(2);
        if restarts {
            world.restart(0, Keeps::Everything);
        }
        world.run_for(seconds(10));
        assert!(!world.saw("+fenced"));
    }
}

#[test]
fn a_sentinel_that_restarts_in_a_partition_is_in_doubt_and_lets_the_fence_lapse() {
    let (mut world, master) = fenced_fleet();
    world.restart(0, Keeps::Everything);
    assert!(world.run_until(seconds(3), |world| serves(world, master)));
    assert!(!world.run_until(seconds(20), |world| !serves(world, master)));
}

#[test]
fn a_sentinel_that_alone_is_cut_off_holds_no_stock_peer_up_for_a_second() {
    for phase in 0..10 {
        let mut world = fleet_with(|layout| {
            (layout.stock, layout.options.fence_after) = (2, Some(FENCE_AFTER))
        });
        let [master, one, other] = world.servers();
        world.run_for(millis(230) * phase);
        world.apply(Action::Partition(
            vec![0],
            vec![1, 2, one, other],
            Cut::BothWays,
        ));
        if world.run_until(seconds(5), |world| !serves(world, master)) {
            assert!(world.run_until(millis(950), |world| serves(world, master)));
        }
        assert!(!world.run_until(seconds(10), |world| !serves(world, master)));
    }
}

#[test]
fn a_planned_failover_loses_nothing_with_both_options_on() {
    let mut world = fleet_with_both();
    world.apply(Action::Hurry(0, seconds(1)));
    world.run_for(millis(100));
    world.tell(0, "FAILOVER", 0, "");
    world.await_event("+switch-master");
    world.converge();
    assert!(world.fleet.lost_writes(0) == 0 && !world.saw("+fenced"));
}
