//! Taking over from a master that still works: pause its writes, and see which replica has them all.

use std::time::Duration;

use super::abort::Abort;
use super::catch_up::PATIENCE_WITH_PREFERRED;
use super::selection::NAMED;
use super::{Failover, Kind, Progress, Step};
use crate::config::LogLevel;
use crate::sentinel::context::{
    Context, Instant, ServerId, WRITES_MAY_BE_LOST, WRITES_PAUSED, millis, seconds,
};
use crate::sentinel::group::{Group, Report};
use crate::sentinel::judge::{Heir, has_caught_up, has_linked_candidate, heir};
use crate::sentinel::orders::{Holder, LONG_LEASE, Pause, WritePauses, short_lease};

/// A master that is SDOWN may only be paused by someone else, and then answers on a new connection.
const PATIENCE_WHEN_DOWN: Duration = millis(250);
/// An operator who forces a failover wants it done, whatever down-after is.
const PATIENCE_WHEN_FORCED: Duration = seconds(1);

#[derive(Clone, Copy, Debug)]
pub(super) enum Handover {
    /// Writes go on while no replica could catch up anyway.
    AwaitingLink {
        since: Instant,
    },
    Pausing {
        since: Instant,
    },
    /// The lease is short, so that writes soon resume if this Sentinel dies.
    AwaitingReplica {
        since: Instant,
    },
    /// A replica has caught up. The lease is being made long enough to last until the demotion.
    Sealing {
        since: Instant,
        heir: Heir,
    },
}

/// Why a handover cannot be lossless.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    MasterIsSilent,
    MasterIsForeign,
    MasterIsReplica,
    PauseRefused,
    NobodyLinked,
    NobodyCaughtUp,
}

impl Obstacle {
    pub(super) fn cause(self) -> &'static str {
        match self {
            Self::MasterIsSilent => "the master does not answer",
            Self::MasterIsForeign => "the master's address belongs to another deployment",
            Self::MasterIsReplica => "the master calls itself a replica",
            Self::PauseRefused => "the master refuses CLIENT PAUSE",
            Self::NobodyLinked => "no replica is in sync with the master",
            Self::NobodyCaughtUp => "no replica caught up during the pause",
        }
    }
}

/// What shows later whether the master took a write between the promotion and its demotion.
pub(super) struct Seal {
    pub at: Instant,
    /// The master's, with an offset that the replica has reached.
    pub report: Report,
}

impl Failover {
    pub(super) fn hand_over(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
        stage: Handover,
    ) -> Progress {
        let outcome = obstacle(group, pauses).map_or(Ok(()), Err);
        let outcome = outcome.and_then(|()| match stage {
            Handover::AwaitingLink { since } => self.await_link(cx, group, pauses, since),
            Handover::Pausing { since } => self.pause(cx, group, pauses, since),
            Handover::AwaitingReplica { since } => self.await_replica(cx, group, pauses, since),
            Handover::Sealing { since, heir } => self.seal(cx, group, pauses, since, heir),
        });
        match outcome {
            Ok(progress) => progress,
            Err(obstacle) if self.kind == Kind::Coordinated => {
                Progress::Abort(Abort::WouldLoseWrites(obstacle))
            }
            Err(obstacle) => {
                let cause = obstacle.cause();
                group.emit(cx, LogLevel::Warning, "+failover-forced");
                self.record.note = Some(format!("{WRITES_MAY_BE_LOST}: {cause}"));
                let text = format_args!("going on by force, so {WRITES_MAY_BE_LOST}: {cause}.");
                group.warn(cx, text);
                self.take_the_best(cx, group, pauses)
            }
        }
    }

    fn await_link(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &WritePauses,
        since: Instant,
    ) -> Result<Progress, Obstacle> {
        let is_serving = group.master().link.is_responsive(cx.now);
        // A replica that the operator has named was linked, or would have been refused.
        if !is_serving
            || self.named.is_some()
            || has_linked_candidate(&self.criteria(cx, group, pauses), cx.now)
        {
            let stage = Handover::Pausing { since: cx.now };
            return Ok(self.enter(cx, Step::HandingOver(stage)));
        }
        let deadline = since + patience_with_catching_up(group);
        if cx.wake_at(deadline).has_come() {
            return Err(Obstacle::NobodyLinked);
        }
        group.poll_replicas(cx, since);
        Ok(Progress::Wait)
    }

