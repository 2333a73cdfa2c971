//! More links than the open-file limit allows.

use std::process::Command;

use crate::doctor::Diagnosis;
use crate::driver::start_through;
use crate::support::*;

/// In a user namespace, not even root can raise the limit again.
const LIMITED: [&str; 4] = ["prlimit", "--nofile=250", "unshare", "--map-root-user"];
/// With two links each, these alone pass that limit.
const BYSTANDERS: usize = 130;

/// A Sentinel, not yet started, on many masters that are all `crowd`, and on `lines` after them.
fn crowded(fleet: &Fleet, crowd: &Node, lines: Vec<String>) -> Node {
    let bystander = |index| monitor_lines(&format!("m{index}"), crowd, 2, 30_000);
    let all: Vec<_> = (0..BYSTANDERS).flat_map(bystander).chain(lines).collect();
    fleet.prepare_sentinel(Flavor::Ours, &all)
}

#[test]
fn short_sentinels_find_each_other_save_serve_clients_and_fail_over() {
    let mut group = Group::plan().replicas(1).down_after(3_000).start_servers();
    let crowd = group.fleet.server(Flavor::Redis, &["maxclients 1000"]);
    for _ in 0..2 {
        let sentinel = crowded(&group.fleet, &crowd, group.sentinel_lines());
        start_through(&sentinel, &LIMITED);
        group.sentinels.push(sentinel);
    }
    group.wait_until_settled();
    let sentinel = &group.sentinels[0];
    let mut clients: Vec<_> = (0..10).map(|_| sentinel.client()).collect();

    group.crash_master();

    assert!(
        clients
            .iter_mut()
            .all(|client| client.call("PING") == "PONG")
    );
    Diagnosis::showing(
        sentinel,
        &["error few-descriptors", "open-file limit of 250"],
    );
    assert!((1..=3).contains(&sentinel.logged("Raise the limit to 11264")));
    assert_eq!(group.logged("Too many open files"), 0);
}

#[test]
fn subscriptions_give_way_to_a_lower_limit_and_return_with_a_higher_one() {
    let fleet = Fleet::new();
    let crowd = fleet.server(Flavor::Redis, &[""]);
    let lines = monitor_lines(MASTER_NAME, &crowd, 2, 30_000);
    let sentinel = crowded(&fleet, &crowd, lines);
    sentinel.start();
    let masters = BYSTANDERS + 1;
    let links = |kind: &str| crowd.ok("CLIENT LIST").text().matches(kind).count();
    let allow = |count: u32| {
        let pid = format!("--pid={}", sentinel.pid());
        run(Command::new("prlimit").args([pid, format!("--nofile={count}:")]))
    };
    wait_eq("all are subscribed", masters, || links("-pubsub "));

    allow(250);

    wait_until("subscriptions are closed", || links("-pubsub ") < 50);
    assert_eq!(links("-cmd "), masters);
    let listed = sentinel.ok("SENTINEL MASTERS");
    assert!(
        listed
            .items()
            .iter()
            .all(|master| &master.record()["flags"] == "master")
    );

    allow(1000);

    wait_eq("all are subscribed again", masters, || links("-pubsub "));
    assert!(!Diagnosis::of(&sentinel).shows(&["few-descriptors"]));
}
