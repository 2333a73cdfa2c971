//! One server that is listed under two of our masters, because a port is mapped wrongly.

use crate::doctor::Diagnosis;
use crate::steps::*;
use crate::support::*;

/// The replica of `mymaster` announces the address of `other`'s master or replica.
fn keeps_its_data(shared: usize) {
    let mut other = Group::plan().replicas(1).start_servers();
    other.servers[0].ok("SET owner other");
    other.servers[0].wait_until_copied_to(&other.servers[1]);
    let announce = format!("replica-announce-ip {}", other.servers[shared].ip());
    let plan = Group::plan().replicas(1).server_line(announce);
    let group = plan.quorum(1).start_servers();
    group.servers[0].ok("SET owner mymaster");
    group.servers[0].wait_until_copied_to(&group.servers[1]);
    let mut lines = group.sentinel_lines();
    lines.extend(monitor_lines("other", &other.servers[0], 1, 1_000));
    // A replica with the wrong master is left alone for this long.
    lines
        .extend([MASTER_NAME, "other"].map(|name| format!("sentinel failover-timeout {name} 500")));

    other.sentinels = vec![other.fleet.sentinel(Flavor::Ours, &lines)];
    hurry(&other);

    let sentinel = &other.sentinels[0];
    wait_until("it is listed under the wrong master", || {
        let view = sentinel.view_of(MASTER_NAME, &other.servers[shared]);
        view.is_some() || Diagnosis::of(sentinel).shows(&["shared-server"])
    });
    holds_for(seconds(3), "no server changes sides", || {
        [&group, &other]
            .iter()
            .all(|side| side.servers[0].is_master() && side.servers[1].points_at(&side.servers[0]))
    });
    for (side, owner) in [(&group, MASTER_NAME), (&other, "other")] {
        for server in &side.servers {
            assert_eq!(server.ok("GET owner"), owner);
        }
    }
    let address = other.servers[shared].addr().to_string();
    Diagnosis::showing(sentinel, &["shared-server", &address]);
}

#[test]
fn a_master_that_is_listed_as_anothers_replica_keeps_its_data() {
    keeps_its_data(0);
}

#[test]
fn a_replica_that_is_listed_under_two_masters_stays_with_its_own() {
    keeps_its_data(1);
}

#[test]
fn the_last_copy_of_a_dead_masters_data_is_not_given_to_the_other_master() {
    let other = Group::plan().replicas(1).start_servers();
    let (dead, shared) = (&other.servers[0], &other.servers[1]);
    dead.ok("SET owner other");
    dead.wait_until_copied_to(shared);
    dead.kill();
    let mut group = Group::plan().replicas(1).quorum(1).start_servers();
    let mut lines = group.sentinel_lines();
    // With this quorum nothing replaces the dead master, which the Sentinel never gets to read.
    lines.extend(monitor_lines("other", dead, 2, 1_000));
    for name in [MASTER_NAME, "other"] {
        lines.push(format!("sentinel failover-timeout {name} 500"));
        lines.push(format!(
            "sentinel known-replica {name} {}",
            shared.ip_port()
        ));
    }
    let sentinel = group.fleet.sentinel(Flavor::Ours, &lines);
    group.sentinels.push(sentinel.clone());
    hurry(&group);

    // A server of unknown origin is left alone for a few hello periods in any case.
    holds_for(seconds(4), "it waits for its own master", || {
        shared.points_at(dead)
    });

    assert_eq!(shared.ok("GET owner"), "other");
    Diagnosis::showing(&sentinel, &["shared-server", &shared.addr().to_string()]);
}
