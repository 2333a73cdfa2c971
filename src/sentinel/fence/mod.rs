//! Pausing the writes of a master that is cut off, so that it acknowledges none that a failover will discard.

use std::time::Duration;

use crate::config::LogLevel;
use crate::sentinel::context::{Context, Instant, ServerId, millis, seconds};
use crate::sentinel::group::Group;
use crate::sentinel::judge::{
    FenceEvidence, FenceVerdict, Vote, are_replicas_fed, confirmation, cut_off_since,
    electorate_lost_at, fence_verdict, fenced_server, is_master_sound,
};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::orders::{Holder, Rounds, WritePauses};

const LONGEST_LEASE: Duration = seconds(3);
const SHORTEST_LEASE: Duration = millis(750);
/// Between rounds of questions to the peers, while there is a fence.
const PAUSE_BETWEEN_ROUNDS: Duration = millis(25);

#[derive(Default)]
pub struct Fence {
    state: State,
    rounds: Rounds,
    /// In the last round that ended, a peer knew of a newer master or was electing one.
    is_disputed: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Down,
    /// The server has yet to confirm the pause.
    Raising(ServerId),
    Up(ServerId),
}

impl Fence {
    pub fn is_up(&self) -> bool {
        matches!(self.state, State::Up(_))
    }

    fn server(&self) -> Option<ServerId> {
        match self.state {
            State::Down => None,
            State::Raising(id) | State::Up(id) => Some(id),
        }
    }

    /// There is to be a fence once the master has been cut off for `after`, and none if that is `None`.
    pub fn act(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        pauses: &mut WritePauses,
        after: Option<Duration>,
        vote: Vote,
    ) {
        if after.is_none() && self.state == State::Down {
            return;
        }
        let evidence = self.gather(cx, group, links, after, vote);
        let id = self.server().unwrap_or(group.named_master().id);
        let pause = pauses.confirmed(id, cx.now);
        match fence_verdict(evidence) {
            FenceVerdict::None => {}
            FenceVerdict::Raise => {
                self.state = State::Raising(id);
                pauses.hold(Holder::Fence, id, lease(group));
                group.redial_the_silent(cx, links);
            }
            FenceVerdict::Renew => {
                pauses.hold(Holder::Fence, id, lease(group));
                match pause {
                    Some(_) => self.note_up(cx, group, id),
                    None => self.note_not_up(cx, group, "its lease has run out"),
                }
            }
            FenceVerdict::LetLapse => {
                pauses.let_lapse(Holder::Fence);
                if !pauses.concerns(id) || self.is_up() && pause.is_none() {
                    self.take_down(cx, group, "its lease has run out");
                }
            }
            FenceVerdict::Lift(why) => {
                pauses.let_lapse(Holder::Fence);
                pauses.cut_short(id);
                self.take_down(cx, group, why);
            }
        }
    }

    fn gather(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        after: Option<Duration>,
        vote: Vote,
    ) -> FenceEvidence {
        keep_reading_master(cx, group, links);
        let fenced = self.server().map(|id| fenced_server(group, id));
        let is_confirmed = fenced.is_some() && self.poll(cx, group, links, vote);
        let cut_off = cut_off_since(group, cx, links, fenced.is_some()).zip(after);
        FenceEvidence {
            is_wanted: after.is_some(),
            fenced,
            is_master_sound: is_master_sound(group, cx.now),
            is_cut_off: cut_off.is_some_and(|(since, after)| cx.wake_at(since + after).has_come()),
            is_disputed: self.is_disputed,
            is_confirmed,
            are_replicas_fed: are_replicas_fed(group, cx),
        }
    }

    /// Whether a round has just ended in which a majority was certain of the master.
    fn poll(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        vote: Vote,
    ) -> bool {
        let next_at = |last: Instant| last + PAUSE_BETWEEN_ROUNDS;
        let Some(since) = self.rounds.begin_if_due(cx, group, links, next_at) else {
            return false;
        };
        let has_ended = self.rounds.run(cx, group, links, true);
        let round = confirmation(group, cx, links, vote, since);
        self.is_disputed = round.is_disputed || self.is_disputed && !has_ended;
        if has_ended {
            cx.wake_at(next_at(cx.now));
        }
        has_ended && round.certain >= group.majority()
    }

    fn note_up(&mut self, cx: &mut Context, group: &Group, id: ServerId) {
        let Some(server) = group.server(id).filter(|_| !self.is_up()) else {
            return;
        };
        self.state = State::Up(id);
        group.emit_for(cx, LogLevel::Warning, "+fenced", server);
        let why = "Sentinels that could elect a leader, and a replica, are out of reach";
        let name = group.name();
        let remedy = format!("If they are gone for good: SENTINEL SET {name} fence-after 0");
        let text = format_args!("holding up the master's writes: {why}. {remedy}");
        group.warn(cx, text);
    }

    fn note_not_up(&mut self, cx: &mut Context, group: &Group, why: &str) {
        let State::Up(id) = self.state else {
            return;
        };
        self.state = State::Raising(id);
        let server = group.server(id).unwrap_or(group.master());
        group.emit_for(cx, LogLevel::Warning, "-fenced", server);
        let address = server.address(cx);
        group.warn(cx, format_args!("the fence on {address} is down: {why}."));
    }

    fn take_down(&mut self, cx: &mut Context, group: &Group, why: &str) {
        self.note_not_up(cx, group, why);
        *self = Self::default();
    }
}

/// Short of down-after where it can be: the PINGs of a stock peer wait behind its paused hello.
fn lease(group: &Group) -> Duration {
    (group.options().down_after / 2).clamp(SHORTEST_LEASE, LONGEST_LEASE)
}

/// What the master says of its replicas must be fresh once the peers are silent.
fn keep_reading_master(cx: &mut Context, group: &mut Group, links: &PeerLinks) {
    let pace = group.fence_pace();
    // A link to a peer falls silent without a word to the masters that share it.
    cx.wake_for_turn(cx.now, pace);
    let last = group.master().report.as_ref().map(|it| it.requested);
    let is_stale = last.is_none_or(|last| cx.now - last >= pace);
    if is_stale && electorate_lost_at(group, links).is_some_and(|lost| cx.now - lost > pace) {
        group.want_report(cx, group.master().id, last.unwrap_or_default() + pace);
    }
}
