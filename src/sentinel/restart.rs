//! A master that restarts with less data than its replicas hold would have them copy its loss. It counts as down
//! for as long as a replica can still take over with that data.

use std::time::Duration;

use super::Instant;
use super::context::Context;
use super::master::{Master, dialect};
use super::report::Report;
use super::server::{Server, ServerId};
use super::time::seconds;
use crate::config::LogLevel;

/// How long a replica that does not answer keeps the question open. One that comes back much later must not undo
/// what has been written since.
const REPLICA_PATIENCE: Duration = seconds(10);

#[derive(Clone, Copy)]
pub(super) struct Restart {
    /// When the master was last known to hold its data.
    pub last_intact: Instant,
    noticed: Instant,
    pub lost_data: bool,
}

impl Master {
    /// The master has a new run id. `previous` is the last report of its earlier run.
    pub fn suspect_restart(&mut self, cx: &Context, previous: &Report) {
        let is_empty = self
            .server
            .report
            .as_ref()
            .is_some_and(|report| !report.has_keys);
        // One last seen as a replica may have restarted before its promotion, which took nothing from it.
        if self.options.restart_guard && (previous.is_master() || is_empty) {
            let restart = Restart {
                last_intact: previous.requested,
                noticed: cx.now,
                lost_data: false,
            };
            self.restart.get_or_insert(restart).noticed = cx.now;
        }
    }

    pub fn judge_restart(&mut self, cx: &mut Context) {
        let Some(restart) = self.restart else { return };
        let dialect = dialect(&self.options);
        let mut all_heard = true;
        for replica in &mut self.replicas {
            all_heard &= replica.server.want_report(cx, dialect, restart.noticed)
                || replica.server.down_since.is_some();
        }
        if self
            .server
            .report
            .as_ref()
            .is_some_and(|report| report.loading)
            && self.options.restart_guard
        {
            return self.server.poll_report(cx, dialect, restart.noticed);
        }
        let holder = self.holder_of_lost_data(cx, restart.noticed);
        self.restart = Some(Restart {
            lost_data: holder.is_some(),
            ..restart
        });
        match holder.and_then(|id| self.server_by_id(id)) {
            Some(holder) if !restart.lost_data => {
                let (master, holder) = (self.server.address(cx), holder.address(cx));
                self.emit(cx, LogLevel::Warning, "+restart-guard");
                let consequence = if self.is_paused(cx.now) {
                    "Failovers are paused, so the replicas will copy the loss unless SENTINEL RESUME comes first."
                } else {
                    "It counts as down, so that a replica takes over before copying the loss."
                };
                self.say(
                    cx,
                    LogLevel::Warning,
                    format_args!(
                        "{master} restarted with less data than {holder} holds. {consequence}"
                    ),
                );
            }
            None if all_heard || cx.reached(restart.noticed + REPLICA_PATIENCE) => {
                if restart.lost_data {
                    self.emit(cx, LogLevel::Warning, "-restart-guard");
                    self.say(
                        cx,
                        LogLevel::Warning,
                        format_args!(
                            "no replica is left to restore the data from before the restart."
                        ),
                    );
                }
                self.restart = None;
                self.learn_from_master(cx);
                self.spot_foreigners(cx);
            }
            _ => {}
        }
    }

    fn holder_of_lost_data(&self, cx: &mut Context, noticed: Instant) -> Option<ServerId> {
        let master = self
            .server
            .report
            .as_ref()
            .filter(|_| self.options.restart_guard)?;
        // An append-only file restores the data, but not the replication id that would show it.
        if master.has_append_log && master.has_keys && !self.server.foreign {
            return None;
        }
        let own = self.lineage.position(master);
        // A server that does not follow the master never copies the loss, so it would keep the question open for
        // ever. It stops counting once enough peers answer, and they do not agree.
        let answering = self.peers.iter().filter(|peer| peer.down_since.is_none());
        let only_followers = cx.reached(noticed + REPLICA_PATIENCE)
            && self.agreed_down_since.is_none()
            && answering.count() + 1 >= self.votes_needed();
        let holds_more = |server: &&Server| {
            server.down_since.is_none()
                && (!only_followers || self.follows(server, &self.server, &cx.names))
                && !server.is_same_as(&self.server)
                && server
                    .report_since(noticed)
                    .is_some_and(|report| report.has_keys && self.lineage.position(report) > own)
        };
        self.servers().find(holds_more).map(|server| server.id)
    }
}
