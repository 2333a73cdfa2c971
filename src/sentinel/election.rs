//! Votes: granting our own, and counting those of the peers. Both go by master and epoch.

use std::time::Duration;

use super::abort::Abort;
use super::context::Context;
use super::failover::{Kind, Progress, Step};
use super::master::Master;
use super::peer::Peer;
use super::peer_links::PeerLinks;
use super::time::{millis, seconds};
use super::{Instant, SaveTicket, SentinelState};
use crate::config::{Epoch, LogLevel, RunId};

/// How long the first election waits for a peer that answers but has not voted. It doubles with each lost one.
const FIRST_PATIENCE: Duration = millis(500);
/// An election is given up if our own vote has not reached the disk by then.
const LONGEST_SAVE: Duration = seconds(60);

#[derive(Clone, Copy, Debug)]
pub(super) struct Vote {
    pub epoch: Epoch,
    /// The file does not say who it was.
    pub leader: Option<RunId>,
    pub ticket: SaveTicket,
}

impl Vote {
    pub fn recalled(epoch: Epoch) -> Self {
        Self {
            epoch,
            leader: None,
            ticket: SaveTicket::default(),
        }
    }
}

/// The reply to `SENTINEL is-master-down-by-addr`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PeerAnswer {
    pub down: bool,
    pub leader: Option<RunId>,
    pub epoch: Epoch,
    /// `leader` and `epoch` may be told only once this is saved.
    pub after_save: Option<SaveTicket>,
}

impl SentinelState {
    /// `candidate` is `None` if the peer wants no vote.
    pub fn answer_peer(
        &mut self,
        now: Instant,
        host: &[u8],
        port: i64,
        epoch: i64,
        candidate: Option<&[u8]>,
    ) -> PeerAnswer {
        self.advance(now);
        let place = std::str::from_utf8(host).ok().zip(u16::try_from(port).ok());
        let found = place.and_then(|(host, port)| {
            let found = self.masters.at(host, port, &self.cx.names);
            if found.is_none()
                && self.cx.options.resolve_hostnames
                && crate::config::is_valid_host(host)
            {
                self.cx.can_place(host);
            }
            found
        });
        let epoch = u64::try_from(epoch)
            .ok()
            .and_then(Epoch::new)
            .filter(|&epoch| self.cx.is_plausible(epoch));
        let answer = |master: &mut Master, cx: &mut Context, links: &mut PeerLinks| {
            let asked_about = master.server.id;
            if let Some((candidate, epoch)) = candidate.and_then(RunId::parse).zip(epoch) {
                master.consider_candidate(cx, candidate, epoch);
            }
            if master.server.id != asked_about {
                return PeerAnswer::default();
            }
            master.note_question(cx);
            if cx.may_act() {
                master.judge_health(cx, links);
            }
            master.ask_dissenters_again();
            let down =
                master.server.down_since.is_some() && !cx.tilt.is_on() && !master.awaits_redial(cx);
            let Vote {
                epoch,
                leader,
                ticket,
            } = master.vote;
            match (candidate, cx.saving.outcome(ticket)) {
                (None, _) | (_, Some(false)) => PeerAnswer {
                    down,
                    ..PeerAnswer::default()
                },
                (_, saved) => PeerAnswer {
                    down,
                    leader,
                    epoch,
                    after_save: saved.is_none().then_some(ticket),
                },
            }
        };
        found
            .and_then(|id| self.with_master(id, answer))
            .unwrap_or_default()
    }
}

impl Master {
    fn consider_candidate(&mut self, cx: &mut Context, candidate: RunId, epoch: Epoch) {
        cx.raise_epoch(epoch);
        let has_moved_on = self.current().id != self.server.id;
        if self
            .failover
            .as_ref()
            .is_some_and(|failover| failover.epoch < epoch)
        {
            self.stand_down(cx, "a peer stands in a higher epoch");
        }
        if has_moved_on {
            self.announce_soon();
        } else if epoch > self.vote.epoch.max(self.config_epoch)
            && cx.saving.error().is_none()
            && !self.is_paused(cx.now)
        {
            self.cast_vote(cx, candidate, epoch);
            if candidate != cx.id {
                self.restraint.defer_to(candidate, epoch, cx.now);
            }
        }
    }

    pub fn cast_vote(&mut self, cx: &mut Context, leader: RunId, epoch: Epoch) {
        self.restraint.last_election = Some(cx.now);
        self.vote = Vote {
            epoch,
            leader: Some(leader),
            ticket: cx.saving.request(),
        };
        self.emit_text(
            cx,
            LogLevel::Warning,
            "+vote-for-leader",
            format!("{leader} {epoch}"),
        );
    }

