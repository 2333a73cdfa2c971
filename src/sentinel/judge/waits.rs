//! What is being put off, until when, and how the operator can go ahead at once.

use std::time::Duration;

use super::criteria::prospect;
use crate::sentinel::context::{Context, Instant, ServerId, seconds};
use crate::sentinel::group::{Group, Server};

/// A wait whose end moves by less is still the same wait.
const SAME_END: Duration = seconds(1);

/// Something that stock would do now is put off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wait {
    pub doubt: Doubt,
    pub until: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    Busy,
    Empty,
    NotUpToDate,
    MayBeForeign,
    MayBeNewerMaster,
    LostData,
}

impl Doubt {
    /// Follows the server's address, or "it".
    pub fn clause(self) -> &'static str {
        match self {
            Self::Busy => "has not answered since the master went down, and may hold the most",
            Self::Empty => "is empty and has never synced",
            Self::NotUpToDate => "is not known to hold the master's last writes",
            Self::MayBeForeign => "may belong to another deployment",
            Self::MayBeNewerMaster => "may be right about a failover that this Sentinel missed",
            Self::LostData => "restarted with less data than a replica holds",
        }
    }
}

/// One wait, in the words of the log and of `DOCTOR`.
#[derive(Clone, Debug)]
pub struct WaitNotice {
    pub message: String,
    pub remedy: &'static str,
}

/// At most one for each server. `repairs` are the orders that wait for a majority.
pub fn waits(
    group: &Group,
    cx: &Context,
    awaits_election: bool,
    repairs: &[(ServerId, Wait)],
) -> Vec<(ServerId, Wait)> {
    let wait = |server: &Server, doubt, until| (server.id, Wait { doubt, until });
    let restart = group.outage().restart.filter(|restart| restart.lost_data);
    let guard = restart.map(|restart| wait(group.master(), Doubt::LostData, restart.until));
    let is_due = group.outage().agreed_since.is_some() && awaits_election && guard.is_none();
    let is_due = is_due && !group.needs_appointments();
    let promotion = is_due.then(|| prospect(group, cx)?.wait).flatten();
    // A reply that is merely on its way is not worth a notice.
    let is_overdue = |id| {
        group
            .server(id)
            .is_some_and(|it| !it.link.is_responsive(cx.now))
    };
    let promotion = promotion.filter(|&(id, wait)| wait.doubt != Doubt::Busy || is_overdue(id));
    let strangers = group.servers().filter_map(|server| {
        let until = server.listing.belonging().suspect_until()?;
        Some(wait(server, Doubt::MayBeForeign, until))
    });
    let all = guard.into_iter().chain(promotion);
    let mut waits = Vec::new();
    for (id, wait) in all.chain(strangers).chain(repairs.iter().copied()) {
        if cx.now < wait.until && waits.iter().all(|&(other, _)| other != id) {
            waits.push((id, wait));
        }
    }
    waits
}

impl Wait {
    pub fn continues(self, last: Self) -> bool {
        last.doubt == self.doubt && self.until <= last.until + SAME_END
    }

    pub fn notice(self, cx: &Context, server: &Server) -> WaitNotice {
        let (awaited, then, remedy) = match self.doubt {
            Doubt::Empty | Doubt::NotUpToDate => (
                "the master to return",
                "the best replica is promoted",
                "SENTINEL FAILOVER promotes it now.",
            ),
            Doubt::Busy => (
                "it to answer",
                "the best of the others is promoted",
                "SENTINEL FAILOVER does so now.",
            ),
            Doubt::MayBeForeign => (
                "that deployment's Sentinels to show",
                "it counts as ours",
                "SENTINEL FAILOVER can promote it now, and REPLICAOF on that server ends the doubt.",
            ),
            Doubt::MayBeNewerMaster => (
                "a majority to confirm the master",
                "it is told to follow the master",
                "REPLICAOF on that server does so now.",
            ),
            Doubt::LostData => (
                "a replica to take over, and counting the master as down",
                "its data is accepted",
                "SENTINEL FAILOVER needs no election, and SENTINEL PAUSE accepts the data now.",
            ),
        };
        let address = server.address(cx);
        let doubt = self.doubt.clause();
        let left = (self.until - cx.now).as_millis().div_ceil(1000);
        WaitNotice {
            message: format!(
                "{address} {doubt}. Waiting up to {left} s for {awaited}; then {then}."
            ),
            remedy,
        }
    }
}
