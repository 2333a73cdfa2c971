//! Clients that a proxy sends straight back to a demoted master.

use crate::steps::*;
use crate::support::*;

/// The demoted master and the replica that stayed one.
fn after_a_planned_failover(group: &Group) -> (&Node, &Node) {
    group.sentinels[0].ok("SENTINEL FAILOVER mymaster");
    let old = &group.servers[0];
    let new = group.wait_for_new_master(old);
    group.wait_until_led_by(&new);
    let replica = group.servers[1..].iter().find(|&server| *server != new);
    (old, replica.unwrap())
}

#[test]
fn a_writer_that_returns_to_the_demoted_master_is_disconnected_again() {
    let group = Group::plan().down_after(10_000).start();
    let (old, replica) = after_a_planned_failover(&group);
    let mut reader = replica.client();

    for _ in 0..2 {
        let mut writer = old.client();
        wait_within(SOON, "the refused writer is disconnected", || {
            let reply = writer.try_call("SET key 1");
            reply
                .inspect(|reply| assert!(reply.error().starts_with("READONLY")))
                .is_err()
        });
    }

    assert_eq!(reader.call("GET seed"), "1");
}

#[test]
fn readers_stay_connected_while_no_write_is_refused() {
    let group = Group::plan().down_after(10_000).start();
    let (old, replica) = after_a_planned_failover(&group);

    let mut readers = [old.client(), replica.client()];

    holds_for(seconds(3), "the readers are connected", || {
        let mut readers = readers.iter_mut();
        readers.all(|reader| reader.try_call("GET seed").is_ok())
    });
}
