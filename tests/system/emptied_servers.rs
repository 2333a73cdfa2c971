//! Servers that have lost their data, whether or not they look it.

use std::time::Instant;

use crate::restart_steps::*;
use crate::steps::*;
use crate::support::*;

#[test]
fn a_master_that_lost_its_append_only_file_is_replaced_though_a_client_wrote_to_it() {
    let group = start_for_a_restart(Group::plan().server_line("appendonly yes"));
    let master = &group.servers[0];
    master.kill();
    master.wipe();

    // It starts on another address, so that the write is sure to come before any Sentinel.
    let aside = group.fleet.spare_addr();
    master.spawn(master.command().args(["--bind", &aside.ip().to_string()]));
    let mut client = wait_for("it listens", || Client::connect(aside).ok());
    wait_eq("it takes a write", "OK", || client.call("SET first 1"));
    assert_eq!(
        client.call(&format!("CONFIG SET bind {}", master.ip())),
        "OK"
    );

    assert_replica_takes_over_with(&group, KEYS);
}

#[test]
fn a_replica_that_flushed_for_a_sync_that_never_ended_does_not_win_on_priority() {
    const LOADING: &str = "Loading DB in memory";
    let mut group = Group::plan()
        .servers(Flavor::Valkey)
        .server_line("repl-backlog-size 16kb")
        .server_line("rdbcompression no")
        .quorum(99)
        .down_after(2_000)
        .start_servers();
    set_priority(&group.servers[1], 1);
    group.start_sentinels();
    let [master, flushed, whole] = &group.servers[..] else {
        unreachable!()
    };
    let history = master.info()["master_replid"].to_owned();
    flushed.ok("CONFIG SET repl-diskless-load flush-before-load");
    stop_replication(flushed);
    // Far more than the backlog holds, so that only a full sync will do.
    for index in 0..300 {
        master.ok(&format!("SET key{index} {}", "x".repeat(4_096)));
    }
    master.wait_until_copied_to(whole);
    master.ok("CONFIG SET rdb-key-save-delay 50000");
    let loads = flushed.logged(LOADING);
    resume_replication(flushed);
    wait_until("the full sync is under way", || {
        flushed.logged(LOADING) > loads
    });

    master.kill();
    wait_eq("it is left empty", Value::Integer(0), || {
        flushed.call("DBSIZE")
    });
    assert_eq!(flushed.info()["master_replid"], history);
    group.tell_sentinels("SENTINEL SET mymaster quorum 2");

    assert_eq!(&group.wait_for_rest(), whole);
    assert_all_hold(&group, 301);
}

#[test]
fn when_only_empty_replicas_are_left_one_is_promoted_after_a_wait_for_the_master() {
    let group = Group::plan()
        .down_after(SHORT_DOWN_AFTER_MS)
        .option("failover-timeout", 2_000)
        .start();
    let lost = Instant::now();

    group.servers.iter().rev().for_each(Node::kill);
    for replica in &group.servers[1..] {
        replica.wipe();
        replica.start();
    }

    let new = group.wait_for_new_master(&group.servers[0]);
    // Ten periods, counted from the master's last reply, which came a little before the kill.
    let waited = lost.elapsed() >= millis(8 * SHORT_DOWN_AFTER_MS);
    assert!(waited || Flavor::Ours.is_stock(), "nobody waited");
    assert_eq!(group.wait_for_rest(), new);
}
