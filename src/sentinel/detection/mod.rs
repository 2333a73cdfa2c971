//! Turning the verdicts on who is down into flags and events.
//!
//! Silence counts only if we could have heard. When replicas or peers come back, it may be this Sentinel that was
//! cut off, so the master gets a fresh dial, and time to answer it, before we call it down to a peer or act.

mod restart_guard;

use std::ops::Range;
use std::time::Duration;

use crate::sentinel::context::{Context, Instant, seconds};
use crate::sentinel::group::{Group, Role, Server};
use crate::sentinel::judge::{
    Down, agreed_as_by_stock, agreeing_sentinels, closure, down_for_silence_at, is_late, is_loop,
    master_down_times,
};
use crate::sentinel::link::PeerLinks;
pub use restart_guard::guard_restart;

const TIME_TO_ANSWER: Duration = seconds(1);
/// Links that keep coming back hold a failover up for no longer than this at a stretch.
const LONGEST_HOLD: Duration = seconds(5);
/// A peer that finds the master down asks once in each ask period. One that starts after this many has been away.
const AWAY_AFTER_ASKS: u32 = 2;

/// What the owner allows, given what else is under way.
#[derive(Clone, Copy)]
pub struct Leeway {
    pub may_redial: bool,
    /// Promoting one of its servers breaks a loop, and the master must stay down until that is confirmed.
    pub may_end_loop: bool,
}

#[derive(Default)]
pub struct Detection {
    why_down: Option<Down>,
    /// The master has from then until then to answer its fresh dials.
    hold: Range<Instant>,
    last_asked: Instant,
    /// A peer can reach us before our own link to it is back.
    asked_again: Instant,
}

impl Detection {
    pub fn why_down(&self, group: &Group) -> Option<Down> {
        group.master().down_since.and(self.why_down)
    }

    pub fn act(&mut self, cx: &mut Context, group: &mut Group, links: &PeerLinks, leeway: Leeway) {
        group.note_signs_of_life(cx);
        if leeway.may_redial {
            self.redial_if_others_are_back(cx, group, links);
        }
        let master = group.master();
        if master.role == Role::Replica {
            group.want_reports(cx, master.role_since, |_| true);
        }
        let keeps_loop = !leeway.may_end_loop && group.outage().loop_since.is_some();
        group.note_loop(cx.now, keeps_loop || is_loop(group, cx));
        if let Some(closure) = closure(group).filter(|_| group.master().down_since.is_none()) {
            group.poll_replicas(cx, closure.at);
        }
        self.judge_master(cx, group, keeps_loop);
        let down_after = group.options().down_after;
        group.mark_others(cx, links, |link| down_for_silence_at(link, down_after));
        group.expire_opinions(cx);
        group.mark_agreement(cx, agreeing_sentinels(group, links, Instant::ORIGIN));
        let first_agreed = agreed_as_by_stock(group);
        group.note_returns(|ready_since| is_late(first_agreed, ready_since));
        // The first report after the master's loss dates a promotion by hand, and one after SDOWN allows a choice.
        let Server {
            link, down_since, ..
        } = group.master();
        let lost = link.silent_since.filter(|_| link.commands.is_failing());
        if let Some(since) = down_since.or(lost) {
            group.want_reports(cx, since, |_| true);
        }
    }

    fn judge_master(&mut self, cx: &mut Context, group: &mut Group, keeps_loop: bool) {
        let times = master_down_times(group, cx).into_iter();
        let reasons =
            times.filter(|(_, from)| from.is_some_and(|from| cx.wake_at(from).has_come()));
        let earlier = self.why_down(group);
        let kept = earlier.filter(|&why| keeps_loop && why == Down::Loop);
        let why_down = reasons.map(|(why, _)| why).chain(kept).min();
        if let (None, Some(why @ (Down::Loop | Down::HoldsUpWrites))) = (earlier, why_down) {
            group.warn(cx, format_args!("no server takes writes: {}.", why.cause()));
        }
        // The proof of a crash that comes after down-after is not why the master went down.
        let is_late_proof = earlier == Some(Down::Silent) && why_down == Some(Down::Crashed);
        self.why_down = if is_late_proof { earlier } else { why_down };
        group.mark_master(cx, why_down.is_some());
    }

    /// Whether we tell a peer that the master is down.
    pub fn asked_by_peer(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &PeerLinks,
        leeway: Leeway,
    ) -> bool {
        let last = std::mem::replace(&mut self.last_asked, cx.now);
        let away_after = cx.periods.ask.saturating_mul(AWAY_AFTER_ASKS);
        let down_since = group.master().down_since;
        if down_since.is_some_and(|down| cx.now - down.max(last) > away_after) {
            self.asked_again = cx.now;
        }
        if cx.may_act() {
            self.act(cx, group, links, leeway);
        }
        group.forget_dissent();
        group.master().down_since.is_some() && !cx.tilt.is_on() && !self.awaits_redial(cx, group)
    }

    /// Whether a quorum has found the master down since it was last given a fresh dial.
    pub fn is_surely_down(&self, cx: &mut Context, group: &Group, links: &PeerLinks) -> bool {
        let outage = group.outage();
        outage.agreed_since.is_some()
            && !self.awaits_redial(cx, group)
            && agreeing_sentinels(group, links, outage.redialled_at)
                >= group.options().quorum as usize
    }

    fn redial_if_others_are_back(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &PeerLinks,
    ) {
        let link = &group.master().link;
        let Some(silent_since) = link.silent_since.filter(|_| !link.is_answering(cx.now)) else {
            return;
        };
        let replicas = group.servers().skip(1).map(|server| &server.link);
        let others = replicas.chain(group.peers().iter().map(|peer| &links[peer.link].link));
        let back_at = others
            .map(|link| link.back_at)
            .fold(self.asked_again, Instant::max);
        if back_at <= silent_since.max(group.outage().redialled_at) {
            return;
        }
        let time = TIME_TO_ANSWER.min(group.options().down_after);
        let start = if cx.now < self.hold.end {
            self.hold.start
        } else {
            cx.now
        };
        self.hold = start..(cx.now + time.max(link.patience())).min(start + LONGEST_HOLD);
        group.redial_master(cx);
    }

    /// A refusal is an answer: the way is open, and nobody listens.
    fn awaits_redial(&self, cx: &mut Context, group: &Group) -> bool {
        let link = &group.master().link;
        let dialled = group.outage().redialled_at;
        link.silent_since.is_some_and(|silent| silent <= dialled)
            && link.commands.refused_at() <= dialled
            && !cx.wake_at(self.hold.end).has_come()
    }
}
