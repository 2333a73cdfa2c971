//! Who takes over from a master whose writes are paused, or from the replica that holds the most.

use super::criteria::SelectionCriteria;
use super::holding::Share;
use super::selection::{Candidate, best_of, candidates};
use crate::sentinel::context::{Instant, ServerId};
use crate::sentinel::group::{Belonging, Listed, Report};

/// The length of the `PING` that a master sends down the replication stream, at most once a second, even when paused.
pub(super) const PING_BYTES: u64 = 14;

/// The best of the replicas that hold every write of the master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Heir {
    pub replica: ServerId,
    pub reason: &'static str,
    /// One that would make a better master is linked, and has yet to catch up.
    pub is_second_choice: bool,
}

pub fn heir(
    criteria: &SelectionCriteria,
    has_caught_up: impl Fn(ServerId) -> bool,
    now: Instant,
) -> Option<Heir> {
    let (ready, behind): (Vec<_>, Vec<_>) = candidates(criteria, now)
        .into_iter()
        .partition(|candidate| has_caught_up(candidate.member.id));
    let (best, reason) = best_of(criteria, &ready, now)?;
    let is_better = |other: &Candidate| {
        other.holding.share > Share::Outdated && other.preference() > best.preference()
    };
    Some(Heir {
        replica: best.member.id,
        reason: match behind.is_empty() {
            true => reason,
            false => "it is the best of those that have every write",
        },
        is_second_choice: behind.iter().any(is_better),
    })
}

/// Whether a replica holds every write of a master that is paused. `listed` is the master's line about it.
pub fn has_caught_up(master: &Report, listed: Option<&Listed>, replica: &Report) -> bool {
    let Some(last_write) = master.offset else {
        // Dragonfly gives no offsets on a master, but how many records each replica lacks.
        return listed.is_some_and(|listed| listed.offset.is_none() && listed.lag == Some(0));
    };
    replica.offset_in(master.history) >= Some(last_write)
}

/// Whether a master's offset moved between two reports though it was paused, as after someone's `CLIENT UNPAUSE`.
pub fn has_taken_writes(paused: &Report, demoted: &Report) -> bool {
    let offsets = demoted.offset_in(paused.history).zip(paused.offset);
    let moved = offsets.map_or(0, |(after, before)| after.saturating_sub(before));
    let span = demoted.received - paused.requested;
    !moved.is_multiple_of(PING_BYTES) || moved / PING_BYTES > span.as_secs() + 1
}

/// The replicas that are to copy what they lack from the one that holds the most, before one of them takes over.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CatchUp {
    pub preferred: ServerId,
    /// They must learn the source's next replication id, or they would need a full sync from the preferred one.
    pub others: Vec<ServerId>,
}

pub fn has_linked_candidate(criteria: &SelectionCriteria, now: Instant) -> bool {
    let all = candidates(criteria, now);
    all.iter().any(|it| it.holding.report.is_linked())
}

/// Whether a replica could copy what it lacks from the backlog of the one that is `ahead`.
pub(super) fn can_resume(ahead: &Report, replica: &Report) -> bool {
    let within_backlog = || Some((ahead.backlog_start?..=ahead.offset?).contains(&replica.offset?));
    !replica.is_master()
        && !replica.loading
        && (replica.run_id.is_none() || replica.run_id != ahead.run_id)
        && ahead.history.is_some()
        && replica.history == ahead.history
        && within_backlog() == Some(true)
}

/// `None` if `source` is to be the master itself.
pub fn catch_up_from(
    criteria: &SelectionCriteria,
    source: ServerId,
    now: Instant,
) -> Option<CatchUp> {
    let all = candidates(criteria, now);
    let source = all.iter().find(|candidate| candidate.member.id == source)?;
    let ahead = source.holding.report;
    if criteria.master.answers_as_master() || ahead.is_master() || source.holding.is_moving {
        return None;
    }
    let is_better = |other: &&Candidate| {
        other.preference() > source.preference() && can_resume(ahead, other.holding.report)
    };
    let rank = |candidate: &&Candidate| (candidate.preference(), candidate.holding.report.offset);
    let preferred = all.iter().filter(is_better).max_by_key(rank)?.member.id;
    let others = criteria.members.iter().filter(|member| {
        ![preferred, source.member.id].contains(&member.id)
            && member.belonging != Belonging::Foreign
            && member
                .report
                .as_ref()
                .is_ok_and(|report| can_resume(ahead, report))
    });
    Some(CatchUp {
        preferred,
        others: others.map(|member| member.id).collect(),
    })
}

/// Whether a replica has taken the replication id of `source`, which was promoted, and all that it held by then.
pub fn has_resumed(source: &Report, replica: &Report) -> bool {
    replica.history == source.history && replica.offset >= source.offset
}
