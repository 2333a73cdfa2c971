//! What `min-replicas-to-failover` adds to a master: renewals, the peers' appointments, and a failover that is held.

use std::num::NonZeroU32;
use std::time::Duration;

use super::Master;
use crate::config::{Appointment, Epoch, LogLevel, MasterOptions};
use crate::sentinel::context::{Context, Instant, SaveTicket, millis};
use crate::sentinel::judge::{Down, detached_in_vain, why_held};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::renewal::{Progress, Renewal};

/// A peer's failover closes our connections for a moment, which is not worth an event.
const SHORTEST_HOLD: Duration = millis(500);
/// A renewal that has failed is tried again at random within this, so that rivals do not split the vote again.
const LONGEST_BACKOFF: Duration = millis(2000);

/// The reply to `SENTINEL APPOINTMENT`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AppointmentAnswer {
    pub min_replicas_to_failover: u32,
    pub voted_in: Epoch,
    pub appointment: Option<String>,
    /// Of the save that covers both.
    pub ticket: SaveTicket,
}

/// Whether a quorum finds the master down, and the option forbids a failover.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Holding {
    #[default]
    No,
    Since(Instant),
    Announced,
}

impl Master {
    pub fn exchange_appointments(
        &mut self,
        cx: &mut Context,
        offered: Option<Appointment>,
    ) -> AppointmentAnswer {
        if let Some(offered) = offered {
            self.group.take_appointment(cx, offered);
        }
        let vote = self.vote();
        let appointed = self.group.appointed();
        let option = self.group.options().min_replicas_to_failover;
        AppointmentAnswer {
            min_replicas_to_failover: option.map_or(0, NonZeroU32::get),
            voted_in: vote.epoch,
            appointment: appointed.map(|it| it.appointment.to_string()),
            ticket: appointed.map_or(vote.ticket, |it| it.ticket.max(vote.ticket)),
        }
    }

    pub fn set_options(&mut self, cx: &mut Context, options: MasterOptions) {
        let count = options.min_replicas_to_failover;
        if count != self.group.options().min_replicas_to_failover {
            self.stand_down(cx, "min-replicas-to-failover was changed");
        }
        if count.is_none() && self.group.needs_appointments() {
            let risk = "min-replicas-to-failover is off, so a failover may lose writes that WAIT confirmed";
            match self.why_held(cx) {
                Some(why) => self.group.warn(
                    cx,
                    format_args!("{risk}, and the next one is likely to: {why}."),
                ),
                None => self.group.warn(cx, format_args!("{risk}.")),
            }
            let advice = "If it stays off, run CONFIG REWRITE on each server, lest it start as a replica of nowhere.";
            self.group.warn(cx, format_args!("{advice}"));
        }
        self.group.set_options(cx, options);
    }

    /// A pause is for restarting servers, and under the option none gets a role without an election. So it holds only
    /// while the master is silent, or down for a reason of its own.
    pub(super) fn is_paused_by_operator(&self, cx: &Context) -> bool {
        let has_failed = self
            .detection
            .why_down(&self.group)
            .is_some_and(|why| why != Down::NotAppointed);
        let answers = self.group.master().link.is_answering(cx.now) && !has_failed;
        let may_need_roles = self.group.needs_appointments() && answers;
        self.pause.is_on(cx.now) && !may_need_roles
    }

    pub(super) fn is_renewal_due(&self, cx: &mut Context) -> bool {
        let is_wanted = match self.is_held() {
            true => !detached_in_vain(&self.group, cx).is_empty(),
            false => self.repair.wants_renewal(),
        };
        is_wanted && cx.wake_at(self.renew_at).has_come()
    }

    pub(super) fn start_renewal(&mut self, cx: &mut Context) {
        let strays = match self.is_held() {
            true => detached_in_vain(&self.group, cx),
            false => self.repair.take_renewal(),
        };
        let group = &mut self.group;
        if let Some(epoch) = self.election.open_epoch(cx, group, true) {
            self.renewal = Some(Box::new(Renewal::start(cx, group, epoch, strays)));
            self.election.cast_vote(cx, group, cx.id, epoch);
        }
    }

    pub(super) fn advance_renewal(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let Some(renewal) = &mut self.renewal else {
            return;
        };
        let group = &mut self.group;
        let count = renewal
            .candidacy()
            .map(|it| self.election.count(cx, group, links, it));
        match renewal.advance(cx, group, links, count) {
            Progress::Wait => {}
            Progress::GiveUp => {
                self.renewal = None;
                self.renew_at = cx.now + cx.random_between(Duration::ZERO, LONGEST_BACKOFF);
            }
            Progress::Finish => {
                self.renewal = None;
                self.start_afresh(cx);
                self.group.announce_soon();
            }
        }
    }

    /// Why no failover begins, though a quorum finds the master down.
    pub fn why_held(&self, cx: &Context) -> Option<String> {
        let is_due = self.group.outage().agreed_since.is_some() && self.failover.is_none();
        is_due.then(|| why_held(&self.group, cx, |_| true))?
    }

    pub fn is_held(&self) -> bool {
        self.holding == Holding::Announced
    }

    pub(super) fn tell_of_hold(&mut self, cx: &mut Context) {
        let Some(why) = self.why_held(cx) else {
            if self.is_held() {
                self.group.emit(cx, LogLevel::Warning, "-failover-held");
            }
            self.holding = Holding::No;
            return;
        };
        if self.holding == Holding::No {
            self.holding = Holding::Since(cx.now);
        }
        if let Holding::Since(since) = self.holding
            && cx
                .wake_at(since + SHORTEST_HOLD + self.group.patience())
                .has_come()
        {
            self.holding = Holding::Announced;
            self.group.emit_with(
                cx,
                LogLevel::Warning,
                "+failover-held",
                format_args!("#{why}"),
            );
            let name = self.group.name();
            self.group.warn(cx, format_args!("SENTINEL FORGET drops a replica that is gone for good. To fail over all the same, and risk confirmed writes: SENTINEL SET {name} min-replicas-to-failover 0"));
        }
    }
}
