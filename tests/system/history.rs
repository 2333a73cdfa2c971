//! `SENTINEL HISTORY`.

use crate::steps::{let_only_one_stand, set_priority};
use crate::support::*;

/// Each failover's fields, and its steps.
#[track_caller]
fn history(sentinel: &Node, name: &str) -> Vec<(Record, Record)> {
    let split = |entry: &Value| {
        let [fields @ .., _, steps] = entry.items() else {
            panic!("{entry:?}")
        };
        (Value::Array(fields.into()).record(), steps.record())
    };
    let reply = sentinel.ok(format!("SENTINEL HISTORY {name}").trim());
    reply.items().iter().map(split).collect()
}

#[test]
fn a_failover_is_recorded_by_its_leader_and_by_those_who_watch() {
    let mut group = Group::plan().start_servers();
    set_priority(&group.servers[2], 10);
    group.start_sentinels();
    let (leader, observer) = (&group.sentinels[0], &group.sentinels[1]);
    assert!(history(leader, "").is_empty());
    assert!(leader.call("SENTINEL HISTORY nobody").is_error());
    let_only_one_stand(&group, leader, 2);
    let new = group.crash_master();

    let (record, steps) = history(leader, MASTER_NAME).remove(0);
    assert_eq!(&record["outcome"], "completed");
    assert_eq!(&record["cause"], "the master did not answer");
    assert_eq!(record["epoch"], leader.master(MASTER_NAME)["config-epoch"]);
    assert_eq!(record["leader"], leader.id());
    assert_eq!(record["old-master"], group.servers[0].addr().to_string());
    assert_eq!(record["new-master"], new.addr().to_string());
    assert_eq!(&record["choice"], "it has the best priority");
    let started = chrono::DateTime::parse_from_rfc3339(&record["started-at"]).unwrap();
    assert!((0..600).contains(&(chrono::Utc::now().timestamp() - started.timestamp())));
    let order = [
        "silent", "sdown", "odown", "elected", "selected", "promoted", "switched",
    ];
    let times = order.map(|step| steps[step].parse::<f64>().unwrap());
    assert!(times.is_sorted() && times[1] >= 1000.0, "{steps:?}");

    let (seen, _) = history(observer, "").remove(0);
    assert_eq!(
        (&seen["outcome"], &seen["new-master"]),
        ("observed", &record["new-master"])
    );
}

#[test]
fn attempts_are_kept_with_their_reason_and_outlast_their_master() {
    let mut group = Group::plan()
        .replicas(1)
        .sentinels(&[Flavor::Ours])
        .start_servers();
    set_priority(&group.servers[1], 0);
    group.start_sentinels();
    let sentinel = &group.sentinels[0];
    sentinel.ok(&format!(
        "SENTINEL MONITOR other {} 2",
        group.servers[1].ip_port()
    ));
    group.servers[0].kill();
    sentinel.wait_for_log("-failover-abort-no-good-slave");
    sentinel.ok("SENTINEL REMOVE mymaster");

    let (record, _) = history(sentinel, MASTER_NAME).pop().unwrap();
    assert_eq!(
        (&record["outcome"], &record["new-master"]),
        ("abandoned", "")
    );
    assert!(record["note"].contains("replica"), "{record:?}");
    assert!(history(sentinel, "other").is_empty());
}
