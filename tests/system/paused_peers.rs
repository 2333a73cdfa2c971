//! `SENTINEL DOCTOR` where only the peers still know of a pause.

use crate::doctor::Diagnosis;
use crate::support::*;

#[test]
fn doctor_says_no_while_paused_peers_would_block_the_failover() {
    let group = Group::plan().replicas(1).start();
    let sentinel = &group.sentinels[0];
    sentinel.ok("SENTINEL PAUSE mymaster 600000");
    sentinel.restart();
    group.wait_until_settled();

    let diagnosis = Diagnosis::of(sentinel);
    assert!(!diagnosis.can_fail_over, "{diagnosis:#?}");

    group.tell_sentinels("SENTINEL RESUME mymaster");
    wait_until("DOCTOR says yes", || Diagnosis::of(sentinel).can_fail_over);
}
