//! Choosing a replica, promoting it, and saving that.

use std::time::Duration;

use super::abort::Abort;
use super::demotion::Demotion;
use super::handover::Handover;
use super::{Failover, Kind, Progress, Step, Successor};
use crate::config::LogLevel;
use crate::sentinel::context::{Context, Instant, SaveTicket, ServerId, millis, seconds};
use crate::sentinel::group::{Belonging, Group, Report, Server};
use crate::sentinel::judge::{
    SelectionCriteria, best_replica, down_for_silence_at, eligibility_when_named, objection,
};

const SHORTEST_PATIENCE: Duration = millis(250);
const LONGEST_PATIENCE: Duration = seconds(1);
/// The vote behind a promotion is on disk already, so a slow disk need not keep the new master secret.
const SAVE_PATIENCE: Duration = millis(200);

impl Failover {
    pub(super) fn select(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        since: Instant,
    ) -> Progress {
        if !self.has_heard_replicas(cx, group, since) {
            self.hold_doomed_writes(cx, group, since);
            return Progress::Wait;
        }
        let master = group.master();
        let fallen_silent = master.down_since.and(master.link.silent_since);
        let criteria = SelectionCriteria::of(group, cx, fallen_silent.unwrap_or(since).min(since));
        let chosen = match self.named {
            Some(id) => {
                (eligibility_when_named(&criteria, id).ok()).map(|()| (id, "the operator named it"))
            }
            None => best_replica(&criteria, cx.now)
                .filter(|choice| choice.wait.is_none() || self.kind != Kind::Automatic)
                .map(|choice| (choice.replica, choice.reason)),
        };
        if let Some((id, why)) = chosen {
            return self.selected(cx, group, id, why);
        }
        let reasons = self.objections(cx, group, &criteria);
        group.warn(cx, format_args!("no replica can be promoted ({reasons})."));
        Progress::Abort(Abort::NoGoodReplica(match self.named {
            Some(_) => format!("the named replica cannot take over ({reasons})"),
            None => "no replica qualifies".into(),
        }))
    }

    /// A master that has lost its data takes writes while we wait for a slow replica, and they would all be lost.
    fn hold_doomed_writes(&mut self, cx: &mut Context, group: &mut Group, since: Instant) {
        let length = patience_with_replicas(group) + SHORTEST_PATIENCE;
        if group.has_lost_data()
            && self.paused_until.is_none()
            && group.pause_writes(cx, length, since)
        {
            self.paused_until = Some(cx.now + length);
        }
    }

    /// Reads every replica afresh, since an earlier leader may have been at work, and gives a slow one a moment.
    fn has_heard_replicas(&self, cx: &mut Context, group: &mut Group, since: Instant) -> bool {
        let is_ring = group.outage().ring_since.is_some();
        let is_master_heard = !is_ring || group.want_report(cx, group.master().id, since);
        group.want_reports(cx, since, |_| true);
        let is_awaited = |server: &Server| {
            !server.has_reported(since)
                && server.down_since.is_none()
                && !server.link.commands.is_failing()
                && self.named.is_none_or(|id| id == server.id)
        };
        is_master_heard && !group.servers().skip(1).any(is_awaited)
            || cx.reached(since + patience_with_replicas(group))
    }

    fn objections(&self, cx: &Context, group: &Group, criteria: &SelectionCriteria) -> String {
        let reason = |server: &Server| {
            let unfit = match self.named {
                Some(id) if id == server.id => eligibility_when_named(criteria, id).err()?,
                Some(_) => return None,
                None => objection(criteria, server.id, cx.now)?,
            };
            Some(format!("{}: {unfit}", server.address(cx)))
        };
        let reasons: Vec<_> = group.servers().filter_map(reason).collect();
        if reasons.is_empty() {
            "none is known".into()
        } else {
            reasons.join("; ")
        }
    }

