//! Steps that the scenarios with a restarted master share.

use crate::steps::*;
use crate::support::*;

/// What [`start_for_a_restart`] leaves on every server.
pub const KEYS: i64 = 1_001;

/// Silence alone never makes this master down, and it delays full syncs.
#[track_caller]
pub fn start_for_a_restart(plan: Plan) -> Group {
    let group = plan.down_after(300_000).start();
    delay_full_syncs(&group.servers[0]);
    fill(&group, "key", KEYS as usize - 1);
    group
}

/// From its next start, as servers do by default since Redis 7.
pub fn delay_full_syncs(master: &Node) {
    master.append_config(&["repl-diskless-sync yes", "repl-diskless-sync-delay 5"]);
}

/// Waits out the background save of a full sync, during which `SAVE` is refused.
#[track_caller]
pub fn save(server: &Node) {
    wait_eq("a snapshot is saved", "OK", || server.call("SAVE"));
}

#[track_caller]
pub fn restart_cleanly(server: &Node) {
    server.client().send("SHUTDOWN SAVE").unwrap();
    server.wait_for_exit();
    server.start();
}

#[track_caller]
pub fn wait_until_restart_is_seen(group: &Group) {
    for sentinel in group.running_sentinels() {
        sentinel.wait_for_log("+reboot master");
    }
}

#[track_caller]
pub fn assert_all_hold(group: &Group, keys: i64) {
    for server in group.servers.iter().filter(|server| server.is_running()) {
        assert_eq!(key_count(server), keys, "the keys on {server:?}");
    }
}

#[track_caller]
pub fn assert_replica_takes_over_with(group: &Group, keys: i64) {
    assert_ne!(group.wait_for_rest(), group.servers[0], "the master stayed");
    assert_all_hold(group, keys);
    assert!(group.logged("+restart-guard") > 0 && group.logged("+elected-leader") > 0);
}

#[track_caller]
pub fn assert_master_stays_with(group: &Group, keys: i64) {
    let master = group.wait_for_rest();
    assert_eq!(master, group.servers[0], "the master was replaced");
    assert_all_hold(group, keys);
    assert_eq!(group.logged("+promoted-slave"), 0);
}

/// The replicas have synced from the restarted master, and no Sentinel ever objected.
#[track_caller]
pub fn assert_restart_is_accepted_with(group: &Group, keys: i64) {
    assert_master_stays_with(group, keys);
    assert_eq!(group.logged("+restart-guard"), 0, "it was called down");
}
