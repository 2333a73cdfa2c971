//! Which replica to promote, how soon, and why not the others.

use std::cmp::Reverse;
use std::fmt;
use std::time::Duration;

use super::criteria::{MasterState, Member, SelectionCriteria};
use super::holding::{Holding, Share, is_behind, link_down_for, master_has_stopped};
use super::waits::{Doubt, Wait};
use crate::config::RunId;
use crate::sentinel::context::{Instant, ServerId, seconds};
use crate::sentinel::group::{Belonging, Report};

/// A replica whose link broke this many down-after periods before the master did is too far behind.
pub(super) const STALE_AFTER_PERIODS: u32 = 10;
/// A master that had keys is awaited for this many down-after periods before an empty replica takes over.
const EMPTY_AFTER_PERIODS: u32 = 10;
/// After a quorum could agree, stock takes about this long to choose a replica, and as long again to promote it.
const STOCK_STEP: Duration = seconds(1);

/// Why a replica cannot be promoted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unfit {
    Down,
    Disconnected,
    Silent,
    NoRecentReport,
    CannotPersist,
    PriorityZero,
    Loading,
    Stale(Duration),
    NotReplicating,
    Foreign,
    IsTheMaster,
    Refuses(String),
    /// Only for now, and not if an operator asks.
    Delayed(Doubt),
}

impl fmt::Display for Unfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Down => write!(f, "it is down"),
            Self::Disconnected => write!(f, "it is disconnected"),
            Self::Silent => write!(f, "it has not answered PING lately"),
            Self::NoRecentReport => write!(f, "it has not answered INFO lately"),
            Self::CannotPersist => write!(f, "it cannot write to its disk, and answers MISCONF"),
            Self::PriorityZero => write!(f, "its priority is 0"),
            Self::Loading => write!(f, "it is still loading its data"),
            Self::Stale(span) => write!(
                f,
                "it lost the master {} s before the master was last seen",
                span.as_secs()
            ),
            Self::NotReplicating => write!(f, "it is not replicating from the master"),
            Self::Foreign => write!(f, "it belongs to another deployment"),
            Self::IsTheMaster => write!(f, "it is the master"),
            Self::Refuses(words) => write!(f, "it refuses to change its role: {words}"),
            Self::Delayed(doubt) => write!(f, "it {}", doubt.clause()),
        }
    }
}

pub struct Choice {
    pub replica: ServerId,
    pub reason: &'static str,
    /// What an automatic failover waits for first, and the replica that it is about.
    pub wait: Option<(ServerId, Wait)>,
}

/// Once any replica may be promoted, the best one is.
pub fn best_replica(criteria: &SelectionCriteria, now: Instant) -> Option<Choice> {
    let candidates = candidates(criteria, now);
    let (best, reason) = best_of(criteria, &candidates, now)?;
    let waits = candidates.iter().map(|candidate| {
        let wait = wait_before_promoting(criteria, candidate, now)?;
        Some((candidate.member.id, wait))
    });
    let first_to_end = waits.min_by_key(|wait| wait.map(|(_, wait)| wait.until))?;
    let for_the_busy = wait_for_the_busy(criteria, now);
    let for_the_busy = for_the_busy.filter(|_| best.holding.share != Share::Promoted);
    Some(Choice {
        replica: best.member.id,
        reason,
        wait: first_to_end.or(for_the_busy),
    })
}

pub(super) fn candidates<'a>(criteria: &'a SelectionCriteria, now: Instant) -> Vec<Candidate<'a>> {
    let candidate = |member| {
        let holding = eligibility(criteria, member, now).ok()?;
        Some(Candidate { member, holding })
    };
    criteria.members.iter().filter_map(candidate).collect()
}

/// With the reason.
pub(super) fn best_of<'a>(
    criteria: &SelectionCriteria,
    candidates: &[Candidate<'a>],
    now: Instant,
) -> Option<(Candidate<'a>, &'static str)> {
    let ranked: Vec<_> = (candidates.iter())
        .map(|candidate| (candidate.rank(criteria, candidates, now), candidate))
        .collect();
    let (rank, best) = ranked.iter().max_by_key(|&(rank, _)| rank)?;
    let others = ranked.iter().filter(|(_, other)| !other.is_same_as(best));
    let runner_up = others.map(|(rank, _)| rank).max();
    Some((**best, rank.advantage_over(runner_up)))
}

