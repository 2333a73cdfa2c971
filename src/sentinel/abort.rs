//! The ways in which a failover ends early, and what each means for the next attempt.

use super::context::Context;
use super::failover::Step;
use super::history::{Outcome, Record};
use super::master::Master;
use crate::config::{Epoch, LogLevel, RunId};

#[derive(Clone, Debug)]
pub(super) enum Abort {
    CannotSave,
    NoMajority,
    SplitVote,
    Lost { rival: RunId, epoch: Epoch },
    MasterIsBack,
    NoGoodReplica(String),
    WouldLoseWrites(String),
    NotPromoted(String),
    Superseded(&'static str),
}

impl Master {
    /// Sends no further order. A promotion that has been confirmed stands, and its loose ends are left to repair.
    pub fn stand_down(&mut self, cx: &mut Context, why: &'static str) {
        self.withdraw_unsent_orders(cx);
        match self.failover.as_ref().map(|failover| failover.step) {
            Some(step @ (Step::Saving { .. } | Step::Repointing { .. })) => {
                if let Step::Saving { .. } = step {
                    self.tell_of_promotion(cx);
                }
                self.say(
                    cx,
                    LogLevel::Warning,
                    format_args!("repointing no more replicas: {why}."),
                );
                self.emit(cx, LogLevel::Warning, "+failover-end");
                self.finish(cx);
            }
            Some(_) => self.abort(cx, Abort::Superseded(why)),
            None => {}
        }
    }

    pub fn withdraw_unsent_orders(&mut self, cx: &mut Context) {
        self.servers_mut()
            .for_each(|server| server.withdraw_unsent_order(cx));
    }

    pub fn abort(&mut self, cx: &mut Context, abort: Abort) {
        let Some(failover) = self.failover.take() else {
            return;
        };
        let is_electing = matches!(failover.step, Step::Electing { .. });
        let (event, cause) = match &abort {
            Abort::CannotSave => (
                "-failover-abort-not-elected",
                "our vote cannot be saved".into(),
            ),
            Abort::NoMajority => (
                "-failover-abort-not-elected",
                format!("fewer than {} Sentinels answer", self.votes_needed()),
            ),
            Abort::SplitVote => (
                "-failover-abort-not-elected",
                "nobody has enough votes".into(),
            ),
            Abort::Lost { rival, .. } => (
                "-failover-abort-not-elected",
                format!("the votes went to {rival}"),
            ),
            Abort::Superseded(why) if is_electing => ("-failover-abort-not-elected", (*why).into()),
            Abort::Superseded(why) => ("-failover-abort-superseded", (*why).into()),
            Abort::MasterIsBack => (
                "-failover-abort-master-back",
                "no quorum finds the master down any more".into(),
            ),
            Abort::NoGoodReplica(cause) => ("-failover-abort-no-good-slave", cause.clone()),
            Abort::WouldLoseWrites(cause) => ("-failover-abort-would-lose-writes", cause.clone()),
            Abort::NotPromoted(cause) => (
                "-failover-abort-slave-timeout",
                format!("the replica was not promoted: {cause}"),
            ),
        };
        self.emit(cx, LogLevel::Warning, event);
        self.say(
            cx,
            LogLevel::Warning,
            format_args!(
                "the failover of epoch {} is abandoned: {cause}.",
                failover.epoch
            ),
        );
        self.release_master(cx, &failover, &abort);
        let leader = match abort {
            Abort::Lost { rival, .. } => Some(rival),
            _ => failover.record.leader.filter(|_| !is_electing),
        };
        cx.file_record(
            Record {
                leader,
                note: Some(cause),
                ..failover.record
            },
            Outcome::Abandoned,
        );
        self.restraint.back_off(cx, self.options.failover_timeout);
        match abort {
            Abort::NoMajority => self.restraint.no_majority_since = Some(cx.now),
            Abort::Lost { rival, epoch } => {
                cx.raise_epoch(epoch);
                self.restraint.defer_to(rival, epoch, cx.now);
            }
            _ => {}
        }
        cx.reached(self.restraint.not_before);
    }
}
