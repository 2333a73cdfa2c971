//! Taking over from a master that still works: pause its writes, and let the replica catch up.

use std::time::Duration;

use super::Instant;
use super::abort::Abort;
use super::channel::{Channel, Pace, Request};
use super::context::Context;
use super::failover::{Failover, Kind, Progress, Step};
use super::judge::replication::has_caught_up;
use super::link::{Dialect, quoted};
use super::master::{Master, dialect};
use super::masters::MasterId;
use super::server::{Server, ServerId};
use super::time::{millis, seconds};
use super::wire::Purpose;
use crate::config::LogLevel;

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

impl Master {
    /// Short of down-after, because the PINGs of every Sentinel wait behind a paused hello.
    fn pause_length(&self) -> Duration {
        (self.options.down_after / 2)
            .min(self.options.failover_timeout)
            .min(LONGEST_PAUSE)
            .max(millis(1))
    }

    pub fn hand_over(
        &mut self,
        cx: &mut Context,
        kind: Kind,
        replica: ServerId,
        since: Instant,
        stage: Handover,
    ) -> Progress {
        let outcome = match stage {
            Handover::Connecting => match self.pause_master(cx, kind, since) {
                Ok(true) => {
                    return Progress::Next(Step::HandingOver {
                        replica,
                        since,
                        stage: Handover::Pausing { sent: cx.now },
                    });
                }
                other => other,
            },
            Handover::Pausing { .. } => self.await_master(cx, kind, since).map(|()| false),
            Handover::Paused { since } => self.await_replica(cx, replica, since),
            Handover::Refused => Err("the master refuses CLIENT PAUSE"),
        };
        match (outcome, kind) {
            (Ok(false), _) => Progress::Wait,
            (Ok(true), _) => self.promote(cx, replica),
            (Err(cause), Kind::Coordinated) => {
                Progress::Abort(Abort::WouldLoseWrites(cause.into()))
            }
            (Err(cause), _) => {
                self.emit(cx, LogLevel::Warning, "+failover-forced");
                if let Some(record) = self.record() {
                    record.note = Some(format!("writes may be lost: {cause}"));
                }
                self.say(
                    cx,
                    LogLevel::Warning,
                    format_args!("going on by force, so writes may be lost: {cause}."),
                );
                self.promote(cx, replica)
            }
        }
    }

