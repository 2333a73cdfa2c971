//! Automatic failovers: when they happen, who is promoted, and what follows.

use std::time::Instant;

use crate::steps::*;
use crate::support::*;

fn replaces_a_crashed_master(servers: Flavor) {
    let group = Group::plan().servers(servers).start();
    let old = &group.servers[0];
    let subscribers: Vec<_> = group.sentinels.iter().map(Node::events).collect();
    let writer = group.writer();

    let new = group.crash_master();

    for (sentinel, events) in group.sentinels.iter().zip(&subscribers) {
        let announcement = format!("mymaster {} {}", old.ip_port(), new.ip_port());
        assert_eq!(events.wait_for("+switch-master").payload, announcement);
        assert_eq!(events.count("+switch-master"), 1);
        assert!(
            sentinel.view_of(MASTER_NAME, old).is_some(),
            "the old master is now a replica"
        );
    }
    assert_eq!(group.logged("+promoted-slave"), 1);
    assert_eq!(new.ok("GET seed"), "1");
    assert!(
        !new.config().contains("replicaof"),
        "the promotion is in the server's own config"
    );
    writer.finish(&new);
}

#[test]
fn a_crashed_redis_master_is_replaced() {
    replaces_a_crashed_master(Flavor::Redis);
}

#[test]
fn a_crashed_valkey_master_is_replaced() {
    replaces_a_crashed_master(Flavor::Valkey);
}

#[test]
fn a_hung_master_is_replaced_and_follows_its_successor_when_it_wakes() {
    let group = Group::plan().start();
    hurry(&group);
    let old = &group.servers[0];

    old.freeze();
    let new = group.wait_for_new_master(old);
    old.thaw();

    group.wait_until_led_by(&new);
    assert_eq!(masters(&group), [new]);
}

#[test]
fn a_master_is_not_down_before_down_after_has_passed() {
    let group = Group::plan()
        .sentinels(&[Flavor::Ours])
        .down_after(3_000)
        .start();
    let events = group.sentinels[0].events();

    let killed = Instant::now();
    group.servers[0].kill();

    // The margin is for stock, which counts from the last reply.
    let margin = if Flavor::Ours.is_stock() {
        millis(1_100)
    } else {
        millis(5)
    };
    assert!(events.wait_for_about("+sdown", "master mymaster").at - killed >= seconds(3) - margin);
}

#[test]
fn a_pause_shorter_than_down_after_changes_nothing() {
    let group = Group::plan().down_after(8_000).start();
    let master = &group.servers[0];

    master.freeze();
    holds_for(seconds(2), "nobody calls it down", || {
        group.logged("+sdown") == 0
    });
    master.thaw();

    holds_for(seconds(7), "nobody calls it down", || {
        group.logged("+sdown") == 0
    });
}

#[test]
fn the_old_master_returns_as_a_replica_and_can_be_promoted_again() {
    let group = Group::plan().replicas(1).start();
    hurry(&group);
    let first = &group.servers[0];
    let second = group.crash_master();
    second.ok("SET while-away 1");

    first.start();
    group.wait_until_led_by(&second);
    group.wait_until_settled();
    assert!(group.logged("+convert-to-slave") > 0);

    assert_eq!(&group.crash_master(), first);
    assert_eq!(first.ok("GET while-away"), "1");
}

#[test]
fn a_minority_never_promotes_even_with_a_quorum_of_one() {
    let group = Group::plan()
        .quorum(1)
        .option("failover-timeout", 2_000)
        .start();
    let events = group.sentinels[0].events();
    group.sentinels[1].kill();
    group.sentinels[2].kill();

    group.servers[0].kill();

    events.wait_for("+odown");
    events.wait_for("-failover-abort-not-elected");
    assert_eq!(masters(&group), []);
    assert!(group.sentinels[0].names(MASTER_NAME, &group.servers[0]));

    group.sentinels[1].start();
    group.wait_for_new_master(&group.servers[0]);
}

#[test]
fn a_majority_below_the_quorum_does_not_call_the_master_down() {
    let group = Group::plan().quorum(3).start();
    group.sentinels[2].kill();

    group.servers[0].kill();

    wait_eq("both see it down", 2, || group.logged("+sdown master"));
    holds_for(seconds(3), "two are not enough", || {
        group.logged("+odown") == 0
    });
    group.sentinels[2].start();
    group.wait_for_new_master(&group.servers[0]);
}

#[test]
fn only_the_majority_side_of_a_partition_fails_over() {
    isolated(|| {
        let group = Group::plan()
            .quorum(1)
            .option("failover-timeout", 5_000)
            .start();
        let [master, near, far] = &group.servers[..] else {
            unreachable!()
        };
        let [lone, second, third] = &group.sentinels[..] else {
            unreachable!()
        };
        hurry(&group);

        let partition = Partition::between(&[lone, near], &[second, third, far]);
        master.kill();

        lone.wait_for_log("+odown");
        wait_until("the majority promotes the replica on its side", || {
            second.names(MASTER_NAME, far)
        });
        holds_for(seconds(2), "the minority promotes nobody", || {
            !near.is_master()
        });
        partition.heal();
        group.wait_until_led_by(far);
    });
}

