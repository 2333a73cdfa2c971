//! A former master that returns in unfamiliar company is still ours, and is demoted.

use crate::restart_steps::*;
use crate::steps::*;
use crate::support::*;

/// The first master is dead, and its successor has a key that it lacks.
fn after_a_failover(plan: Plan) -> (Group, Node) {
    let group = plan.option("failover-timeout", 5_000).start();
    hurry(&group);
    let new = group.crash_master();
    new.ok("SET since 1");
    (group, new)
}

#[test]
fn a_former_master_that_returns_with_a_replica_of_its_own_is_demoted() {
    isolated(|| {
        let (mut group, new) = after_a_failover(Group::plan().server_line("appendonly yes"));
        let old = group.servers[0].clone();
        let partition = Partition::between(&[&old], &Vec::from_iter(&group.sentinels));
        old.start();
        group.add_replica_of(&old);

        partition.heal();

        old.wait_until_follows(&new);
        assert_eq!(masters(&group), [new]);
        assert_eq!(old.ok("GET since"), "1");
        assert_eq!(group.logged("+foreign-server"), 0);
    });
}

#[test]
fn a_forgotten_master_that_returns_empty_with_a_sentinel_from_the_template_is_demoted() {
    let (group, new) = after_a_failover(Group::plan());
    for sentinel in &group.sentinels {
        sentinel.ok("SENTINEL RESET mymaster");
        sentinel.wait_until_knows(MASTER_NAME, 1, 2);
    }
    let (old, rebuilt) = (&group.servers[0], &group.sentinels[0]);
    rebuilt.kill();
    rebuilt.configure(&group.sentinel_lines());

    for node in [old, rebuilt] {
        node.wipe();
        node.start();
    }

    assert_eq!(group.wait_for_rest(), new);
    assert_all_hold(&group, 2);
}
