//! Servers that must not be promoted or repointed: empty ones and doubles.

use crate::steps::*;
use crate::support::*;

/// The first replica has the better priority, and nobody may stand yet.
fn with_a_favourite() -> Group {
    let mut group = Group::plan().quorum(99).start_servers();
    set_priority(&group.servers[1], 1);
    group.start_sentinels();
    group
}

fn restart_empty(replica: &Node) {
    replica.kill();
    replica.wipe();
    replica.start();
}

#[track_caller]
fn allow_failover_once_seen(group: &Group, restarted: &Node) {
    let run_id = restarted.info()["run_id"].to_owned();
    for sentinel in &group.sentinels {
        wait_until("the restart is seen", || {
            let view = sentinel.view_of(MASTER_NAME, restarted).unwrap();
            view["runid"] == run_id && &view["flags"] == "slave"
        });
    }
    group.tell_sentinels("SENTINEL SET mymaster quorum 2");
}

#[test]
fn a_replica_that_restarted_empty_does_not_win_on_priority() {
    let group = with_a_favourite();
    group.servers[0].kill();

    restart_empty(&group.servers[1]);
    allow_failover_once_seen(&group, &group.servers[1]);

    assert_eq!(
        group.wait_for_new_master(&group.servers[0]),
        group.servers[2]
    );
    wait_eq("the empty one gets the data", "1", || {
        group.servers[1].call("GET seed")
    });
}

#[test]
fn a_replica_that_restarted_from_an_old_snapshot_wins_on_priority_only_with_all_the_keys() {
    let group = with_a_favourite();
    let outdated = &group.servers[1];
    outdated.ok("SAVE");
    fill(&group, "key", 100);
    group.servers[0].kill();

    outdated.restart();
    allow_failover_once_seen(&group, outdated);

    let new = group.wait_for_new_master(&group.servers[0]);
    assert_eq!(&new, outdated);
    assert_eq!(new.ok("DBSIZE"), Value::Integer(101));
}

#[test]
fn a_replica_that_is_still_loading_does_not_win_on_priority() {
    let group = with_a_favourite();
    let slow = &group.servers[1];
    fill(&group, "key", 30_000);
    slow.ok("SAVE");
    slow.append_config(&[
        "key-load-delay 2000",
        "loading-process-events-interval-bytes 1024",
    ]);
    group.servers[0].kill();

    slow.restart();
    allow_failover_once_seen(&group, slow);

    assert_eq!(
        group.wait_for_new_master(&group.servers[0]),
        group.servers[2]
    );
    assert_eq!(&slow.info()["loading"], "1");
}

#[test]
fn an_empty_replica_waits_for_the_master_until_an_operator_asks_for_a_failover() {
    let group = Group::plan()
        .replicas(1)
        .quorum(99)
        .down_after(3_000)
        .start();
    let [master, empty] = &group.servers[..] else {
        unreachable!()
    };
    master.kill();

    restart_empty(empty);
    allow_failover_once_seen(&group, empty);

    let sentinel = &group.sentinels[0];
    let notice = format!(
        "{} is empty and has never synced. Waiting up to",
        empty.addr()
    );
    sentinel.wait_for_log(&notice);
    let doctor = format!("{:?}", sentinel.ok("SENTINEL DOCTOR mymaster"));
    assert!(
        doctor.contains(&notice) && doctor.contains("SENTINEL FAILOVER promotes it now"),
        "{doctor}"
    );
    holds_for(seconds(3), "nobody is promoted", || {
        masters(&group).is_empty()
    });
    assert_eq!(sentinel.logged(&notice), 1);
    sentinel.ok("SENTINEL FAILOVER mymaster");
    assert_eq!(&group.wait_for_new_master(master), empty);
}

#[test]
fn a_higher_offset_in_another_history_does_not_win() {
    let group = Group::plan().start();
    let [master, strayed, faithful] = &group.servers[..] else {
        unreachable!()
    };
    stop_replication(strayed);
    let junk = format!("SET junk {}", "x".repeat(1_000_000));
    pipeline(
        strayed,
        [
            "REPLICAOF NO ONE",
            &junk,
            &format!("REPLICAOF {}", master.ip_port()),
        ],
    );
    master.ok("SET latest 1");
    master.wait_until_copied_to(faithful);
    assert!(
        strayed.info().number("slave_repl_offset") > faithful.info().number("slave_repl_offset")
    );

    master.kill();

    assert_eq!(&group.wait_for_new_master(master), faithful);
}

/// A lone Sentinel that also knows one of the two servers under a second address.
fn with_a_double(index: usize) -> Group {
    let mut group = Group::plan()
        .replicas(1)
        .quorum(1)
        .option("failover-timeout", 2_000)
        .start_servers();
    let (server, alias) = (&group.servers[index], group.fleet.spare_addr());
    let addresses = format!("{} {}", server.ip(), alias.ip());
    assert_eq!(
        server
            .client()
            .call_args(&["CONFIG", "SET", "bind", &addresses]),
        "OK"
    );
    let mut lines = group.sentinel_lines();
    lines.push(format!(
        "sentinel known-replica mymaster {} {}",
        alias.ip(),
        server.port()
    ));
    group
        .sentinels
        .push(group.fleet.sentinel(Flavor::Ours, &lines));
    wait_until("both addresses are in use", || {
        server
            .ok("CLIENT LIST")
            .text()
            .contains(&format!("laddr={}:", alias.ip()))
    });
    hurry(&group);
    group
}

#[test]
fn a_master_under_two_addresses_is_not_made_its_own_replica() {
    let group = with_a_double(0);

    holds_for(seconds(4), "it stays the master", || {
        group.servers[0].is_master()
    });

    assert_eq!(group.logged("+convert-to-slave"), 0);
    assert_eq!(group.crash_master(), group.servers[1]);
}

#[test]
fn a_promoted_replica_under_two_addresses_is_not_made_its_own_replica() {
    let group = with_a_double(1);

    group.servers[0].kill();

    group.sentinels[0].wait_for_log("+switch-master");
    holds_for(seconds(4), "it stays the master", || {
        group.servers[1].is_master()
    });
    assert_eq!(
        group.logged("+slave-reconf-sent") + group.logged("+convert-to-slave"),
        0
    );
}
