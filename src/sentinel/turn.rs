//! When to stand for election: in turn with the peers, and not while someone else may be at work.

use std::time::Duration;

use super::Instant;
use super::context::Context;
use super::failover::Kind;
use super::master::Master;
use super::peer::{Activity, Peer};
use super::peer_links::PeerLinks;
use super::time::{millis, seconds, widening_pause};
use crate::config::{Epoch, LogLevel, RunId};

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

/// What earlier attempts hold against standing. None does so for longer than twice the failover timeout.
#[derive(Default)]
pub(super) struct Restraint {
    pub not_before: Instant,
    /// Failed attempts since the master was last healthy.
    failures: u32,
    deferring: Option<Deferral>,
    pub no_majority_since: Option<Instant>,
    /// When we last voted, for ourselves or another.
    pub last_election: Option<Instant>,
    /// When nothing was left in the way but the turns of others.
    queued_since: Option<Instant>,
    pub last_request: Option<Instant>,
    /// Someone may have promoted a replica without getting as far as to announce it.
    pub has_seen_an_attempt: bool,
}

#[derive(Clone, Copy)]
struct Deferral {
    leader: RunId,
    epoch: Epoch,
    since: Instant,
    next_check: Instant,
}

impl Restraint {
    pub fn new(has_seen_an_attempt: bool) -> Self {
        Self {
            has_seen_an_attempt,
            ..Self::default()
        }
    }

    pub fn defer_to(&mut self, leader: RunId, epoch: Epoch, now: Instant) {
        self.deferring = Some(Deferral {
            leader,
            epoch,
            since: now,
            next_check: now + FIRST_CHECK,
        });
        self.has_seen_an_attempt = true;
        self.queued_since = None;
    }

    pub fn backoff_factor(&self) -> u32 {
        1 << self.failures.min(16)
    }

    pub fn back_off(&mut self, cx: &mut Context, failover_timeout: Duration) {
        let longest = (FIRST_BACKOFF * self.backoff_factor())
            .min(LONGEST_BACKOFF)
            .min(failover_timeout.saturating_mul(2));
        self.not_before = cx.now + cx.random_between(longest / 4, longest);
        self.failures = self.failures.saturating_add(1);
    }

    /// Lifts everything that the choice of a master in `config_epoch` has settled.
    pub fn lift(&mut self, config_epoch: Epoch) {
        let deferring = self
            .deferring
            .filter(|deferral| deferral.epoch > config_epoch);
        *self = Self {
            has_seen_an_attempt: deferring.is_some(),
            deferring,
            last_request: self.last_request,
            ..Self::default()
        };
    }
}

impl Master {
    pub fn stand_if_due(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        if self.server.down_since.is_none() && self.failover.is_none() {
            self.restraint.failures = 0;
        }
        if self.failover.is_some()
            || !self.is_surely_down(cx, links)
            || self.is_held_back(cx, links)
        {
            self.restraint.queued_since = None;
            return;
        }
        let queued_since = *self.restraint.queued_since.get_or_insert(cx.now);
        if cx.reached(queued_since + self.wait_for_turn(cx, links)) {
            self.start_failover(cx, Kind::Automatic, None);
        }
    }

    fn is_held_back(&mut self, cx: &mut Context, links: &mut PeerLinks) -> bool {
        if self.is_paused(cx.now)
            || cx.saving.error().is_some()
            || self.is_deferring(cx, links)
            || !cx.reached(self.restraint.not_before)
        {
            return true;
        }
        let longest = self.options.failover_timeout.saturating_mul(2);
        let lacked_majority =
            (self.restraint.no_majority_since).is_some_and(|since| !cx.reached(since + longest));
        if lacked_majority && !self.can_reach_majority(links) {
            return true;
        }
        match self.prospect(cx) {
            Some(choice) => choice.wait.is_some_and(|(_, wait)| !cx.reached(wait.until)),
            // Standing only reports that no replica qualifies, and holds back each stock peer that votes for us.
            None => {
                let peers_are_free = self.restraint.last_election.map(|at| at + longest);
                let since = peers_are_free.max(self.agreed_down_since);
                since.is_some_and(|since| !cx.reached(since + PEERS_FIRST))
            }
        }
    }

    /// Those that answer go in the order of their ids.
    fn wait_for_turn(&self, cx: &Context, links: &PeerLinks) -> Duration {
        let is_ahead = |peer: &&Peer| peer.answers(links) && peer.id.is_some_and(|id| id < cx.id);
        let ahead = self.peers.iter().filter(is_ahead).count();
        let turn = (SHORTEST_TURN + self.time_to_vote(cx, links) * 2)
            .min(LONGEST_TURN.max(cx.saving.delay() * 3 / 2));
        turn * u32::try_from(ahead).unwrap_or(u32::MAX)
    }

    /// How long it takes at present to ask the slowest peer that answers, and for a vote to be saved.
    pub fn time_to_vote(&self, cx: &Context, links: &PeerLinks) -> Duration {
        let answering = self.peers.iter().filter(|peer| peer.answers(links));
        answering
            .map(|peer| peer.lag(links, cx.now))
            .max()
            .unwrap_or_default()
            + cx.saving.delay()
    }

    fn is_deferring(&mut self, cx: &mut Context, links: &mut PeerLinks) -> bool {
        let Some(deferral) = self.restraint.deferring else {
            return false;
        };
        let Some(reason) = self.reason_to_take_over(cx, links, deferral) else {
            return true;
        };
        self.restraint.deferring = None;
        self.say(
            cx,
            LogLevel::Notice,
            format_args!(
                "no longer waiting for {}, the candidate of epoch {}: {reason}.",
                deferral.leader, deferral.epoch
            ),
        );
        false
    }

    fn reason_to_take_over(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        deferral: Deferral,
    ) -> Option<&'static str> {
        if cx.reached(deferral.since + self.options.failover_timeout.saturating_mul(2)) {
            return Some("its time is up");
        }
        let topic = self.topic();
        let busy = (self.time_to_vote(cx, links) * 4).min(LONGEST_TURN.max(cx.saving.delay() * 2));
        let Some(leader) = self
            .peers
            .iter_mut()
            .find(|peer| peer.id == Some(deferral.leader))
        else {
            // A real Sentinel introduces itself within a hello period.
            return cx
                .reached(deferral.since + cx.periods.hello)
                .then_some("it is not a Sentinel that we know");
        };
        if leader.down_since.is_some() {
            return Some("it is down");
        }
        if !cx.reached(deferral.next_check + busy)
            || !leader.want_status(
                cx,
                &mut links[leader.link],
                topic,
                &self.name,
                deferral.next_check,
            )
        {
            return None;
        }
        let next_check = cx.now + widening_pause(cx.now - deferral.since, FIRST_CHECK, seconds(1));
        self.restraint.deferring = Some(Deferral {
            next_check,
            ..deferral
        });
        cx.reached(next_check);
        // If it has a newer master, its hello is on the way.
        let status = leader
            .status_since(deferral.next_check)
            .filter(|status| status.config_epoch <= self.config_epoch)?;
        match status.activity {
            Activity::Idle => Some("it is not failing over"),
            Activity::Electing
                if status.asked - deferral.since
                    > ELECTION_GRACE.saturating_mul(self.restraint.backoff_factor()) + busy =>
            {
                Some("it has not won")
            }
            _ => None,
        }
    }
}
