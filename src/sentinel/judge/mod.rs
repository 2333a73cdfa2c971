//! What the facts about a master's servers mean. These functions send nothing and change nothing.
//!
//! Three rules hold for each of them, so that nothing ends worse than it would under a stock Sentinel:
//!
//! 1. What a server did not say, or an id that cannot be placed, is no evidence.
//! 2. A doubt lowers a rank or causes a [`Wait`], which ends.
//! 3. Acting sooner than stock takes proof.

pub mod belonging;
pub mod replication;
pub mod restart;
pub mod roles;
pub mod selection;
#[cfg(test)]
mod tests;

use std::time::Duration;

use super::Instant;
use super::lineage::Lineage;
use super::report::Report;
use super::server::ServerId;
use belonging::Belonging;
use selection::Unfit;

/// The facts by which the replicas of one master are compared.
pub(super) struct Group<'a> {
    pub down_after: Duration,
    pub failover_timeout: Duration,
    pub lineage: &'a Lineage,
    pub master: MasterState,
    /// How long ago the master last answered with its data, to us or else to a peer.
    pub master_unseen_for: Option<Duration>,
    /// Some server had keys when it last reported.
    pub had_keys: bool,
    /// When a quorum first agreed that the master is down, in this outage.
    pub first_agreed: Option<Instant>,
    /// Someone may have promoted a replica without getting as far as to announce it.
    pub has_seen_an_attempt: bool,
    pub members: Vec<Member<'a>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MasterState {
    Serving,
    Silent {
        since: Instant,
        /// Its host answers, and nothing listens there.
        refuses_dials: bool,
    },
    /// It has a new run id, and its data is accepted by `until` at the latest.
    Restarted {
        until: Instant,
    },
    /// It answers, but as a replica or as a server of another deployment.
    NotOurMaster,
}

/// A server that might be promoted.
pub(super) struct Member<'a> {
    pub id: ServerId,
    /// Its fresh report, or why it cannot be given an order.
    pub report: Result<&'a Report, Unfit>,
    pub priority: u32,
    pub follows_master: bool,
    /// The roles have been swapped: it is a master, and ours is in sync with it.
    pub feeds_master: bool,
    pub belonging: Belonging,
    /// When it turned up, with its data loaded.
    pub ready_since: Instant,
    pub role_since: Instant,
    /// When this process was last asked, and said that it is a replica.
    pub was_replica_at: Option<Instant>,
}

/// Something that stock would do now is put off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Wait {
    pub doubt: Doubt,
    pub until: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    Empty,
    NotCurrent,
    MayBeForeign,
    MayBeNewerMaster,
    LostData,
}

impl Doubt {
    /// Follows the server's address, or "it".
    pub fn clause(self) -> &'static str {
        match self {
            Self::Empty => "is empty and has never synced",
            Self::NotCurrent => "is not known to hold the master's last writes",
            Self::MayBeForeign => "may belong to another deployment",
            Self::MayBeNewerMaster => "may be right about a failover that this Sentinel missed",
            Self::LostData => "restarted with less data than a replica holds",
        }
    }
}

impl<'a> Group<'a> {
    fn reports(&self) -> impl Iterator<Item = &'a Report> {
        let members = self.members.iter();
        members
            .filter(|member| member.belonging != Belonging::Foreign)
            .filter_map(|member| member.report.as_ref().ok().copied())
    }
}
