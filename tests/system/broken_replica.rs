//! A replica that stopped syncing long ago is no reason to distrust a master that restarts.

use crate::restart_steps::*;
use crate::steps::*;
use crate::support::*;

/// The only replica holds [`KEYS`] keys, and is too stale to be promoted.
fn with_a_stale_replica(plan: Plan) -> Group {
    let group = plan.replicas(1).down_after(SHORT_DOWN_AFTER_MS).start();
    hurry(&group);
    fill(&group, "key", KEYS as usize - 1);
    stop_replication(&group.servers[1]);
    wait_until_stale(&group.servers[1]);
    group
}

#[test]
fn a_master_that_restarts_empty_serves_and_its_new_replicas_are_found() {
    let mut group = with_a_stale_replica(Group::plan());
    let master = group.servers[0].clone();

    master.restart();
    wait_until_restart_is_seen(&group);
    group.add_replica_of(&master);

    group.wait_until_settled();
    assert_eq!(group.agreed_master(), Some(master));
    assert_eq!(group.logged("+restart-guard"), 0);
}

#[test]
fn mending_the_replica_does_not_undo_what_was_written_since_the_restart() {
    let group = with_a_stale_replica(Group::plan());
    let (master, replica) = (&group.servers[0], &group.servers[1]);
    delay_full_syncs(master);
    master.restart();
    wait_until_restart_is_seen(&group);
    write_keys(master, "new", 500);

    // Its config file has no wrong password, and the restart hides how long its link was down.
    restart_cleanly(replica);

    assert_master_stays_with(&group, 500);
}

#[test]
fn a_clean_restart_after_the_backlog_was_freed_is_accepted() {
    let group = with_a_stale_replica(Group::plan().server_line("repl-backlog-ttl 1"));
    let master = &group.servers[0];
    // From then on, its snapshots carry no replication id.
    wait_eq("the backlog is freed", 0, || {
        master.info().number("repl_backlog_active")
    });
    write_keys(master, "late", 100);
    delay_full_syncs(master);

    restart_cleanly(master);
    wait_until_restart_is_seen(&group);
    resume_replication(&group.servers[1]);

    assert_restart_is_accepted_with(&group, KEYS + 100);
}
