//! Replicas that arrive between two reports of the master, as pods do in a rolling update.

use crate::steps::*;
use crate::support::*;

#[test]
fn a_replica_that_has_just_arrived_can_take_over() {
    let mut group = Group::plan().replicas(1).start();
    put_off_reports(&group);
    let master = group.servers[0].clone();

    // The old replica stays for now, since its absence would have the master asked more often.
    group.add_replica_of(&master);

    let fresh = &group.servers[2];
    wait_within(SOON, "every Sentinel knows the new replica", || {
        let mut sentinels = group.sentinels.iter();
        sentinels.all(|sentinel| sentinel.view_of(MASTER_NAME, fresh).is_some())
    });
    group.servers[1].kill();
    assert_eq!(&group.crash_master(), fresh);
}
