//! A test for each safety rule, at the point where it is most likely to break.

use redis_sentinel_rs::sentinel::{MAX_PEERS, MAX_REPLICAS};

use super::{fleet_with, usual_fleet};
use crate::world::actions::{Action, Cut};
use crate::world::daemon::Service;
use crate::world::network::NodeId;
use crate::world::server::{Ailment, Keeps};
use crate::world::wire::HELLO_CHANNEL;
use crate::world::{World, millis, seconds};

/// Whether the first Sentinel gives its vote to the candidate.
fn grants_vote(world: &mut World, candidate: NodeId, epoch: u64) -> bool {
    let (master, id) = (
        world.host_and_port(world.fleet.master(0)),
        world.fleet.id(candidate).expect("a Sentinel"),
    );
    let reply = world.command_and_wait(
        0,
        &format!("SENTINEL is-master-down-by-addr {master} {epoch} {id}"),
    );
    reply.ends_with(&format!("{id}\r\n:{epoch}"))
}

#[track_caller]
fn assert_master_holds(world: &World, keys: &[u32]) {
    let master = world.fleet.server(world.fleet.master(0));
    assert!(master.keys.starts_with(keys));
}

#[test]
fn one_vote_per_master_and_epoch_across_restarts() {
    let mut world = usual_fleet();
    assert!(grants_vote(&mut world, 1, 5));
    assert_eq!(
        world.fleet.daemon(0).on_disk.masters[0].leader_epoch.get(),
        5
    );
    assert!(!grants_vote(&mut world, 2, 5));
    world.restart(0, Keeps::Everything);
    assert!(!grants_vote(&mut world, 2, 5) && !grants_vote(&mut world, 2, 4));
    assert!(grants_vote(&mut world, 2, 6));

    world.apply(Action::Disk(0, Service::Slow(seconds(1))));
    assert!(
        !grants_vote(&mut world, 1, 7),
        "a vote went out before it was saved"
    );
    world.apply(Action::Disk(0, Service::Failing));
    world.run_for(seconds(2));
    assert!(
        !grants_vote(&mut world, 1, 8),
        "a vote went out that cannot be saved"
    );
}

#[test]
fn an_automatic_promotion_needs_a_majority_and_the_quorum() {
    // The quorum, the Sentinels out of five that can vote, and whether that is enough.
    for (quorum, voters, is_enough) in [(1, 2, false), (1, 3, true), (4, 3, false), (4, 4, true)] {
        let mut world =
            fleet_with(|layout| (layout.sentinels, layout.options.quorum) = (5, quorum));
        (voters..5).for_each(|sentinel| world.apply(Action::Disk(sentinel, Service::Failing)));
        world.crash(world.fleet.master(0));
        world.run_for(seconds(15));
        assert!(world.saw("+try-failover"));
        assert_eq!(
            world.saw("+promoted-slave"),
            is_enough,
            "quorum {quorum}, {voters} voters"
        );
    }
}

#[test]
fn a_config_epoch_never_goes_down_and_the_higher_one_wins() {
    let mut world = usual_fleet();
    let mend = world.isolate(&[2]);
    for _ in 0..2 {
        world.tell(0, "FAILOVER", 0, "");
        world.run_for(seconds(2));
    }
    let newest = world.fleet.belief(0, 0);
    assert_eq!(
        (
            newest.map(|belief| belief.epoch),
            world.fleet.belief(2, 0).map(|belief| belief.epoch)
        ),
        (Some(2), Some(0))
    );
    world.restart(0, Keeps::Everything);
    world.apply(mend);
    world.converge();
    assert!(
        world
            .fleet
            .ours()
            .all(|sentinel| world.fleet.belief(sentinel, 0) == newest)
    );
}

#[test]
fn a_leader_that_was_overtaken_or_stalled_stops_acting() {
    for stall in [millis(1800), seconds(5)] {
        let mut world = fleet_with(|layout| layout.options.down_after = millis(500));
        world.at_event("+elected-leader", |world, leader| {
            world.apply(Action::Stall(leader))
        });
        world.crash(world.fleet.master(0));
        // A slow replica keeps the leader from promoting in the very step in which it is elected.
        world.await_event("+try-failover");
        let [_, slow] = world.servers();
        world.apply(Action::Stall(slow));
        world.after(millis(50), Action::Thaw(slow));
        let (leader, _) = world.await_event("+elected-leader");
        if stall > world.fleet.layout.periods.tilt_trigger {
            // Nobody overtakes it, so only the stall can stop it.
            world
                .fleet
                .ours()
                .filter(|&other| other != leader)
                .for_each(|other| _ = world.crash(other));
        }
        world.run_for(stall);
        assert_eq!(
            world.saw("+promoted-slave"),
            !world
                .fleet
                .ours()
                .any(|sentinel| !world.fleet.is_running(sentinel))
        );
        world.apply(Action::Thaw(leader));
        world.run_for(seconds(5));
        assert!(
            world
                .emitted("+failover-state-wait-promotion")
                .all(|order| order.by != leader)
        );
    }
}

#[test]
fn silence_is_never_down_before_down_after() {
    let mut world = usual_fleet();
    let [master, replica] = world.servers();
    for node in [master, replica, 1].repeat(10) {
        world.apply(Action::Stall(node));
        world.run_for(millis(999));
        world.apply(Action::Thaw(node));
        world.run_for(millis(137));
    }
    assert!(!world.saw("+sdown"));
    let crashed = world.crash(master);
    assert!((seconds(1)..millis(1001)).contains(&(world.await_event("+sdown").1 - crashed)));
}

