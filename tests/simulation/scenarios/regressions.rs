//! Faults that seeds have found in the core, each cut down to the steps that matter.

use super::{fleet_with, usual_fleet};
use crate::world::actions::{Action, Cut};
use crate::world::daemon::Service;
use crate::world::network::second_ip;
use crate::world::server::Keeps;
use crate::world::{World, millis, seconds};

#[test]
fn a_deadline_is_met_even_if_periodic_work_falls_on_the_tick_before_it() {
    for offset in 0..20 {
        let mut world = fleet_with(|layout| layout.options.quorum = 4);
        world.run_for(millis(offset * 13));
        world.crash(world.fleet.master(0));
        world.run_for(millis(1001));
        assert_eq!(world.emitted("+sdown").count(), 3);
    }
}

#[test]
fn sentinels_that_were_all_reset_meet_again_without_their_master() {
    let mut world = usual_fleet();
    world
        .fleet
        .ours()
        .for_each(|sentinel| _ = world.tell(sentinel, "RESET", 0, ""));
    let crashed = world.crash(world.fleet.master(0));
    assert!(world.await_event("+switch-master").1 - crashed < seconds(5));
}

/// The first two Sentinels each promote a replica in epoch 1. The others hear of the second one only.
fn force_a_tie(world: &mut World) {
    let [master, one, other] = world.servers();
    world.crash(master);
    world.isolate(&[0, one]);
    for (sentinel, replica) in [(0, one), (1, other)] {
        world.tell(
            sentinel,
            "FAILOVER",
            0,
            &format!("TO {}", world.host_and_port(replica)),
        );
    }
    world.run_for(seconds(3));
    assert_eq!(
        [0, 1].map(|sentinel| world.fleet.belief(sentinel, 0).map(|belief| belief.epoch)),
        [Some(1); 2]
    );
}

#[test]
fn a_tie_is_never_broken_by_naming_a_replica() {
    let mut world = fleet_with(|layout| layout.options.quorum = 3);
    let [_, one, other] = world.servers();
    force_a_tie(&mut world);
    world.command(one, &format!("SLAVEOF {}", world.host_and_port(other)));
    world.command(other, &format!("SLAVEOF {}", world.host_and_port(one)));
    world.heal();
    world.run_for(seconds(60));
    let epochs =
        [0, 1, 2].map(|sentinel| world.fleet.belief(sentinel, 0).map(|belief| belief.epoch));
    assert_eq!(epochs, [Some(1); 3]);

    world.command(other, "SLAVEOF NO ONE");
    assert!(world.converge() < seconds(20));
    assert_eq!(world.fleet.master(0), other);
}

#[test]
fn a_tie_ends_even_if_only_stock_peers_are_on_the_winning_side() {
    let mut world = fleet_with(|layout| layout.stock = 2);
    let [master, replica] = world.servers();
    world.isolate(&[0, replica]);
    world.tell(
        0,
        "FAILOVER",
        0,
        &format!("TO {}", world.host_and_port(replica)),
    );
    world.run_for(seconds(3));
    world.apply(Action::Replace(0));
    world.heal();
    world.converge();
    assert_eq!(
        (world.fleet.master(0), world.fleet.followed_by(replica)),
        (master, Some(master))
    );
}

#[test]
fn an_empty_server_is_promoted_once_no_server_has_any_keys() {
    let mut world = fleet_with(|layout| layout.groups[0].truncate(2));
    let [old, new] = world.servers();
    world.crash(world.fleet.groups[0].writer);
    world.crash(old);
    world.await_event("+switch-master");
    // Both come back empty, with the roles that they were first given.
    world.fleet.server_mut(new).configured_master = Some(world.fleet.address(old));
    world.restart(new, Keeps::Nothing);
    world.apply(Action::Start(old, Keeps::Nothing));
    world.converge();
    assert!(world.fleet.server(world.fleet.master(0)).is_master());
}

#[test]
fn a_sentinel_that_was_reset_still_believes_its_former_peers() {
    rejoins_after(|world| _ = world.tell(0, "RESET", 0, ""));
}

