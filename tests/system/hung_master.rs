//! `SENTINEL FAILOVER` away from a master that does not answer, long before it counts as down.

use crate::support::*;

/// A failover that waits for the master's writes to pause gives up only after ten seconds.
const WITHOUT_WAITING_FOR_THE_MASTER: std::time::Duration = seconds(6);

fn goes_on_after(silence: impl FnOnce(&Node)) {
    let plan = Group::plan().replicas(1).sentinels(&[Flavor::Ours]);
    let group = plan.down_after(60_000).start();
    let (sentinel, heir) = (&group.sentinels[0], &group.servers[1]);
    silence(&group.servers[0]);

    sentinel.ok("SENTINEL FAILOVER mymaster");

    wait_within(WITHOUT_WAITING_FOR_THE_MASTER, "the switch", || {
        sentinel.names(MASTER_NAME, heir)
    });
    assert!(heir.is_master());
}

#[test]
fn a_plain_failover_does_not_wait_for_a_hung_master() {
    goes_on_after(Node::freeze);
}

#[test]
fn a_plain_failover_does_not_wait_for_somebody_elses_client_pause() {
    goes_on_after(|master| drop(master.ok("CLIENT PAUSE 60000")));
}