/// Why an automatic failover would not promote it now.
pub fn objection(criteria: &SelectionCriteria, id: ServerId, now: Instant) -> Option<Unfit> {
    let member = criteria.member(id)?;
    match eligibility(criteria, member, now) {
        Ok(holding) => wait_before_promoting(criteria, &Candidate { member, holding }, now)
            .map(|wait| Unfit::Delayed(wait.doubt)),
        Err(unfit) => Some(unfit),
    }
}

/// An operator may choose data that we would not, but not a replica that a living master cannot hand over to.
pub fn eligibility_when_named(criteria: &SelectionCriteria, id: ServerId) -> Result<(), Unfit> {
    let member = criteria.member(id).filter(|member| !member.is_the_master);
    let member = member.ok_or(Unfit::IsTheMaster)?;
    let report = member.report.clone()?;
    match () {
        () if member.priority == 0 => Err(Unfit::PriorityZero),
        () if report.loading => Err(Unfit::Loading),
        () if criteria.master.answers_as_master() && !report.is_linked() => {
            Err(Unfit::NotReplicating)
        }
        () => Ok(()),
    }
}

/// The refusals that have no end. Stock shares them, but for that of another deployment's server.
pub fn eligibility<'a>(
    criteria: &SelectionCriteria,
    member: &Member<'a>,
    now: Instant,
) -> Result<Holding<'a>, Unfit> {
    let report = member.report.clone()?;
    let holding = Holding::of(criteria, member, report, now);
    let too_early = criteria.down_after.saturating_mul(STALE_AFTER_PERIODS);
    match link_lost_before_master(criteria, report, now) {
        _ if member.belonging == Belonging::Foreign => Err(Unfit::Foreign),
        _ if member.priority == 0 && holding.share != Share::Promoted => Err(Unfit::PriorityZero),
        _ if report.loading => Err(Unfit::Loading),
        Some(span) if span > too_early => Err(Unfit::Stale(span)),
        _ => Ok(holding),
    }
}

fn link_lost_before_master(
    criteria: &SelectionCriteria,
    report: &Report,
    now: Instant,
) -> Option<Duration> {
    // If nobody knows when the master last was one, the replica that was with it last sets the mark.
    let unseen_for = (criteria.master_unseen_for)
        .or_else(|| {
            criteria
                .reports()
                .filter_map(|report| link_down_for(report, now))
                .min()
        })
        .filter(|_| criteria.master != MasterState::NotOurMaster)?;
    // INFO counts whole seconds, so it may overstate by one.
    Some(link_down_for(report, now)?.saturating_sub(unseen_for.saturating_add(seconds(1))))
}

fn wait_for_the_busy(criteria: &SelectionCriteria, now: Instant) -> Option<(ServerId, Wait)> {
    let is_silent = matches!(criteria.master, MasterState::Silent { .. });
    let may_win = |member: &&Member| {
        is_silent && member.priority > 0 && member.belonging != Belonging::Foreign
    };
    let awaited = criteria.members.iter().filter(may_win);
    let ends = awaited.filter_map(|member| Some((member.id, member.awaited_until?)));
    let (id, until) = ends.max_by_key(|&(_, until)| until)?;
    let doubt = Doubt::Busy;
    (now < until).then_some((id, Wait { doubt, until }))
}

fn wait_before_promoting(
    criteria: &SelectionCriteria,
    &Candidate { member, holding }: &Candidate,
    now: Instant,
) -> Option<Wait> {
    let Holding { report, share, .. } = holding;
    if share == Share::Promoted {
        return None;
    }
    let is_up_to_date = share == Share::UpToDate;
    let is_wiped = report.is_empty() && !report.is_linked() && !is_up_to_date && criteria.had_keys;
    let is_late = is_late(criteria.first_agreed, member.ready_since);
    let may_go_early = is_up_to_date && (!is_late || master_has_stopped(criteria, report, now));
    let ends = [
        (
            Doubt::NotUpToDate,
            master_awaited_until(criteria, member, share).filter(|_| !may_go_early),
        ),
        (
            Doubt::Empty,
            keys_awaited_until(criteria, now).filter(|_| is_wiped),
        ),
        (Doubt::MayBeForeign, member.belonging.suspect_until()),
    ];
    let waits = ends.into_iter().filter_map(|(doubt, until)| {
        Some(Wait {
            doubt,
            until: until?,
        })
    });
    waits
        .filter(|wait| now < wait.until)
        .max_by_key(|wait| wait.until)
}

