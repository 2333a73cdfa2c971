//! Whether a master has come back from a restart with less data than a replica can take over with.

use super::criteria::SelectionCriteria;
use super::holding::Share;
use super::selection::eligibility;
use crate::sentinel::context::Instant;
use crate::sentinel::group::{Lineage, Report};

/// The reports of the replicas that could take over from the restarted `master`, with the data from before.
pub fn replacements<'a>(
    criteria: &'a SelectionCriteria,
    master: &'a Report,
    now: Instant,
) -> impl Iterator<Item = &'a Report> {
    criteria.members.iter().filter_map(move |member| {
        let holding = eligibility(criteria, member, now).ok()?;
        let replica = holding.report;
        // One that trails the master still has more than the master has kept.
        let may_take_over = holding.share >= Share::Trailing && replica.has_keys();
        (may_take_over && replica.history != master.history).then_some(replica)
    })
}

/// Whether such a replica holds what the restarted `master` has lost.
pub fn has_lost_data(criteria: &SelectionCriteria, master: &Report, now: Instant) -> bool {
    replacements(criteria, master, now).any(|replica| {
        holds_less(criteria.lineage, master, replica) && !is_restore(master, replica)
    })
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