#[test]
fn a_sentinel_that_monitors_a_master_anew_still_believes_its_former_peers() {
    rejoins_after(|world| {
        world.tell(0, "REMOVE", 0, "");
        world.tell(
            0,
            "MONITOR",
            0,
            &format!("{} 2", world.host_and_port(world.fleet.master(0))),
        );
    });
}

fn rejoins_after(forget_everything: impl FnOnce(&mut World)) {
    let mut world = usual_fleet();
    let [master] = world.servers();
    // All that it gets to see is an empty master, which then follows a server with another history.
    let others = world.all_but(&[0, master]);
    world.apply(Action::Partition(vec![0], others.clone(), Cut::BothWays));
    forget_everything(&mut world);
    world.crash(master);
    world.await_event("+switch-master");
    world.apply(Action::Partition(vec![master], others, Cut::BothWays));
    world.apply(Action::Start(master, Keeps::Nothing));
    world.run_for(seconds(2));
    world.heal();
    assert!(world.converge() < seconds(10));
}

#[test]
fn a_stray_master_with_old_data_does_not_keep_a_restarted_master_down_for_ever() {
    let mut world = fleet_with(|layout| layout.groups[0].truncate(2));
    let [old, new] = world.servers();
    world.crash(old);
    world.run_for(seconds(3));
    for sentinel in [1, 2] {
        world.tell(sentinel, "FORGET", 0, &world.fleet.address(old).to_string());
    }
    // An attempt that came to nothing must not prolong it.
    let (master, candidate) = (
        world.host_and_port(new),
        world.fleet.id(1).expect("a Sentinel"),
    );
    world.command_and_wait(
        0,
        &format!("SENTINEL is-master-down-by-addr {master} 5 {candidate}"),
    );
    world.crash(new);
    world.apply(Action::Start(old, Keeps::Everything));
    world.run_for(millis(300));
    world.apply(Action::Start(new, Keeps::Nothing));
    assert!(world.converge() < seconds(30));
}

#[test]
fn a_dead_subscription_is_reopened_even_on_a_server_with_another_history() {
    let mut world = usual_fleet();
    let [old] = world.servers();
    world.isolate(&[0, old]);
    world.restart(old, Keeps::Nothing);
    world.await_event("+switch-master");
    // From here on, only a hello through the old master can tell the first Sentinel of the new one.
    world.tell(0, "RESET", 0, "");
    world.run_for(seconds(3));
    for sentinel in [1, 2] {
        world.tell(sentinel, "FORGET", 0, &world.fleet.address(0).to_string());
    }
    world.apply(Action::PowerOff(old));
    world.apply(Action::Partition(vec![0], vec![old], Cut::BothWays));
    world.apply(Action::Mend(vec![old], world.all_but(&[0])));
    world.apply(Action::Start(old, Keeps::Nothing));
    world.run_for(seconds(2));
    world.heal();
    world.converge();
    assert_eq!(world.fleet.belief(0, 0), world.fleet.belief(1, 0));
}

#[test]
fn a_sentinel_that_slept_through_two_failovers_does_not_hurry_to_undo_the_second() {
    wakes_after_two_failovers(true);
    wakes_after_two_failovers(false);
}

fn wakes_after_two_failovers(sees_its_old_master_first: bool) {
    let mut world = fleet_with(|layout| layout.groups[0].truncate(2));
    let [first, second] = world.servers();
    world.crash(2);
    world.tell(0, "FAILOVER", 0, "");
    world.run_for(seconds(1));
    // The first server is promoted again by a leader that tells nobody, and the second comes back as a master.
    world.crash(second);
    world.at_event("+promoted-slave", |world, leader| _ = world.crash(leader));
    world.tell(0, "FAILOVER", 0, "");
    world.run_for(millis(100));
    world.apply(Action::Start(second, Keeps::Everything));
    world.apply(Action::Partition(vec![1], vec![2, first], Cut::BothWays));
    world.apply(Action::Start(2, Keeps::Everything));
    world.after(millis(100), Action::Mend(vec![1], vec![2]));
    if !sees_its_old_master_first {
        world.apply(Action::Stall(first));
        world.after(millis(900), Action::Thaw(first));
    }
    world.run_for(seconds(5));
    assert_eq!(
        world.fleet.belief(2, 0).and_then(|belief| belief.master),
        Some(second)
    );
    assert!(world.fleet.server(first).is_master());
}

