//! What an operator does to running Sentinels, and watching several masters.

use crate::steps::*;
use crate::support::*;

#[test]
fn a_manual_failover_is_acknowledged_at_once_and_refuses_a_second() {
    let group = Group::plan().down_after(5_000).start();

    let [first, second] = pipeline(&group.sentinels[0], ["SENTINEL FAILOVER mymaster"; 2]);

    assert_eq!(first, "OK");
    assert!(second.error().starts_with("INPROG"), "{second:?}");
    group.wait_until_led_by(&group.wait_for_new_master(&group.servers[0]));
}

#[test]
fn a_manual_failover_needs_no_majority_and_absent_sentinels_catch_up() {
    let group = Group::plan().start();
    group.sentinels[1].kill();
    group.sentinels[2].kill();

    group.sentinels[0].ok("SENTINEL FAILOVER mymaster");
    let new = group.wait_for_new_master(&group.servers[0]);

    group.sentinels[1].start();
    group.sentinels[2].start();
    group.wait_until_led_by(&new);
}

#[test]
fn a_manual_failover_without_a_replica_is_refused() {
    let group = Group::plan().replicas(0).sentinels(&[Flavor::Ours]).start();

    let reply = group.sentinels[0].call("SENTINEL FAILOVER mymaster");

    assert!(reply.error().starts_with("NOGOODSLAVE"), "{reply:?}");
    assert_eq!(group.servers[0].ok("SET still writable"), "OK");
}

#[test]
fn reset_forgets_everyone_and_finds_the_living_again() {
    let group = Group::plan().start();
    let sentinel = &group.sentinels[0];
    group.sentinels[2].kill();
    group.servers[2].kill();
    sentinel.wait_until_sees_down(MASTER_NAME, &group.sentinels[2]);
    sentinel.wait_until_sees_down(MASTER_NAME, &group.servers[2]);

    let [count, replicas, peers] = pipeline(
        sentinel,
        [
            "SENTINEL RESET my*",
            "SENTINEL REPLICAS mymaster",
            "SENTINEL SENTINELS mymaster",
        ],
    );

    assert_eq!(
        (count.integer(), replicas.items().len(), peers.items().len()),
        (1, 0, 0)
    );
    sentinel.wait_until_knows(MASTER_NAME, 1, 1);
    wait_until("the file forgets them too", || {
        let config = sentinel.config();
        !config.contains(&group.servers[2].ip_port())
            && !config.contains(&group.sentinels[2].ip_port())
    });
}

fn crash_on_purpose(flag: &str) -> Group {
    let group = Group::plan().replicas(1).sentinels(&[Flavor::Ours]).start();
    group.sentinels[0].ok(&format!("SENTINEL SIMULATE-FAILURE {flag}"));
    group.servers[0].kill();
    assert_eq!(group.sentinels[0].wait_for_exit().code(), Some(99));
    group
}

#[test]
fn a_simulated_crash_after_the_election_promotes_nobody() {
    let group = crash_on_purpose("crash-after-election");

    assert_eq!(group.logged("+elected-leader"), 1);
    assert_eq!(masters(&group), []);
}

#[test]
fn a_simulated_crash_after_the_promotion_leaves_it_saved() {
    let group = crash_on_purpose("crash-after-promotion");

    assert!(group.servers[1].is_master());
    group.sentinels[0].start();
    assert!(group.sentinels[0].names(MASTER_NAME, &group.servers[1]));
}

#[test]
fn any_later_call_clears_a_simulated_failure() {
    let group = Group::plan().replicas(1).sentinels(&[Flavor::Ours]).start();
    group.tell_sentinels("SENTINEL SIMULATE-FAILURE crash-after-election");

    group.tell_sentinels("SENTINEL SIMULATE-FAILURE help");

    assert_eq!(group.crash_master(), group.servers[1]);
}

/// Has the group's Sentinels watch a further master with one replica.
fn add_master(group: &Group, name: &str) -> [Node; 2] {
    let master = group.fleet.server(Flavor::Redis, &["hz 10"]);
    let replica = group
        .fleet
        .server(Flavor::Redis, &[format!("replicaof {}", master.ip_port())]);
    replica.wait_until_follows(&master);
    group.tell_sentinels(&format!("SENTINEL MONITOR {name} {} 2", master.ip_port()));
    group.tell_sentinels(&format!("SENTINEL SET {name} down-after-milliseconds 1000"));
    for sentinel in &group.sentinels {
        sentinel.wait_until_knows(name, 1, 2);
    }
    [master, replica]
}

#[test]
fn each_master_fails_over_on_its_own() {
    let group = Group::plan().replicas(1).start();
    let [other_master, other_replica] = add_master(&group, "other");

    other_master.kill();
    for sentinel in &group.sentinels {
        wait_until("the other master is replaced", || {
            sentinel.names("other", &other_replica)
        });
        assert!(sentinel.names(MASTER_NAME, &group.servers[0]));
        assert_eq!(sentinel.master(MASTER_NAME).number("config-epoch"), 0);
    }

    assert_eq!(group.crash_master(), group.servers[1]);
    assert!(
        group
            .sentinels
            .iter()
            .all(|sentinel| sentinel.names("other", &other_replica))
    );
}

#[test]
fn one_link_to_a_peer_serves_all_masters_until_the_last_is_removed() {
    let group = Group::plan().replicas(1).start();
    add_master(&group, "other");
    let (sentinel, peer) = (&group.sentinels[0], &group.sentinels[1]);
    let link_name = format!("name=sentinel-{}-cmd", &sentinel.id()[..8]);
    let links = || peer.ok("CLIENT LIST").text().matches(&link_name).count();
    let users = || {
        sentinel
            .view_of(MASTER_NAME, peer)
            .unwrap()
            .number("link-refcount")
    };
    assert_eq!(users(), 2);
    wait_eq("one connection", 1, links);

    sentinel.ok("SENTINEL REMOVE other");
    assert_eq!((users(), links()), (1, 1));

    sentinel.ok("SENTINEL REMOVE mymaster");
    wait_eq("no connection", 0, links);
}

#[test]
fn a_placeholder_master_is_swapped_for_the_real_one() {
    let mut group = Group::plan().start_servers();
    let placeholder = format!(
        "sentinel monitor mymaster 127.0.0.1 {} 2",
        group.fleet.spare_port()
    );
    group.sentinels = (0..3)
        .map(|_| group.fleet.sentinel(Flavor::Ours, &[&placeholder]))
        .collect();

    group.tell_sentinels("SENTINEL REMOVE mymaster");
    group.tell_sentinels(&format!(
        "SENTINEL MONITOR mymaster {} 2",
        group.servers[0].ip_port()
    ));
    group.tell_sentinels("SENTINEL SET mymaster down-after-milliseconds 1000");

    group.wait_until_settled();
    group.crash_master();
}
