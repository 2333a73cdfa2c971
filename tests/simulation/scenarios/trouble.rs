//! Failovers beside slow peers, slow disks and orders that go astray.

use super::{fleet_with, usual_fleet};
use crate::world::actions::Action;
use crate::world::daemon::Service;
use crate::world::server::{Ailment, Keeps};
use crate::world::{World, millis, seconds};

#[test]
fn the_old_master_is_demoted_only_once_a_slow_peer_names_the_new_one() {
    let mut world = fleet_with(|layout| layout.options.down_after = seconds(5));
    let [old] = world.servers();
    world.isolate(&[2]);
    world.after(millis(150), Action::Mend(vec![2], world.all_but(&[2])));
    world.tell(0, "FAILOVER", 0, "");

    world.await_event("+demote-master");

    let named = world.fleet.belief(2, 0).and_then(|belief| belief.master);
    assert_ne!(named, Some(old));
    world.converge();
    assert_eq!(world.fleet.lost_writes(0), 0);
}

#[test]
fn a_peer_that_hangs_holds_the_demotion_up_for_only_part_of_the_pause() {
    let mut world = usual_fleet();
    world.apply(Action::Stall(2));
    world.tell(0, "FAILOVER", 0, "");

    let paused = world.await_event("+writes-paused").1;

    let waited = world.await_event("+demote-master").1 - paused;
    assert!(
        waited < world.fleet.layout.options.down_after / 3,
        "{waited:?}"
    );
}

#[test]
fn an_election_ends_though_a_save_takes_longer_than_its_timeout() {
    let mut world = fleet_with(|layout| layout.options.failover_timeout = seconds(5));
    for sentinel in world.fleet.ours() {
        world.apply(Action::Disk(sentinel, Service::Slow(seconds(6))));
    }
    world.crash(world.fleet.master(0));

    assert!(world.run_until(seconds(40), |world| world.saw("+switch-master")));
}

#[test]
fn a_vote_for_a_candidate_that_we_cannot_ask_vouches_for_no_master() {
    let mut world = usual_fleet();
    let [old] = world.servers();
    world.crash(old);
    world.run_for(seconds(3));
    let (master, stranger) = (world.host_and_port(world.fleet.master(0)), "f".repeat(40));
    for voter in world.fleet.ours() {
        let request = format!("SENTINEL is-master-down-by-addr {master} 9 {stranger}");
        world.command_and_wait(voter, &request);
    }

    let returned = world.now();
    world.apply(Action::Start(old, Keeps::Everything));

    assert!(world.await_event("+convert-to-slave").1 - returned >= seconds(8));
}

#[test]
fn a_refused_order_is_not_repeated_to_a_server_that_has_been_promoted_since() {
    let mut world = usual_fleet();
    let [master, new, detached] = world.servers();
    for peer in [1, 2] {
        world.tell(peer, "SET", 0, "quorum 9");
    }
    // The leader knows it as a master from before its election, and never sees it as anything else.
    world.command(detached, "SLAVEOF NO ONE");
    world.command_and_wait(0, "SENTINEL DEBUG info-period 200");
    world.run_for(seconds(1));
    world.at_event("+promoted-slave", move |world, _| {
        world.apply(Action::Ail(detached, Some(Ailment::Busy)))
    });
    world.crash(master);
    world.await_event("+slave-reconf-sent");
    world.run_for(millis(10));

    world.apply(Action::Ail(detached, None));
    world.command(detached, &format!("SLAVEOF {}", world.host_and_port(new)));
    world.command(detached, "SLAVEOF NO ONE");

    world.run_for(seconds(3));
    assert!(world.fleet.server(detached).is_master());
}

#[test]
fn a_master_that_restarted_empty_takes_no_writes_while_a_hung_replica_is_awaited() {
    let mut world = fleet_with(|layout| {
        layout.options.down_after = seconds(3);
        layout
            .servers_mut()
            .for_each(|server| server.sync_delay = seconds(5));
    });
    let [master, _, hung] = world.servers();
    world.apply(Action::Stall(hung));
    world.restart(master, Keeps::Nothing);
    world.await_event("+elected-leader");
    world.run_for(millis(1));

    let takes_writes = |world: &World| world.fleet.server(master).takes_writes(world.now());
    assert!(!world.run_until(seconds(3), takes_writes));
    assert!(!world.fleet.server(master).is_master());
}
