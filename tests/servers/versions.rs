//! Crashes, planned failovers and restarts, on each version of Redis and Valkey.

use crate::confirmed_steps::*;
use crate::restart_steps::*;
use crate::steps::*;
use crate::support::*;

/// One module a version, with a test for each scenario.
macro_rules! on_each_version {
    ($($scenario:ident),+ $(,)?) => {
        on_each_version!(redis_5_0: Redis5, "v=5.0."; $($scenario)+);
        on_each_version!(redis_6_2: Redis6, "v=6.2."; $($scenario)+);
        on_each_version!(redis_7_0: Redis, "v=7.0."; $($scenario)+);
        on_each_version!(redis_8_8: Redis8, "v=8.8."; $($scenario)+);
        on_each_version!(valkey_8: Valkey8, "v=8."; $($scenario)+);
        on_each_version!(valkey_9: Valkey, "v=9."; $($scenario)+);
    };
    ($module:ident: $flavor:ident, $version:literal; $($scenario:ident)+) => {
        mod $module {
            use super::*;

            #[test]
            fn the_server_has_that_version() {
                assert_version(Flavor::$flavor, $version);
            }

            $(#[test]
            fn $scenario() {
                super::$scenario(Flavor::$flavor);
            })+
        }
    };
}

on_each_version!(
    a_crashed_master_is_replaced_and_returns_as_a_replica,
    the_preferred_replica_gets_the_last_writes_from_the_other,
    a_replica_that_cannot_save_is_passed_over,
    a_planned_failover_loses_nothing_if_writes_can_pause,
    a_coordinated_failover_never_loses_a_write,
    doctor_tells_whether_writes_can_pause,
    a_clean_restart_is_accepted,
    a_kill_right_after_a_snapshot_loses_nothing,
    a_restart_from_an_append_only_file_is_accepted,
    a_restart_from_an_older_snapshot_is_undone_if_the_server_shows_it,
    a_master_that_restarts_empty_is_replaced,
    the_only_holder_is_awaited_and_the_preferred_replica_catches_up,
    a_holder_that_restarts_from_a_snapshot_does_not_vouch,
    each_server_restarts_empty_in_turn,
    everything_stops_and_the_last_master_returns_last,
    a_queue_that_was_drained_stays_so_after_everything_has_stopped,
    a_planned_failover_is_lossless_or_refused,
);

/// Redis 7.0 is the system's own, and `REDIS_SERVER` names another.
fn assert_version(servers: Flavor, version: &str) {
    let banner = run(std::process::Command::new(servers.binary()).arg("--version"));
    assert!(banner.contains(version), "not {version}x: {banner}");
}

fn plan(servers: Flavor) -> Plan {
    Group::plan().servers(servers)
}

fn can_pause_writes(servers: Flavor) -> bool {
    servers != Flavor::Redis5
}

fn a_crashed_master_is_replaced_and_returns_as_a_replica(servers: Flavor) {
    let group = plan(servers).start();
    fill(&group, "key", KEYS as usize - 1);

    let new = group.crash_master();
    group.servers[0].start();

    assert_eq!(group.wait_for_rest(), new);
    assert_all_hold(&group, KEYS);
}

/// Writes pause for up to half of down-after, which a loaded machine may need.
fn order_under_writes(servers: Flavor, order: &str) -> (Group, Writer) {
    let group = plan(servers).down_after(10_000).start();
    let writer = group.writer();
    group.sentinels[0].ok(order);
    (group, writer)
}

fn the_preferred_replica_gets_the_last_writes_from_the_other(servers: Flavor) {
    let group = plan(servers).start();
    let [master, ahead, preferred] = &group.servers[..] else {
        unreachable!()
    };
    preferred.ok("CONFIG SET replica-priority 1");
    preferred.ok("CONFIG SET masterauth wrong");
    master.ok("CLIENT KILL TYPE replica");
    ahead.wait_until_follows(master);
    master.ok("SET last 1");
    wait_until("one replica has it", || ahead.ok("GET last") == "1");
    assert_ne!(preferred.ok("GET last"), "1");

    master.kill();
    preferred
        .client()
        .call_args(&["CONFIG", "SET", "masterauth", ""]);

    // A replica that cannot be paused waits only a moment for the preferred one.
    let new = group.wait_for_rest();
    assert!(&new == preferred || !can_pause_writes(servers));
    assert_eq!(preferred.ok("GET last"), "1");
    for server in [ahead, preferred] {
        assert_eq!(&server.info()["sync_full"], "0");
    }
    assert_eq!(group.logged("+promoted-slave"), 1);
}