    fn selected(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        replica: ServerId,
        why: &str,
    ) -> Progress {
        group.reveal(cx, replica);
        group.set_belonging(cx, replica, Belonging::Named);
        let Some(server) = group.server(replica) else {
            return Progress::Abort(Abort::NoGoodReplica("it is no longer known".into()));
        };
        group.emit_for(cx, LogLevel::Warning, "+selected-slave", server);
        let state = "+failover-state-send-slaveof-noone";
        group.emit_for(cx, LogLevel::Notice, state, server);
        let address = server.address(cx);
        group.note(cx, format_args!("chose {address}: {why}."));
        (self.record.new_master, self.record.choice) = (Some(address), Some(why.into()));
        self.record.reach("selected", cx.now);
        match self.kind {
            Kind::Automatic => self.promote(cx, group, replica),
            Kind::Forced | Kind::Coordinated => {
                let next = Successor::now(cx, replica);
                self.enter(cx, group, Step::HandingOver(next, Handover::Connecting))
            }
        }
    }

    pub(super) fn promote(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        replica: ServerId,
    ) -> Progress {
        let is_connected = |server: &&Server| server.current_report().is_some();
        let Some(server) = group.server(replica).filter(is_connected) else {
            return Progress::Abort(Abort::NotPromoted("the connection to it was lost".into()));
        };
        if server.link.cannot_persist {
            return Progress::Abort(Abort::NotPromoted("it cannot write to its disk".into()));
        }
        let state = "+failover-state-wait-promotion";
        group.emit_for(cx, LogLevel::Notice, state, server);
        group.order_to_lead(cx, replica);
        group.note_attempt(true);
        self.enter(cx, group, Step::Promoting(Successor::now(cx, replica)))
    }

    pub(super) fn await_promotion(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        Successor { id: replica, since }: Successor,
    ) -> Progress {
        let give_up = |cause: &str| Progress::Abort(Abort::NotPromoted(cause.into()));
        let (Some(server), options) = (group.server(replica), group.options()) else {
            return give_up("it is no longer known");
        };
        if server.restarted_at.is_some_and(|at| at > since) {
            return give_up("it has restarted");
        }
        if self.kind == Kind::Coordinated && self.paused_until.is_some_and(|end| cx.reached(end)) {
            let cause = "the pause ended before the replica was promoted";
            return Progress::Abort(Abort::WouldLoseWrites(cause));
        }
        if server.report_since(since).is_some_and(Report::is_master) {
            group.emit_for(cx, LogLevel::Warning, "+promoted-slave", server);
            group.emit(cx, LogLevel::Warning, "+failover-state-reconf-slaves");
            group.note_promotion(replica, self.epoch);
            let step = Step::Saving(Successor::now(cx, replica), cx.saving.request());
            return self.enter(cx, group, step);
        }
        if let Some(words) = server.role_changes.recent_refusal(cx.now) {
            return give_up(words);
        }
        if down_for_silence_at(&server.link, options.down_after).is_some_and(|at| cx.reached(at)) {
            return give_up("it is down");
        }
        if cx.reached(since + options.failover_timeout) {
            return give_up("failover-timeout has passed");
        }
        if server.current_report().is_some()
            && !server.link.cannot_persist
            && server.role_changes.wants_retry(cx)
        {
            group.order_to_lead(cx, replica);
        }
        group.poll_report(cx, replica, since);
        Progress::Wait
    }

    pub(super) fn await_save(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        next: Successor,
        ticket: SaveTicket,
    ) -> Progress {
        let has_ended = cx.saving.outcome(ticket).is_some();
        if cx.simulated_failures.after_promotion {
            if has_ended {
                cx.simulate_crash();
            }
            return Progress::Wait;
        }
        if !has_ended && !cx.reached(next.since + SAVE_PATIENCE) {
            return Progress::Wait;
        }
        tell_of_promotion(cx, group);
        let demotion = Demotion::Due { told: cx.now };
        self.enter(cx, group, Step::Repointing(next, demotion))
    }
}

fn patience_with_replicas(group: &Group) -> Duration {
    let usual = (group.options().down_after / 2).clamp(SHORTEST_PATIENCE, LONGEST_PATIENCE);
    let patience = group.servers().map(|server| server.link.patience());
    patience.fold(usual, Duration::max)
}

pub(super) fn tell_of_promotion(cx: &mut Context, group: &mut Group) {
    group.announce_soon();
    if group.current().id != group.master().id {
        group.reconfigure_clients(cx, "leader", &group.master().address(cx));
    }
}
