//! A master that restarts within down-after must not wipe its replicas.

use crate::restart_steps::*;
use crate::steps::*;
use crate::support::*;

#[track_caller]
fn assert_left_alone(group: &Group, keys: i64) {
    wait_until_restart_is_seen(group);
    holds_for(seconds(2), "nobody calls it down", || {
        group.logged("+sdown") == 0
    });
    assert_master_stays_with(group, keys);
}

fn survives_an_empty_restart(servers: Flavor) {
    let group = start_for_a_restart(Group::plan().servers(servers));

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
    let group = start_for_a_restart(Group::plan());
    group.servers[0].ok("SAVE");
    fill(&group, "later", 100);

    group.servers[0].restart();

    assert_replica_takes_over_with(&group, KEYS + 100);
}

#[test]
fn a_clean_restart_is_left_alone() {
    let group = start_for_a_restart(Group::plan());

    restart_cleanly(&group.servers[0]);

    assert_left_alone(&group, KEYS);
}

#[test]
fn a_restart_from_an_append_only_file_is_left_alone() {
    let group = start_for_a_restart(Group::plan().server_line("appendonly yes"));

    group.servers[0].restart();

    assert_left_alone(&group, KEYS);
}

#[test]
fn the_guard_can_be_turned_off() {
    let group = start_for_a_restart(Group::plan().option("restart-guard", "no"));

    group.servers[0].restart();

    assert_left_alone(&group, 0);
}

#[test]
fn the_guard_needs_a_quorum_and_ends_once_no_replica_holds_the_data() {
    let group = start_for_a_restart(Group::plan());
    group.sentinels[1].kill();
    group.sentinels[2].kill();

    group.servers[0].restart();

    group.sentinels[0].wait_for_log("+restart-guard");
    group.sentinels[0].wait_for_log("-restart-guard");
    assert_master_stays_with(&group, 0);
}