#[test]
fn the_lowest_priority_number_wins_and_zero_never_does() {
    let mut group = Group::plan().replicas(3).start_servers();
    for (replica, priority) in group.servers[1..].iter().zip([0, 20, 10]) {
        set_priority(replica, priority);
    }
    group.start_sentinels();

    assert_eq!(group.crash_master(), group.servers[3]);
    assert_eq!(group.crash_master(), group.servers[2]);

    group.servers[2].kill();
    wait_until("no replica qualifies", || {
        group.logged("-failover-abort-no-good-slave") > 0
    });
    assert_eq!(masters(&group), []);
}

#[test]
fn among_equal_priorities_the_replica_with_the_most_data_wins() {
    let group = Group::plan().start();
    // The one left behind would win a tie.
    let mut replicas = group.servers[1..].to_vec();
    replicas.sort_by_key(|replica| replica.info()["run_id"].to_owned());
    let [behind, ahead] = &replicas[..] else {
        unreachable!()
    };
    stop_replication(behind);
    group.servers[0].ok("SET latest 1");
    group.servers[0].wait_until_copied_to(ahead);

    group.servers[0].kill();

    assert_eq!(&group.wait_for_new_master(&group.servers[0]), ahead);
    assert_eq!(ahead.ok("GET latest"), "1");
}

/// The most replicas that were being repointed at any one time.
fn most_syncs_at_once(parallel_syncs: usize) -> usize {
    let group = Group::plan()
        .replicas(4)
        .sentinels(&[Flavor::Ours])
        .option("parallel-syncs", parallel_syncs)
        .start();
    let events = group.sentinels[0].events();
    group.crash_master();
    events.wait_for("+failover-end");
    assert_eq!(events.count("+slave-reconf-done"), 3);

    let (mut running, mut most) = (0, 0);
    for event in events.all() {
        match event.name.as_str() {
            "+slave-reconf-sent" => running += 1,
            "+slave-reconf-done" => running -= 1,
            _ => {}
        }
        most = most.max(running);
    }
    most
}

#[test]
fn replicas_are_repointed_one_at_a_time() {
    assert_eq!(most_syncs_at_once(1), 1);
}

#[test]
fn parallel_syncs_repoints_that_many_at_a_time() {
    assert_eq!(most_syncs_at_once(2), 2);
}

#[test]
fn a_replica_that_cannot_sync_does_not_hold_a_failover_open() {
    let mut group = Group::plan()
        .sentinels(&[Flavor::Ours])
        .option("failover-timeout", 4_000)
        .start_servers();
    set_priority(&group.servers[2], 0);
    group.start_sentinels();
    let events = group.sentinels[0].events();
    stop_replication(&group.servers[2]);

    group.servers[0].kill();

    events.wait_for("+failover-end-for-timeout");
    events.wait_for("+switch-master");
    assert!(group.servers[2].points_at(&group.servers[1]));
}

#[test]
fn a_replica_that_calls_itself_master_is_converted() {
    let group = Group::plan().start();
    hurry(&group);

    group.servers[1].ok("REPLICAOF NO ONE");

    group.wait_until_led_by(&group.servers[0]);
    assert!(group.logged("+convert-to-slave") > 0);
}

#[test]
fn a_replica_that_follows_another_replica_is_repointed() {
    let group = Group::plan().option("failover-timeout", 2_000).start();
    hurry(&group);

    group.servers[1].ok(&format!("REPLICAOF {}", group.servers[2].ip_port()));

    group.wait_until_led_by(&group.servers[0]);
    assert!(group.logged("+fix-slave-config") > 0);
}

#[test]
fn a_master_stuck_in_a_script_gets_it_killed() {
    let group = Group::plan()
        .replicas(0)
        .sentinels(&[Flavor::Ours])
        .server_line("busy-reply-threshold 50")
        .start();

    let reply = group.servers[0]
        .client()
        .call_args(&["EVAL", "while true do end", "0"]);

    assert!(reply.error().contains("SCRIPT KILL"), "{reply:?}");
    group.sentinels[0].wait_for_log("-sdown master");
}

#[test]
fn renamed_commands_are_sent_under_their_new_names() {
    let group = Group::plan()
        .server_line("rename-command REPLICAOF \"\"")
        .server_line("rename-command SLAVEOF hidden-follow")
        .server_line("rename-command CONFIG hidden-config")
        .option("rename-command", "SLAVEOF hidden-follow")
        .option("rename-command", "config hidden-config")
        .start();

    let new = group.crash_master();

    assert!(
        !new.config()
            .contains(&format!("replicaof {}", group.servers[0].ip_port()))
    );
}
