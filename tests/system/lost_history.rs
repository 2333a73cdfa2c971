//! A server that restarts from an append-only file has its data and a random replication id.

use crate::restart_steps::*;
use crate::steps::*;
use crate::support::*;

fn plan() -> Plan {
    Group::plan()
        .server_line("appendonly yes")
        .server_line("appendfsync always")
        .option("failover-timeout", 2_000)
}

/// After a full sync, a replica has no file to restart from until it has rewritten it.
#[track_caller]
fn wait_until_durable(replica: &Node) {
    wait_until("its append-only file is complete", || {
        let info = replica.info();
        info.number("aof_rewrite_in_progress") + info.number("aof_rewrite_scheduled") == 0
    });
}

#[test]
fn after_a_second_crash_the_replica_that_synced_in_between_wins() {
    let group = plan().down_after(3_000).start();
    let [master, synced, stale] = &group.servers[..] else {
        unreachable!()
    };
    stop_replication(synced);
    stop_replication(stale);
    master.restart();
    wait_until_restart_is_seen(&group);

    // At this sync the master takes yet another id, and it dies before a Sentinel reads that.
    resume_replication(synced);
    synced.wait_until_follows(master);
    master.ok(&format!("SET late {}", "x".repeat(100_000)));
    master.wait_until_copied_to(synced);
    master.kill();

    assert_eq!(&group.wait_for_new_master(master), synced);
    assert_eq!(synced.ok("STRLEN late").integer(), 100_000);
}

#[test]
fn replicas_that_restart_and_follow_the_master_by_name_can_be_promoted() {
    isolated(|| {
        let mut group = plan().start_servers();
        let master = group.servers[0].clone();
        Names::only_a_file(&group.fleet).set(&[("master.test", master.ip())]);
        fill(&group, "key", KEYS as usize - 1);
        group.start_sentinels();
        group.servers[1..].iter().for_each(wait_until_durable);

        group.servers.iter().rev().for_each(Node::kill);
        for replica in &group.servers[1..] {
            replica.append_config(&[format!("replicaof master.test {}", master.port())]);
            replica.start();
        }

        assert_ne!(group.wait_for_rest(), master);
        assert_all_hold(&group, KEYS);
        assert_eq!(group.logged("+foreign-server"), 0);
    });
}
