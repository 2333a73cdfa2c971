//! Passing a failover between the election, its own steps and the switch.

use super::Master;
use crate::sentinel::context::{Context, ServerId};
use crate::sentinel::failover::{Abort, Failover, Kind, Progress};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::orders::withdraw_unsent_orders;

impl Master {
    pub(super) fn stand_if_due(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        if self.failover.is_none() && self.group.master().down_since.is_none() {
            self.election.forget_failures();
        }
        let is_idle = self.leading_in().is_none();
        let may_replace = is_idle
            && self.detection.is_surely_down(cx, &self.group, links)
            && !self.is_paused_by_operator(cx)
            && self.why_held(cx).is_none();
        let may_renew = is_idle && self.is_renewal_due(cx) && self.group.can_reach_majority(links);
        let may_stand = may_replace || may_renew;
        if !self
            .election
            .is_our_turn(cx, &mut self.group, links, may_stand)
        {
            return;
        }
        match may_replace {
            true => self.start_failover(cx, Kind::Automatic, None),
            false => self.start_renewal(cx),
        }
    }

    pub(super) fn start_failover(&mut self, cx: &mut Context, kind: Kind, named: Option<ServerId>) {
        self.renewal = None;
        let group = &mut self.group;
        if let Some(epoch) = self.election.open_epoch(cx, group, kind == Kind::Automatic) {
            let why_down = self.detection.why_down(group);
            let failover = Failover::start(cx, group, epoch, kind, named, why_down);
            self.failover = Some(Box::new(failover));
            self.election.cast_vote(cx, group, cx.id, epoch);
        }
    }

    /// Takes as many steps as can be taken now.
    pub(super) fn advance_failover(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        while let Some(failover) = self.failover.as_deref_mut() {
            let group = &mut self.group;
            let needs_quorum = failover.needs_quorum();
            let progress = match failover.candidacy() {
                _ if needs_quorum && group.outage().agreed_since.is_none() => {
                    Progress::Abort(Abort::MasterIsBack)
                }
                Some(candidacy) => {
                    let count = self.election.count(cx, group, links, candidacy);
                    failover.votes_counted(cx, group, count)
                }
                None if needs_quorum && !self.detection.is_surely_down(cx, group, links) => {
                    Progress::Wait
                }
                None => failover.advance(cx, group, links, &mut self.write_pauses),
            };
            match progress {
                Progress::Moved => {}
                Progress::Wait => break,
                Progress::Switch(promoted) => return self.switch_to(cx, promoted),
                Progress::Abort(abort) => self.abort(cx, abort),
                Progress::Finish => {
                    self.finish(cx);
                    self.detect(cx, links);
                }
            }
        }
    }

    /// Sends no further order. A promotion that has been confirmed stands, and its loose ends are left to repair.
    pub(super) fn stand_down(&mut self, cx: &mut Context, why: &'static str) {
        withdraw_unsent_orders(cx, &mut self.group);
        self.renewal = None;
        match &self.failover {
            Some(failover) if failover.promoted().is_some() => {
                failover.stop_repointing(cx, &mut self.group, why);
                self.finish(cx);
            }
            _ => self.abort(cx, Abort::Superseded(why)),
        }
    }

    fn abort(&mut self, cx: &mut Context, abort: Abort) {
        if let Some(failover) = self.failover.take() {
            let defeat = abort.defeat();
            failover.abandon(cx, &mut self.group, &mut self.write_pauses, abort);
            self.election.attempt_failed(cx, &mut self.group, defeat);
        }
    }

    fn finish(&mut self, cx: &mut Context) {
        let promoted = self.group.named_master().id;
        if let Some(failover) = self.failover.take() {
            failover.complete(cx, &mut self.group, &mut self.write_pauses);
        }
        if promoted == self.group.master().id {
            self.start_afresh(cx);
        } else {
            self.switch_to(cx, promoted);
        }
    }

    pub(super) fn switch_to(&mut self, cx: &mut Context, next: ServerId) {
        if self.group.switch_to(cx, next) {
            self.start_afresh(cx);
            self.group.tell_of_replicas(cx);
        }
    }

    /// The master has been chosen in a new config epoch. Whatever was under way about the last choice is void.
    pub(super) fn start_afresh(&mut self, cx: &mut Context) {
        let epoch = self.group.config_epoch();
        self.group.start_afresh(cx);
        self.election.settled_in(epoch);
        self.repair.master_changed();
        self.write_pauses.cut_short(self.group.master().id);
    }
}
