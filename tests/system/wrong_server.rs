//! Servers that must not be promoted or repointed: empty ones, doubles and strangers.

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
fn a_replica_that_restarted_from_an_old_snapshot_does_not_win_on_priority() {
    let group = with_a_favourite();
    let outdated = &group.servers[1];
    outdated.ok("SAVE");
    fill(&group, "key", 100);
    group.servers[0].kill();

    outdated.restart();
    allow_failover_once_seen(&group, outdated);

    assert_eq!(
        group.wait_for_new_master(&group.servers[0]),
        group.servers[2]
    );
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
fn an_empty_replica_is_promoted_only_when_an_operator_names_it() {
    let group = with_a_favourite();
    let empty = &group.servers[1];
    group.servers[2].kill();
    group.servers[0].kill();

    restart_empty(empty);
    allow_failover_once_seen(&group, empty);

    wait_until("the log gives the reason", || {
        group.logged("it is empty and has never synced") > 0
    });
    holds_for(seconds(2), "nobody is promoted", || {
        masters(&group).is_empty()
    });
    let order = format!("SENTINEL FAILOVER mymaster TO {}", empty.ip_port());
    wait_eq("the order is accepted", "OK", || {
        group.sentinels[0].call(&order)
    });
    assert_eq!(&group.wait_for_new_master(&group.servers[0]), empty);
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

/// A deployment with the same master name, whose epochs are far ahead.
fn another_deployment() -> Group {
    let plan = Group::plan()
        .replicas(1)
        .sentinels(&[Flavor::Ours])
        .down_after(30_000);
    let group = plan
        .option("config-epoch", 50)
        .sentinel_line("sentinel current-epoch 50")
        .start();
    group.servers[0].ok("SET owner them");
    group
}

#[test]
fn a_server_of_another_deployment_at_a_reused_address_is_left_alone() {
    let ours = Group::plan().option("failover-timeout", 2_000).start();
    let theirs = another_deployment();
    hurry(&ours);
    hurry(&theirs);
    let reused = &ours.servers[2];
    reused.kill();
    std::fs::remove_file(reused.dir().join("dump.rdb")).unwrap();
    reused.configure(&[
        format!("replicaof {}", theirs.servers[0].ip_port()),
        "replica-priority 1".into(),
    ]);

    reused.start();

    for sentinel in &ours.sentinels {
        sentinel.wait_for_log("+foreign-server");
    }
    reused.wait_until_follows(&theirs.servers[0]);
    holds_for(
        seconds(4),
        "neither side believes or changes the other",
        || {
            reused.points_at(&theirs.servers[0])
                && ours.agreed_master().as_ref() == Some(&ours.servers[0])
                && ours
                    .sentinels
                    .iter()
                    .all(|sentinel| sentinel.peers(MASTER_NAME).len() == 2)
                && theirs.sentinels[0].peers(MASTER_NAME).is_empty()
        },
    );

    ours.servers[0].kill();
    assert_eq!(ours.wait_for_new_master(&ours.servers[0]), ours.servers[1]);
    holds_for(seconds(2), "it keeps their data", || {
        reused.call("GET owner") == "them"
    });
}

#[test]
fn monitor_adopts_another_deployment() {
    let ours = Group::plan().replicas(1).sentinels(&[Flavor::Ours]).start();
    let theirs = another_deployment();
    let sentinel = &ours.sentinels[0];

    sentinel.ok("SENTINEL REMOVE mymaster");
    sentinel.ok(&format!(
        "SENTINEL MONITOR mymaster {} 2",
        theirs.servers[0].ip_port()
    ));

    sentinel.wait_until_knows(MASTER_NAME, 1, 1);
    wait_eq("it takes their epoch", 50, || {
        sentinel.master(MASTER_NAME).number("config-epoch")
    });
}

#[test]
fn reset_adopts_whatever_now_lives_at_the_masters_address() {
    let group = Group::plan()
        .replicas(1)
        .sentinels(&[Flavor::Ours])
        .quorum(99)
        .start();
    let (master, sentinel) = (&group.servers[0], &group.sentinels[0]);
    stop_replication(&group.servers[1]);
    master.restart();
    let newcomer = group
        .fleet
        .server(Flavor::Redis, &[format!("replicaof {}", master.ip_port())]);
    newcomer.wait_until_follows(master);
    sentinel.wait_for_log("+reboot master");
    wait_until("it is not trusted", || {
        sentinel.master(MASTER_NAME).has_flag("s_down")
    });

    sentinel.ok("SENTINEL RESET mymaster");

    sentinel.wait_until_knows(MASTER_NAME, 1, 0);
    assert!(sentinel.view_of(MASTER_NAME, &newcomer).is_some());
}

#[test]
fn a_sentinel_that_knows_none_of_the_current_servers_catches_up_from_its_peers() {
    let mut group = Group::plan().replicas(1).start();
    hurry(&group);
    let absent = group.sentinels.pop().unwrap();
    absent.freeze();
    let second = group.crash_master();
    let third = group
        .fleet
        .server(Flavor::Redis, &[format!("replicaof {}", second.ip_port())]);
    third.wait_until_follows(&second);
    group.servers.push(third.clone());
    for sentinel in &group.sentinels {
        wait_until("the newcomer is known", || {
            sentinel
                .view_of(MASTER_NAME, &third)
                .is_some_and(|view| &view["master-link-status"] == "ok")
        });
    }
    assert_eq!(group.crash_master(), third);

    absent.thaw();

    wait_until("it names the newcomer", || {
        absent.names(MASTER_NAME, &third)
    });
}