/// Redis 5 and 6 answer `PONG` until they are promoted.
fn a_replica_that_cannot_save_is_passed_over(servers: Flavor) {
    let group = plan(servers).start();
    let broken = &group.servers[1];
    broken.ok("CONFIG SET replica-priority 1");
    broken
        .client()
        .call_args(&["CONFIG", "SET", "save", "3600 1"]);
    let snapshot = broken.dir().join("dump.rdb");
    _ = std::fs::remove_file(&snapshot);
    std::fs::create_dir(snapshot).unwrap();
    broken.ok("BGSAVE");
    wait_until("the save fails", || {
        &broken.info()["rdb_last_bgsave_status"] == "err"
    });

    group.servers[0].kill();

    assert_eq!(
        group.wait_for_new_master(&group.servers[0]),
        group.servers[2]
    );
}

fn a_planned_failover_loses_nothing_if_writes_can_pause(servers: Flavor) {
    let (group, writer) = order_under_writes(servers, "SENTINEL FAILOVER mymaster");

    let new = group.wait_for_new_master(&group.servers[0]);

    assert_eq!(group.wait_for_rest(), new);
    assert_eq!(new.ok("GET seed"), "1");
    let (report, forced) = (writer.finish(&new), group.logged("+failover-forced"));
    if can_pause_writes(servers) {
        assert_eq!((report.lost, forced), (0, 0), "{report:?}");
    } else {
        assert_eq!(forced, 1);
    }
}

fn a_coordinated_failover_never_loses_a_write(servers: Flavor) {
    let command = "SENTINEL FAILOVER mymaster COORDINATED";
    if !can_pause_writes(servers) {
        let group = plan(servers).start();
        let reply = group.sentinels[0].call(command);
        assert!(reply.error().starts_with("NOGOODPRIMARY"), "{reply:?}");
        assert_eq!(group.wait_for_rest(), group.servers[0]);
        return;
    }
    let (group, writer) = order_under_writes(servers, command);

    let master = group.wait_for_new_master(&group.servers[0]);

    assert_eq!(group.wait_for_rest(), master);
    assert_eq!(writer.finish(&master).lost, 0);
}

fn doctor_tells_whether_writes_can_pause(servers: Flavor) {
    let group = plan(servers).replicas(1).sentinels(&[Flavor::Ours]).start();

    let reply = group.sentinels[0].ok("SENTINEL DOCTOR mymaster");

    let mut findings = reply.items()[3].items().iter().map(Value::record);
    let warns = findings.any(|finding| finding["message"].contains("CLIENT PAUSE"));
    assert_eq!(warns, !can_pause_writes(servers), "{reply:?}");
}

fn a_clean_restart_is_accepted(servers: Flavor) {
    let group = start_for_a_restart(plan(servers));

    restart_cleanly(&group.servers[0]);

    assert_restart_is_accepted_with(&group, KEYS);
}

fn a_kill_right_after_a_snapshot_loses_nothing(servers: Flavor) {
    let group = start_for_a_restart(plan(servers));
    save(&group.servers[0]);

    group.servers[0].restart();

    if servers.predates_redis_7() {
        assert_restart_is_accepted_with(&group, KEYS);
    } else {
        // Either may lead: hellos are replicated, so one after the snapshot puts the master behind.
        group.wait_for_rest();
        assert_all_hold(&group, KEYS);
    }
}

fn a_restart_from_an_append_only_file_is_accepted(servers: Flavor) {
    let plan = plan(servers).server_line("appendonly yes");
    let group = start_for_a_restart(plan.server_line("appendfsync always"));

    group.servers[0].restart();

    assert_restart_is_accepted_with(&group, KEYS);
}

fn a_restart_from_an_older_snapshot_is_undone_if_the_server_shows_it(servers: Flavor) {
    let group = start_for_a_restart(plan(servers));
    save(&group.servers[0]);
    fill(&group, "later", 100);

    group.servers[0].restart();

    if servers.predates_redis_7() {
        // Such a master takes no replication id from its snapshot, so this looks like a clean restart.
        assert_restart_is_accepted_with(&group, KEYS);
    } else {
        assert_replica_takes_over_with(&group, KEYS + 100);
    }
}

fn a_master_that_restarts_empty_is_replaced(servers: Flavor) {
    let group = start_for_a_restart(plan(servers));
    let master = &group.servers[0];

    master.kill();
    master.wipe();
    master.start();

    assert_replica_takes_over_with(&group, KEYS);
}
