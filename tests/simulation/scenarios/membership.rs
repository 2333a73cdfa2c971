//! Who is a member, and what is known of them, while the fleet changes.

use super::{fleet_with, usual_fleet};
use crate::seeds::membership;
use crate::seeds::options::FENCE_AFTER;
use crate::world::actions::Action;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::server::Keeps;
use crate::world::trace::Detail;
use crate::world::{World, millis, seconds};

fn fleet_with_a_fence() -> World {
    fleet_with(|layout| {
        layout.options.down_after = seconds(5);
        layout.options.fence_after = Some(FENCE_AFTER);
    })
}

fn peer_count(world: &World, sentinel: usize) -> usize {
    world.fleet.record(sentinel, 0).unwrap().peer_count()
}

#[test]
fn no_fence_stops_a_master_that_nobody_can_replace() {
    membership::pods_replaced(&mut fleet_with_a_fence());
    membership::scaled_down(&mut fleet_with_a_fence());
    membership::site_lost(&mut fleet_with_a_fence());
    membership::forced_without_peers(&mut fleet_with_a_fence());
}

#[test]
fn a_sentinel_that_restarts_does_not_take_the_dead_for_one_partition() {
    let mut world = fleet_with_a_fence();
    let [_, replica] = world.servers();
    for node in [1, 2, replica] {
        world.apply(Action::PowerOff(node));
        world.run_for(seconds(3));
    }
    world.restart(0, Keeps::Nothing);
    world.run_for(seconds(10));
    assert!(!world.saw("+fenced"));
}

#[test]
fn a_forced_failover_does_not_give_way_to_an_election_that_cannot_be_won() {
    let mut world = fleet_with(|layout| layout.sentinels = 5);
    let [master] = world.servers();
    for node in [2, 3, 4, master] {
        world.apply(Action::PowerOff(node));
    }
    world.run_for(seconds(3));
    assert_eq!(world.tell(0, "FAILOVER", 0, ""), "+OK");
    world.run_for(millis(50));
    let (address, candidate) = (world.fleet.address(master), "b".repeat(40));
    let question = format!("{} {} 9 {candidate}", address.host, address.port);
    world.command(0, &format!("SENTINEL is-master-down-by-addr {question}"));
    assert!(!world.saw("+promoted-slave"));
    assert!(world.run_until(seconds(2), |world| world.saw("+switch-master")));
}

#[test]
fn a_host_that_resumes_without_its_network_is_fenced_in_tilt() {
    let mut world = fleet_with_a_fence();
    let [master] = world.servers();
    world.apply(Action::Stall(0));
    world.apply(Action::Stall(master));
    world.isolate(&[0, master]);
    world.run_for(millis(2500));
    world.apply(Action::Thaw(master));
    world.apply(Action::Thaw(0));
    let resumed = world.now();
    assert!(world.await_event("+fenced").1 - resumed < millis(800));
    assert!(world.saw("+tilt") && !world.saw("-tilt"));
}

#[test]
fn a_replica_in_a_full_sync_does_not_lift_a_fence() {
    let mut world = fleet_with_a_fence();
    let [master, replicas @ ..] = world.servers::<3>();
    world.fleet.server_mut(master).settings.transfer_time = seconds(60);
    for replica in replicas {
        world.restart(replica, Keeps::Nothing);
    }
    world.run_for(seconds(2));
    world.isolate(&[0, master]);
    world.await_event("+fenced");
    world.run_for(seconds(10));
    assert!(!world.saw("-fenced"));
}

#[test]
fn a_fence_adds_no_replication_traffic_while_everyone_is_heard() {
    let traffic = |mut world: World| {
        let [master] = world.servers();
        world.crash(world.fleet.groups[0].writer);
        world.run_for(seconds(5));
        let before = world.fleet.server(master).replica_offset();
        world.run_for(seconds(60));
        world.fleet.server(master).replica_offset() - before
    };
    let (with, without) = (traffic(fleet_with_a_fence()), traffic(usual_fleet()));
    assert!(with < without * 5 / 4, "{with} against {without}");
}

#[test]
fn a_server_that_refuses_the_pause_is_not_asked_again_and_again() {
    let mut world = fleet_with_a_fence();
    let [master] = world.servers();
    world.fleet.server_mut(master).settings.refused = &[&["CLIENT", "PAUSE"]];
    world.isolate(&[0, master]);
    world.run_for(seconds(15));
    let lines = world.trace.lines.iter();
    assert_eq!(
        lines.filter(|line| line.contains(": CLIENT PAUSE")).count(),
        2
    );
}

#[test]
fn a_forced_failover_need_not_wait_for_an_election_that_cannot_be_won() {
    let mut world = fleet_with(|layout| layout.options.quorum = 1);
    let [master] = world.servers();
    for node in [1, 2, master] {
        world.crash(node);
    }
    world.await_event("+try-failover");
    assert_eq!(world.tell(0, "FAILOVER", 0, ""), "+OK");
    world.await_event("+switch-master");
}

#[test]
fn resets_in_a_loop_do_not_keep_a_dead_master_up() {
    membership::reset_loop(&mut fleet_with(|layout| {
        layout.options.down_after = seconds(5)
    }));
}

#[test]
fn a_sentinel_that_is_reset_again_and_again_is_no_majority_by_itself() {
    let mut world = fleet_with(|layout| layout.options.quorum = 1);
    world.isolate(&[1, 2]);
    world.crash(world.fleet.master(0));
    for _ in 0..20 {
        world.tell(0, "RESET", 0, "");
        world.run_for(millis(500));
    }
    assert!(world.emitted("+elected-leader").all(|it| it.by != 0));
}

/// Each new Sentinel starts before an old one stops, so the first of them knows three dead ones among six.
#[test]
fn a_sentinel_without_a_majority_takes_over_what_its_peers_have_forgotten() {
    let mut layout = Layout {
        sentinels: 6,
        introduced: false,
        ..Layout::default()
    };
    layout.options.forget_after = Some(seconds(15));
    let mut world = World::new(layout, Dice::new(1), Detail::Decisions);
    world.start_servers();
    (0..3).for_each(|old| world.apply(Action::Start(old, Keeps::Everything)));
    for old in 0..3 {
        world.apply(Action::Start(3 + old, Keeps::Everything));
        world.run_for(seconds(3));
        world.crash(old);
    }
    assert_eq!(peer_count(&world, 3), 5);

    world.run_for(seconds(30));

    assert_eq!([3, 4, 5].map(|new| peer_count(&world, new)), [2; 3]);
}

#[test]
fn a_lone_newcomer_whose_template_names_a_replaced_master_joins_the_others() {
    let mut world = fleet_with(|layout| layout.options.quorum = 1);
    let [first] = world.servers();
    world.crash(first);
    world.apply(Action::Redeploy(2));
    world.await_event("+switch-master");
    let mend = world.isolate(&[2, first]);
    world.apply(Action::Start(first, Keeps::Nothing));
    world.run_for(millis(300));
    world.command(
        first,
        &format!("SLAVEOF {}", world.host_and_port(world.fleet.master(0))),
    );
    world.apply(Action::Stall(2));
    world.apply(mend);
    world.run_for(millis(1500));
    world.apply(Action::Thaw(2));
    world.converge();
    assert_eq!(world.fleet.belief(2, 0), world.fleet.belief(0, 0));
}
