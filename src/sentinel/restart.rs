//! The restart guard. A master that restarts with less data than its replicas hold would have them copy its loss, so
//! it counts as down for the few seconds in which one can still take over. After that the restart stands for good.

use std::time::Duration;

use super::Instant;
use super::context::Context;
use super::judge::restart::{has_lost_data, successors};
use super::master::{Master, dialect};
use super::report::Report;
use super::time::seconds;
use crate::config::LogLevel;

/// From when the master takes writes again. A later failover would undo too many of them, and by default the
/// replicas copy the master after this long anyway.
const GUARD_WINDOW: Duration = seconds(5);

#[derive(Clone, Copy)]
pub(super) struct Restart {
    noticed: Instant,
    pub until: Instant,
    pub lost_data: bool,
}

impl Master {
    /// The master has a new run id. `previous` is the last report of its earlier run.
    pub fn suspect_restart(&mut self, cx: &Context, previous: &Report) {
        let Some(report) = &self.server.report else {
            return;
        };
        // One last seen as a replica may have restarted before its promotion, which took nothing from it.
        if self.options.restart_guard && (previous.is_master() || report.is_empty()) {
            let age = report.uptime.filter(|_| !report.loading);
            self.restart = Some(Restart {
                noticed: cx.now,
                until: cx.now + GUARD_WINDOW.saturating_sub(age.unwrap_or_default()),
                lost_data: self.has_lost_data(),
            });
        }
    }

    pub fn has_lost_data(&self) -> bool {
        self.restart.is_some_and(|restart| restart.lost_data)
    }

    pub fn judge_restart(&mut self, cx: &mut Context) {
        let Some(restart) = &mut self.restart else {
            return;
        };
        let dialect = dialect(&self.options);
        let report = self.server.current_report();
        if report.is_some_and(|report| report.loading) && self.server.down_since.is_none() {
            // It takes no writes and feeds no replica yet.
            restart.until = cx.now + GUARD_WINDOW;
            return self.server.poll_report(cx, dialect, restart.noticed);
        }
        let Restart { noticed, until, .. } = *restart;
        if !self.options.restart_guard {
            return self.accept_restart(cx, "restart-guard is off");
        }
        if self.is_paused(cx.now) {
            return self.accept_restart(cx, "failovers are paused");
        }
        if cx.reached(until) {
            return self.accept_restart(cx, "it is too late for a replica to take over");
        }
        let mut all_heard = true;
        for server in self.replicas.iter_mut().map(|replica| &mut replica.server) {
            all_heard &= server.want_report(cx, dialect, noticed)
                && server.current_report().is_some()
                || server.down_since.is_some();
        }
        let group = self.group(cx, noticed);
        let was_guarded = self.has_lost_data();
        let is_guarded = self
            .server
            .report
            .as_ref()
            .is_some_and(|master| match was_guarded {
                // What clients have written since does not make up for the loss.
                true => successors(&group, master, cx.now).next().is_some(),
                false => has_lost_data(&group, master, cx.now),
            });
        if is_guarded && !was_guarded {
            self.restart = self.restart.map(|restart| Restart {
                lost_data: true,
                ..restart
            });
            self.emit(cx, LogLevel::Warning, "+restart-guard");
        } else if !is_guarded && all_heard {
            self.accept_restart(cx, "no current replica is known to hold more");
        }
    }

    fn accept_restart(&mut self, cx: &mut Context, why: &str) {
        let level = if self.has_lost_data() {
            self.emit(cx, LogLevel::Warning, "-restart-guard");
            LogLevel::Warning
        } else {
            LogLevel::Notice
        };
        let master = self.server.address(cx);
        self.say(
            cx,
            level,
            format_args!(
                "{master} has restarted, and stays the master with the data that it has: {why}."
            ),
        );
        self.restart = None;
        self.learn_from_master(cx);
    }
}
