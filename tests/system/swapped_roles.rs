//! A master that becomes a replica on somebody else's order.

use crate::steps::*;
use crate::support::*;

fn start() -> Group {
    let group = Group::plan().start();
    put_off_reports(&group);
    group
}

#[track_caller]
fn assert_adopted(group: &Group, new: &Node) {
    wait_within(SOON, "all Sentinels name the new master", || {
        group.agreed_master().as_ref() == Some(new)
    });
    assert_eq!(&group.wait_for_rest(), new);
    assert!(group.logged("+elected-leader") > 0);
    assert_eq!(new.ok("GET seed"), "1");
}

#[test]
fn the_outcome_of_the_servers_own_failover_is_adopted() {
    let group = start();
    let new = &group.servers[2];

    group.servers[0].ok(&format!("FAILOVER TO {}", new.ip_port()));

    assert_adopted(&group, new);
}

#[test]
fn a_swap_by_hand_is_adopted() {
    let group = start();
    let new = &group.servers[2];

    // In this order there is never a second master, which a Sentinel could rightly demote.
    group.servers[0].ok(&format!("REPLICAOF {}", new.ip_port()));
    new.ok("REPLICAOF NO ONE");

    assert_adopted(&group, new);
}

#[test]
fn a_loop_is_ended() {
    let group = start();

    group.servers[0].ok(&format!("REPLICAOF {}", group.servers[1].ip_port()));

    wait_within(SOON, "the Sentinels name a master", || {
        group.agreed_master().is_some_and(|named| named.is_master())
    });
    assert_eq!(group.wait_for_rest().ok("GET seed"), "1");
}
