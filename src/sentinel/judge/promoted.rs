//! Whether a listed replica that calls itself a master was promoted.

use std::time::Duration;

use super::criteria::{MasterState, Member, SelectionCriteria};
use super::holding::{INFO_AGE_ERROR, is_behind, trails};
use crate::sentinel::context::Instant;
use crate::sentinel::group::{Group, Lineage, Report, Server};

/// How a server came to be a master beside ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecondMaster {
    /// It was our master, and has not been promoted since.
    Replaced,
    /// Its history is that of a master that we replaced, but we did not see it lead. A forced failover that we have
    /// not heard of can leave it so.
    LooksReplaced,
    /// It may have been promoted in a failover that we have not heard of.
    MayBePromoted,
    Unknown,
}

impl SecondMaster {
    /// Only such a one is demoted sooner than by stock.
    pub fn has_an_old_history(self) -> bool {
        matches!(self, Self::Replaced | Self::LooksReplaced)
    }
}

/// What we have seen of the server ourselves.
#[derive(Clone, Copy)]
pub struct Past {
    /// Our master was once at its address.
    pub was_master: bool,
    /// This process has been a replica since.
    pub was_replica: bool,
    /// It was a master within a second of a restart, so its parent id comes from a snapshot.
    pub started_as_master: bool,
}

/// `master` is the last report of the master that we name.
pub fn second_master(
    lineage: &Lineage,
    master: Option<&Report>,
    report: &Report,
    past: Past,
) -> SecondMaster {
    let parent = report.parent.map(|(parent, _)| parent);
    // If both branch from the same parent, ours may be the older master, restarted, and we only came to know them
    // in the wrong order.
    let masters_parent = master.and_then(|master| Some(master.parent?.0));
    let may_be_newer =
        parent.is_some_and(|parent| lineage.is_newest(parent) || masters_parent == Some(parent));
    // A promotion leaves a parent id, which only a replica's full sync can erase.
    let was_never_promoted =
        past.started_as_master || parent.is_none() && report.replicas.is_empty();
    let led_before = past.was_master && !past.was_replica;
    let has_an_old_history = report.history.is_some_and(|history| {
        lineage.contains(history) && !may_be_newer || led_before && was_never_promoted
    });
    let is_unexplained =
        past.was_replica || parent.is_some() && !past.was_master && !past.started_as_master;
    match (has_an_old_history, is_unexplained) {
        (true, false) => SecondMaster::Replaced,
        (true, true) => SecondMaster::LooksReplaced,
        (false, false) if parent.is_none() => SecondMaster::Unknown,
        (false, _) => SecondMaster::MayBePromoted,
    }
}

/// `None` unless it calls itself a master.
pub fn second_master_of(group: &Group, server: &Server) -> Option<SecondMaster> {
    let report = server.report.as_ref().filter(|report| report.is_master())?;
    let past = Past {
        was_master: server.listing.was_master(),
        was_replica: server.was_replica_at.is_some(),
        started_as_master: server.started_as_master,
    };
    let master = group.named_master().report.as_ref();
    Some(second_master(group.lineage(), master, report, past))
}

/// Whether it may be the choice of a leader that we have not heard of.
pub fn may_be_promoted(group: &Group, server: &Server) -> bool {
    matches!(
        second_master_of(group, server),
        Some(SecondMaster::LooksReplaced | SecondMaster::MayBePromoted)
    )
}

/// Whether an operator or an earlier leader has made it a master since the master was last seen. Clients may be
/// writing to it already. One that was detached earlier, or that started as a master, is only an outdated copy.
pub fn was_promoted(
    criteria: &SelectionCriteria,
    member: &Member,
    report: &Report,
    now: Instant,
) -> bool {
    if !report.is_master() || criteria.master.answers_as_master() {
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
    let lacks_nothing = !trails(lineage, report)
        && !criteria
            .reports()
            .any(|other| is_behind(lineage, report, other));
    let follows_an_attempt =
        criteria.has_seen_an_attempt && is_after_master(now - member.role_since);
    has_branched && !has_restarted && (lacks_nothing || follows_an_attempt)
}
