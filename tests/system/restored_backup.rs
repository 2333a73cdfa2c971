//! A master that an operator restarts from a backup is behind its replicas on purpose.

use crate::restart_steps::*;
use crate::steps::*;
use crate::support::*;

#[test]
fn a_backup_that_is_restored_after_flushall_reaches_the_replicas() {
    let group = start_for_a_restart(Group::plan());
    let master = &group.servers[0];
    let (snapshot, backup) = (
        master.dir().join("dump.rdb"),
        group.fleet.dir().join("backup.rdb"),
    );
    save(master);
    std::fs::copy(&snapshot, &backup).unwrap();
    master.ok("FLUSHALL");
    fill(&group, "after-the-accident", 1);

    master.stop();
    std::fs::rename(backup, snapshot).unwrap();
    master.start();

    assert_restart_is_accepted_with(&group, KEYS);
}