#[test]
fn a_name_that_has_not_resolved_is_no_rival_of_its_own_address() {
    let mut world = fleet_with(|layout| (layout.host_names, layout.stock) = (true, 2));
    world.tell(0, "FAILOVER", 0, "");
    world.run_for(seconds(3));
    // The peers announce bare addresses, so they can still be asked. The master, known by name, cannot.
    world.apply(Action::Resolver(0, Service::Failing));
    world.restart(0, Keeps::Everything);
    world.run_for(seconds(20));
    assert_eq!(world.fleet.belief(0, 0).map(|belief| belief.epoch), Some(1));
}

#[test]
fn a_sentinel_that_was_cut_off_from_the_new_master_does_not_replace_it() {
    let mut world = fleet_with(|layout| layout.options.quorum = 1);
    let [master, new, cut_off] = world.servers();
    world.isolate(&[2, cut_off]);
    world.crash(master);
    world.run_for(seconds(5));
    // It hears of the switch just before it reaches the new master again.
    world.apply(Action::Mend(vec![2], vec![0, 1]));
    assert!(
        world.run_until(seconds(5), |world| world.emitted("+switch-master").count()
            == 3)
    );
    world.run_for(millis(100));
    world.heal();
    world.converge();
    assert_eq!(
        (
            world.fleet.master(0),
            world.emitted("+switch-master").count()
        ),
        (new, 3)
    );
}

#[test]
fn a_leader_without_voters_does_not_repoint_a_master_that_it_missed() {
    let mut world = usual_fleet();
    let [master, stale, newer] = world.servers();
    world.isolate(&[2, stale]);
    world.crash(master);
    world.await_event("+switch-master");
    world.apply(Action::Partition(vec![0, 1], vec![newer], Cut::BothWays));
    world.run_for(millis(100));
    world.apply(Action::Mend(vec![2], vec![newer]));
    world.run_for(seconds(2));
    world.tell(
        2,
        "FAILOVER",
        0,
        &format!("TO {}", world.host_and_port(stale)),
    );
    world.run_for(seconds(4));
    assert!(world.fleet.server(stale).is_master() && world.fleet.server(newer).is_master());
}

#[test]
fn a_slow_leader_does_not_repoint_a_replica_that_was_promoted_meanwhile() {
    let mut world = fleet_with(|layout| {
        layout.groups[0] = vec![layout.groups[0][0].clone(); 4];
        (
            layout.groups[0][1].priority,
            layout.options.failover_timeout,
        ) = (10, seconds(5));
    });
    let [master, new, slow, waiting] = world.servers();
    world.apply(Action::Partition(vec![slow], vec![new], Cut::BothWays));
    world.crash(master);
    world.await_event("+slave-reconf-sent");
    world.run_for(millis(100));
    world.command(waiting, "SLAVEOF NO ONE");
    world.await_event("+failover-end-for-timeout");
    world.run_for(millis(100));
    assert!(world.fleet.server(waiting).is_master());
}

#[test]
fn a_replica_that_follows_another_server_does_not_keep_a_restarted_master_down_for_ever() {
    let mut world = fleet_with(|layout| {
        layout.groups[0].truncate(2);
        (layout.options.quorum, layout.options.failover_timeout) = (3, seconds(100));
    });
    let [master, replica] = world.servers();
    world.tell(2, "SET", 0, "restart-guard no");
    world.command(replica, "SLAVEOF 127.0.9.9 6379");
    world.restart(master, Keeps::Nothing);
    world.run_for(seconds(15));
    let record = world.fleet.record(0, 0).expect("it is monitored");
    assert!(!record.server(world.now()).instance.flags.s_down);
}

