//! Reading the replicas, and choosing among them.

use std::time::Duration;

use super::abort::Abort;
use super::handover::Handover;
use super::{Failover, Kind, Progress, Step};
use crate::sentinel::context::{Context, Instant, ServerId, millis, seconds};
use crate::sentinel::group::{Group, Report, Server};
use crate::sentinel::judge::{
    MasterState, SelectionCriteria, best_replica, catch_up_from, eligibility_when_named, objection,
};
use crate::sentinel::orders::{Holder, WritePauses, short_lease};

const SHORTEST_PATIENCE: Duration = millis(250);
const LONGEST_PATIENCE: Duration = seconds(1);
pub(super) const NAMED: &str = "the operator named it";

impl Failover {
    pub(super) fn select(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
        since: Instant,
    ) -> Progress {
        if group.has_lost_data() {
            // Every write that it takes from here on would be lost.
            let length = short_lease(group, group.master());
            pauses.hold(Holder::RestartGuard, self.old_master, length);
        }
        if self.kind == Kind::Automatic && group.needs_appointments() {
            return self.start_appointing(cx, None);
        }
        if !self.has_heard_replicas(cx, group, since) {
            return Progress::Wait;
        }
        if self.kind == Kind::Automatic {
            return self.take_the_best(cx, group, pauses);
        }
        // Nothing is paused for a failover that has nobody to promote.
        let criteria = self.criteria(cx, group, pauses);
        if let Err(abort) = self.choose(cx, group, &criteria) {
            return Progress::Abort(abort);
        }
        let handover = Handover::AwaitingLink { since: cx.now };
        self.enter(cx, Step::HandingOver(handover))
    }

    /// Gives a slow replica a moment, and one whose link is still up the time to take what is on its way.
    fn has_heard_replicas(&self, cx: &mut Context, group: &mut Group, elected: Instant) -> bool {
        // An earlier leader may have been at work until we were elected.
        let since = match group.has_seen_an_attempt() {
            true => elected,
            false => self.started,
        };
        let is_loop = group.outage().loop_since.is_some();
        let is_master_heard = !is_loop || group.want_report(cx, group.master().id, since);
        let master = group.master();
        let is_silent = master.down_since.and(master.link.silent_since).is_some();
        let is_draining = |server: &Server| {
            is_silent && server.has_moved && server.report.as_ref().is_some_and(Report::is_linked)
        };
        let is_awaited = |server: &&Server| {
            (!server.has_reported(since) || is_draining(server))
                && server.down_since.is_none()
                && !server.link.commands.is_failing()
                && self.named.is_none_or(|id| id == server.id)
        };
        let replicas = group.servers().skip(1);
        let awaited: Vec<_> = replicas.filter(is_awaited).map(|it| it.id).collect();
        for &id in &awaited {
            group.poll_report(cx, id, since);
        }
        is_master_heard && awaited.is_empty()
            || cx
                .wake_at(elected + patience_with_replicas(group))
                .has_come()
    }

    pub(super) fn criteria<'a>(
        &self,
        cx: &Context,
        group: &'a Group,
        pauses: &WritePauses,
    ) -> SelectionCriteria<'a> {
        let master = group.master();
        let fallen_silent = master.down_since.and(master.link.silent_since);
        let since = fallen_silent.map_or(self.started, |silent| silent.min(self.started));
        let mut criteria = SelectionCriteria::of(group, cx, since);
        if criteria.master == MasterState::Serving && pauses.confirmed(master.id, cx.now).is_some()
        {
            criteria.master = MasterState::Paused;
        }
        criteria
    }

    /// Promotes the replica that holds the most, or lets the preferred one catch up from it first.
    pub(super) fn take_the_best(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
    ) -> Progress {
        let criteria = self.criteria(cx, group, pauses);
        let (best, why) = match self.choose(cx, group, &criteria) {
            Ok(choice) => choice,
            Err(abort) => return Progress::Abort(abort),
        };
        match catch_up_from(&criteria, best, cx.now).filter(|_| self.named.is_none()) {
            Some(plan) => self.start_catch_up(cx, group, pauses, best, plan),
            None => self.promote(cx, group, best, why),
        }
    }

    fn choose(
        &self,
        cx: &mut Context,
        group: &Group,
        criteria: &SelectionCriteria,
    ) -> Result<(ServerId, &'static str), Abort> {
        let chosen = match self.named {
            Some(id) => (eligibility_when_named(criteria, id).ok()).map(|()| (id, NAMED)),
            None => best_replica(criteria, cx.now)
                .filter(|choice| choice.wait.is_none() || self.kind != Kind::Automatic)
                .map(|choice| (choice.replica, choice.reason)),
        };
        chosen.ok_or_else(|| {
            let reasons = self.objections(cx, group, criteria);
            group.warn(cx, format_args!("no replica can be promoted ({reasons})."));
            Abort::NoGoodReplica(match self.named {
                Some(_) => format!("the named replica cannot take over ({reasons})"),
                None => "no replica qualifies".into(),
            })
        })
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
}

fn patience_with_replicas(group: &Group) -> Duration {
    let usual = (group.options().down_after / 2).clamp(SHORTEST_PATIENCE, LONGEST_PATIENCE);
    usual.max(group.patience())
}
