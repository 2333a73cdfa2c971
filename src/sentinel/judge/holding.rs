//! The one record of what a server holds: its place in the master's history, and whether that can still move.

use std::time::Duration;

use super::criteria::{MasterState, Member, SelectionCriteria};
use super::promoted::was_promoted;
use crate::sentinel::context::{Instant, seconds};
use crate::sentinel::group::{Lineage, ReplicationLink, Report};

/// INFO gives ages as differences of whole seconds, on a clock that is itself cached.
pub(super) const INFO_AGE_ERROR: Duration = seconds(2);

#[derive(Clone, Copy)]
pub struct Holding<'a> {
    /// Has its history and its offset.
    pub report: &'a Report,
    pub share: Share,
    /// More may still reach it, so its offset is only that of the moment when it was read.
    pub is_moving: bool,
}

/// How much of the master's data a server holds, as far as that can be proven.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Share {
    /// It restarted, was detached or lost the master before we did, or nothing is known.
    Outdated,
    /// It replicated for as long as the master was seen, but lacks writes that the master has reported.
    Trailing,
    /// It lacks nothing that we know of, but still hears the master, which may have more.
    Fed,
    UpToDate,
    /// It was made a master after the master was last seen.
    Promoted,
}

impl<'a> Holding<'a> {
    pub fn of(
        criteria: &SelectionCriteria,
        member: &Member,
        report: &'a Report,
        now: Instant,
    ) -> Self {
        let is_fed = is_fed(criteria.master, report);
        let trails = trails(criteria.lineage, report);
        let share = if was_promoted(criteria, member, report, now) {
            Share::Promoted
        } else if !has_followed(criteria, member, report, now)
            || trails && !was_in_touch(criteria, report, now)
        {
            Share::Outdated
        } else if trails && criteria.master != MasterState::Serving {
            Share::Trailing
        } else if is_fed {
            Share::Fed
        } else {
            Share::UpToDate
        };
        let may_drain = member.has_moved && report.is_linked();
        Self {
            report,
            share,
            is_moving: is_fed || may_drain && criteria.master != MasterState::Paused,
        }
    }

    /// Two offsets that both still move were read at different moments, and say nothing.
    pub fn lacks_writes_of(&self, lineage: &Lineage, other: &Self) -> bool {
        !(self.is_moving && other.is_moving) && is_behind(lineage, self.report, other.report)
    }
}

/// How long ago it lost its master, if it says.
pub fn link_down_for(report: &Report, now: Instant) -> Option<Duration> {
    match report.upstream.as_ref()?.link {
        ReplicationLink::Up => Some(Duration::ZERO),
        ReplicationLink::DownFor(span) => Some(span.saturating_add(now - report.received)),
        ReplicationLink::NeverUp | ReplicationLink::Down => None,
    }
}

fn is_since_master_was_seen(criteria: &SelectionCriteria, age: Option<Duration>) -> bool {
    let ages = age.zip(criteria.master_unseen_for);
    ages.is_some_and(|(age, unseen)| age <= unseen.saturating_add(INFO_AGE_ERROR))
}

/// Whether it had its link for as long as the master was seen, and has not restarted since.
fn has_followed(
    criteria: &SelectionCriteria,
    member: &Member,
    report: &Report,
    now: Instant,
) -> bool {
    let is_placed = criteria.lineage.is_shared_by(report);
    let has_masters_data = match criteria.master {
        // One that follows the restarted master under an id that is new to us has copied it.
        MasterState::Restarted { .. } => is_placed,
        MasterState::Serving | MasterState::Paused => {
            report.is_linked() && (is_placed || member.follows_master)
        }
        MasterState::Silent { .. } => is_placed || member.follows_master,
        MasterState::NotOurMaster => false,
    };
    has_masters_data && is_since_master_was_seen(criteria, link_down_for(report, now))
}

/// A link that is cut stays up for a minute, but carries nothing.
fn was_in_touch(criteria: &SelectionCriteria, report: &Report, now: Instant) -> bool {
    let heard_ago = report.upstream.as_ref().and_then(|it| it.heard_ago);
    let heard_ago = heard_ago.map(|ago| ago.saturating_add(now - report.received));
    !report.is_linked() || is_since_master_was_seen(criteria, heard_ago)
}

/// A master that a replica still hears is only hidden from us.
fn is_fed(master: MasterState, report: &Report) -> bool {
    let heard_ago = report.upstream.as_ref().and_then(|it| it.heard_ago);
    report.is_linked()
        && match master {
            MasterState::Serving => true,
            MasterState::Silent { since, .. } => {
                heard_ago.is_some_and(|ago| since + ago + INFO_AGE_ERROR < report.requested)
            }
            _ => false,
        }
}

/// Whether it lacks writes that the master has reported.
pub(super) fn trails(lineage: &Lineage, report: &Report) -> bool {
    let positions = lineage.position(report).zip(lineage.masters_position());
    positions.is_some_and(|(own, masters)| own < masters)
}

/// Whether `report` provably shows less than `other`.
pub(super) fn is_behind(lineage: &Lineage, report: &Report, other: &Report) -> bool {
    let positions = lineage.position(report).zip(lineage.position(other));
    if let Some((own, others)) = positions.filter(|_| report.history != other.history) {
        return own < others;
    }
    let offsets = report.offset.zip(other.offset_in(report.history));
    report.history.is_some() && offsets.is_some_and(|(own, others)| own < others)
}

/// Whether the master is known to have stopped. One that is merely silent may be behind a partition that heals in
/// steps, and taking writes.
pub fn master_has_stopped(criteria: &SelectionCriteria, report: &Report, now: Instant) -> bool {
    let MasterState::Silent {
        since,
        refuses_dials,
    } = criteria.master
    else {
        return true;
    };
    let saw_it_close = !report.is_linked()
        && link_down_for(report, now)
            .is_some_and(|down| now - since <= down.saturating_add(INFO_AGE_ERROR));
    refuses_dials || saw_it_close
}