#[test]
fn a_peer_that_was_forgotten_is_believed_when_it_returns_with_an_old_master() {
    let mut world = usual_fleet();
    let [old] = world.servers();
    world.crash(old);
    world.tell(0, "REMOVE", 0, "");
    world.tell(0, "MONITOR", 0, &format!("{} 2", world.host_and_port(old)));
    world.tell(1, "PAUSE", 0, "3000");
    world.run_for(millis(2500));
    world.isolate(&[0]);
    world.await_event("+switch-master");
    world.run_for(seconds(2));
    for (sentinel, gone) in [(1, 0), (1, old), (2, 0), (2, old)] {
        world.tell(
            sentinel,
            "FORGET",
            0,
            &world.fleet.address(gone).to_string(),
        );
    }
    world.heal();
    world.run_for(seconds(10));
    assert_eq!(world.fleet.belief(0, 0), world.fleet.belief(1, 0));
}

#[test]
fn a_new_address_of_a_name_is_saved_once_names_are_no_longer_resolved() {
    let mut world = fleet_with(|layout| layout.host_names = true);
    world.command_and_wait(0, "SENTINEL CONFIG SET resolve-hostnames no");
    let [_, replica] = world.servers();
    world.crash(replica);
    world.apply(Action::TakeAddress(replica, second_ip(replica)));
    world.apply(Action::Start(replica, Keeps::Everything));
    world.run_for(seconds(10));
    let saved = &world.fleet.daemon(0).on_disk.masters[0].replicas;
    assert!(
        saved
            .iter()
            .any(|address| address.host == second_ip(replica).to_string()),
        "{saved:?}"
    );
}

#[test]
fn a_restarted_master_is_not_foreign_for_listing_our_replica_at_a_new_address() {
    let mut world = fleet_with(|layout| layout.groups[0].truncate(2));
    let [old, new] = world.servers();
    world.crash(old);
    world.await_event("+switch-master");
    world.apply(Action::Alias(new));
    world.fleet.server_mut(new).configured_master = Some(world.fleet.address(old));
    world.apply(Action::Start(old, Keeps::Nothing));
    world.restart(new, Keeps::Nothing);
    world.run_for(seconds(60));
    assert_eq!(world.disorder(), None);
}

#[test]
fn a_sentinel_that_is_left_alone_for_good_still_repairs_a_second_master() {
    let mut world = usual_fleet();
    let [master, detached] = world.servers();
    [1, 2].into_iter().for_each(|peer| _ = world.crash(peer));
    let since = world.now();
    world.command(detached, "SLAVEOF NO ONE");
    let waited = world.await_event("+convert-to-slave").1 - since;
    assert!(waited > world.fleet.layout.options.failover_timeout * 2);
    world.run_for(seconds(1));
    assert_eq!(world.fleet.followed_by(detached), Some(master));
}

#[test]
fn a_former_master_that_restarts_from_its_first_config_is_demoted_at_once_again() {
    let mut world = usual_fleet();
    let [old] = world.servers();
    world.tell(0, "FAILOVER", 0, "");
    world.converge();
    world.fleet.server_mut(old).configured_master = None;
    world.restart(old, Keeps::Everything);
    world.run_for(seconds(1));
    assert_eq!(world.fleet.followed_by(old), Some(world.fleet.master(0)));
}

#[test]
fn writes_to_a_master_that_restarted_empty_do_not_end_the_guard() {
    let mut world = usual_fleet();
    let [master] = world.servers();
    world.crash(world.fleet.groups[0].writer);
    world.at_event("+elected-leader", |world, leader| _ = world.crash(leader));
    world.fleet.server_mut(master).settings.sync_delay = seconds(5);
    world.restart(master, Keeps::Nothing);
    world.await_event("+restart-guard");
    world.run_for(millis(300));
    for key in 0..500 {
        world.command(master, &format!("SET {} 1", 1_000_000 + key));
    }
    world.await_event("+switch-master");
    assert!(!world.saw("-restart-guard"));
}