    /// True once the pause has been asked for.
    fn pause_master(
        &mut self,
        cx: &mut Context,
        kind: Kind,
        since: Instant,
    ) -> Result<bool, &'static str> {
        if self.server.is_foreign() {
            return Err("the master's address belongs to another deployment");
        }
        let length = self.pause_length();
        if !self.server.open_handover(cx, self.id, since) {
            return self.await_master(cx, kind, since).map(|()| false);
        }
        let dialect = dialect(&self.options);
        self.server.orders().send(
            cx,
            Request::Pause,
            &[
                dialect.word("CLIENT"),
                b"PAUSE",
                length.as_millis().to_string().as_bytes(),
                b"WRITE",
            ],
        );
        Ok(true)
    }

    fn await_master(
        &self,
        cx: &mut Context,
        kind: Kind,
        since: Instant,
    ) -> Result<(), &'static str> {
        let link = &self.server.link;
        let patience = match (self.server.down_since, kind) {
            (Some(_), _) => PATIENCE_WHEN_DOWN.max(link.patience()),
            (None, Kind::Forced) => self
                .options
                .down_after
                .min(PATIENCE_WHEN_FORCED.max(link.patience())),
            (None, _) => self.options.down_after.min(LONGEST_PAUSE),
        };
        let is_gone = !link.commands.is_open()
            && self
                .server
                .handover
                .as_ref()
                .is_some_and(|channel| channel.is_failing());
        if is_gone || cx.reached(since + patience) {
            Err("the master does not answer")
        } else {
            Ok(())
        }
    }

    pub fn pause_answered(&mut self, cx: &mut Context, outcome: Result<(), String>) {
        let length = self.pause_length();
        let Some(failover) = self.failover.as_deref_mut() else {
            return;
        };
        let Step::HandingOver { stage, .. } = &mut failover.step else {
            return;
        };
        let Handover::Pausing { sent } = *stage else {
            return;
        };
        match outcome {
            Ok(()) => {
                *stage = Handover::Paused { since: cx.now };
                failover.paused_until = Some(sent + length);
                failover.record.reach("writes-paused", cx.now);
                self.server.ask_for_report(cx, dialect(&self.options));
                self.emit_with(
                    cx,
                    LogLevel::Notice,
                    "+writes-paused",
                    format_args!("for at most {} ms", length.as_millis()),
                );
            }
            Err(words) => {
                *stage = Handover::Refused;
                self.say(
                    cx,
                    LogLevel::Warning,
                    format_args!("the master refused CLIENT PAUSE: {}", quoted(&words)),
                );
            }
        }
    }

    fn await_replica(
        &mut self,
        cx: &mut Context,
        replica: ServerId,
        paused: Instant,
    ) -> Result<bool, &'static str> {
        let paused_until = self
            .failover
            .as_ref()
            .and_then(|failover| failover.paused_until)
            .unwrap_or(paused);
        // The last quarter of the pause is kept for the promotion and the demotion.
        if cx.reached(paused + (paused_until - paused) * 3 / 4) {
            return Err("the replica did not catch up during the pause");
        }
        let server = self
            .server_by_id(replica)
            .ok_or("the replica is no longer known")?;
        let reports = self
            .server
            .report_since(paused)
            .zip(server.current_report());
        if let Some((master, report)) = reports {
            let listed = master
                .replicas
                .iter()
                .find(|listed| server.is_at(&listed.address, &cx.names));
            if has_caught_up(master, listed, report) {
                return Ok(true);
            }
            if master.offset.is_none() {
                self.server.poll_report(cx, dialect(&self.options), paused);
            }
        }
        if let Some((server, options)) = self.server_and_options(replica) {
            server.poll_report(cx, dialect(options), paused);
        }
        Ok(false)
    }

    /// Lets the master take writes again after an abandoned handover. Where a promotion may be under way, here or
    /// elsewhere, the pause is left to run out.
    pub fn release_master(&mut self, cx: &mut Context, failover: &Failover, abort: &Abort) {
        let is_unpromoted = matches!(failover.step, Step::HandingOver { .. })
            && !matches!(abort, Abort::Superseded(_));
        if failover.paused_until.is_some() && is_unpromoted {
            self.server.resume_writes(cx, dialect(&self.options));
        } else {
            self.server.end_handover(cx);
        }
    }
}

impl Server {
    /// True once there is a connection to pause it on. The usual one will do, and is the only one to be had at
    /// `maxclients`, unless someone else's pause holds up a hello on it.
    fn open_handover(&mut self, cx: &mut Context, master: MasterId, since: Instant) -> bool {
        let commands = &self.link.commands;
        if self.link.is_answering(cx.now) && !commands.awaits(Request::Hello) {
            self.end_handover(cx);
            return true;
        }
        if commands
            .oldest_pending()
            .is_some_and(|sent| !cx.reached(sent.min(since) + self.link.patience()))
        {
            return false;
        }
        let route = self.route(master, Purpose::Handover);
        let channel = self.handover.get_or_insert_with(Box::<Channel>::default);
        let pace = Pace {
            longest_pause: PATIENCE_WHEN_DOWN,
            eager: false,
        };
        channel.dial(cx, &mut self.link.endpoint, route, pace);
        channel.is_open()
    }

    /// A connection of the handover's own closes when this is answered.
    pub fn resume_writes(&mut self, cx: &mut Context, dialect: Dialect<'_>) {
        self.orders()
            .send(cx, Request::Unpause, &[dialect.word("CLIENT"), b"UNPAUSE"]);
    }
}
