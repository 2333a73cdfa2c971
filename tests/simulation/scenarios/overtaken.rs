//! Orders that were right when they were decided, and are no longer.

use std::time::Duration;

use super::{fleet_with, usual_fleet};
use crate::world::actions::{Action, Cut};
use crate::world::server::{Ailment, Keeps};
use crate::world::{millis, seconds};

#[test]
fn an_order_that_is_overturned_before_it_is_written_is_not_sent() {
    let mut world = usual_fleet();
    let [master, one, other] = world.servers();
    let (address, rival) = (world.host_and_port(master), "f".repeat(40));
    for sentinel in world.fleet.ours() {
        world.fleet.daemon_mut(sentinel).interruption = Some((
            "+failover-state-wait-promotion",
            format!("SENTINEL is-master-down-by-addr {address} 9 {rival}"),
        ));
    }
    world.crash(master);
    world.await_event("-failover-abort-superseded");
    world.run_for(millis(100));
    assert!(!world.fleet.server(one).is_master() && !world.fleet.server(other).is_master());
}

#[test]
fn a_leader_repoints_nobody_to_a_new_master_that_has_restarted() {
    let mut world = fleet_with(|layout| {
        layout.groups[0] = vec![layout.groups[0][0].clone(); 4];
        layout.groups[0][1].priority = 10;
    });
    let [master, new, slow] = world.servers();
    world.apply(Action::Partition(vec![slow], vec![new], Cut::BothWays));
    world.crash(master);
    world.await_event("+slave-reconf-inprog");
    let restarted = world.now();
    world.restart(new, Keeps::Nothing);
    assert!(world.await_event("+failover-end").1 - restarted < millis(500));
    world.run_for(millis(500));
    assert_eq!(world.emitted("+restart-guard").count(), 3);
}

#[test]
fn a_lost_order_is_not_repeated_to_a_replica_that_was_promoted_meanwhile() {
    let mut world = fleet_with(|layout| layout.groups[0][1].priority = 10);
    let [master, _, other] = world.servers();
    world.at_event("+slave-reconf-sent", move |world, leader| {
        let net = &mut world.fleet.net;
        for link in net.open_links(other) {
            if net.dialled_by(link) == leader {
                net.close(other, link);
            }
        }
        world.command(other, "SLAVEOF NO ONE");
    });
    world.crash(master);
    world.await_event("+slave-reconf-sent");
    world.run_for(seconds(2));
    assert!(world.fleet.server(other).is_master());
}

#[test]
fn a_vote_for_a_leader_that_has_gone_quiet_keeps_a_former_master_from_a_hasty_demotion() {
    let mut world = fleet_with(|layout| layout.groups[0].truncate(2));
    let [first, second] = world.servers();
    let mend_first = world.isolate(&[first]);
    world.await_event("+switch-master");
    world.run_for(seconds(1));
    world.events.clear();
    // The first master is chosen again, with nothing on it to show that, by a leader that tells nobody.
    let mend_second = world.isolate(&[second]);
    world.run_for(millis(500));
    world.apply(mend_first);
    world.apply(Action::Partition(
        world.all_but(&[second]),
        vec![second],
        Cut::BothWays,
    ));
    world.at_event("+promoted-slave", move |world, leader| {
        world.crash(leader);
        world.apply(mend_second);
    });
    world.await_event("+promoted-slave");
    world.await_event("-odown");
    world.run_for(seconds(3));
    assert!(world.fleet.server(first).is_master());
}

#[test]
fn a_replica_whose_disk_fills_after_it_was_chosen_is_not_promoted() {
    let mut world = fleet_with(|layout| {
        layout.options.down_after = seconds(5);
        layout.groups[0][1].priority = 10;
    });
    let [master, chosen] = world.servers();
    world.apply(Action::Partition(vec![chosen], vec![master], Cut::BothWays));
    world.command(master, "SET 1 x");
    world.tell(
        0,
        "FAILOVER",
        0,
        &format!("TO {}", world.host_and_port(chosen)),
    );
    world.await_event("+writes-paused");

    world.apply(Action::Ail(chosen, Some(Ailment::DiskFull)));
    world.after(millis(1500), Action::Mend(vec![chosen], vec![master]));

    world.await_event("-failover-abort-slave-timeout");
    assert!(!world.fleet.server(chosen).is_master());
}

