//! Whether a master has come back from a restart with less data than a replica can take over with.

use super::Group;
use super::replication::{is_current, was_promoted};
use super::selection::eligibility;
use crate::sentinel::Instant;
use crate::sentinel::lineage::Lineage;
use crate::sentinel::report::Report;

/// The reports of the replicas that could take over from the restarted `master`, with the data from before.
pub fn successors<'a>(
    group: &'a Group,
    master: &'a Report,
    now: Instant,
) -> impl Iterator<Item = &'a Report> {
    group.members.iter().filter_map(move |member| {
        eligibility(group, member, now).ok().filter(|replica| {
            (is_current(group, member, replica, now) || was_promoted(group, member, replica, now))
                && replica.has_keys()
                && replica.history != master.history
        })
    })
}

/// Whether such a replica holds what the restarted `master` has lost.
pub fn has_lost_data(group: &Group, master: &Report, now: Instant) -> bool {
    successors(group, master, now)
        .any(|replica| holds_less(group.lineage, master, replica) && !is_restore(master, replica))
}

fn holds_less(lineage: &Lineage, master: &Report, replica: &Report) -> bool {
    match lineage.position(master).zip(lineage.position(replica)) {
        Some((own, replicas)) => own < replicas,
        // Where clients may have written every key since the start, most of the replica's must be missing too.
        None => (master.started_empty).unwrap_or_else(|| has_under_half_the_keys(master, replica)),
    }
}

/// A backup that is put back after an accident is behind the replicas too, but it has the keys that they lack.
fn is_restore(master: &Report, replica: &Report) -> bool {
    has_under_half_the_keys(replica, master)
}

fn has_under_half_the_keys(report: &Report, other: &Report) -> bool {
    let keys = report.keys.zip(other.keys);
    keys.is_some_and(|(own, others)| own.saturating_mul(2) < others)
}
