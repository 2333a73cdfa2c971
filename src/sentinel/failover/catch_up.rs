//! Letting the preferred replica copy the last writes from the one that holds the most.
//!
//! Only a master can be copied from, so that one is promoted first. It is not announced, and its writes are paused.

use std::time::Duration;

use super::promotion::order_promotion;
use super::{Chosen, Failover, Progress, Step};
use crate::sentinel::context::{Context, Instant, ServerId, millis};
use crate::sentinel::group::{Group, Server};
use crate::sentinel::judge::{CatchUp, has_resumed};
use crate::sentinel::orders::{Holder, WritePauses, order_to_follow, short_lease};

/// Redis 5 and 6.0 connect to a new master only at their next second.
pub(super) const PATIENCE_WITH_PREFERRED: Duration = millis(1250);

#[derive(Clone, Debug)]
pub(super) struct CatchingUp {
    pub source: ServerId,
    plan: CatchUp,
    promotion_sent: Instant,
    /// When the replicas were pointed at the source.
    pointed: Option<Instant>,
}

impl Failover {
    pub(super) fn start_catch_up(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
        source: ServerId,
        plan: CatchUp,
    ) -> Progress {
        let source = group.shown_entry(source);
        group.reveal(cx, source);
        if let Err(abort) = order_promotion(cx, group, source, self.epoch) {
            return Progress::Abort(abort);
        }
        if let Some((ahead, preferred)) = group.server(source).zip(group.server(plan.preferred)) {
            pauses.hold(Holder::CatchUp, source, short_lease(group, ahead));
            let ahead = ahead.address(cx);
            let preferred = preferred.address(cx);
            let text = format_args!("letting {preferred} catch up from {ahead}, which holds more.");
            group.note(cx, text);
        }
        let stage = CatchingUp {
            source,
            plan,
            promotion_sent: cx.now,
            pointed: None,
        };
        self.enter(cx, Step::CatchingUp(stage))
    }

    pub(super) fn catch_up(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
        stage: CatchingUp,
    ) -> Progress {
        let source = stage.source;
        let preferred = stage.plan.preferred;
        match self.is_promoted(cx, group, pauses, source, stage.promotion_sent) {
            Ok(true) => {}
            Ok(false) => return Progress::Wait,
            Err(abort) => return Progress::Abort(abort),
        }
        let Some(pointed) = stage.pointed else {
            return self.point_at_source(cx, group, stage);
        };
        let as_pointed_at = Chosen {
            id: source,
            since: pointed,
        };
        if !as_pointed_at.is_undisturbed(group) {
            pauses.release(Holder::CatchUp);
            let why = "it holds the most, and another leader may have chosen it meanwhile";
            return self.promote(cx, group, source, why);
        }
        let has_caught_up = |group: &Group, id| {
            let report = |id| group.server(id)?.live_report();
            let reports = report(source).zip(report(id));
            reports.is_some_and(|(source, replica)| has_resumed(source, replica))
        };
        // A handshake with a master takes four round trips, and our order and its answer take more.
        let handshake = group.patience() * 2;
        let is_ready = has_caught_up(group, preferred);
        let are_all_ready = stage.plan.others.iter().all(|&id| has_caught_up(group, id));
        if is_ready && (are_all_ready || cx.wake_at(pointed + handshake).has_come()) {
            self.source = Some(as_pointed_at);
            let why = "it is preferred, and has caught up with the replica that held the most";
            return self.hand_to(cx, group, preferred, why);
        }
        // A proxy that asks the servers would soon find a master that is not paused, and write to it.
        let patience = match pauses.refusal(source) {
            Some(_) => handshake,
            None => handshake.max(PATIENCE_WITH_PREFERRED),
        };
        if cx.wake_at(pointed + patience).has_come() {
            pauses.release(Holder::CatchUp);
            let why = "it holds the most, and the preferred replica did not catch up with it";
            return self.promote(cx, group, source, why);
        }
        for &id in stage.plan.others.iter().chain([&preferred]) {
            group.poll_report(cx, id, pointed);
        }
        Progress::Wait
    }

    fn point_at_source(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        stage: CatchingUp,
    ) -> Progress {
        for &id in stage.plan.others.iter().chain([&stage.plan.preferred]) {
            let is_ready = |server: &Server| {
                server.link.is_responsive(cx.now)
                    && server.may_follow(cx.now)
                    && server.live_report().is_some_and(|it| !it.is_master())
            };
            if group.server(id).is_some_and(is_ready) {
                order_to_follow(cx, group, id, stage.source);
            }
        }
        let pointed = Some(cx.now);
        self.enter(cx, Step::CatchingUp(CatchingUp { pointed, ..stage }))
    }

    /// A paused replica does not apply what its master sends.
    pub(super) fn resume_source(&self, group: &Group, pauses: &mut WritePauses) {
        let source = self.source.and_then(|it| group.server(it.id));
        if source.is_some_and(|source| source.upstream().is_some() || source.link.cannot_persist) {
            pauses.release(Holder::CatchUp);
        }
    }
}