#[test]
fn a_forced_failover_on_a_stale_sentinel_leaves_the_master_of_the_majority_alone() {
    let mut world = fleet_with(|layout| layout.groups[0][1].priority = 10);
    let [old, new, other] = world.servers();
    world.isolate(&[0, old]);
    world.await_event("+failover-end");
    world.run_for(seconds(1));
    // No hello gets from one side to the other.
    world.apply(Action::Partition(
        vec![1, 2],
        vec![new, other],
        Cut::BothWays,
    ));
    world.apply(Action::Mend(vec![0], vec![new, other]));
    world.run_for(seconds(2));

    world.tell(
        0,
        "FAILOVER",
        0,
        &format!("TO {}", world.host_and_port(other)),
    );

    world.run_for(seconds(12));
    assert!(world.fleet.server(other).is_master() && world.fleet.server(new).is_master());
}

#[test]
fn a_lone_sentinel_whose_master_was_away_leaves_a_former_master_alone() {
    let mut world = fleet_with(|layout| layout.groups[0].truncate(2));
    let [first, second] = world.servers();
    world.crash(first);
    world.await_event("+failover-end");
    world.crash(second);
    world.apply(Action::Partition(vec![0], vec![1, 2], Cut::BothWays));
    world.apply(Action::Partition(vec![1, 2], vec![second], Cut::BothWays));
    world.apply(Action::Partition(vec![0], vec![first], Cut::BothWays));
    world.apply(Action::Start(first, Keeps::Everything));
    world.run_for(seconds(1));
    world.tell(
        1,
        "FAILOVER",
        0,
        &format!("TO {}", world.host_and_port(first)),
    );
    world.run_for(seconds(2));
    world.apply(Action::Partition(vec![1, 2], vec![first], Cut::BothWays));
    world.apply(Action::Mend(vec![0], vec![first]));
    world.run_for(seconds(9));

    world.apply(Action::Start(second, Keeps::Everything));

    world.run_for(seconds(12));
    assert!(world.fleet.server(first).is_master());
}

#[test]
fn a_source_that_another_leader_has_chosen_during_the_catch_up_stays_the_master() {
    let mut world = fleet_with(|layout| layout.groups[0][2].priority = 10);
    let [master, ahead, preferred] = world.servers();
    world.apply(Action::Throttle(preferred, seconds(30)));
    world.command(master, "SET 1 x");
    world.run_for(millis(10));
    world.crash(master);
    assert!(
        world.run_until(seconds(5), |it| it.fleet.followed_by(preferred)
            == Some(ahead))
    );

    // What every order to change a role ends with.
    world.command(ahead, "CLIENT KILL TYPE normal");
    world.apply(Action::Throttle(preferred, seconds(0)));
    world.command(ahead, "CLIENT KILL TYPE replica");

    world.await_event("+failover-end");
    assert_eq!(world.fleet.master(0), ahead);
}

/// Returns how long the master of the majority lasted, once a Sentinel that missed its promotion could reach it.
fn life_of_a_master_that_only_a_stale_sentinel_reaches(stock: usize) -> Duration {
    let mut world = fleet_with(|layout| {
        layout.stock = stock;
        layout.groups[0].truncate(2);
    });
    let [old, new] = world.servers();
    world.isolate(&[0, old]);
    assert!(world.run_until(seconds(9), |it| it.fleet.master(0) == new));
    world.run_for(seconds(3));
    world.apply(Action::Partition(vec![1, 2], vec![new], Cut::BothWays));
    world.apply(Action::Mend(vec![0, old], vec![new]));
    let since = world.now();
    assert!(world.run_until(seconds(90), |it| !it.fleet.server(new).is_master()));
    world.now() - since
}

#[test]
fn a_stale_sentinel_that_hears_no_majority_demotes_the_master_later_than_stock_does() {
    let [ours, stock] = [0, 3].map(life_of_a_master_that_only_a_stale_sentinel_reaches);
    assert!(ours > stock + seconds(20), "{ours:?} against {stock:?}");
}
