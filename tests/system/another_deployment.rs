//! Addresses that pass to another deployment, and Sentinels that only seem to be of one.

use crate::steps::*;
use crate::support::*;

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

/// The server at index `reused` comes back as a replica of theirs, and every Sentinel of ours has found that out.
fn with_a_reused_address(plan: Plan, reused: usize) -> (Group, Group) {
    let (ours, theirs) = (
        plan.option("failover-timeout", 2_000).start(),
        another_deployment(),
    );
    hurry(&theirs);
    let reused = &ours.servers[reused];
    reused.kill();
    reused.wipe();
    reused.configure(&[
        format!("replicaof {}", theirs.servers[0].ip_port()),
        "replica-priority 1".into(),
    ]);
    reused.start();
    for sentinel in &ours.sentinels {
        sentinel.wait_for_log("+foreign-server");
    }
    (ours, theirs)
}

#[test]
fn a_server_of_another_deployment_at_a_reused_address_is_left_alone() {
    let (ours, theirs) = with_a_reused_address(Group::plan(), 2);
    hurry(&ours);

    let reused = &ours.servers[2];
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
fn a_master_whose_address_passes_to_another_deployment_is_replaced() {
    let ours = Group::plan()
        .down_after(300_000)
        .option("restart-guard", "no")
        .start();
    let theirs = another_deployment();
    hurry(&theirs);
    let [reused, replicas @ ..] = &ours.servers[..] else {
        unreachable!()
    };
    // So that they do not copy the other deployment's data first.
    replicas.iter().for_each(stop_replication);
    reused.kill();
    reused.configure(&[format!("replicaof {}", theirs.servers[0].ip_port())]);

    reused.start();

    assert_eq!(
        ours.wait_for_new_master(reused).ok("GET owner"),
        Value::NullBulk
    );
    assert!(reused.follows(&theirs.servers[0]));
    assert!(theirs.sentinels[0].peers(MASTER_NAME).is_empty());
}

#[test]
fn a_replica_of_another_master_that_we_monitor_is_left_to_that_one() {
    let mut group = Group::plan()
        .sentinels(&[Flavor::Ours])
        .option("failover-timeout", 1_000)
        .start();
    let other = group.fleet.server(Flavor::Redis, &[] as &[&str]);
    group.add_replica_of(&other);
    let (sentinel, moved) = (&group.sentinels[0], &group.servers[2]);
    sentinel.ok(&format!("SENTINEL MONITOR other {} 1", other.ip_port()));
    sentinel.wait_until_knows("other", 1, 0);

    moved.ok(&format!("REPLICAOF {}", other.ip_port()));
    moved.wait_until_follows(&other);
    hurry(&group);

    sentinel.wait_for_log("+foreign-server");
    holds_for(seconds(3), "it is not repointed", || {
        moved.points_at(&other)
    });
}

#[test]
fn a_failover_to_a_foreign_server_adopts_it() {
    let (ours, theirs) =
        with_a_reused_address(Group::plan().replicas(1).sentinels(&[Flavor::Ours]), 1);
    let [master, reused] = &ours.servers[..] else {
        unreachable!()
    };
    theirs.sentinels[0].kill();
    master.kill();
    ours.sentinels[0].wait_for_log("it belongs to another deployment");

    ours.sentinels[0].ok(&format!(
        "SENTINEL FAILOVER mymaster TO {}",
        reused.ip_port()
    ));

    assert_eq!(&ours.wait_for_new_master(master), reused);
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
    let plan = Group::plan().replicas(0).sentinels(&[Flavor::Ours; 2]);
    let (ours, _theirs) = with_a_reused_address(plan, 0);
    let sentinel = &ours.sentinels[0];
    assert_eq!(sentinel.peers(MASTER_NAME).len(), 1);

    sentinel.ok("SENTINEL RESET mymaster");

    wait_eq("it takes their epoch", 50, || {
        sentinel.master(MASTER_NAME).number("config-epoch")
    });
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
