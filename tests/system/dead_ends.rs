//! Situations in which stock never finishes a failover, or not for minutes.

use crate::steps::*;
use crate::support::*;

#[test]
fn a_failover_is_retried_as_soon_as_a_replica_qualifies_and_the_log_says_why_none_did() {
    let mut group = Group::plan().start_servers();
    set_priority(&group.servers[2], 0);
    group.start_sentinels();
    let [master, late, barred] = &group.servers[..] else {
        unreachable!()
    };
    late.freeze();
    for sentinel in &group.sentinels {
        sentinel.wait_until_sees_down(MASTER_NAME, late);
    }
    master.kill();
    wait_until("each replica's reason is logged", || {
        group.logged(&format!("{}: it is down", late.addr())) > 0
            && group.logged(&format!("{}: its priority is 0", barred.addr())) > 0
    });

    late.thaw();

    assert_eq!(&group.wait_for_new_master(master), late);
}

fn fails_over_despite(server_line: &str, servers_words: &str) {
    for servers in Flavor::STOCK {
        let group = Group::plan()
            .servers(servers)
            .sentinels(&[Flavor::Ours])
            .server_line(server_line)
            .start();

        group.crash_master();

        let log = group.sentinels[0].log();
        let is_report =
            |line: &str| line.contains("in a role change") && line.contains(servers_words);
        assert!(log.lines().any(is_report), "the server's words are logged");
    }
}

#[test]
fn a_disabled_config_command_does_not_void_the_promotion() {
    fails_over_despite("rename-command CONFIG \"\"", "unknown command");
}

#[test]
fn a_disabled_client_command_does_not_void_the_promotion() {
    fails_over_despite("rename-command CLIENT \"\"", "unknown command");
}

#[test]
fn forbidden_config_and_client_commands_do_not_void_the_promotion() {
    fails_over_despite(
        "user default on nopass ~* &* +@all -config -client",
        "NOPERM",
    );
}

#[test]
fn a_replica_that_refuses_to_be_promoted_is_passed_over() {
    let mut group = Group::plan().start_servers();
    set_priority(&group.servers[1], 1);
    group.servers[1].ok("ACL SETUSER default -slaveof -replicaof");
    group.start_sentinels();

    group.servers[0].kill();

    assert_eq!(
        group.wait_for_new_master(&group.servers[0]),
        group.servers[2]
    );
    assert!(group.logged("NOPERM") > 0);
}

#[test]
fn a_wrong_password_is_logged_once_with_the_servers_words() {
    let plan = Group::plan()
        .replicas(0)
        .server_line("requirepass right")
        .option("auth-pass", "wrong");
    let group = plan.start_servers();

    let sentinel = group.fleet.sentinel(Flavor::Ours, &group.sentinel_lines());

    sentinel.wait_for_log("WRONGPASS");
    holds_for(seconds(4), "it is said once", || {
        sentinel.logged("WRONGPASS") == 1
    });
}

#[test]
fn sentinels_that_start_long_after_the_master_died_promote_the_freshest_replica() {
    let mut group = Group::plan()
        .down_after(SHORT_DOWN_AFTER_MS)
        .start_servers();
    let [master, outdated, freshest] = &group.servers[..] else {
        unreachable!()
    };
    set_priority(outdated, 1);
    stop_replication(outdated);
    wait_until_stale(outdated);
    master.kill();
    wait_until_stale(freshest);

    let mut lines = group.sentinel_lines();
    lines.extend(
        [outdated, freshest]
            .map(|replica| format!("sentinel known-replica mymaster {}", replica.ip_port())),
    );
    group.sentinels = (0..3)
        .map(|_| group.fleet.sentinel(Flavor::Ours, &lines))
        .collect();

    assert_eq!(&group.wait_for_new_master(master), freshest);
}

