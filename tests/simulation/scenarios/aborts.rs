//! Each way in which a failover times out or is given up.

use super::{fleet_with, usual_fleet};
use crate::world::actions::{Action, Cut};
use crate::world::daemon::Service;
use crate::world::server::{Ailment, Keeps};
use crate::world::{World, millis, seconds};

fn with_one_replica() -> World {
    fleet_with(|layout| layout.groups[0].truncate(2))
}

/// The master and its only replica are dead, and the Sentinels are about to stand.
fn with_nobody_to_promote() -> World {
    let mut world = with_one_replica();
    let [master, replica] = world.servers();
    world.crash(replica);
    world.run_for(seconds(2));
    world.crash(master);
    world.await_event("+odown");
    world.run_for(seconds(1));
    world
}

#[test]
fn without_a_majority_the_election_times_out_and_is_held_again_when_peers_return() {
    let mut world = fleet_with(|layout| layout.options.quorum = 1);
    let [master] = world.servers();
    world.crash(1);
    world.crash(2);
    world.run_for(seconds(2));
    world.crash(master);
    let (stood, gave_up) = (
        world.await_event("+try-failover").1,
        world.await_event("-failover-abort-not-elected").1,
    );
    let for_saves = gave_up - stood - world.fleet.layout.periods.election_timeout;
    assert!(for_saves < millis(10), "{for_saves:?}");
    world.run_for(seconds(10));
    world.expect_events("no-majority", 0);
    world.apply(Action::Start(1, Keeps::Everything));
    assert!(world.run_until(seconds(3), |world| world.saw("+switch-master")));
}

#[test]
fn below_the_quorum_nobody_stands() {
    let mut world = fleet_with(|layout| layout.options.quorum = 3);
    world.crash(2);
    world.crash(world.fleet.master(0));
    world.run_for(seconds(30));
    assert!(world.saw("+sdown") && !world.saw("+odown") && !world.saw("+try-failover"));
}

#[test]
fn with_no_good_replica_the_failover_is_given_up_and_one_that_restarted_waits_twice_the_timeout() {
    let mut world = with_nobody_to_promote();
    let [_, replica] = world.servers();
    let (leader, _) = world.await_event("-failover-abort-no-good-slave");
    world.expect_events("no-good-replica", leader);
    world.run_for(seconds(5));
    world.apply(Action::Start(replica, Keeps::Everything));
    let turned_up = world.now();
    let waited = world.await_event("+switch-master").1 - turned_up;
    let retry = world.fleet.layout.options.failover_timeout * 2;
    assert!((retry..retry + seconds(1)).contains(&waited), "{waited:?}");
}

#[test]
fn a_split_vote_does_not_put_off_the_report_that_no_replica_qualifies() {
    let mut world = with_nobody_to_promote();
    for sentinel in world.fleet.ours() {
        world.apply(Action::Disk(sentinel, Service::Slow(millis(100))));
    }

    let (_, split) = world.await_event("-failover-abort-not-elected");
    let (_, reported) = world.await_event("-failover-abort-no-good-slave");

    assert!(reported - split < seconds(2), "{:?}", reported - split);
}

#[test]
fn with_nobody_to_promote_a_sentinel_that_cannot_win_soon_leaves_its_voters_in_peace() {
    let mut world = with_nobody_to_promote();
    for voter in [1, 2] {
        world.apply(Action::Disk(voter, Service::Failing));
    }
    world.run_for(seconds(15));
    assert!(world.saw("-failover-abort-not-elected"));

    world.events.clear();
    world.run_for(seconds(25));

    assert!(world.emitted("+try-failover").all(|it| it.by != 0));
}

#[test]
fn a_promotion_that_never_shows_ends_at_the_failover_timeout() {
    let mut world = with_one_replica();
    let [master, replica] = world.servers();
    world.apply(Action::Ail(replica, Some(Ailment::IgnoresRoleChanges)));
    world.crash(master);
    let (leader, ordered) = world.await_event("+failover-state-wait-promotion");
    assert_eq!(
        world.await_event("-failover-abort-slave-timeout").1 - ordered,
        world.fleet.layout.options.failover_timeout
    );
    world.expect_events("promotion-timeout", leader);
}

#[test]
fn a_replica_that_dies_while_it_is_promoted_gives_way_to_the_next() {
    let mut world = fleet_with(|layout| layout.groups[0][1].priority = 10);
    let [master, preferred, other] = world.servers();
    world.at_event("+selected-slave", move |world, _| {
        _ = world.crash(preferred)
    });
    let crashed = world.crash(master);
    assert!(world.await_event("+switch-master").1 - crashed < seconds(3));
    assert!(world.saw("-failover-abort-slave-timeout"));
    assert_eq!(world.fleet.master(0), other);
}

#[test]
fn a_replica_that_does_not_react_is_waited_for_ten_seconds() {
    let mut world = fleet_with(|layout| layout.groups[0][1].priority = 10);
    let [master, _, deaf] = world.servers();
    world.apply(Action::Ail(deaf, Some(Ailment::IgnoresRoleChanges)));
    world.crash(master);
    let (leader, sent) = world.await_event("+slave-reconf-sent");
    assert_eq!(
        world.await_event("-slave-reconf-sent-timeout").1 - sent,
        seconds(10)
    );
    world.expect_events("repoint-timeout", leader);
}

