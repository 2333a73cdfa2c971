//! Demoting the old master right after a promotion, if it is there to be told.

use std::time::Duration;

use super::Instant;
use super::context::Context;
use super::master::{Master, dialect};
use super::role_change::Outcome;
use super::time::seconds;
use crate::config::LogLevel;

/// After this the order may be stale, and the old master is left to repair, which asks the peers first.
const PATIENCE: Duration = seconds(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Demotion {
    Due,
    Sent,
    Over,
}

impl Master {
    pub fn demote_old_master(
        &mut self,
        cx: &mut Context,
        since: Instant,
        demotion: Demotion,
    ) -> Demotion {
        let paused_until = self
            .failover
            .as_ref()
            .and_then(|failover| failover.paused_until);
        let new_master = self.current().address(cx);
        match demotion {
            Demotion::Due if self.can_demote_now(cx) => {
                self.emit_with(
                    cx,
                    LogLevel::Notice,
                    "+demote-master",
                    format_args!("follows {} {}", new_master.host, new_master.port),
                );
                if paused_until.is_some_and(|end| cx.now >= end) {
                    self.say(cx, LogLevel::Warning, format_args!("the pause ended before the old master was demoted, so writes may be lost."));
                }
                self.server
                    .change_role(cx, dialect(&self.options), Some(&new_master));
                cx.reached(since + PATIENCE);
                return Demotion::Sent;
            }
            Demotion::Sent
                if self.server.role_changes.outcome == Outcome::Done && paused_until.is_some() =>
            {
                // A paused replica does not apply what its master sends.
                self.resume_writes(cx);
                return Demotion::Over;
            }
            Demotion::Sent
                if matches!(
                    self.server.role_changes.outcome,
                    Outcome::Pending | Outcome::Retry(_)
                ) && !cx.reached(since + PATIENCE) =>
            {
                if self.server.role_changes.wants_retry(cx) && self.can_demote_now(cx) {
                    self.server
                        .change_role(cx, dialect(&self.options), Some(&new_master));
                }
                return Demotion::Sent;
            }
            Demotion::Over => return Demotion::Over,
            Demotion::Due | Demotion::Sent => {}
        }
        self.server.end_handover(cx);
        Demotion::Over
    }

    /// An order that waits in the socket of a hung server could be carried out long after it was right.
    fn can_demote_now(&self, cx: &Context) -> bool {
        let server = &self.server;
        let is_in_handover = server
            .handover
            .as_ref()
            .and_then(|channel| channel.open())
            .is_some_and(|open| open.last_heard.is_some());
        let answers = is_in_handover
            || server.link.is_responsive(cx.now)
                && server.current_report().is_some()
                && server.handover.is_none();
        answers && !server.is_left_alone(cx.now) && !server.is_same_as(self.current())
    }
}
