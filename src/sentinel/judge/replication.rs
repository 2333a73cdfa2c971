//! How much of the master's data a server holds, as far as that can be proven.

use std::time::Duration;

use super::criteria::{MasterState, Member, SelectionCriteria};
use crate::sentinel::context::{Instant, millis, seconds};
use crate::sentinel::group::{Lineage, Listed, ReplicationLink, Report};

/// INFO gives ages as differences of whole seconds, on a clock that is itself cached.
pub(super) const INFO_AGE_ERROR: Duration = seconds(2);
/// A replica in sync has a write this long after its master.
const USUAL_LAG: Duration = millis(500);

/// How long ago it lost its master, if it says.
pub fn link_down_for(report: &Report, now: Instant) -> Option<Duration> {
    match report.upstream.as_ref()?.link {
        ReplicationLink::Up => Some(Duration::ZERO),
        ReplicationLink::DownFor(span) => Some(span.saturating_add(now - report.received)),
        ReplicationLink::NeverUp | ReplicationLink::Down => None,
    }
}

/// Whether it was in sync for as long as the master was seen, and has not restarted since.
pub fn was_in_sync(
    criteria: &SelectionCriteria,
    member: &Member,
    report: &Report,
    now: Instant,
) -> bool {
    let is_placed = criteria.lineage.is_shared_by(report);
    let has_masters_data = match criteria.master {
        // One that follows the restarted master under an id that is new to us has copied it.
        MasterState::Restarted { .. } => is_placed,
        MasterState::Serving => report.is_linked() && (is_placed || member.follows_master),
        MasterState::Silent { .. } => is_placed || member.follows_master,
        MasterState::NotOurMaster => false,
    };
    let kept_its_link = link_down_for(report, now)
        .zip(criteria.master_unseen_for)
        .is_some_and(|(down, unseen)| down <= unseen.saturating_add(INFO_AGE_ERROR));
    has_masters_data && kept_its_link && !trails_master(criteria.lineage, report)
}

/// Whether it was in sync, and the master has nothing newer: one that a replica still hears is only hidden from us.
pub fn is_current(
    criteria: &SelectionCriteria,
    member: &Member,
    report: &Report,
    now: Instant,
) -> bool {
    let heard_ago = report.upstream.as_ref().and_then(|it| it.heard_ago);
    let still_hears_master = match (criteria.master, heard_ago) {
        (MasterState::Silent { since, .. }, Some(ago)) => {
            report.is_linked() && since + ago + INFO_AGE_ERROR < report.requested
        }
        _ => false,
    };
    was_in_sync(criteria, member, report, now) && !still_hears_master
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

/// Whether it lacks writes that the master had reported well before.
fn trails_master(lineage: &Lineage, report: &Report) -> bool {
    let positions = lineage.position(report).zip(lineage.masters_position());
    positions
        .is_some_and(|(own, (masters, at))| own < masters && at + USUAL_LAG <= report.requested)
}

/// Whether `report` provably holds less than `other`.
pub fn is_behind(lineage: &Lineage, report: &Report, other: &Report) -> bool {
    if let Some((own, others)) = lineage.position(report).zip(lineage.position(other)) {
        return own < others;
    }
    let Some((history, offset)) = report.history.zip(report.offset) else {
        return false;
    };
    let mut marks = other
        .history
        .zip(other.offset)
        .into_iter()
        .chain(other.parent);
    marks.any(|(shared, reached)| shared == history && offset < reached)
}

/// Whether an operator or an earlier leader has made it a master since the master was last seen. Clients may be
/// writing to it already. One that was detached earlier, or that started as a master, is only an outdated copy.
pub fn was_promoted(
    criteria: &SelectionCriteria,
    member: &Member,
    report: &Report,
    now: Instant,
) -> bool {
    if !report.is_master() || criteria.master == MasterState::Serving {
        return false;
    }
    let is_after_master = |age: Duration| {
        criteria
            .master_unseen_for
            .is_none_or(|unseen| age <= unseen)
    };
    if member.feeds_master
        || member
            .was_replica_at
            .is_some_and(|at| is_after_master(now - at))
    {
        return true;
    }
    // Nobody saw it happen, so its history must show it. A start from a snapshot leaves a parent id too.
    let lineage = criteria.lineage;
    let is_masters_history = |history| match lineage.is_empty() {
        true => criteria
            .reports()
            .any(|other| !other.is_master() && other.history == Some(history)),
        false => lineage.is_newest(history),
    };
    let has_branched = report
        .parent
        .is_some_and(|(parent, _)| is_masters_history(parent));
    let has_restarted = report.uptime.is_some_and(|uptime| {
        let started_ago = uptime.saturating_add(now - report.received);
        match (criteria.master_unseen_for, criteria.master) {
            (Some(unseen), _) => started_ago <= unseen.saturating_add(INFO_AGE_ERROR),
            (None, MasterState::Silent { since, .. }) => {
                since + started_ago <= now + INFO_AGE_ERROR
            }
            (None, _) => false,
        }
    });
    let lacks_nothing = !trails_master(lineage, report)
        && !criteria
            .reports()
            .any(|other| is_behind(lineage, report, other));
    let follows_an_attempt =
        criteria.has_seen_an_attempt && is_after_master(now - member.role_since);
    has_branched && !has_restarted && (lacks_nothing || follows_an_attempt)
}

/// Whether a replica holds every write of a master that is paused. `listed` is the master's line about it.
pub fn has_caught_up(master: &Report, listed: Option<&Listed>, replica: &Report) -> bool {
    let Some(last_write) = master.offset else {
        // Dragonfly gives no offsets on a master, but how many records each replica lacks.
        return listed.is_some_and(|listed| listed.offset.is_none() && listed.lag == Some(0));
    };
    let branch = replica
        .parent
        .map(|(parent, offset)| (Some(parent), offset));
    let own = replica.offset.map(|offset| (replica.history, offset));
    let mut marks = own.into_iter().chain(branch);
    marks.any(|(history, offset)| history == master.history && offset >= last_write)
}
