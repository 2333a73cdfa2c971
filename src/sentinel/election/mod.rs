//! Granting our vote, and asking for those of the peers.

mod backoff;

use std::time::Duration;

use crate::config::{Epoch, LogLevel, RunId};
use crate::sentinel::context::{Context, SaveTicket, millis, seconds};
use crate::sentinel::group::{Group, Peer};
use crate::sentinel::judge::{Candidacy, Count, Defeat, Vote, count_votes};
use crate::sentinel::link::PeerLinks;
use backoff::{ElectionBackoff, time_to_vote};

/// Elections that start within this of each other share an epoch, and so do not void each other on stock peers.
const SHARED_EPOCH_WINDOW: Duration = millis(500);
/// How long the first election waits for a peer that answers but has not voted. It doubles with each lost one.
const FIRST_PATIENCE: Duration = millis(500);
/// An election is given up if our own vote has not reached the disk by then.
const LONGEST_SAVE: Duration = seconds(60);

pub struct Election {
    vote: Vote,
    backoff: ElectionBackoff,
}

impl Election {
    pub fn new(epoch: Epoch) -> Self {
        let leader = None;
        let ticket = SaveTicket::default();
        Self {
            vote: Vote {
                epoch,
                leader,
                ticket,
            },
            backoff: ElectionBackoff::default(),
        }
    }

    pub fn vote(&self) -> Vote {
        self.vote
    }

    fn is_unused(&self, group: &Group, epoch: Epoch) -> bool {
        epoch > self.vote.epoch.max(group.config_epoch())
    }

    pub fn asked_for_vote(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        candidate: RunId,
        epoch: Epoch,
    ) {
        if self.is_unused(group, epoch) && cx.saving.error().is_none() {
            self.cast_vote(cx, group, candidate, epoch);
            if candidate != cx.id {
                self.backoff.defer_to(group, candidate, epoch, cx.now);
            }
        }
    }

    pub fn cast_vote(&mut self, cx: &mut Context, group: &Group, leader: RunId, epoch: Epoch) {
        self.backoff.last_election = Some(cx.now);
        self.vote = Vote {
            epoch,
            leader: Some(leader),
            ticket: cx.saving.request(),
        };
        let text = format!("{leader} {epoch}");
        group.emit_text(cx, LogLevel::Warning, "+vote-for-leader", text);
    }

    /// The epoch in which to stand.
    pub fn open_epoch(&self, cx: &mut Context, group: &Group, may_share: bool) -> Option<Epoch> {
        let current = cx.epoch;
        let is_free = |peer: &Peer| peer.vote.is_none_or(|(_, voted)| voted < current);
        let can_share = may_share
            && self.is_unused(group, current)
            && cx
                .epoch_opened
                .is_some_and(|at| cx.now - at < SHARED_EPOCH_WINDOW)
            && group.peers().iter().all(is_free);
        let epoch = can_share.then_some(current).or(current.next());
        match epoch {
            Some(epoch) => cx.raise_epoch(epoch),
            None => cx.complain(
                "last epoch",
                format_args!("No epoch is left after {current}: there can be no failover."),
            ),
        }
        epoch
    }

    /// Never `Count::Short`, which it settles by how long the voters have had.
    pub fn count(
        &self,
        cx: &mut Context,
        group: &mut Group,
        links: &PeerLinks,
        candidacy: Candidacy,
    ) -> Count {
        let count = match (cx.saving.outcome(self.vote.ticket), candidacy.asking_since) {
            (Some(false), _) => Count::Lost(Defeat::CannotSave),
            (None, _) => Count::Open,
            (Some(true), _) if !candidacy.needs_votes => Count::Won,
            (Some(true), None) => {
                group.forget_opinions_asked();
                Count::ReadyToAsk
            }
            (Some(true), Some(since)) => match count_votes(group, links, cx.id, candidacy.epoch) {
                Count::Short {
                    defeat,
                    has_voters_left,
                } => {
                    let patience = FIRST_PATIENCE.saturating_mul(self.backoff.factor());
                    let end = since + patience + time_to_vote(cx, group, links) * 4;
                    let is_patient = !candidacy.is_retried || !cx.wake_at(end).has_come();
                    if is_patient && has_voters_left {
                        Count::Open
                    } else {
                        Count::Lost(defeat)
                    }
                }
                count => count,
            },
        };
        let timeout = cx
            .periods
            .election_timeout
            .min(group.options().failover_timeout);
        // The time for saves is left out. Those of the peers are taken to be as slow as ours.
        let deadline = match candidacy.asking_since {
            Some(since) => since + timeout + cx.saving.delay() * 2,
            None => candidacy.started + timeout.max(LONGEST_SAVE),
        };
        match count {
            Count::Open if !cx.wake_at(deadline).has_come() => Count::Open,
            Count::Open if group.can_reach_majority(links) => Count::Lost(Defeat::SplitVote),
            Count::Open => Count::Lost(Defeat::NoMajority),
            count => count,
        }
    }
}
