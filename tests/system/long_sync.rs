//! Failovers after which one replica waits long for a full sync.

use crate::steps::*;
use crate::support::*;

/// The last replica is never chosen, has missed more than the backlog holds, and gets no full sync.
fn start_with_a_straggler(down_after_ms: u64) -> Group {
    let plan = Group::plan().down_after(down_after_ms);
    let mut group = plan.server_line("repl-backlog-size 16384").start_servers();
    set_priority(&group.servers[2], 0);
    group.start_sentinels();
    let [master, heir, straggler] = &group.servers[..] else {
        unreachable!()
    };
    for server in [master, heir] {
        server.ok("CONFIG SET repl-diskless-sync-delay 600");
    }
    stop_replication(straggler);
    for _ in 0..20 {
        master.ok(&format!("SET filler {}", "x".repeat(50_000)));
    }
    master.wait_until_copied_to(heir);
    resume_replication(straggler);
    group
}

#[track_caller]
fn assert_each_announces_once_before_the_sync(group: &Group, events: &[Events]) {
    let (heir, straggler) = (&group.servers[1], &group.servers[2]);
    wait_until("the straggler is repointed", || straggler.points_at(heir));
    wait_within(SOON, "every Sentinel announces the switch", || {
        events.iter().all(|heard| heard.count("+switch-master") > 0)
    });
    assert!(!straggler.follows(heir));

    heir.ok("CONFIG SET repl-diskless-sync-delay 0");
    group.wait_until_led_by(heir);
    assert_eq!(group.logged("+switch-master"), events.len());
}

#[test]
fn every_reply_names_the_new_master_before_the_old_one_is_demoted() {
    let group = start_with_a_straggler(10_000);
    let (leader, heir) = (&group.sentinels[0], &group.servers[1]);
    let events: Vec<_> = group.sentinels.iter().map(Node::events).collect();

    leader.ok("SENTINEL FAILOVER mymaster");
    wait_until("the demotion", || !group.servers[0].is_master());

    let address = heir.addr().to_string();
    assert!(leader.names(MASTER_NAME, heir));
    assert_eq!(leader.master(MASTER_NAME).addr(), address);
    let masters = leader.ok("SENTINEL MASTERS");
    assert_eq!(masters.items()[0].record().addr(), address);
    assert!(leader.info()["master0"].contains(&address));
    assert_each_announces_once_before_the_sync(&group, &events);
}

#[test]
fn the_switch_after_a_crash_is_announced_without_waiting_for_the_sync() {
    let group = start_with_a_straggler(1_000);
    let events: Vec<_> = group.sentinels.iter().map(Node::events).collect();

    group.servers[0].kill();

    assert_each_announces_once_before_the_sync(&group, &events);
}
