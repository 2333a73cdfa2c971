//! Pausing the writes of a master that is cut off, so that it acknowledges none that a failover will discard.
//!
//! The pause is a lease. It is renewed while there is cause, so it lapses by itself if this Sentinel dies.

use std::time::Duration;

use crate::config::LogLevel;
use crate::sentinel::context::{Context, Instant, ServerId, millis, seconds};
use crate::sentinel::group::{Group, Peer, Server};
use crate::sentinel::judge::{
    Vote, are_replicas_fed, confirmation, cut_off_since, electorate_lost_at, is_master_sound,
};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::orders::{Holder, WritePauses};

const LONGEST_LEASE: Duration = seconds(3);
const SHORTEST_LEASE: Duration = millis(750);
/// Between rounds of questions to the peers, while there is a fence.
const ROUND: Duration = millis(25);

#[derive(Default)]
pub struct Fence {
    last_renewal: Option<Instant>,
    /// Until when the server is known to be paused.
    paused_until: Option<Instant>,
    /// When the peers were last asked whether the master is still theirs.
    asked: Instant,
    /// In the last round that had answers, a peer knew of a newer master or was electing one.
    is_disputed: bool,
}

/// Short of down-after where it can be: the PINGs of a stock peer wait behind its paused hello.
fn lease(group: &Group) -> Duration {
    (group.options().down_after / 2).clamp(SHORTEST_LEASE, LONGEST_LEASE)
}

impl Fence {
    pub fn is_up(&self) -> bool {
        self.paused_until.is_some()
    }

    pub fn act(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        pauses: &mut WritePauses,
        vote: Vote,
        is_paused: bool,
    ) {
        let Some(after) = group.options().fence_after.filter(|_| !is_paused) else {
            return self.lift(cx, group, pauses, "an operator has lifted it");
        };
        let is_cut_off = self.is_cut_off(cx, group, links, after);
        let id = match group.fenced() {
            Some(id) => id,
            None if is_cut_off && is_master_sound(group, cx.now) => {
                group.note_fence(Some(group.current().id));
                group.redial_the_silent(cx, links);
                group.current().id
            }
            None => return,
        };
        let is_master =
            |server: &&Server| server.upstream().is_none() && !server.standing.is_foreign();
        let Some(server) = group.server(id).filter(is_master) else {
            let why = group
                .server(id)
                .map_or("the master was reset", |_| "it is no master any more");
            return self.lift(cx, group, pauses, why);
        };
        let is_replaced = !server.is_same_as(group.current());
        let is_confirmed = self.ask_around(cx, group, links, vote);
        if is_cut_off || is_replaced || self.is_disputed {
            self.last_renewal = Some(cx.now);
            pauses.hold(Holder::Fence, id, lease(group));
        } else if is_confirmed && !group.has_failover() {
            return self.lift(cx, group, pauses, "a majority confirms the master");
        } else if are_replicas_fed(group, cx) && !group.has_failover() {
            return self.lift(cx, group, pauses, "its replicas still follow it");
        } else if !self.is_up()
            && self
                .last_renewal
                .is_none_or(|at| cx.reached(at + lease(group)))
        {
            pauses.let_lapse(Holder::Fence);
            return self.forget(group);
        } else {
            pauses.let_lapse(Holder::Fence);
        }
        if let Some(pause) = pauses.confirmed(id, cx.now) {
            self.lease_taken(cx, group, id, pause.until);
        }
        if self.paused_until.is_some_and(|until| cx.reached(until)) {
            self.tell_of_end(cx, group, id, "its lease has run out");
            pauses.let_lapse(Holder::Fence);
            self.forget(group);
        }
    }

    fn is_cut_off(
        &self,
        cx: &mut Context,
        group: &mut Group,
        links: &PeerLinks,
        after: Duration,
    ) -> bool {
        // A link to a peer falls silent without a word to the masters that share it.
        let pace = group.fence_pace();
        cx.due(cx.now, pace);
        let Some(lost) = electorate_lost_at(group, links) else {
            return false;
        };
        // What the master says of its replicas must be fresh.

        let last = group
            .master()
            .report
            .as_ref()
            .map(|report| report.requested);
        if cx.now - lost > pace && last.is_none_or(|last| cx.now - last >= pace) {
            group.want_report(cx, group.master().id, last.unwrap_or_default() + pace);
        }
        cut_off_since(group, cx, links).is_some_and(|since| cx.reached(since + after))
    }

    /// Whether a majority has just vouched for the master.
    fn ask_around(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        vote: Vote,
    ) -> bool {
        let all_heard = group.want_statuses(cx, links, self.asked, Peer::answers);
        let round = confirmation(group, cx, links, vote, self.asked);
        let is_fresh = self.last_renewal.is_some() && cx.now - self.asked <= lease(group);
        self.is_disputed = round.is_disputed || self.is_disputed && !all_heard && is_fresh;
        if !is_fresh || all_heard && cx.reached(self.asked + ROUND) {
            self.asked = cx.now;
            group.ask_last_votes(cx, links);
            group.want_statuses(cx, links, cx.now, Peer::answers);
        }
        is_fresh && round.vouching >= group.majority()
    }

    fn lease_taken(&mut self, cx: &mut Context, group: &Group, id: ServerId, until: Instant) {
        let Some(server) = group.server(id).filter(|_| group.fenced() == Some(id)) else {
            return;
        };
        if self.paused_until.replace(until).is_none() {
            group.emit_for(cx, LogLevel::Warning, "+fenced", server);
            let why = "Sentinels that could elect a leader, and a replica, are out of reach";
            let name = group.name();
            let remedy = format!("If they are gone for good: SENTINEL SET {name} fence-after 0");
            group.warn(
                cx,
                format_args!("holding up the master's writes: {why}. {remedy}"),
            );
        }
    }

    fn lift(&mut self, cx: &mut Context, group: &mut Group, pauses: &mut WritePauses, why: &str) {
        let Some(id) = group.fenced() else { return };
        pauses.release(Holder::Fence);
        pauses.cut_short(id);
        self.tell_of_end(cx, group, id, why);
        self.forget(group);
    }

    fn tell_of_end(&self, cx: &mut Context, group: &Group, id: ServerId, why: &str) {
        if self.is_up() {
            let server = group.server(id).unwrap_or(group.master());
            group.emit_for(cx, LogLevel::Warning, "-fenced", server);
            let address = server.address(cx);
            group.warn(cx, format_args!("the fence on {address} is down: {why}."));
        }
    }

    fn forget(&mut self, group: &mut Group) {
        *self = Self::default();
        group.note_fence(None);
    }
}
