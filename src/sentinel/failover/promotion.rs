//! Promoting the replica that was chosen, and saving that.

use std::time::Duration;

use super::abort::Abort;
use super::demotion::Demotion;
use super::{Chosen, Failover, Progress, Step};
use crate::config::{Epoch, LogLevel};
use crate::sentinel::context::{Context, Instant, SaveTicket, ServerId, millis};
use crate::sentinel::group::{Belonging, Group, Report, Server};
use crate::sentinel::judge::down_for_silence_at;
use crate::sentinel::orders::{Holder, LONG_LEASE, WritePauses, may_take_a_role, order_to_lead};

/// The vote behind a promotion is on disk already, so a slow disk need not keep the new master secret.
const SAVE_PATIENCE: Duration = millis(200);
const FORCED_PAUSE: Duration = millis(1000);

impl Failover {
    pub(super) fn promote(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        replica: ServerId,
        why: &str,
    ) -> Progress {
        let replica = match self.named {
            _ if group.needs_appointments() => replica,
            Some(named) => named,
            None => group.shown_entry(replica),
        };
        group.reveal(cx, replica);
        let Some(server) = group.server(replica) else {
            return Progress::Abort(Abort::NoGoodReplica("it is no longer known".into()));
        };
        group.emit_for(cx, LogLevel::Warning, "+selected-slave", server);
        let state = "+failover-state-send-slaveof-noone";
        group.emit_for(cx, LogLevel::Notice, state, server);
        let address = server.address(cx);
        group.note(cx, format_args!("chose {address}: {why}."));
        self.record.new_master = Some(address);
        self.record.choice = Some(why.into());
        self.record.reach("selected", cx.now);
        if let Err(abort) = order_promotion(cx, group, replica, self.epoch) {
            return Progress::Abort(abort);
        }
        if let Some(server) = group.server(replica) {
            let state = "+failover-state-wait-promotion";
            group.emit_for(cx, LogLevel::Notice, state, server);
        }
        self.enter(cx, Step::Promoting(Chosen::now(cx, replica)))
    }

    pub(super) fn await_promotion(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
        Chosen { id: replica, since }: Chosen,
    ) -> Progress {
        match self.is_promoted(cx, group, pauses, replica, since) {
            Ok(true) => {}
            Ok(false) => return Progress::Wait,
            Err(abort) => return Progress::Abort(abort),
        }
        if let Some(server) = group.server(replica) {
            group.emit_for(cx, LogLevel::Warning, "+promoted-slave", server);
        }
        group.emit(cx, LogLevel::Warning, "+failover-state-reconf-slaves");
        group.note_promotion(replica, self.epoch);
        let step = Step::Saving(Chosen::now(cx, replica), cx.saving.request());
        self.enter(cx, step)
    }

    /// Follows up the order that was given at `since`, and repeats it if it was lost.
    pub(super) fn is_promoted(
        &self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
        replica: ServerId,
        since: Instant,
    ) -> Result<bool, Abort> {
        let unconfirmed = |cause: &str| Abort::PromotionUnconfirmed(cause.into());
        let options = group.options();
        let server = group.server(replica);
        let server = server.ok_or_else(|| unconfirmed("it is no longer known"))?;
        if server.restarted_at.is_some_and(|at| at > since) {
            return Err(unconfirmed("it has restarted"));
        }
        // One that was a master already still needs the order, which saves its role.
        let may_repeat = may_take_a_role(group, server);
        let is_order_lost = may_repeat && server.role_changes.retry_at().is_some();
        if !is_order_lost && server.report_since(since).is_some_and(Report::is_master) {
            return Ok(true);
        }
        if !may_repeat && server.has_reported(since) {
            return Err(unconfirmed(
                "the connection that it was detached on is closed",
            ));
        }
        if let Some(words) = server.role_changes.recent_refusal(cx.now) {
            return Err(Abort::NotPromoted(words.into()));
        }
        if down_for_silence_at(&server.link, options.down_after)
            .is_some_and(|at| cx.wake_at(at).has_come())
        {
            return Err(unconfirmed("it is down"));
        }
        if cx.wake_at(since + options.failover_timeout).has_come() {
            return Err(unconfirmed("failover-timeout has passed"));
        }
        if self.seal.is_some() && cx.wake_at(since + LONG_LEASE).has_come() {
            return Err(unconfirmed("the master's writes can wait no longer"));
        }
        // Without a seal the pause only limits the loss, which is not worth an outage.
        let patience = FORCED_PAUSE.max(server.link.patience());
        if self.seal.is_none() && cx.wake_at(since + patience).has_come() {
            pauses.let_lapse(Holder::Handover);
            pauses.let_lapse(Holder::RestartGuard);
        }
        if server.live_report().is_some()
            && !server.link.cannot_persist
            && server
                .role_changes
                .retry_at()
                .is_some_and(|at| cx.wake_at(at).has_come())
        {
            order_to_lead(cx, group, replica);
        }
        group.poll_report(cx, replica, since);
        Ok(false)
    }

    pub(super) fn await_save(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        next: Chosen,
        ticket: SaveTicket,
    ) -> Progress {
        let has_ended = cx.saving.outcome(ticket).is_some();
        if cx.simulated_failures.after_promotion {
            if has_ended {
                cx.simulate_crash();
            }
            return Progress::Wait;
        }
        if !has_ended && !cx.wake_at(next.since + SAVE_PATIENCE).has_come() {
            return Progress::Wait;
        }
        tell_of_promotion(cx, group);
        let demotion = Demotion::Due { told: cx.now };
        self.enter(cx, Step::Repointing(next, demotion))
    }
}

pub(super) fn order_promotion(
    cx: &mut Context,
    group: &mut Group,
    replica: ServerId,
    epoch: Epoch,
) -> Result<(), Abort> {
    let is_connected = |server: &&Server| server.live_report().is_some();
    let Some(server) = group.server(replica).filter(is_connected) else {
        return Err(Abort::NotPromoted("the connection to it was lost".into()));
    };
    if server.link.cannot_persist {
        return Err(Abort::NotPromoted("it cannot write to its disk".into()));
    }
    group.set_belonging(cx, replica, Belonging::Named);
    order_to_lead(cx, group, replica);
    group.note_attempt(epoch);
    Ok(())
}

pub(super) fn tell_of_promotion(cx: &mut Context, group: &mut Group) {
    group.announce_soon();
    if group.named_master().id != group.master().id {
        group.reconfigure_clients(cx, "leader", &group.master().address(cx));
    }
}
