//! Steps and stories under `min-replicas-to-failover`, which are also played on each version of the servers.

use crate::steps::{resume_replication, set_priority, stop_replication};
use crate::support::*;

pub const NOWHERE: &str = "replicaof 127.0.0.1 0";

/// Its servers start as replicas of nowhere from now on, and `WAIT 1` is covered.
pub fn start_guarded(plan: Plan) -> Group {
    let plan = plan
        .server_line("repl-diskless-sync yes")
        .server_line("repl-diskless-sync-delay 0");
    let group = plan.option("min-replicas-to-failover", 2).start();
    for server in &group.servers {
        server.append_config(&[NOWHERE]);
    }
    for sentinel in &group.sentinels {
        wait_until("WAIT 1 is covered", || {
            let diagnosis = sentinel.ok(&format!("SENTINEL DOCTOR {MASTER_NAME}"));
            format!("{diagnosis:?}").contains("wait-covered")
        });
    }
    group
}

/// Waits until the deployment is at rest and confirms writes again. Returns its master.
#[track_caller]
pub fn assert_none_is_lost(group: &Group, clients: &Confirmers) -> Node {
    let master = group.wait_for_rest();
    clients.wait_for_progress();
    assert_eq!(clients.lost_on(&master), 0);
    master
}

pub fn the_only_holder_is_awaited_and_the_preferred_replica_catches_up(servers: Flavor) {
    let group = start_guarded(Group::plan().servers(servers));
    let [master, holder, behind] = &group.servers[..] else {
        unreachable!()
    };
    let clients = Confirmers::start(&group.servers);
    set_priority(behind, 10);
    stop_replication(behind);
    clients.wait_for_progress();
    holder.freeze();
    master.kill();
    resume_replication(behind);
    group.sentinels[0].wait_for_log("+failover-held");
    assert!(!behind.is_master());

    holder.thaw();

    group.wait_for_new_master(master);
    master.start();
    let new = assert_none_is_lost(&group, &clients);
    // Redis 5 cannot pause the holder, and takes a second to connect.
    assert!(new == *behind || servers == Flavor::Redis5);
}

pub fn a_holder_that_restarts_from_a_snapshot_does_not_vouch(servers: Flavor) {
    let group = start_guarded(Group::plan().servers(servers));
    let [master, holder, behind] = &group.servers[..] else {
        unreachable!()
    };
    let clients = Confirmers::start(&group.servers);
    holder.ok("SAVE");
    stop_replication(behind);
    clients.wait_for_progress();
    master.freeze();
    holder.restart();
    resume_replication(behind);
    group.sentinels[0].wait_for_log("1 of the 2 servers");
    holds_for(seconds(1), "nobody is promoted", || {
        !holder.is_master() && !behind.is_master()
    });

    master.thaw();

    assert_eq!(assert_none_is_lost(&group, &clients), *master);
}

pub fn each_server_restarts_empty_in_turn(servers: Flavor) {
    let group = start_guarded(Group::plan().servers(servers).down_after(30_000));
    let clients = Confirmers::start(&group.servers);
    for server in &group.servers {
        server.kill();
        server.wipe();
        server.start();
        assert!(!server.is_master(), "its file was given a role");
        wait_until("it has synced", || {
            group.servers.iter().any(|it| server.follows(it))
        });
        assert_none_is_lost(&group, &clients);
    }
}

pub fn everything_stops_and_the_last_master_returns_last(servers: Flavor) {
    let group = start_guarded(Group::plan().servers(servers).server_line("appendonly yes"));
    let clients = Confirmers::start(&group.servers);
    let last = group.crash_master();
    group.servers[0].start();
    assert_none_is_lost(&group, &clients);
    let others: Vec<_> = group.servers.iter().filter(|&it| *it != last).collect();
    others[0].kill();
    clients.wait_for_progress();
    group
        .sentinels
        .iter()
        .chain([others[1], &last])
        .for_each(Node::kill);

    group.sentinels.iter().chain(others).for_each(Node::start);
    group.sentinels[0].wait_for_log("the last master is not back");
    last.start();

    assert_eq!(assert_none_is_lost(&group, &clients), last);
}

pub fn a_planned_failover_is_lossless_or_refused(servers: Flavor) {
    let group = start_guarded(Group::plan().servers(servers).down_after(10_000));
    let (clients, writer) = (Confirmers::start(&group.servers), group.writer());

    let reply = group.sentinels[0].call(&format!("SENTINEL FAILOVER {MASTER_NAME}"));

    if servers == Flavor::Redis5 {
        return assert!(reply.error().starts_with("NOGOODPRIMARY"));
    }
    let new = group.wait_for_new_master(&group.servers[0]);
    assert_eq!(assert_none_is_lost(&group, &clients), new);
    assert_eq!(writer.finish(&new).lost, 0);
}

pub fn a_queue_that_was_drained_stays_so_after_everything_has_stopped(servers: Flavor) {
    let group = start_guarded(Group::plan().servers(servers).server_line("appendonly yes"));
    let [master, holder, stale] = &group.servers[..] else {
        unreachable!()
    };
    master.ok("RPUSH jobs one two");
    master.wait_until_copied_to(stale);
    wait_eq("the replica has its file", "0", || {
        stale.info()["aof_rewrite_in_progress"].to_owned()
    });
    stale.stop();
    master.ok("DEL jobs seed");
    master.wait_until_copied_to(holder);
    group
        .sentinels
        .iter()
        .chain([holder, master])
        .for_each(|node| _ = node.stop());

    group
        .servers
        .iter()
        .chain(&group.sentinels)
        .for_each(Node::start);

    stale.wait_until_follows(master);
    assert_eq!(stale.ok("DBSIZE").integer(), 0);
}
