//! Roles that an operator changes with `REPLICAOF`, behind the Sentinels' backs.

use crate::steps::*;
use crate::support::*;

#[test]
fn roles_swapped_by_hand_stay_so_while_each_sentinel_is_told_in_turn() {
    let group = Group::plan().down_after(30_000).start();
    hurry(&group);
    let [old, new, other] = &group.servers[..] else {
        unreachable!()
    };
    new.ok("REPLICAOF NO ONE");
    for server in [old, other] {
        server.ok(&format!("REPLICAOF {}", new.ip_port()));
        server.wait_until_follows(new);
    }

    for sentinel in &group.sentinels {
        sentinel.ok("SENTINEL REMOVE mymaster");
        sentinel.ok(&format!("SENTINEL MONITOR mymaster {} 2", new.ip_port()));
        // It finds its peers by their hellos, some of which still name the old master.
        wait_until("it hears its peers", || {
            sentinel.peers(MASTER_NAME).len() == 2
        });
        holds_for(seconds(2), "it names the master that it was given", || {
            sentinel.names(MASTER_NAME, new)
        });
    }

    assert_eq!(&group.wait_for_rest(), new);
    assert_eq!(
        group.logged(&format!("+selected-slave slave {}", other.addr())),
        0
    );
}

#[test]
fn a_replica_promoted_by_hand_before_the_failover_wins_whatever_its_rank() {
    let mut group = Group::plan().down_after(3_000).start_servers();
    set_priority(&group.servers[1], 1);
    group.start_sentinels();
    let chosen = &group.servers[2];

    group.servers[0].kill();
    chosen.ok("REPLICAOF NO ONE");
    chosen.ok("SET since 1");

    assert_eq!(&group.wait_for_rest(), chosen);
    assert_eq!(group.servers[1].ok("GET since"), "1");
}

#[test]
fn a_replica_promoted_by_hand_when_none_qualified_is_adopted_at_once() {
    let group = Group::plan()
        .replicas(1)
        .down_after(SHORT_DOWN_AFTER_MS)
        .start();
    let chosen = &group.servers[1];
    stop_replication(chosen);
    wait_until_stale(chosen);
    group.servers[0].kill();
    for sentinel in &group.sentinels {
        sentinel.wait_for_log("+odown master");
    }

    chosen.ok("REPLICAOF NO ONE");

    // The next ordinary attempt is six minutes away.
    wait_within(seconds(10), "all Sentinels name it", || {
        group.agreed_master().as_ref() == Some(chosen)
    });
    assert!(chosen.is_master());
}