    /// The epoch in which votes are being asked for, and since when.
    pub fn election_in_progress(&self) -> Option<(Epoch, Instant)> {
        let failover = self.failover.as_ref()?;
        match failover.step {
            Step::Electing {
                asking_since: Some(since),
            } => Some((failover.epoch, since)),
            _ => None,
        }
    }

    pub fn majority(&self) -> usize {
        let voters = self.peers.len() + 1;
        voters / 2 + 1
    }

    pub fn votes_needed(&self) -> usize {
        self.majority().max(self.options.quorum as usize)
    }

    pub fn can_reach_majority(&self, links: &PeerLinks) -> bool {
        1 + self.count_peers(links, |peer| peer.answers(links)) >= self.votes_needed()
    }

    pub fn run_election(
        &mut self,
        cx: &mut Context,
        links: &PeerLinks,
        asking_since: Option<Instant>,
    ) -> Progress {
        let Some((epoch, kind, started)) = self
            .failover
            .as_ref()
            .map(|failover| (failover.epoch, failover.kind, failover.started))
        else {
            return Progress::Wait;
        };
        let is_won = match (cx.saving.outcome(self.vote.ticket), asking_since) {
            (Some(false), _) => return Progress::Abort(Abort::CannotSave),
            (None, _) => false,
            (Some(true), _) if kind == Kind::Forced => true,
            (Some(true), None) => {
                self.peers
                    .iter_mut()
                    .for_each(|peer| peer.opinion_asked = None);
                return Progress::Next(Step::Electing {
                    asking_since: Some(cx.now),
                });
            }
            (Some(true), Some(since)) => match self.count_votes(cx, links, kind, epoch, since) {
                Ok(is_won) => is_won,
                Err(abort) => return Progress::Abort(abort),
            },
        };
        if is_won {
            self.emit(cx, LogLevel::Warning, "+elected-leader");
            if cx.simulated_failures.after_election {
                cx.simulate_crash();
                return Progress::Wait;
            }
            self.emit(cx, LogLevel::Warning, "+failover-state-select-slave");
            return Progress::Next(Step::Selecting { since: cx.now });
        }
        let timeout = cx
            .periods
            .election_timeout
            .min(self.options.failover_timeout);
        // The time for saves is left out. Those of the peers are taken to be as slow as ours.
        let deadline = match asking_since {
            Some(since) => since + timeout + cx.saving.delay() * 2,
            None => started + timeout.max(LONGEST_SAVE),
        };
        match cx.reached(deadline) {
            true if self.can_reach_majority(links) => Progress::Abort(Abort::SplitVote),
            true => Progress::Abort(Abort::NoMajority),
            false => Progress::Wait,
        }
    }

    /// Whether the election is won yet, or why it no longer can be.
    fn count_votes(
        &self,
        cx: &mut Context,
        links: &PeerLinks,
        kind: Kind,
        epoch: Epoch,
        since: Instant,
    ) -> Result<bool, Abort> {
        let newest = self
            .peers
            .iter()
            .filter_map(|peer| peer.vote)
            .max_by_key(|&(_, voted)| voted);
        if let Some((rival, voted)) = newest.filter(|&(_, voted)| voted > epoch) {
            return Err(Abort::Lost {
                rival,
                epoch: voted,
            });
        }
        let votes_for = |candidate: RunId| {
            self.count_peers(links, |peer| peer.vote == Some((candidate, epoch)))
        };
        let (ours, needed) = (1 + votes_for(cx.id), self.votes_needed());
        if ours >= needed {
            return Ok(true);
        }
        if !self.can_reach_majority(links)
            && newest.is_none_or(|vote| vote.1 < epoch || vote.0 == cx.id)
        {
            // Standing again would not help. The election stays open for peers that come back.
            return Ok(false);
        }
        // Nothing retries an operator's request, so it waits out the election timeout.
        let is_patient = kind == Kind::Coordinated
            || !cx.reached(
                since
                    + FIRST_PATIENCE.saturating_mul(self.restraint.backoff_factor())
                    + self.time_to_vote(cx, links) * 4,
            );
        let has_voted = |peer: &Peer| peer.vote.is_some_and(|(_, voted)| voted == epoch);
        if ours
            + self.count_peers(links, |peer| {
                is_patient && !has_voted(peer) && peer.answers(links)
            })
            >= needed
        {
            return Ok(false);
        }
        let unknown = self.count_peers(links, |peer| !has_voted(peer) && peer.down_since.is_none());
        let rivals = self
            .peers
            .iter()
            .filter(|peer| has_voted(peer))
            .filter_map(|peer| peer.vote)
            .map(|(leader, _)| leader);
        match rivals
            .filter(|&rival| rival != cx.id)
            .max_by_key(|&rival| votes_for(rival))
        {
            Some(rival) if votes_for(rival) + unknown >= self.majority() => {
                Err(Abort::Lost { rival, epoch })
            }
            _ => Err(Abort::SplitVote),
        }
    }
}
