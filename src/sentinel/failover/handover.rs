//! Taking over from a master that still works: pause its writes, and let the replica catch up.

use std::time::Duration;

use super::abort::Abort;
use super::{Failover, Kind, Progress, Step, Successor};
use crate::config::{LogLevel, MasterOptions};
use crate::sentinel::context::{Context, Instant, ServerId, millis, seconds};
use crate::sentinel::group::Group;
use crate::sentinel::judge::has_caught_up;
use crate::sentinel::link::{Channel, quoted};

const LONGEST_PAUSE: Duration = seconds(10);
/// A master that is SDOWN may only be paused by someone else, and then answers on a new connection.
const PATIENCE_WHEN_DOWN: Duration = millis(250);
/// An operator who forces a failover wants it done, whatever down-after is.
const PATIENCE_WHEN_FORCED: Duration = seconds(1);

#[derive(Clone, Copy, Debug)]
pub(super) enum Handover {
    Connecting,
    Pausing {
        sent: Instant,
    },
    /// The master's offset is final in every report asked for from `since` on.
    Paused {
        since: Instant,
    },
    Refused,
}

/// Short of down-after, because the PINGs of every Sentinel wait behind a paused hello.
fn pause_length(options: &MasterOptions) -> Duration {
    (options.down_after / 2)
        .min(options.failover_timeout)
        .min(LONGEST_PAUSE)
        .max(millis(1))
}

impl Failover {
    pub(super) fn hand_over(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        next: Successor,
        stage: Handover,
    ) -> Progress {
        let length = pause_length(group.options());
        let has_caught_up = match stage {
            Handover::Connecting if group.master().standing.is_foreign() => {
                Err("the master's address belongs to another deployment")
            }
            Handover::Connecting if group.pause_writes(cx, length, next.since) => {
                let stage = Handover::Pausing { sent: cx.now };
                return self.enter(cx, group, Step::HandingOver(next, stage));
            }
            Handover::Connecting | Handover::Pausing { .. } => {
                self.await_master(cx, group, next.since).map(|()| false)
            }
            Handover::Paused { since } => self.await_replica(cx, group, next.id, since),
            Handover::Refused => Err("the master refuses CLIENT PAUSE"),
        };
        match has_caught_up {
            Ok(false) => return Progress::Wait,
            Ok(true) => {}
            Err(cause) if self.kind == Kind::Coordinated => {
                return Progress::Abort(Abort::WouldLoseWrites(cause));
            }
            Err(cause) => {
                group.emit(cx, LogLevel::Warning, "+failover-forced");
                self.record.note = Some(format!("writes may be lost: {cause}"));
                group.warn(
                    cx,
                    format_args!("going on by force, so writes may be lost: {cause}."),
                );
            }
        }
        self.promote(cx, group, next.id)
    }

    fn await_master(
        &self,
        cx: &mut Context,
        group: &Group,
        since: Instant,
    ) -> Result<(), &'static str> {
        let (master, down_after) = (group.master(), group.options().down_after);
        let (link, handover) = (&master.link, master.handover.as_deref());
        let patience = match (master.down_since, self.kind) {
            (Some(_), _) => PATIENCE_WHEN_DOWN.max(link.patience()),
            (None, Kind::Forced) => down_after.min(PATIENCE_WHEN_FORCED.max(link.patience())),
            (None, _) => down_after.min(LONGEST_PAUSE),
        };
        let is_gone = !link.commands.is_open() && handover.is_some_and(Channel::is_failing);
        if is_gone || cx.reached(since + patience) {
            Err("the master does not answer")
        } else {
            Ok(())
        }
    }

    pub fn pause_answered(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        outcome: Result<(), String>,
    ) {
        let Step::HandingOver(_, stage) = &mut self.step else {
            return;
        };
        let Handover::Pausing { sent } = *stage else {
            return;
        };
        if let Err(words) = outcome {
            *stage = Handover::Refused;
            let words = quoted(&words);
            return group.warn(cx, format_args!("the master refused CLIENT PAUSE: {words}"));
        }
        let length = pause_length(group.options());
        *stage = Handover::Paused { since: cx.now };
        self.paused_until = Some(sent + length);
        self.record.reach("writes-paused", cx.now);
        group.ask_for_report(cx, self.old_master);
        let more = format_args!("for at most {} ms", length.as_millis());
        group.emit_with(cx, LogLevel::Notice, "+writes-paused", more);
    }

    fn await_replica(
        &self,
        cx: &mut Context,
        group: &mut Group,
        replica: ServerId,
        paused: Instant,
    ) -> Result<bool, &'static str> {
        // The last quarter of the pause is kept for the promotion and the demotion.
        if cx.reached(paused + (self.paused_until.unwrap_or(paused) - paused) * 3 / 4) {
            return Err("the replica did not catch up during the pause");
        }
        let server = group
            .server(replica)
            .ok_or("the replica is no longer known")?;
        let master = group.master().report_since(paused);
        if let Some((master, report)) = master.zip(server.current_report()) {
            if has_caught_up(master, server.line_in(master, &cx.names), report) {
                return Ok(true);
            }
            if master.offset.is_none() {
                group.poll_report(cx, self.old_master, paused);
            }
        }
        group.poll_report(cx, replica, paused);
        Ok(false)
    }
}
