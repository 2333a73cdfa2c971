//! Masters at `maxmemory` or `maxclients`.

use crate::steps::*;
use crate::support::*;

#[test]
fn a_master_that_returns_out_of_memory_is_demoted() {
    let group = Group::plan().replicas(1).start();
    let old = &group.servers[0];
    // Redis 7.0 then refuses whatever is queued in a transaction.
    old.ok("CONFIG SET maxmemory 1");

    old.freeze();
    let new = group.wait_for_new_master(old);
    old.thaw();

    wait_within(SOON, "the demotion", || old.points_at(&new));
    wait_until("the role is saved", || old.config().contains("replicaof"));
    old.wait_until_follows(&new);
}

#[test]
fn a_planned_failover_loses_nothing_when_the_master_admits_no_more_clients() {
    let plan = Group::plan().down_after(10_000);
    let group = plan.server_line("maxclients 40").start();
    let old = &group.servers[0];
    let writer = group.writer();
    let admitted = || {
        let mut client = old.client();
        let reply = client.try_call("PING");
        reply.is_ok_and(|reply| reply == "PONG").then_some(client)
    };
    let _idle: Vec<_> = std::iter::from_fn(admitted).collect();

    group.sentinels[0].ok("SENTINEL FAILOVER mymaster");

    let report = writer.finish(&group.wait_for_new_master(old));
    let forced = group.logged("+failover-forced");
    assert_eq!((report.lost, forced), (0, 0), "{report:?}");
}
