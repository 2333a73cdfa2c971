//! A replaced master is demoted on first sight, but only by a Sentinel that can be sure.

use crate::steps::*;
use crate::support::*;

#[test]
fn a_replaced_master_that_restarts_is_demoted_at_once() {
    let group = Group::plan().start();
    let new = group.crash_master();
    let old = &group.servers[0];

    old.start();

    wait_within(WELL_BEFORE_STOCK_CONVERTS, "it is demoted", || {
        old.points_at(&new)
    });
}

#[test]
fn a_replaced_master_is_demoted_as_soon_as_a_partition_heals() {
    isolated(|| {
        let group = Group::plan().start();
        let [old, first, second] = &group.servers[..] else {
            unreachable!()
        };
        let [one, two, cut_off] = &group.sentinels[..] else {
            unreachable!()
        };
        let partition = Partition::between(&[old, cut_off], &[first, second, one, two]);
        let new = wait_for("the majority fails over", || {
            [first, second]
                .into_iter()
                .find(|&server| one.names(MASTER_NAME, server))
        });
        // Long enough for the kernel to have slowed its own retries down.
        holds_for(seconds(7), "the minority keeps its master", || {
            cut_off.names(MASTER_NAME, old)
        });

        partition.heal();

        wait_within(WELL_BEFORE_STOCK_CONVERTS, "it is demoted", || {
            old.points_at(new)
        });
        group.wait_until_led_by(new);
    });
}

#[test]
fn without_a_majority_to_ask_the_demotion_waits_as_long_as_stock() {
    let group = Group::plan().start();
    let new = group.crash_master();
    let old = &group.servers[0];
    group.sentinels[1].kill();
    group.sentinels[2].kill();

    old.start();

    holds_for(WELL_BEFORE_STOCK_CONVERTS, "it stays a master", || {
        old.is_master()
    });
    old.wait_until_follows(&new);
}

#[test]
fn a_fresh_promotion_is_given_time_to_be_announced() {
    let group = Group::plan().start();
    group.tell_sentinels("SENTINEL DEBUG info-period 200");
    let promoted = &group.servers[1];

    promoted.ok("REPLICAOF NO ONE");

    holds_for(WELL_BEFORE_STOCK_CONVERTS, "it stays a master", || {
        promoted.is_master()
    });
    promoted.wait_until_follows(&group.servers[0]);
}

#[test]
fn a_sentinel_that_missed_the_failover_never_demotes_the_new_master() {
    let group = Group::plan().start();
    let (old, stale) = (&group.servers[0], &group.sentinels[2]);
    wait_until("it has saved what it knows", || {
        stale.config().matches("known-").count() == 4
    });
    stale.kill();
    let new = group.crash_master();
    for sentinel in &group.sentinels[..2] {
        let line = format!("sentinel monitor mymaster {}", new.ip_port());
        wait_until("the switch is saved", || sentinel.config().contains(&line));
        sentinel.kill();
    }

    old.start();
    stale.start();
    stale.ok("SENTINEL DEBUG publish-period 200 info-period 200");

    holds_for(seconds(4), "the new master stays one", || new.is_master());
    assert!(stale.names(MASTER_NAME, old));
    group.sentinels[0].start();
    group.wait_until_led_by(&new);
}

#[test]
fn while_a_peer_is_still_failing_over_the_demotion_waits_as_long_as_stock() {
    let flavors = [Flavor::Redis, Flavor::Ours, Flavor::Ours];
    let mut group = Group::plan()
        .sentinels(&flavors)
        .down_after(2_500)
        .start_servers();
    set_priority(&group.servers[2], 0);
    group.start_sentinels();
    let_only_one_stand(&group, &group.sentinels[0], 2);
    // The leader goes on waiting for this replica to sync.
    stop_replication(&group.servers[2]);
    let old = &group.servers[0];
    old.kill();
    let new = group.wait_for_new_master(old);
    group.tell_sentinels("SENTINEL SET mymaster quorum 2");

    old.start();

    holds_for(WELL_BEFORE_STOCK_CONVERTS, "it stays a master", || {
        old.is_master()
    });
    assert!(
        group.sentinels[0]
            .master(MASTER_NAME)
            .has_flag("failover_in_progress")
    );
    old.wait_until_follows(&new);
}
