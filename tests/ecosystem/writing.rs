//! Each client keeps writing through every kind of failover, without being restarted.
//!
//! With `--nocapture`, each test prints how long its client took to reach the new master.

use std::time::Instant;

use crate::applications::{self, Application};
use crate::support::*;

type Start = fn(&Group) -> Application;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Failover {
    Crash,
    Hang,
    Planned,
}

impl Failover {
    fn plan(self) -> Plan {
        // Writes are paused for half of down-after at most, which a busy machine must not use up.
        Group::plan().down_after(if self == Self::Planned { 30_000 } else { 2_000 })
    }

    /// Returns the new master, once the application writes to it.
    #[track_caller]
    fn run(self, group: &Group, application: &Application) -> Node {
        let old = &group.servers[0];
        application.wait_for_writes(old);
        let start = Instant::now();
        match self {
            Self::Crash => old.kill(),
            Self::Hang => old.freeze(),
            // Clients ask the first Sentinel first, so they see the leader's view of things.
            Self::Planned => drop(group.sentinels[0].ok("SENTINEL FAILOVER mymaster")),
        }
        let new = group.wait_for_new_master(old);
        application.wait_for_a_write(&new);
        let test = std::thread::current();
        println!("{}: {:.2?}", test.name().unwrap(), start.elapsed());
        application.wait_for_writes(&new);
        new
    }

    #[track_caller]
    fn finish(self, application: &Application, master: &Node) {
        application.wait_for_writes(master);
        if self == Self::Planned {
            let lost = application.missing_from(master);
            assert!(lost.is_empty(), "acknowledged and lost: {lost:?}");
        }
    }
}

fn comes_through(failover: Failover, plan: Plan, start: Start) {
    let group = plan.start();
    let application = start(&group);
    let new = failover.run(&group, &application);
    if failover != Failover::Hang {
        group.wait_until_led_by(&new);
    }
    failover.finish(&application, &new);
}

/// The sync is held back until writes have resumed, so a client that has to wait for it fails.
fn comes_through_with_a_full_sync(failover: Failover, start: Start) {
    let group = failover.plan().start();
    let application = start(&group);
    let straggler = &group.servers[2];
    delay_full_syncs(&group, 3_600);
    break_history(straggler, &group.servers[0]);

    let new = failover.run(&group, &application);
    wait_until("the straggler asks the new master for a full sync", || {
        straggler.points_at(&new) && new.info().number("sync_full") > 0
    });
    application.wait_for_writes(&new);
    assert!(!straggler.follows(&new), "the sync was not held back");

    delay_full_syncs(&group, 0);
    group.wait_until_led_by(&new);
    failover.finish(&application, &new);
}

fn delay_full_syncs(group: &Group, seconds: u32) {
    for server in group.servers.iter().filter(|server| server.is_running()) {
        server.ok(&format!(
            "CONFIG SET repl-diskless-sync yes repl-diskless-sync-delay {seconds}"
        ));
    }
}

/// Leaves `replica` with a replication id that no other server knows, and unfit for promotion.
fn break_history(replica: &Node, master: &Node) {
    let mut client = replica.client();
    for line in [
        "MULTI",
        "CONFIG SET replica-priority 0",
        "REPLICAOF NO ONE",
        &format!("REPLICAOF {}", master.ip_port()),
        "EXEC",
    ] {
        let reply = client.call(line);
        assert!(!reply.is_error(), "`{line}` got {reply:?}");
    }
}

macro_rules! test_each {
    ($($client:ident),*) => {$(
        mod $client {
            use super::Failover::*;
            use super::{applications::$client as start, comes_through, comes_through_with_a_full_sync};

            #[test]
            fn crash() {
                comes_through(Crash, Crash.plan(), start);
            }

            #[test]
            fn crash_with_a_full_sync() {
                comes_through_with_a_full_sync(Crash, start);
            }

            #[test]
            fn hang() {
                comes_through(Hang, Hang.plan(), start);
            }

            #[test]
            fn planned() {
                comes_through(Planned, Planned.plan(), start);
            }

            #[test]
            fn planned_with_a_full_sync() {
                comes_through_with_a_full_sync(Planned, start);
            }
        }
    )*};
}

test_each!(
    haproxy, ioredis, node_redis, phpredis, predis, redis_cli, redis_py, redis_rb, redis_rs
);

#[test]
fn haproxy_checks_servers_that_have_a_password() {
    let plan = Failover::Planned
        .plan()
        .server_line("requirepass secret")
        .server_line("masterauth secret")
        .option("auth-pass", "secret");
    comes_through(Failover::Planned, plan, applications::haproxy);
}
