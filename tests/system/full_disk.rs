//! Servers that cannot save, and so answer `MISCONF`.

use std::fs;

use crate::restart_steps::save;
use crate::steps::*;
use crate::support::*;

/// A folder in the place of the snapshot fails every save, even one by root.
fn break_disk(server: &Node) {
    let snapshot = server.dir().join("dump.rdb");
    let _ = fs::remove_file(&snapshot);
    fs::create_dir(snapshot).unwrap();
    let order = ["CONFIG", "SET", "save", "3600 1"];
    assert_eq!(server.client().call_args(&order), "OK");
    wait_until("a save begins", || !server.call("BGSAVE").is_error());
    wait_until("it fails", || server.call("PING").is_error());
}

#[test]
fn a_master_that_cannot_save_is_replaced_and_demoted_only_once_it_can() {
    let group = Group::plan().start();
    hurry(&group);
    let old = &group.servers[0];

    break_disk(old);

    let new = group.wait_for_new_master(old);
    // As a replica it would panic at the first write from its master.
    holds_for(seconds(3), "the old master is running", || {
        new.ok("INCR counter");
        old.is_running()
    });

    fs::remove_dir(old.dir().join("dump.rdb")).unwrap();
    save(old);
    new.wait_until_copied_to(old);
    assert_eq!(old.ok("GET counter").text(), new.ok("GET counter").text());
}

#[test]
fn a_replica_that_cannot_save_is_not_promoted() {
    // It is not down yet, so only its last answer speaks against it.
    let plan = Group::plan().sentinels(&[Flavor::Ours]).down_after(60_000);
    let mut group = plan.start_servers();
    set_priority(&group.servers[1], 1);
    group.start_sentinels();
    let sentinel = &group.sentinels[0];
    break_disk(&group.servers[1]);
    sentinel.wait_for_log("MISCONF");

    sentinel.ok("SENTINEL FAILOVER mymaster");

    let new = group.wait_for_new_master(&group.servers[0]);
    assert_eq!(new, group.servers[2]);
}