    fn pause(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
        since: Instant,
    ) -> Result<Progress, Obstacle> {
        let master = group.master();
        let length = short_lease(group, master);
        pauses.hold(Holder::Handover, master.id, length);
        if pauses.confirmed(master.id, cx.now).is_some() {
            self.record.reach(WRITES_PAUSED, cx.now);
            let more = format_args!("for at most {} ms", length.as_millis());
            group.emit_with(cx, LogLevel::Notice, "+writes-paused", more);
            let stage = Handover::AwaitingReplica { since: cx.now };
            return Ok(self.enter(cx, Step::HandingOver(stage)));
        }
        // Long enough to find a connection held up, and to open another.
        let link = &master.link;
        let down_after = group.options().down_after;
        let patience = match (master.down_since, self.kind) {
            (Some(_), _) => PATIENCE_WHEN_DOWN,
            (None, Kind::Forced) => down_after.min(PATIENCE_WHEN_FORCED),
            (None, _) => down_after.min(LONG_LEASE),
        };
        let deadline = since + patience.max(link.patience() * 2);
        let is_gone = link.commands.is_failing() && link.commands.refused_at() >= self.started;
        if is_gone || cx.wake_at(deadline).has_come() {
            return Err(Obstacle::MasterIsSilent);
        }
        Ok(Progress::Wait)
    }

    fn await_replica(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
        since: Instant,
    ) -> Result<Progress, Obstacle> {
        let patience = patience_with_catching_up(group);
        let pause = pauses.confirmed(self.old_master, cx.now);
        let is_ready = |id| has_every_write(cx, group, pause, id);
        let heir = match self.named {
            Some(replica) => is_ready(replica).then_some(Heir {
                replica,
                reason: NAMED,
                is_second_choice: false,
            }),
            None => heir(&self.criteria(cx, group, pauses), is_ready, cx.now),
        };
        let settles_at = since + patience.min(PATIENCE_WITH_PREFERRED);
        if let Some(heir) =
            heir.filter(|heir| !heir.is_second_choice || cx.wake_at(settles_at).has_come())
        {
            pauses.hold(Holder::Handover, self.old_master, LONG_LEASE);
            let since = cx.now;
            let step = Step::HandingOver(Handover::Sealing { since, heir });
            return Ok(self.enter(cx, step));
        }
        if cx.wake_at(since + patience).has_come() {
            return Err(Obstacle::NobodyCaughtUp);
        }
        poll_master(cx, group, pause, since);
        group.poll_replicas(cx, since);
        Ok(Progress::Wait)
    }

    /// The master's offset is read again under the long lease, since the short one may have lapsed unnoticed.
    fn seal(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &WritePauses,
        since: Instant,
        heir: Heir,
    ) -> Result<Progress, Obstacle> {
        let pause = pauses.confirmed(self.old_master, cx.now);
        let pause = pause.filter(|pause| pause.length >= LONG_LEASE);
        if has_every_write(cx, group, pause, heir.replica)
            && let Some(report) = group.master().report.clone()
        {
            self.seal = Some(Box::new(Seal { at: cx.now, report }));
            return Ok(self.hand_to(cx, group, heir.replica, heir.reason));
        }
        if cx
            .wake_at(since + patience_with_catching_up(group))
            .has_come()
        {
            return Err(match pause {
                Some(_) => Obstacle::NobodyCaughtUp,
                None => Obstacle::MasterIsSilent,
            });
        }
        if let Some(pause) = pause {
            poll_master(cx, group, Some(pause), pause.since);
            group.poll_report(cx, heir.replica, pause.since);
        }
        Ok(Progress::Wait)
    }
}

fn obstacle(group: &Group, pauses: &WritePauses) -> Option<Obstacle> {
    let master = group.master();
    if master.listing.is_foreign() {
        Some(Obstacle::MasterIsForeign)
    } else if pauses.refusal(master.id).is_some() {
        Some(Obstacle::PauseRefused)
    } else if master.has_reported(group.adopted()) && master.upstream().is_some() {
        Some(Obstacle::MasterIsReplica)
    } else {
        None
    }
}

/// Short of down-after, after which the peers would find the paused master down.
fn patience_with_catching_up(group: &Group) -> Duration {
    let options = group.options();
    let usual = (options.down_after / 2).min(options.failover_timeout);
    usual.min(LONG_LEASE).max(group.patience())
}

fn has_every_write(cx: &Context, group: &Group, pause: Option<Pause>, replica: ServerId) -> bool {
    let is_read = pause.is_some_and(|pause| pause.is_read);
    let master = group.master().report.as_ref().filter(|_| is_read);
    master
        .zip(group.server(replica))
        .is_some_and(|(master, replica)| {
            let line = replica.line_in(master, &cx.names);
            let report = replica.live_report();
            report.is_some_and(|report| has_caught_up(master, line, report))
        })
}

/// One reading inside the pause is enough, unless the master gives only the lag of each replica.
fn poll_master(cx: &mut Context, group: &mut Group, pause: Option<Pause>, since: Instant) {
    let master = group.master();
    let has_offset = master.report.as_ref().is_some_and(|it| it.offset.is_some());
    if pause.is_some_and(|pause| !pause.is_read || !has_offset) {
        group.poll_report(cx, master.id, since);
    }
}
