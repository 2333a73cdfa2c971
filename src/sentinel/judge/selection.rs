//! Which replica to promote, how soon, and why not the others.

use std::cmp::Reverse;
use std::fmt;
use std::time::Duration;

use super::criteria::{MasterState, Member, SelectionCriteria};
use super::replication::{
    is_behind, is_current, link_down_for, master_has_stopped, was_in_sync, was_promoted,
};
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
    Doubted(Doubt),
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
            Self::Doubted(doubt) => write!(f, "it {}", doubt.clause()),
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
    let eligible: Vec<_> = (criteria.members.iter())
        .filter_map(|member| {
            let report = eligibility(criteria, member, now).ok()?;
            let in_sync = was_in_sync(criteria, member, report, now);
            Some(Candidate {
                member,
                report,
                in_sync,
            })
        })
        .collect();
    let ranked: Vec<_> = (eligible.iter())
        .map(|candidate| (candidate.rank(criteria, &eligible, now), candidate))
        .collect();
    let (rank, best) = ranked.iter().max_by_key(|&(rank, _)| rank)?;
    let is_another_server = |other: &Candidate| {
        other.member.id != best.member.id
            && (rank.run_id.is_none() || other.report.run_id != best.report.run_id)
    };
    let others = ranked.iter().filter(|(_, other)| is_another_server(other));
    let waits = eligible.iter().map(|&Candidate { member, report, .. }| {
        Some((
            member.id,
            wait_before_promoting(criteria, member, report, now)?,
        ))
    });
    Some(Choice {
        replica: best.member.id,
        reason: rank.advantage_over(others.map(|(rank, _)| rank).max()),
        wait: waits.min_by_key(|wait| wait.map(|(_, wait)| wait.until))?,
    })
}

/// Why an automatic failover would not promote it now.
pub fn objection(criteria: &SelectionCriteria, id: ServerId, now: Instant) -> Option<Unfit> {
    let member = criteria.member(id)?;
    match eligibility(criteria, member, now) {
        Ok(report) => wait_before_promoting(criteria, member, report, now)
            .map(|wait| Unfit::Doubted(wait.doubt)),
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
        () if criteria.master == MasterState::Serving && !report.is_linked() => {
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
) -> Result<&'a Report, Unfit> {
    let report = member.report.clone()?;
    let too_early = criteria.down_after.saturating_mul(STALE_AFTER_PERIODS);
    match link_lost_before_master(criteria, report, now) {
        _ if member.belonging == Belonging::Foreign => Err(Unfit::Foreign),
        _ if member.priority == 0 && !was_promoted(criteria, member, report, now) => {
            Err(Unfit::PriorityZero)
        }
        _ if report.loading => Err(Unfit::Loading),
        Some(span) if span > too_early => Err(Unfit::Stale(span)),
        _ => Ok(report),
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

fn wait_before_promoting(
    criteria: &SelectionCriteria,
    member: &Member,
    report: &Report,
    now: Instant,
) -> Option<Wait> {
    if was_promoted(criteria, member, report, now) {
        return None;
    }
    let is_current = is_current(criteria, member, report, now);
    let is_wiped = report.is_empty() && !report.is_linked() && !is_current && criteria.had_keys;
    let is_late = is_late(criteria.first_agreed, member.ready_since);
    let may_go_early = is_current && (!is_late || master_has_stopped(criteria, report, now));
    let ends = [
        (
            Doubt::NotCurrent,
            master_awaited_until(criteria, member).filter(|_| !may_go_early),
        ),
        (
            Doubt::Empty,
            keys_awaited_until(criteria, now).filter(|_| is_wiped),
        ),
        (Doubt::MayBeForeign, member.belonging.doubted_until()),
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
fn master_awaited_until(criteria: &SelectionCriteria, member: &Member) -> Option<Instant> {
    match criteria.master {
        MasterState::Silent { .. } if is_late(criteria.first_agreed, member.ready_since) => {
            Some(member.ready_since + criteria.failover_timeout.saturating_mul(2))
        }
        MasterState::Silent { .. } => Some(criteria.first_agreed? + STOCK_STEP * 2),
        MasterState::Restarted { until } => Some(until),
        MasterState::Serving | MasterState::NotOurMaster => None,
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

struct Candidate<'a> {
    member: &'a Member<'a>,
    report: &'a Report,
    in_sync: bool,
}

/// Greater is better. The fields stand in the order in which they decide, and the last three are stock's.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    was_promoted: bool,
    is_trusted: bool,
    kept_its_keys: bool,
    lacks_nothing: bool,
    in_sync: bool,
    priority: Reverse<u32>,
    offset: Option<u64>,
    run_id: Option<Reverse<RunId>>,
}

impl Candidate<'_> {
    fn rank(&self, criteria: &SelectionCriteria, all: &[Self], now: Instant) -> Rank {
        let Self {
            member,
            report,
            in_sync,
        } = *self;
        Rank {
            was_promoted: was_promoted(criteria, member, report, now),
            is_trusted: member
                .belonging
                .doubted_until()
                .is_none_or(|until| until <= now),
            kept_its_keys: !all.iter().any(|other| self.lost_keys_of(criteria, other)),
            lacks_nothing: !all
                .iter()
                .any(|other| self.lacks_writes_of(criteria, other)),
            in_sync,
            priority: Reverse(member.priority),
            // A master's offset is in a history of its own.
            offset: report.offset.filter(|_| !report.is_master()),
            run_id: report.run_id.map(Reverse),
        }
    }

    /// An id survives a flush before a sync. Only a replica that was in sync, and is further on in the very same
    /// history, is empty because the keys were deleted.
    fn lost_keys_of(&self, criteria: &SelectionCriteria, other: &Self) -> bool {
        let (own, others) = (self.report, other.report);
        let were_deleted = || {
            self.in_sync
                && own.history == others.history
                && is_behind(criteria.lineage, others, own)
        };
        own.is_empty() && !own.is_linked() && others.has_keys() && !were_deleted()
    }

    /// Among replicas in sync a few bytes are chance, and the operator's priority decides.
    fn lacks_writes_of(&self, criteria: &SelectionCriteria, other: &Self) -> bool {
        !(self.in_sync && other.in_sync) && is_behind(criteria.lineage, self.report, other.report)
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
            Some(other) if self.in_sync != other.in_sync => "it was in sync with the master",
            Some(other) if self.priority != other.priority => "it has the best priority",
            Some(other) if self.offset != other.offset => "it has the highest offset",
            Some(_) => "it has the lowest run id among equals",
        }
    }
}
