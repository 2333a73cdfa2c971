//! One monitored master: the facts about it, the state machines that act on them, and the order in which they do.

mod appointments;
mod failing_over;
mod news;
mod requests;

use crate::config::{Epoch, MasterConfig};
use crate::sentinel::context::{Context, Instant, MasterId, ServerId, millis};
use crate::sentinel::detection::{Detection, Leeway, guard_restart};
use crate::sentinel::election::Election;
use crate::sentinel::failover::Failover;
use crate::sentinel::fence::Fence;
use crate::sentinel::group::{Group, Routine, Server};
use crate::sentinel::judge::{Vote, Wait, WaitNotice, waits};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::maintenance::{Inspection, Pause};
use crate::sentinel::orders::{WritePauses, ask_opinions, exchange_appointments};
use crate::sentinel::renewal::Renewal;
use crate::sentinel::repair::{Repair, Scope};
pub use appointments::AppointmentAnswer;
use appointments::Holding;
pub use news::PeerAnswer;
pub use requests::FailoverError;

pub struct Master {
    group: Group,
    detection: Detection,
    election: Election,
    failover: Option<Box<Failover>>,
    renewal: Option<Box<Renewal>>,
    holding: Holding,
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
            renewal: None,
            holding: Holding::No,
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
            self.advance_renewal(cx, links);
            self.ask_peers(cx, links);
            self.repair_roles(cx, links);
            self.log_new_waits(cx);
            self.tell_of_hold(cx);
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

    fn ask_peers(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let renewal = self.renewal.as_deref().and_then(Renewal::candidacy);
        let candidacy = self.failover().and_then(Failover::candidacy).or(renewal);
        let election = candidacy.and_then(|it| Some((it.epoch, it.asking_since?)));
        ask_opinions(cx, &mut self.group, links, election);
        if self.group.needs_appointments() {
            let since = election.map_or(self.group.adopted(), |(_, since)| since);
            exchange_appointments(cx, &mut self.group, links, since);
        }
    }

    /// Whether it may have something to do once a save has ended.
    pub fn awaits_save(&self) -> bool {
        self.failover().is_some_and(Failover::awaits_save) || self.renewal.is_some()
    }

    /// The epoch of the failover or the renewal that this Sentinel leads, or stands for.
    pub fn leading_in(&self) -> Option<Epoch> {
        let renewal = self.renewal.as_deref().map(Renewal::epoch);
        self.failover().map(Failover::epoch).or(renewal)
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
            None if self.renewal.is_some() => Scope::Nothing,
            None => Scope::Everything,
            Some(failover) if failover.has_demoted() => Scope::SecondMasters,
            Some(_) => Scope::Nothing,
        };
        let vote = self.vote();
        let wanted_renewal = self.repair.wants_renewal();
        let winner = self.repair.act(cx, &mut self.group, links, vote, scope);
        if self.repair.wants_renewal() && !wanted_renewal {
            cx.wake_at(cx.now + millis(1));
        }
        let Some(winner) = winner else {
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
