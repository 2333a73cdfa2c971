//! When to stand for election: in turn with the peers, and not while someone else may be at work.

use std::time::Duration;

use super::Election;
use crate::config::{Epoch, RunId};
use crate::sentinel::context::{Context, Instant, millis, seconds, widening_pause};
use crate::sentinel::group::{Activity, Group, Peer};
use crate::sentinel::judge::{Defeat, agreed_as_by_stock, prospect};
use crate::sentinel::link::{PeerLink, PeerLinks, Subject};
use crate::sentinel::orders::Query;

/// A turn is this, plus the time for a candidate to save its vote and ask for ours.
const SHORTEST_TURN: Duration = millis(15);
/// Unless saves alone take longer.
const LONGEST_TURN: Duration = seconds(2);
const FIRST_BACKOFF: Duration = millis(50);
const LONGEST_BACKOFF: Duration = seconds(30);
/// The first check on the one we voted for. By then it has nearly always finished.
const FIRST_CHECK: Duration = millis(250);
/// A stock candidate that has lost waits out the election timeout. One that has won knows by now.
const ELECTION_GRACE: Duration = seconds(2);
/// A stock Sentinel that has a replica to promote stands within this of being free to.
const PEERS_FIRST: Duration = seconds(3);
/// Until this many attempts have failed, a split vote is held again even with no replica to promote. Without an end,
/// a Sentinel that never wins would hold its stock voters back for good.
const PROMPT_ATTEMPTS: u32 = 4;

/// What earlier attempts hold against standing. None does so for longer than twice the failover timeout.
#[derive(Default)]
pub(super) struct ElectionBackoff {
    not_before: Instant,
    /// Failed attempts since the master was last healthy.
    failures: u32,
    deferring: Option<Deferral>,
    no_majority_since: Option<Instant>,
    /// When we last voted, for ourselves or another, unless that election is to be held again.
    pub last_election: Option<Instant>,
    /// When nothing was left in the way but the turns of others.
    queued_since: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Deferral {
    leader: RunId,
    epoch: Epoch,
    since: Instant,
    next_check: Instant,
}

/// How long it takes at present to ask the slowest peer that answers, and for a vote to be saved.
pub(super) fn time_to_vote(cx: &Context, group: &Group, links: &PeerLinks) -> Duration {
    let answering = group.peers().iter().filter(|peer| peer.answers(links));
    let lag = answering
        .map(|peer| links[peer.link].link.lag(cx.now))
        .max();
    lag.unwrap_or_default() + cx.saving.delay()
}

impl Election {
    /// Those that answer go in the order of their ids.
    pub fn is_our_turn(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        may_stand: bool,
    ) -> bool {
        let backoff = &mut self.backoff;
        if !may_stand || backoff.holds_back(cx, group, links) {
            backoff.queued_since = None;
            return false;
        }
        let queued_since = *backoff.queued_since.get_or_insert(cx.now);
        let is_ahead = |peer: &&Peer| peer.answers(links) && peer.id.is_some_and(|id| id < cx.id);
        let ahead = group.peers().iter().filter(is_ahead).count();
        let turn = SHORTEST_TURN + time_to_vote(cx, group, links) * 2;
        let turn = turn.min(LONGEST_TURN.max(cx.saving.delay() * 3 / 2));
        cx.wake_at(queued_since + turn * u32::try_from(ahead).unwrap_or(u32::MAX))
            .has_come()
    }

    /// The master is up, and nobody is replacing it.
    pub fn forget_failures(&mut self) {
        self.backoff.failures = 0;
    }

    /// `defeat` is `None` for one that failed for another reason than its election.
    pub fn attempt_failed(&mut self, cx: &mut Context, group: &mut Group, defeat: Option<Defeat>) {
        let backoff = &mut self.backoff;
        let longest = (FIRST_BACKOFF * backoff.factor())
            .min(LONGEST_BACKOFF)
            .min(group.retry_period());
        backoff.not_before = cx.now + cx.random_between(longest / 4, longest);
        backoff.failures = backoff.failures.saturating_add(1);
        match defeat {
            Some(Defeat::NoMajority) => backoff.no_majority_since = Some(cx.now),
            Some(Defeat::SplitVote) if backoff.failures < PROMPT_ATTEMPTS => {
                backoff.last_election = None;
            }
            Some(Defeat::Lost { rival, epoch }) => {
                cx.raise_epoch(epoch);
                backoff.defer_to(group, rival, epoch, cx.now);
            }
            _ => {}
        }
        cx.wake_at(backoff.not_before);
    }

