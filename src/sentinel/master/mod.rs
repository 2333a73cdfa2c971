//! One monitored master: the facts about it, the state machines that act on them, and the order in which they do.

mod failing_over;
mod news;
mod requests;

use crate::config::MasterConfig;
use crate::sentinel::context::{Context, Instant, MasterId, ServerId};
use crate::sentinel::detection::{Detection, Leeway, guard_restart};
use crate::sentinel::election::Election;
use crate::sentinel::failover::Failover;
use crate::sentinel::fence::Fence;
use crate::sentinel::group::{Group, Routine, Server};
use crate::sentinel::judge::{Vote, Wait, WaitNotice, waits};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::maintenance::{Inspection, Pause};
use crate::sentinel::orders::{WritePauses, ask_opinions};
use crate::sentinel::repair::{Repair, Scope};
pub use news::PeerAnswer;
pub use requests::FailoverError;

pub struct Master {
    group: Group,
    detection: Detection,
    election: Election,
    failover: Option<Box<Failover>>,
    repair: Repair,
    fence: Fence,
    write_pauses: WritePauses,
    pause: Pause,
    inspection: Inspection,
    /// The last wait that was logged for each server.
    logged_waits: Vec<(ServerId, Wait)>,
    failover_requested: Option<Instant>,
}

impl Master {
    pub fn new(
        id: MasterId,
        config: MasterConfig,
        cx: &mut Context,
        links: &mut PeerLinks,
    ) -> Self {
        Self {
            election: Election::new(config.leader_epoch),
            group: Group::new(id, config, cx, links),
            detection: Detection::default(),
            failover: None,
            repair: Repair::new(cx.now),
            fence: Fence::default(),
            write_pauses: WritePauses::default(),
            pause: Pause::default(),
            inspection: Inspection::default(),
            logged_waits: Vec::new(),
            failover_requested: None,
        }
    }

    pub fn group(&self) -> &Group {
        &self.group
    }

    /// For news that concerns no state machine.
    pub fn group_mut(&mut self) -> &mut Group {
        &mut self.group
    }

    pub fn is_midway(&self) -> bool {
        self.failover().is_some_and(Failover::is_midway) || self.write_pauses.is_ending_one()
    }

    pub fn failover(&self) -> Option<&Failover> {
        self.failover.as_deref()
    }

    pub fn pause(&self) -> &Pause {
        &self.pause
    }

    pub fn is_fenced(&self) -> bool {
        self.fence.is_up()
    }

    pub fn vote(&self) -> Vote {
        self.election.vote()
    }

    pub fn config(&self, cx: &Context, links: &PeerLinks) -> MasterConfig {
        self.group.config(cx, links, self.vote().epoch)
    }

    pub fn act(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.group.tidy(cx, links);
        self.pause.act(cx, &mut self.group, links);
        self.inspection.act(cx, &mut self.group, links);
        let is_paused = self.pause.is_on(cx.now);
        let has_caught_up = cx.wake_at(cx.caught_up_at()).has_come();
        if cx.may_act() {
            guard_restart(cx, &mut self.group, is_paused);
            self.detect(cx, links);
            self.stand_if_due(cx, links);
            self.advance_failover(cx, links);
            let election = self.failover().and_then(Failover::asking_for_votes);
            ask_opinions(cx, &mut self.group, links, election);
            self.repair_roles(cx, links);
            self.log_new_waits(cx);
        }
        // Also in TILT: a host that was stalled may well have come back without its network.
        if has_caught_up {
            self.group.redial_after_stall(cx);
            let after = self.group.options().fence_after.filter(|_| !is_paused);
            let vote = self.vote();
            let pauses = &mut self.write_pauses;
            self.fence
                .act(cx, &mut self.group, links, pauses, after, vote);
        }
        self.write_pauses.act(cx, &mut self.group);
        let routine = Routine {
            is_alert: self.failover.is_some(),
            may_announce: !self.failover().is_some_and(Failover::is_saving_promotion),
            is_paused: &|server| self.write_pauses.concerns(server),
        };
        self.group.monitor(cx, links, routine);
    }

    fn leeway(&self) -> Leeway {
        Leeway {
            may_redial: self.failover().and_then(Failover::chosen).is_none(),
            may_end_loop: self.failover.is_none(),
        }
    }

    fn detect(&mut self, cx: &mut Context, links: &PeerLinks) {
        let leeway = self.leeway();
        self.detection.act(cx, &mut self.group, links, leeway);
    }

    fn repair_roles(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let scope = match self.failover() {
            None => Scope::Everything,
            Some(failover) if failover.has_demoted() => Scope::SecondMasters,
            Some(_) => Scope::Nothing,
        };
        let vote = self.vote();
        let Some(winner) = self.repair.act(cx, &mut self.group, links, vote, scope) else {
            return;
        };
        let former = self.group.master();
        let is_former = |winner: &Server| winner.is_same_as(former);
        if self.group.server(winner).is_some_and(is_former) {
            return self.start_afresh(cx);
        }
        let former = former.address(cx);
        self.switch_to(cx, winner);
        self.group.reconfigure_clients(cx, "observer", &former);
    }

    /// What is being put off: at most one wait for each server.
    pub fn waits(&self, cx: &Context) -> Vec<(ServerId, Wait)> {
        waits(
            &self.group,
            cx,
            self.failover.is_none(),
            self.repair.waits(),
        )
    }

    fn log_new_waits(&mut self, cx: &mut Context) {
        let waits = self.waits(cx);
        let group = &self.group;
        let logged = &mut self.logged_waits;
        logged.retain(|&(id, _)| group.server(id).is_some());
        for (id, wait) in waits {
            cx.wake_at(wait.until);
            let last = logged.extract_if(.., |entry| entry.0 == id).next();
            logged.push((id, wait));
            if let Some(server) = group.server(id)
                && !last.is_some_and(|(_, last)| wait.continues(last))
            {
                let WaitNotice { message, remedy } = wait.notice(cx, server);
                group.warn(cx, format_args!("{message} {remedy}"));
            }
        }
    }
}
