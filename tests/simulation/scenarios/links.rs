//! Finding peers and replicas, peers that move, and links that go stale.

use super::{fleet_with, usual_fleet};
use crate::world::actions::Action;
use crate::world::network::{LinkId, NodeId, second_ip};
use crate::world::{World, millis, seconds};

fn links_between(world: &World, from: NodeId, to: NodeId) -> Vec<LinkId> {
    let net = &world.fleet.net;
    net.open_links(from)
        .into_iter()
        .filter(|&link| net.dialled_by(link) == from && net.other_end(link, from) == to)
        .collect()
}

fn peer_hosts(world: &World, group: usize) -> Vec<String> {
    let record = world.fleet.record(0, group).expect("it is monitored");
    record
        .peers(world.now())
        .map(|peer| peer.instance.host.to_owned())
        .collect()
}

#[test]
fn peers_and_replicas_are_discovered_and_one_link_serves_all_masters() {
    let world = fleet_with(|layout| {
        (layout.introduced, layout.groups) = (false, vec![layout.groups[0].clone(); 3])
    });
    for group in 0..3 {
        let record = world.fleet.record(0, group).expect("it is monitored");
        assert_eq!((record.replica_count(), record.peer_count()), (2, 2));
    }
    assert_eq!(links_between(&world, 0, 1).len(), 1);
    assert_eq!(links_between(&world, 0, world.fleet.master(0)).len(), 2);
}

#[test]
fn a_peer_at_a_new_address_moves_for_all_masters() {
    let mut world = fleet_with(|layout| layout.groups = vec![layout.groups[0].clone(); 2]);
    world.apply(Action::Move(2));
    world.run_for(seconds(5));
    for group in 0..2 {
        assert_eq!(
            peer_hosts(&world, group),
            [world.fleet.address(1).host, second_ip(2).to_string()]
        );
    }
    world.expect_events("peer-moves", 0);
}

#[test]
fn a_new_id_at_a_known_address_replaces_the_old_one() {
    let mut world = usual_fleet();
    world.apply(Action::Replace(2));
    world.run_for(seconds(5));
    let record = world.fleet.record(0, 0).expect("it is monitored");
    let ids: Vec<_> = record
        .peers(world.now())
        .map(|peer| peer.instance.run_id.copied())
        .collect();
    assert_eq!(ids, [world.fleet.id(1), world.fleet.id(2)]);
    assert!(world.saw("+sentinel-invalid-addr"));
}

#[test]
fn an_old_link_with_an_unanswered_ping_is_reopened_before_the_server_looks_down() {
    let mut world = fleet_with(|layout| layout.options.down_after = seconds(10));
    let [master] = world.servers();
    world.run_for(seconds(15));
    let stale = links_between(&world, 0, master)[0];
    world.fleet.net.clog(stale, 0, seconds(3600));
    world.run_for(millis(4900));
    assert!(links_between(&world, 0, master).contains(&stale));
    world.run_for(millis(1300));
    assert!(!links_between(&world, 0, master).contains(&stale));
    world.run_for(seconds(20));
    assert!(!world.saw("+sdown"));
}

#[test]
fn a_silent_subscription_is_reopened_after_three_hello_periods() {
    let mut world = usual_fleet();
    let [master] = world.servers();
    world.run_for(seconds(15));
    let stale = links_between(&world, 0, master)[1];
    world.fleet.net.sever(stale, false);
    world.run_for(millis(3900));
    assert!(links_between(&world, 0, master).contains(&stale));
    world.run_for(millis(2300));
    let links = links_between(&world, 0, master);
    assert!(links.len() == 2 && !links.contains(&stale));
}

#[test]
fn a_closed_link_is_reopened_at_once() {
    let mut world = usual_fleet();
    let [master] = world.servers();
    world.command(master, "CLIENT KILL TYPE normal");
    world.command(master, "CLIENT KILL TYPE pubsub");
    world.run_for(millis(2));
    assert_eq!(world.disorder(), None);
}

#[test]
fn a_reply_that_lay_unread_during_a_stall_ends_the_silence_of_a_master_that_was_down() {
    let mut world = fleet_with(|layout| layout.options.quorum = 4);
    let [master] = world.servers();
    world.apply(Action::Stall(master));
    world.run_for(seconds(3));
    world.apply(Action::Stall(0));
    world.apply(Action::Thaw(master));
    world.run_for(seconds(3));

    // A fresh dial gets no answer, so only the reply on the old connection can show that it is back.
    world.apply(Action::Stall(master));
    world.apply(Action::Thaw(0));
    world.events.clear();

    world.run_for(millis(900));
    let record = world.fleet.record(0, 0).expect("it runs");
    assert!(record.server(world.now()).instance.last_valid_reply < seconds(1));
}