#[test]
fn a_sync_that_never_ends_is_waited_for_until_the_failover_timeout() {
    let mut world = fleet_with(|layout| layout.groups[0][1].priority = 10);
    let [master, preferred, other] = world.servers();
    world.apply(Action::Partition(
        vec![other],
        vec![preferred],
        Cut::BothWays,
    ));
    world.crash(master);
    let (leader, promoted) = world.await_event("+promoted-slave");
    assert_eq!(
        world.await_event("+failover-end-for-timeout").1 - promoted,
        world.fleet.layout.options.failover_timeout
    );
    world.expect_events("failover-timeout", leader);
}

#[test]
fn a_master_that_returns_during_the_election_is_kept() {
    let mut world = fleet_with(|layout| layout.save_time = millis(50));
    let [master] = world.servers();
    world.at_event("+try-failover", move |world, _| {
        world.apply(Action::Thaw(master))
    });
    world.apply(Action::Stall(master));
    let (candidate, _) = world.await_event("-failover-abort-master-back");
    world.converge();
    assert_eq!(world.fleet.master(0), master);
    world.expect_events("master-back", candidate);
}

#[test]
fn a_candidate_that_cannot_save_gives_way() {
    let mut world = usual_fleet();
    world.at_event("+try-failover", |world, candidate| {
        world.apply(Action::Disk(candidate, Service::Failing))
    });
    let crashed = world.crash(world.fleet.master(0));
    let (candidate, _) = world.await_event("-failover-abort-not-elected");
    let (leader, elected) = world.await_event("+elected-leader");
    assert!(leader != candidate && elected - crashed < millis(1200));
}

#[test]
fn a_replica_that_cannot_catch_up_ends_a_coordinated_failover_but_not_a_forced_one() {
    for (name, form, is_replaced) in [
        ("coordinated-abort", "COORDINATED", false),
        ("forced", "", true),
    ] {
        let mut world = with_one_replica();
        let [master, replica] = world.servers();
        world.apply(Action::Partition(vec![master], vec![replica], Cut::OneWay));
        world.command(master, "SET 1 x");
        world.tell(0, "FAILOVER", 0, form);
        world.run_for(millis(550));
        assert_eq!(world.fleet.master(0) == replica, is_replaced);
        assert!(
            world
                .fleet
                .server(world.fleet.master(0))
                .takes_writes(world.now())
        );
        world.expect_events(name, 0);
    }
}

#[test]
fn tilt_holds_off_every_verdict_until_everyone_has_been_heard_afresh() {
    let mut world = fleet_with(|layout| (layout.sentinels, layout.options.quorum) = (1, 1));
    world
        .fleet
        .server_mut(world.servers::<2>()[1])
        .settings
        .priority = 10;
    let [master] = world.servers();
    world.apply(Action::Stall(0));
    world.run_for(millis(1800));
    world.apply(Action::Thaw(0));
    world.run_for(seconds(1));
    assert!(
        world.events.is_empty(),
        "a stall below the trigger had an effect"
    );

    world.apply(Action::Stall(0));
    world.run_for(seconds(3));
    world.apply(Action::Thaw(0));
    let entered = world.crash(master);
    world.run_for(millis(400));
    let question = format!(
        "SENTINEL is-master-down-by-addr {} 0 *",
        world.host_and_port(master)
    );
    assert!(world.command(0, &question).starts_with("*3\r\n:0"));
    assert!((millis(500)..millis(700)).contains(&(world.await_event("-tilt").1 - entered)));
    assert!((seconds(1)..millis(1101)).contains(&(world.await_event("+sdown").1 - entered)));
    world.await_event("+switch-master");
    world.expect_events("tilt", 0);
}

#[test]
fn tilt_waits_for_a_silent_server_for_down_after_and_at_most_for_its_period() {
    for (down_after, lasts) in [(5, 5), (60, 30)] {
        let mut world = fleet_with(|layout| layout.options.down_after = seconds(down_after));
        world.apply(Action::Stall(0));
        world.apply(Action::Stall(world.servers::<2>()[1]));
        world.run_for(seconds(3));
        world.apply(Action::Thaw(0));
        let took = world.await_event("-tilt").1 - world.await_event("+tilt").1;
        assert!(
            (seconds(lasts)..seconds(lasts) + millis(101)).contains(&took),
            "{took:?}"
        );
    }
}

#[test]
fn a_late_replica_that_keeps_stalling_is_promoted_in_the_end() {
    let mut world = with_one_replica();
    let [master, replica] = world.servers();
    let timeout = world.fleet.layout.options.failover_timeout;
    world.crash(replica);
    world.crash(master);
    world.run_for(seconds(5));
    world.apply(Action::Start(replica, Keeps::Everything));
    for _ in 0..2 {
        world.run_for(timeout - seconds(4));
        world.apply(Action::Stall(replica));
        world.after(seconds(3), Action::Thaw(replica));
    }
    assert!(world.run_until(seconds(10), |world| world.saw("+switch-master")));
}
