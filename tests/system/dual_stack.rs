//! Nodes with two addresses each: replicas follow over IPv6, and the Sentinels watch the master over IPv4.

use std::net::{Ipv4Addr, SocketAddr};

use crate::support::*;

/// Ten rounds of hellos and reports.
const A_WHILE: std::time::Duration = seconds(2);

fn start_on_both_stacks(fleet: &Fleet, node: Node) -> Node {
    let port = fleet.spare_port();
    node.append_config(&[
        "bind 127.0.0.1 ::1",
        "bind-source-addr \"\"",
        &format!("port {port}"),
    ]);
    let addr = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    node.set_endpoint(Endpoint::plain(addr));
    node.start();
    node
}

/// The master, and the Sentinels once they know two replicas and each other.
fn start(fleet: &Fleet) -> (Node, [Node; 3]) {
    let master = start_on_both_stacks(fleet, fleet.prepare_server(Flavor::Redis, &[""]));
    let follow = [format!("replicaof ::1 {}", master.port())];
    for _ in 0..2 {
        let replica = start_on_both_stacks(fleet, fleet.prepare_server(Flavor::Redis, &follow));
        wait_until_in_sync(&replica);
    }
    let lines = monitor_lines(MASTER_NAME, &master, 2, 1_000);
    let sentinels = [Flavor::Ours; 3]
        .map(|flavor| start_on_both_stacks(fleet, fleet.prepare_sentinel(flavor, &lines)));
    for sentinel in &sentinels {
        sentinel.ok("SENTINEL DEBUG publish-period 200 info-period 200");
    }
    for sentinel in &sentinels {
        sentinel.wait_until_knows(MASTER_NAME, 2, 2);
    }
    (master, sentinels)
}

fn wait_until_in_sync(replica: &Node) {
    wait_until("the replica is in sync", || {
        replica.info().get("master_link_status") == Some("up")
    });
}

#[test]
fn peers_do_not_flap_between_their_addresses() {
    isolated(|| {
        let fleet = Fleet::new();
        let (_, [sentinel, ..]) = start(&fleet);

        // Each may move once, to the address that it settles on.
        holds_for(A_WHILE, "the two peers stay where they are", || {
            sentinel.logged("+sentinel-address-switch") <= 2
                && sentinel.peers(MASTER_NAME).len() == 2
        });
    });
}

#[test]
fn a_master_that_returns_as_a_replica_is_listed_once() {
    isolated(|| {
        let fleet = Fleet::new();
        let (old, sentinels) = start(&fleet);

        old.kill();
        for sentinel in &sentinels {
            sentinel.wait_for_log("+switch-master");
        }
        old.start();
        wait_until_in_sync(&old);

        let lists_two = |sentinel: &Node| sentinel.replicas(MASTER_NAME).len() == 2;
        // A second address is known for the same server's only once it has answered.
        wait_until("each replica stays listed once", || {
            poll(A_WHILE, || (!sentinels.iter().all(lists_two)).then_some(())).is_none()
        });
        for sentinel in &sentinels {
            assert_eq!(sentinel.logged("+switch-master"), 1);
        }
    });
}