#[test]
fn a_replica_that_lost_the_master_long_before_the_sentinels_did_is_refused() {
    let group = Group::plan()
        .replicas(1)
        .quorum(99)
        .down_after(SHORT_DOWN_AFTER_MS)
        .start();
    stop_replication(&group.servers[1]);
    wait_until_stale(&group.servers[1]);

    group.servers[0].kill();
    group.tell_sentinels("SENTINEL SET mymaster quorum 2");

    wait_until("it is refused", || {
        group.logged("before the master was last seen") > 0
    });
    // One that never saw the master must take its peers' word for it.
    group.sentinels[0].restart();
    holds_for(seconds(4), "nobody is promoted", || {
        masters(&group).is_empty()
    });
}

#[test]
fn a_reset_just_before_the_master_dies_still_leaves_a_replica_to_promote() {
    let group = Group::plan().quorum(99).start();
    group.servers[0].freeze();

    group.tell_sentinels("SENTINEL RESET mymaster");
    group.servers[0].kill();

    holds_for(
        seconds(2),
        "the forgotten replicas appear in no reply",
        || {
            group.sentinels.iter().all(|sentinel| {
                sentinel.replicas(MASTER_NAME).is_empty()
                    && sentinel.master(MASTER_NAME).number("num-slaves") == 0
                    && sentinel.info()["master0"].contains("slaves=0")
            })
        },
    );
    group.tell_sentinels("SENTINEL SET mymaster quorum 2");
    group.wait_until_led_by(&group.wait_for_new_master(&group.servers[0]));
}

#[test]
fn a_replica_removed_with_reset_is_not_promoted_once_the_master_has_listed_its_own() {
    let group = Group::plan().replicas(1).sentinels(&[Flavor::Ours]).start();
    let (master, sentinel) = (&group.servers[0], &group.sentinels[0]);
    stop_replication(&group.servers[1]);
    wait_eq("the master has no replica", 0, || {
        master.info().number("connected_slaves")
    });
    sentinel.ok("SENTINEL RESET mymaster");
    sentinel.wait_until_knows(MASTER_NAME, 0, 0);

    master.kill();

    sentinel.wait_for_log("-failover-abort-no-good-slave");
    assert_eq!(masters(&group), []);
}

/// Everything has crashed. The servers are back, each following the next, and the last of them
/// has the newest snapshot. The Sentinels are not.
fn loop_after_a_mass_restart() -> Group {
    let group = Group::plan().start();
    for sentinel in &group.sentinels {
        wait_until("it has saved what it knows", || {
            sentinel.config().matches("known-").count() == 4
        });
    }
    group.sentinels.iter().for_each(Node::kill);
    group.servers[0].ok("SAVE");
    group.servers[1].ok("SAVE");
    fill(&group, "newest", 10);
    group.servers[2].ok("SAVE");
    group.servers.iter().for_each(Node::kill);
    for (index, server) in group.servers.iter().enumerate() {
        server.configure(&[format!(
            "replicaof {}",
            group.servers[(index + 1) % 3].ip_port()
        )]);
        server.start();
    }
    group
}

#[test]
fn a_loop_of_replicas_gets_one_master_with_the_newest_data() {
    let group = loop_after_a_mass_restart();

    group.sentinels.iter().for_each(Node::start);

    wait_within(seconds(15), "a master, before two INFO periods", || {
        !masters(&group).is_empty()
    });
    group.wait_until_led_by(&group.servers[2]);
    assert!(
        group
            .servers
            .iter()
            .all(|server| server.ok("GET newest9") == "9")
    );
}

#[test]
fn a_loop_is_only_broken_through_an_election() {
    let group = loop_after_a_mass_restart();

    group.sentinels[0].start();
    group.sentinels[0].ok("SENTINEL SET mymaster quorum 1");

    group.sentinels[0].wait_for_log("+odown");
    holds_for(seconds(2), "a minority promotes nobody", || {
        masters(&group).is_empty()
    });
    group.sentinels[1].start();
    group.wait_until_led_by(&group.servers[2]);
}
