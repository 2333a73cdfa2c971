//! Putting wrong roles right.

use super::{fleet_with, usual_fleet};
use crate::world::actions::Action;
use crate::world::server::{Ailment, Keeps};
use crate::world::{millis, seconds};

#[test]
fn a_replica_promoted_by_hand_is_converted_after_eight_seconds() {
    let mut world = usual_fleet();
    let [master, replica] = world.servers();
    world.command(replica, "SLAVEOF NO ONE");
    let (_, seen) = world.await_event("-role-change");
    let (sentinel, converted) = world.await_event("+convert-to-slave");
    assert!(
        (seconds(8)..millis(8100)).contains(&(converted - seen)),
        "{:?}",
        converted - seen
    );
    world.converge();
    assert_eq!(world.fleet.followed_by(replica), Some(master));
    world.expect_events("convert", sentinel);
}

#[test]
fn a_replica_of_the_wrong_master_is_fixed_after_the_failover_timeout() {
    let mut world = usual_fleet();
    let [master, replica, other] = world.servers();
    world.command(replica, &format!("SLAVEOF {}", world.host_and_port(other)));
    let strayed = world.now();
    let (sentinel, fixed) = world.await_event("+fix-slave-config");
    assert!(
        (seconds(20)..seconds(31)).contains(&(fixed - strayed)),
        "{:?}",
        fixed - strayed
    );
    world.converge();
    assert_eq!(world.fleet.followed_by(replica), Some(master));
    world.expect_events("fix", sentinel);
}

#[test]
fn a_replaced_master_is_demoted_on_first_sight() {
    let mut world = usual_fleet();
    let [old] = world.servers();
    world.crash(old);
    world.run_for(seconds(20));
    world.apply(Action::Start(old, Keeps::Everything));
    assert!(
        world.run_until(millis(250), |world| world.fleet.followed_by(old)
            == Some(world.fleet.master(0)))
    );
}

#[test]
fn nothing_is_repaired_while_the_master_is_down() {
    let mut world = fleet_with(|layout| layout.options.quorum = 4);
    let [master, replica] = world.servers();
    world.crash(master);
    world.command(replica, "SLAVEOF NO ONE");
    world.run_for(seconds(60));
    assert!(world.saw("-role-change") && world.fleet.server(replica).is_master());
}

#[test]
fn a_master_that_calls_itself_a_replica_is_down_after_two_info_periods() {
    let mut world = usual_fleet();
    let [master] = world.servers();
    world.command(master, "SLAVEOF 127.0.3.1 6379");
    let (_, seen) = world.await_event("-role-change");
    assert_eq!(world.await_event("+sdown").1 - seen, seconds(21));
    world.converge();
    assert!(world.fleet.master(0) != master);
}

#[test]
fn a_busy_master_has_its_script_killed_once_it_is_down() {
    let mut world = fleet_with(|layout| layout.options.quorum = 4);
    let [master] = world.servers();
    world.apply(Action::Ail(master, Some(Ailment::Busy)));
    world.await_event("+sdown");
    assert_eq!(world.fleet.server(master).ailment, Some(Ailment::Busy));
    world.await_event("-sdown");
    assert_eq!(world.fleet.server(master).ailment, None);
}