/// A replica that may lack writes is promoted no sooner than stock would, since the master may yet return with them.
fn master_awaited_until(
    criteria: &SelectionCriteria,
    member: &Member,
    share: Share,
) -> Option<Instant> {
    match criteria.master {
        MasterState::Silent { .. } if is_late(criteria.first_agreed, member.ready_since) => {
            Some(member.ready_since + criteria.failover_timeout.saturating_mul(2))
        }
        MasterState::Silent { .. } => Some(criteria.first_agreed? + STOCK_STEP * 2),
        MasterState::Restarted { until } => Some(until).filter(|_| share < Share::Trailing),
        MasterState::Serving | MasterState::Paused | MasterState::NotOurMaster => None,
    }
}

/// Whether it turned up after stock's first attempt.
pub fn is_late(first_agreed: Option<Instant>, ready_since: Instant) -> bool {
    first_agreed.is_some_and(|agreed| ready_since > agreed + STOCK_STEP)
}

fn keys_awaited_until(criteria: &SelectionCriteria, now: Instant) -> Option<Instant> {
    let patience = criteria.down_after.saturating_mul(EMPTY_AFTER_PERIODS);
    match criteria.master {
        MasterState::Silent { since, .. } => Some(since + patience),
        _ => Some(now + patience.saturating_sub(criteria.master_unseen_for?)),
    }
}

#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub member: &'a Member<'a>,
    pub holding: Holding<'a>,
}

/// Which of two servers with the same data makes the better master. Greater is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Preference {
    /// Redis 5 and 6 answer `MISCONF` only once they are promoted.
    can_save: bool,
    priority: Reverse<u32>,
}

/// Greater is better. The fields stand in the order in which they decide, and stock's order begins with the priority.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    was_promoted: bool,
    is_trusted: bool,
    kept_its_keys: bool,
    lacks_nothing: bool,
    share: Share,
    preference: Preference,
    offset: Option<u64>,
    run_id: Option<Reverse<RunId>>,
}

impl Candidate<'_> {
    pub fn preference(&self) -> Preference {
        Preference {
            can_save: !self.holding.report.has_failed_to_save,
            priority: Reverse(self.member.priority),
        }
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        let run_id = self.holding.report.run_id;
        self.member.id == other.member.id
            || run_id.is_some() && run_id == other.holding.report.run_id
    }

    fn rank(&self, criteria: &SelectionCriteria, all: &[Self], now: Instant) -> Rank {
        let Self { member, holding } = *self;
        let lacks_writes_of =
            |other: &Self| holding.lacks_writes_of(criteria.lineage, &other.holding);
        Rank {
            was_promoted: holding.share == Share::Promoted,
            is_trusted: member
                .belonging
                .suspect_until()
                .is_none_or(|until| until <= now),
            kept_its_keys: !all.iter().any(|other| self.lost_keys_of(criteria, other)),
            lacks_nothing: !all.iter().any(lacks_writes_of),
            // One that still hears the master has no less than one that has ceased to.
            share: holding.share.min(Share::Fed),
            preference: self.preference(),
            // A master's offset is in a history of its own.
            offset: holding
                .report
                .offset
                .filter(|_| !holding.report.is_master()),
            run_id: holding.report.run_id.map(Reverse),
        }
    }

    /// An id survives a flush before a sync. Only a replica that was in sync, and is further on in the very same
    /// history, is empty because the keys were deleted.
    fn lost_keys_of(&self, criteria: &SelectionCriteria, other: &Self) -> bool {
        let own = self.holding.report;
        let others = other.holding.report;
        let were_deleted = || {
            self.holding.share >= Share::Trailing
                && own.history == others.history
                && is_behind(criteria.lineage, others, own)
        };
        own.is_empty() && !own.is_linked() && others.has_keys() && !were_deleted()
    }
}

impl Rank {
    fn advantage_over(&self, runner_up: Option<&Self>) -> &'static str {
        match runner_up {
            _ if self.was_promoted => "it was promoted already, and that only needs completing",
            None => "no other replica qualifies",
            Some(other) if self.is_trusted != other.is_trusted => {
                "the others may belong to another deployment"
            }
            Some(other) if self.kept_its_keys != other.kept_its_keys => "the others are empty",
            Some(other) if self.lacks_nothing != other.lacks_nothing => {
                "the others hold less of the master's history"
            }
            Some(other) if self.share != other.share => "it was in sync with the master",
            Some(other) if self.preference.can_save != other.preference.can_save => {
                "the others have failed to save"
            }
            Some(other) if self.preference != other.preference => "it has the best priority",
            Some(other) if self.offset != other.offset => "it has the highest offset",
            Some(_) => "it has the lowest run id among equals",
        }
    }
}
