//! A master that restarts within down-after must not wipe its replicas.

use crate::steps::*;
use crate::support::*;

const KEYS: i64 = 1_001;

/// Silence alone never makes this master down, and it delays a full sync as servers do by default.
fn start(plan: Plan) -> Group {
    let group = plan.down_after(300_000).start();
    group.servers[0].append_config(&["repl-diskless-sync-delay 5"]);
    fill(&group, "key", KEYS as usize - 1);
    group
}

#[track_caller]
fn assert_replica_takes_over_with(group: &Group, keys: i64) {
    let new = group.wait_for_new_master(&group.servers[0]);
    group.wait_until_led_by(&new);
    for server in &group.servers {
        assert_eq!(key_count(server), keys, "{server:?}");
    }
    assert!(group.logged("+restart-guard") > 0 && group.logged("+elected-leader") > 0);
}

#[track_caller]
fn assert_master_stays_with(group: &Group, keys: i64) {
    group.wait_until_led_by(&group.servers[0]);
    for server in &group.servers {
        assert_eq!(key_count(server), keys, "{server:?}");
    }
    assert_eq!(group.logged("+promoted-slave"), 0);
}

#[track_caller]
fn assert_left_alone(group: &Group, keys: i64) {
    for sentinel in &group.sentinels {
        sentinel.wait_for_log("+reboot master");
    }
    holds_for(seconds(2), "nobody calls it down", || {
        group.logged("+sdown") == 0
    });
    assert_master_stays_with(group, keys);
}

fn survives_an_empty_restart(servers: Flavor) {
    let group = start(Group::plan().servers(servers));

    group.servers[0].restart();

    assert_replica_takes_over_with(&group, KEYS);
}

#[test]
fn a_redis_master_that_restarts_empty_is_replaced() {
    survives_an_empty_restart(Flavor::Redis);
}

#[test]
fn a_valkey_master_that_restarts_empty_is_replaced() {
    survives_an_empty_restart(Flavor::Valkey);
}

#[test]
fn a_master_that_restarts_from_an_old_snapshot_is_replaced() {
    let group = start(Group::plan());
    group.servers[0].ok("SAVE");
    fill(&group, "later", 100);

    group.servers[0].restart();

    assert_replica_takes_over_with(&group, KEYS + 100);
}

#[test]
fn a_clean_restart_is_left_alone() {
    let group = start(Group::plan());
    let master = &group.servers[0];
    master.client().send("SHUTDOWN SAVE").unwrap();
    master.wait_for_exit();

    master.start();

    assert_left_alone(&group, KEYS);
}

#[test]
fn a_restart_from_an_append_only_file_is_left_alone() {
    let group = start(Group::plan().server_line("appendonly yes"));

    group.servers[0].restart();

    assert_left_alone(&group, KEYS);
}

#[test]
fn the_guard_can_be_turned_off() {
    let group = start(Group::plan().option("restart-guard", "no"));

    group.servers[0].restart();

    assert_left_alone(&group, 0);
}

#[test]
fn the_guard_needs_a_quorum_and_ends_once_no_replica_holds_the_data() {
    let group = start(Group::plan());
    group.sentinels[1].kill();
    group.sentinels[2].kill();

    group.servers[0].restart();

    group.sentinels[0].wait_for_log("+restart-guard");
    group.sentinels[0].wait_for_log("-restart-guard");
    assert_master_stays_with(&group, 0);
}
