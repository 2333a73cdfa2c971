//! The ways in which a failover ends early.

use super::handover::Obstacle;
use super::promotion::tell_of_promotion;
use super::{Failover, Step};
use crate::config::LogLevel;
use crate::sentinel::context::{Context, Outcome};
use crate::sentinel::group::Group;
use crate::sentinel::judge::Defeat;
use crate::sentinel::orders::{Holder, WritePauses};

#[derive(Clone, Debug)]
pub enum Abort {
    NotElected(Defeat),
    MasterIsBack,
    NoGoodReplica(String),
    WouldLoseWrites(Obstacle),
    NotPromoted(String),
    PromotionUnconfirmed(String),
    Superseded(&'static str),
}

impl Abort {
    pub fn defeat(&self) -> Option<Defeat> {
        match *self {
            Self::NotElected(defeat) => Some(defeat),
            _ => None,
        }
    }
}

impl Failover {
    pub fn abandon(
        mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
        abort: Abort,
    ) {
        const NOT_ELECTED: &str = "-failover-abort-not-elected";
        let is_electing = matches!(self.step, Step::Electing { .. });
        for holder in [Holder::Handover, Holder::CatchUp, Holder::RestartGuard] {
            match abort {
                // Another leader may be relying on the same pause.
                Abort::Superseded(_) => pauses.let_lapse(holder),
                _ => pauses.release(holder),
            }
        }
        self.record.leader = match abort.defeat() {
            Some(Defeat::Lost { rival, .. }) => Some(rival),
            _ => self.record.leader.filter(|_| !is_electing),
        };
        let (event, cause) = match abort {
            Abort::NotElected(defeat) => (NOT_ELECTED, explain(group, defeat)),
            Abort::Superseded(why) if is_electing => (NOT_ELECTED, why.into()),
            Abort::Superseded(why) => ("-failover-abort-superseded", why.into()),
            Abort::MasterIsBack => (
                "-failover-abort-master-back",
                "no quorum finds the master down any more".into(),
            ),
            Abort::NoGoodReplica(cause) => ("-failover-abort-no-good-slave", cause),
            Abort::WouldLoseWrites(obstacle) => {
                if obstacle == Obstacle::MasterIsSilent {
                    group.emit(cx, LogLevel::Warning, "-failover-abort-master-timeout");
                }
                ("-failover-abort-would-lose-writes", obstacle.cause().into())
            }
            Abort::PromotionUnconfirmed(cause) => (
                "-failover-abort-slave-timeout",
                format!("the replica was told to take over, and has not confirmed that: {cause}"),
            ),
            Abort::NotPromoted(cause) => (
                "-failover-abort-slave-timeout",
                format!("the replica was not promoted: {cause}"),
            ),
        };
        let epoch = self.epoch;
        group.emit(cx, LogLevel::Warning, event);
        group.warn(
            cx,
            format_args!("the failover of epoch {epoch} is abandoned: {cause}."),
        );
        self.record.note = Some(cause);
        cx.file_record(self.record, Outcome::Abandoned);
    }

    /// The promotion stands, and its loose ends are left to repair.
    pub fn stop_repointing(&self, cx: &mut Context, group: &mut Group, why: &str) {
        if let Step::Saving { .. } = self.step {
            tell_of_promotion(cx, group);
        }
        group.warn(cx, format_args!("repointing no more replicas: {why}."));
        group.emit(cx, LogLevel::Warning, "+failover-end");
    }
}

fn explain(group: &Group, defeat: Defeat) -> String {
    match defeat {
        Defeat::CannotSave => "our vote cannot be saved".into(),
        Defeat::NoMajority => format!("fewer than {} Sentinels answer", group.votes_needed()),
        Defeat::SplitVote => "nobody has enough votes".into(),
        Defeat::Lost { rival, .. } => format!("the votes went to {rival}"),
    }
}
