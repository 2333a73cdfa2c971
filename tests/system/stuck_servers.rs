//! Servers that answer, and are stuck all the same.

use crate::doctor::Diagnosis;
use crate::support::*;

#[test]
fn a_master_that_waits_to_shut_down_is_replaced() {
    let group = Group::plan().server_line("shutdown-timeout 600").start();
    let master = &group.servers[0];
    group.servers[1].freeze();
    master.ok("SET unconfirmed 1");

    master.client().send("SHUTDOWN").unwrap();

    assert_eq!(group.wait_for_new_master(master), group.servers[2]);
    assert_eq!(group.servers[2].ok("GET unconfirmed"), "1");
}

#[test]
fn a_master_whose_own_failover_never_ends_is_replaced_and_rejoins() {
    for options in ["", " TIMEOUT 100 FORCE"] {
        let group = Group::plan().servers(Flavor::Valkey).start();
        let [master, target, other] = &group.servers[..] else {
            unreachable!()
        };
        target.freeze();
        master.ok("SET unconfirmed 1");

        master.ok(&format!("FAILOVER TO {}{options}", target.ip_port()));

        assert_eq!(&group.wait_for_new_master(master), other);
        master.wait_until_follows(other);
    }
}

#[test]
fn a_function_that_never_ends_is_killed() {
    let group = Group::plan()
        .server_line("busy-reply-threshold 100")
        .start();
    let master = &group.servers[0];
    let library = "#!lua name=app\nredis.register_function{function_name='stuck', \
                   callback=function() while true do end end, flags={'no-writes'}}";
    let mut client = master.client();
    client.call_args(&["FUNCTION", "LOAD", library]);

    client.send("FCALL_RO stuck 0").unwrap();

    master.wait_for_log("Slow script detected");
    wait_until("it answers again", || {
        master.try_call("PING").is_ok_and(|reply| reply == "PONG")
    });
}

#[test]
fn a_replaced_master_that_cannot_save_loses_its_clients_and_keeps_its_role() {
    let group = Group::plan().server_line("save 3600 1").start();
    let master = &group.servers[0];
    let mut client = master.client();
    let snapshot = master.dir().join("dump.rdb");
    _ = std::fs::remove_file(&snapshot);
    std::fs::create_dir(snapshot).unwrap();

    client.call("BGSAVE");

    group.wait_for_new_master(master);
    wait_until("the client is disconnected", || {
        client.try_call("GET seed").is_err()
    });
    wait_until("it is still a master", || master.is_master());
}

#[test]
fn a_coordinated_failover_is_flagged_and_says_if_the_master_times_out() {
    let group = Group::plan().down_after(3_000).start();
    let sentinel = &group.sentinels[0];
    let events = sentinel.events();
    group.tell_sentinels("SENTINEL SET mymaster quorum 4");
    sentinel.ok("SENTINEL SET mymaster quorum 2");
    group.servers[0].freeze();

    sentinel.ok("SENTINEL FAILOVER mymaster COORDINATED");

    assert!(
        sentinel
            .master(MASTER_NAME)
            .has_flag("coordinated_failover")
    );
    events.wait_for("-failover-abort-master-timeout");
}

#[test]
fn doctor_warns_if_only_some_servers_persist() {
    let group = Group::plan().start();
    group.servers[0].ok("CONFIG SET appendonly yes");
    Diagnosis::showing(&group.sentinels[0], &["warning mixed-persistence"]);
}
