//! The steps of a failover that this Sentinel leads.

mod abort;
mod appointing;
mod catch_up;
mod demotion;
mod handover;
mod promotion;
mod record;
mod repointing;
mod selection;

use crate::config::{Epoch, LogLevel};
use crate::sentinel::context::{Context, Instant, Outcome, Record, SaveTicket, ServerId};
use crate::sentinel::group::Group;
use crate::sentinel::judge::{Candidacy, Count, Down};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::orders::{Holder, WritePauses};
pub use abort::Abort;
use appointing::Appointing;
use catch_up::CatchingUp;
use demotion::Demotion;
use handover::{Handover, Seal};
pub use record::open_record;
pub use repointing::Repointing;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The master is down, and the peers elect a leader.
    Automatic,
    /// An operator's order. It needs no election, and goes on even if writes may be lost.
    Forced,
    /// An operator's request. It needs an election, and gives up rather than lose a write.
    Coordinated,
}

pub struct Failover {
    epoch: Epoch,
    kind: Kind,
    named: Option<ServerId>,
    old_master: ServerId,
    started: Instant,
    /// Set while a handover may still prove lossless.
    seal: Option<Box<Seal>>,
    /// The replica that was promoted only so that others could catch up from it.
    source: Option<Chosen>,
    step: Step,
    repointing: Vec<(ServerId, Repointing)>,
    record: Record,
}

#[derive(Clone, Debug)]
enum Step {
    /// Peers are asked once our own vote is on disk.
    Electing {
        asking_since: Option<Instant>,
    },
    Selecting {
        since: Instant,
    },
    HandingOver(Handover),
    Appointing(Appointing),
    CatchingUp(CatchingUp),
    Promoting(Chosen),
    Saving(Chosen, SaveTicket),
    Repointing(Chosen, Demotion),
}

/// The replica that was chosen, and since when the step has been waiting.
#[derive(Clone, Copy, Debug)]
struct Chosen {
    id: ServerId,
    since: Instant,
}

impl Chosen {
    fn now(cx: &Context, id: ServerId) -> Self {
        Self { id, since: cx.now }
    }

    /// An order from another leader would have closed our connection to it.
    fn is_undisturbed(self, group: &Group) -> bool {
        let open = group.server(self.id).and_then(|it| it.link.commands.open());
        open.is_some_and(|open| open.since <= self.since)
    }
}

pub enum Progress {
    Wait,
    /// It has taken a step, and may be able to take the next.
    Moved,
    /// The promoted replica is to be announced as the master, while the others are still being repointed.
    Switch(ServerId),
    Abort(Abort),
    Finish,
}

impl Failover {
    pub fn start(
        cx: &mut Context,
        group: &mut Group,
        epoch: Epoch,
        kind: Kind,
        named: Option<ServerId>,
        why_down: Option<Down>,
    ) -> Self {
        group.emit(cx, LogLevel::Warning, "+try-failover");
        // The answers come while the votes do.
        group.want_reports(cx, cx.now, |_| true);
        Self {
            epoch,
            kind,
            named,
            old_master: group.master().id,
            started: cx.now,
            seal: None,
            source: None,
            step: Step::Electing { asking_since: None },
            repointing: Vec::new(),
            record: open_record(cx, group, epoch, Some(kind), why_down),
        }
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn record(&self) -> &Record {
        &self.record
    }

    /// As `failover-state` gives it.
    pub fn state_name(&self) -> &'static str {
        match self.step {
            Step::Electing { .. } => "wait_start",
            Step::Selecting { .. } => "select_slave",
            Step::HandingOver(_) | Step::Appointing(_) | Step::CatchingUp(_) => {
                "send_slaveof_noone"
            }
            Step::Promoting { .. } => "wait_promotion",
            Step::Saving { .. } | Step::Repointing { .. } => "reconf_slaves",
        }
    }

    /// Whether it is still called off if the master turns out to be up.
    pub fn needs_quorum(&self) -> bool {
        self.kind == Kind::Automatic
            && matches!(self.step, Step::Electing { .. } | Step::Selecting { .. })
    }