#[test]
fn a_stale_view_never_demotes_a_master_and_no_server_follows_itself() {
    // The third Sentinel and the old master miss a failover. Then that Sentinel alone gets to see the new master,
    // which by then no other Sentinel can reach to publish a hello on.
    let mut world = fleet_with(|layout| layout.groups[0].truncate(2));
    let [old, new] = world.servers();
    world.isolate(&[2, old]);
    world.await_event("+switch-master");
    world.run_for(seconds(1));
    world.apply(Action::Partition(vec![0, 1], vec![new], Cut::BothWays));
    world.apply(Action::Mend(vec![2], vec![new]));
    world.run_for(seconds(7) + world.fleet.layout.options.failover_timeout * 2);
    assert!(world.saw("-role-change") && world.fleet.server(new).is_master());

    let mut world = usual_fleet();
    let [master, one, other] = world.servers();
    for replica in [one, other] {
        world.apply(Action::Alias(replica));
        world.restart(replica, Keeps::Everything);
    }
    world.run_for(seconds(11));
    assert_eq!(world.fleet.daemon(0).on_disk.masters[0].replicas.len(), 4);
    assert_eq!(
        world
            .fleet
            .record(0, 0)
            .map(|record| record.replica_count()),
        Some(2)
    );
    world.crash(master);
    world.run_for(seconds(60));
    assert_eq!(world.disorder(), None);
}

#[test]
fn once_faults_stop_the_fleet_converges() {
    // Each side of a partition is made to promote its own replica, in the same epoch.
    let mut world = usual_fleet();
    let [master, one, other] = world.servers();
    world.isolate(&[0, one]);
    world.isolate(&[1, other]);
    world.isolate(&[2, master]);
    world.run_for(seconds(2));
    world.tell(0, "FAILOVER", 0, "");
    world.tell(1, "FAILOVER", 0, "");
    world.run_for(seconds(5));
    assert!(
        [master, one, other]
            .iter()
            .all(|&server| world.fleet.server(server).is_master())
    );
    world.heal();
    assert!(world.converge() < seconds(20));
}

#[test]
fn everything_fed_from_outside_is_bounded_and_nothing_panics() {
    let mut world = fleet_with(|layout| layout.options.down_after = seconds(60));
    let [master, hung, confused] = world.servers();
    world.apply(Action::Stall(hung));
    world.apply(Action::Ail(confused, Some(Ailment::TalksNonsense)));
    world.command(0, "SENTINEL DEBUG ping-period 10");
    world.run_for(seconds(15));
    let pending = world
        .fleet
        .record(0, 0)
        .and_then(|record| record.replicas(world.now()).next());
    assert_eq!(
        pending.map(|replica| replica.server.instance.pending_commands),
        Some(100)
    );

    let address = world.host_and_port(master).replace(' ', ",");
    for port in 1..=2 * MAX_PEERS {
        let id = world.dice().id();
        world.command(
            0,
            &format!("PUBLISH {HELLO_CHANNEL} 127.0.3.1,{port},{id},0,group-a,{address},0"),
        );
    }
    world.fleet.server_mut(master).phantom_replicas = 2 * MAX_REPLICAS;
    world.command(0, "SENTINEL DEBUG ping-period 1000 info-period 100");
    world.run_for(millis(300));
    let record = world.fleet.record(0, 0).expect("it is monitored");
    assert_eq!(
        (record.peer_count(), record.replica_count()),
        (MAX_PEERS, MAX_REPLICAS)
    );
}

#[test]
fn the_most_data_wins() {
    let mut world = fleet_with(|layout| {
        layout.groups[0][2].priority = 1;
        layout.servers_mut().for_each(|it| it.backlog_entries = 1);
    });
    let [master, ahead, preferred] = world.servers();
    world.apply(Action::Throttle(preferred, seconds(30)));
    world.apply(Action::Hurry(0, millis(20)));
    world.run_for(millis(30));
    let keys = world.fleet.server(ahead).keys.clone();
    assert!(world.fleet.server(preferred).keys.len() < keys.len());

    world.crash(master);

    world.await_event("+failover-end");
    assert_master_holds(&world, &keys);
}

#[test]
fn a_handover_is_lossless_or_says_that_it_may_not_be() {
    const PAUSE: &[&[&str]] = &[&["CLIENT", "PAUSE"]];
    for refused in [&[], PAUSE] {
        let mut world =
            fleet_with(|layout| layout.servers_mut().for_each(|it| it.refused = refused));
        world.apply(Action::Hurry(0, seconds(1)));
        world.tell(0, "FAILOVER", 0, "");
        world.await_event("+failover-end");
        world.converge();
        let has_warned = world
            .tell(0, "HISTORY", 0, "")
            .contains("writes may be lost");
        assert_eq!(has_warned, !refused.is_empty());
        assert!(has_warned || world.fleet.lost_writes(0) == 0);
    }
}

#[test]
fn no_write_that_wait_confirmed_is_lost() {
    let mut world = fleet_with(|layout| layout.wait_for(1, 2));
    let [master, holder] = world.servers();
    // Without the option, the other side would promote its replica.
    let mend = world.isolate(&[0, master, holder]);
    world.run_for(seconds(10));
    let keys = world.fleet.server(holder).keys.clone();

    world.apply(mend);

    world.converge();
    assert_master_holds(&world, &keys);
}

#[test]
fn a_fence_never_stops_a_master_that_nobody_can_replace() {
    for are_cut_off in [false, true] {
        let mut world = fleet_with(|layout| layout.options.fence_after = Some(millis(500)));
        let [_, one, other] = world.servers();
        match are_cut_off {
            true => _ = world.isolate(&[1, 2, one, other]),
            false => [1, 2, one, other]
                .into_iter()
                .for_each(|node| _ = world.crash(node)),
        }
        world.run_for(seconds(10));
        assert_eq!(world.saw("+fenced"), are_cut_off);
    }
}