    /// Lifts everything that the choice of a master in `epoch` has settled.
    pub fn settled_in(&mut self, epoch: Epoch) {
        let deferring = self.backoff.deferring.filter(|it| it.epoch > epoch);
        self.backoff = ElectionBackoff {
            deferring,
            ..ElectionBackoff::default()
        };
    }
}

impl ElectionBackoff {
    pub fn defer_to(&mut self, group: &mut Group, leader: RunId, epoch: Epoch, since: Instant) {
        let next_check = since + FIRST_CHECK;
        self.deferring = Some(Deferral {
            leader,
            epoch,
            since,
            next_check,
        });
        self.queued_since = None;
        group.note_attempt(epoch);
    }

    pub fn factor(&self) -> u32 {
        1 << self.failures.min(16)
    }

    fn holds_back(&mut self, cx: &mut Context, group: &mut Group, links: &mut PeerLinks) -> bool {
        if cx.saving.error().is_some()
            || self.is_deferring(cx, group, links)
            || !cx.wake_at(self.not_before).has_come()
        {
            return true;
        }
        let longest = group.retry_period();
        let lacked_majority = self
            .no_majority_since
            .is_some_and(|since| !cx.wake_at(since + longest).has_come());
        if lacked_majority && !group.can_reach_majority(links) {
            return true;
        }
        // The offsets are then certain, and nothing needs to stand in for them.
        if group.needs_appointments() {
            return false;
        }
        match prospect(group, cx) {
            Some(choice) => choice
                .wait
                .is_some_and(|(_, wait)| !cx.wake_at(wait.until).has_come()),
            // Listing only reports that no replica qualifies, and holds back each stock peer that votes for us.
            None => {
                let peers_are_free = self.last_election.map(|at| at + longest);
                let agreed = group.outage().agreed_since.max(agreed_as_by_stock(group));
                let since = peers_are_free.max(agreed);
                since.is_some_and(|since| !cx.wake_at(since + PEERS_FIRST).has_come())
            }
        }
    }

    fn is_deferring(&mut self, cx: &mut Context, group: &mut Group, links: &mut PeerLinks) -> bool {
        if let Some(deferral @ Deferral { leader, epoch, .. }) = self.deferring
            && let Some(reason) = self.reason_to_take_over(cx, group, links, deferral)
        {
            self.deferring = None;
            group.note(
                cx,
                format_args!(
                    "no longer waiting for {leader}, the candidate of epoch {epoch}: {reason}."
                ),
            );
        }
        self.deferring.is_some()
    }

    fn reason_to_take_over(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        deferral: Deferral,
    ) -> Option<&'static str> {
        let Deferral {
            leader,
            since,
            next_check: asked,
            ..
        } = deferral;
        if cx.wake_at(since + group.retry_period()).has_come() {
            return Some("its time is up");
        }
        match group.peer(leader) {
            Some(peer) if peer.down_since.is_some() => return Some("it is down"),
            Some(_) => {}
            // A real Sentinel introduces itself within a hello period.
            None if cx.wake_at(since + cx.periods.hello).has_come() => {
                return Some("it is not a Sentinel that we know");
            }
            None => return None,
        }
        let busy =
            (time_to_vote(cx, group, links) * 4).min(LONGEST_TURN.max(cx.saving.delay() * 2));
        if !cx.wake_at(asked + busy).has_come() {
            return None;
        }
        let only_the_leader =
            |_: &mut Context, peer: &Peer, _: &PeerLink| (peer.id == Some(leader)).then_some(asked);
        Query::Status.put(cx, group, links, only_the_leader);
        let peer = group.peer(leader);
        let peer = peer.filter(|peer| peer.has_answered(Subject::Status, asked))?;
        let next_check = cx.now + widening_pause(cx.now - since, FIRST_CHECK, seconds(1));
        self.deferring = Some(Deferral {
            next_check,
            ..deferral
        });
        cx.wake_at(next_check);
        // If it has a newer master, its hello is on the way.
        let status = peer
            .status_since(asked)
            .filter(|status| status.config_epoch <= group.config_epoch())?;
        let grace = ELECTION_GRACE.saturating_mul(self.factor()) + busy;
        match status.activity {
            Activity::Idle => Some("it is not failing over"),
            Activity::Electing if status.asked - since > grace => Some("it has not won"),
            _ => None,
        }
    }
}