    pub fn awaits_save(&self) -> bool {
        matches!(
            self.step,
            Step::Electing { asking_since: None } | Step::Appointing(_) | Step::Saving { .. }
        )
    }

    /// The replica that has been told to take over.
    pub fn chosen(&self) -> Option<ServerId> {
        match &self.step {
            Step::CatchingUp(stage) => Some(stage.source),
            Step::Promoting(next) => Some(next.id),
            _ => self.promoted(),
        }
    }

    /// The replica that has confirmed that.
    pub fn promoted(&self) -> Option<ServerId> {
        match self.step {
            Step::Saving(next, _) | Step::Repointing(next, _) => Some(next.id),
            _ => None,
        }
    }

    /// Whether stopping now would leave a server paused, or two masters.
    pub fn is_midway(&self) -> bool {
        !matches!(self.step, Step::Electing { .. } | Step::Selecting { .. }) && !self.has_demoted()
    }

    pub fn is_saving_promotion(&self) -> bool {
        matches!(self.step, Step::Saving(..))
    }

    pub fn has_switched(&self, group: &Group) -> bool {
        self.old_master != group.master().id
    }

    pub fn candidacy(&self) -> Option<Candidacy> {
        let Step::Electing { asking_since } = self.step else {
            return None;
        };
        Some(Candidacy {
            epoch: self.epoch,
            started: self.started,
            asking_since,
            needs_votes: self.kind != Kind::Forced,
            is_retried: self.kind != Kind::Coordinated,
        })
    }

    pub fn votes_counted(&mut self, cx: &mut Context, group: &mut Group, count: Count) -> Progress {
        match count {
            Count::Open | Count::Short { .. } => Progress::Wait,
            Count::Lost(defeat) => Progress::Abort(Abort::NotElected(defeat)),
            Count::ReadyToAsk => {
                let asking_since = Some(cx.now);
                self.enter(cx, Step::Electing { asking_since })
            }
            Count::Won => {
                group.emit(cx, LogLevel::Warning, "+elected-leader");
                if cx.simulated_failures.after_election {
                    cx.simulate_crash();
                    return Progress::Wait;
                }
                group.emit(cx, LogLevel::Warning, "+failover-state-select-slave");
                self.enter(cx, Step::Selecting { since: cx.now })
            }
        }
    }

    /// Takes the next step after the election, if it can be taken now.
    pub fn advance(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        pauses: &mut WritePauses,
    ) -> Progress {
        match self.step.clone() {
            Step::Electing { .. } => Progress::Wait,
            Step::Selecting { since } => self.select(cx, group, pauses, since),
            Step::HandingOver(stage) => self.hand_over(cx, group, pauses, stage),
            Step::Appointing(stage) => self.appoint(cx, group, links, pauses, stage),
            Step::CatchingUp(stage) => self.catch_up(cx, group, pauses, stage),
            Step::Promoting(next) => self.await_promotion(cx, group, pauses, next),
            Step::Saving(next, ticket) => self.await_save(cx, group, next, ticket),
            Step::Repointing(next, demotion) => {
                group.announce_to_peers(cx, links);
                self.resume_source(group, pauses);
                match self.demote_old_master(cx, group, links, pauses, demotion) {
                    same if same == demotion => self.repoint(cx, group, next),
                    demotion => self.enter(cx, Step::Repointing(next, demotion)),
                }
            }
        }
    }

    fn enter(&mut self, cx: &Context, step: Step) -> Progress {
        let achieved = match step {
            Step::Electing { .. } => "vote-saved",
            Step::Selecting { .. } | Step::HandingOver(_) | Step::Appointing(_) => "elected",
            Step::CatchingUp(_) => "catching-up",
            Step::Promoting(_) => "promotion-sent",
            Step::Saving(..) => "promoted",
            Step::Repointing(..) => "announced",
        };
        self.step = step;
        self.record.reach(achieved, cx.now);
        Progress::Moved
    }

    pub fn complete(mut self, cx: &mut Context, group: &mut Group, pauses: &mut WritePauses) {
        self.end_unconfirmed(cx, group, pauses);
        pauses.let_lapse(Holder::CatchUp);
        cx.file_record(self.record, Outcome::Completed);
    }
}
