//! Putting servers with a wrong role right: second masters, and replicas that follow the wrong server.

use std::time::Duration;

use super::Instant;
use super::canvass::Verdict;
use super::context::Context;
use super::failover::Step;
use super::master::{Master, dialect};
use super::peer_links::PeerLinks;
use super::replica::Replica;
use super::report::Report;
use super::role_change::Outcome;
use super::time::seconds;
use crate::config::LogLevel;

/// The leader repoints the replicas. Others look for those it left behind only after this.
const LEADERS_HEAD_START: Duration = seconds(1);
const REPEAT_PAUSE: Duration = seconds(1);
/// Within this many hello periods, a newer choice of master would have reached us.
pub(super) const GRACE_IN_HELLOS: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fault {
    SecondMaster,
    WrongMaster,
}

impl Master {
    pub fn repair(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let is_settled = self
            .failover
            .as_ref()
            .is_none_or(|failover| matches!(failover.step, Step::Repointing { .. }));
        let tie = self.lasting_tie(cx);
        let mut concern = tie.max(self.overdue_since(cx, links));
        for at in 0..self.replicas.len() {
            let fault = self.fault(cx, &self.replicas[at]);
            let follows = self.replicas[at]
                .server
                .report_since(self.adopted)
                .is_some()
                && self.follows(&self.replicas[at].server, &self.server, &cx.names);
            let replica = &mut self.replicas[at];
            replica.left_behind &= !follows;
            replica.astray_since = fault.map(|_| replica.astray_since.unwrap_or(cx.now));
            if let Some(fault) = fault {
                concern = concern.max(self.ripe_since(cx, &self.replicas[at], fault));
            }
        }
        let is_sane = self.looks_sane(cx);
        let Some(concern) = concern.filter(|_| is_settled && (is_sane || tie.is_some())) else {
            return;
        };
        let Some(verdict) = self.canvass(cx, links, concern) else {
            return;
        };
        if verdict.is_disputed || tie.is_some_and(|since| self.break_tie(cx, verdict, since)) {
            return;
        }
        if !is_sane || self.current().report_since(verdict.since).is_none() {
            return;
        }
        for at in 0..self.replicas.len() {
            if let Some(fault) = self.fault(cx, &self.replicas[at])
                && let Some(reason) = self.reason_to_order(cx, &self.replicas[at], fault, verdict)
            {
                self.order_to_follow(cx, at, fault, reason);
            }
        }
        self.forget_one_overdue(cx, links, verdict);
    }

    fn looks_sane(&self, cx: &Context) -> bool {
        let master = self.current();
        let is_in_doubt =
            master.id == self.server.id && (master.down_since.is_some() || self.restart.is_some());
        !is_in_doubt
            && !master.foreign
            && master.link.is_responsive(cx.now)
            && master
                .current_report()
                .is_some_and(|report| report.is_master() && !report.loading)
    }

    fn fault(&self, cx: &Context, replica: &Replica) -> Option<Fault> {
        let (server, master) = (&replica.server, self.current());
        let report = server
            .current_report()
            .filter(|report| !report.loading && report.requested >= self.adopted)?;
        // With no keys and no link it is a replica of ours with an outdated config, and has nothing to lose.
        let is_blank = !report.has_keys && !report.is_master() && !report.is_linked();
        if replica.hidden
            || server.down_since.is_some()
            || server.is_same_as(master)
            || server.foreign && !is_blank
        {
            return None;
        }
        if report.is_master() {
            Some(Fault::SecondMaster)
        } else {
            (self.failover.is_none() && !self.follows(server, master, &cx.names))
                .then_some(Fault::WrongMaster)
        }
    }

    /// Since when it has been worth asking the peers about the fault, if it is yet.
    fn ripe_since(&self, cx: &mut Context, replica: &Replica, fault: Fault) -> Option<Instant> {
        let (seen, changes) = (replica.astray_since?, &replica.server.role_changes);
        let ripe = match fault {
            Fault::SecondMaster
                if replica
                    .server
                    .report
                    .as_ref()
                    .is_some_and(|report| self.is_fresh_promotion(replica, report)) =>
            {
                seen + cx.periods.hello.saturating_mul(GRACE_IN_HELLOS)
            }
            Fault::SecondMaster => seen,
            Fault::WrongMaster if replica.left_behind && !replica.server.foreign => {
                seen.max(self.adopted + LEADERS_HEAD_START)
            }
            Fault::WrongMaster => seen.max(replica.following_since + self.options.failover_timeout),
        };
        let ripe = match (&changes.outcome, changes.last_sent) {
            (Outcome::Retry(at), Some(sent)) => ripe.max(*at).max(sent),
            (Outcome::Refused(_), Some(sent)) => ripe.max(sent + cx.periods.info),
            (_, Some(sent)) if sent >= seen => ripe.max(sent + REPEAT_PAUSE),
            _ => ripe,
        };
        cx.reached(ripe).then_some(ripe)
    }

    /// Whether it may have been promoted in a failover that we have not heard of.
    pub fn is_fresh_promotion(&self, replica: &Replica, report: &Report) -> bool {
        // A true successor branches from the history in which we knew this one. If both branch from the same
        // parent instead, ours may be the older master, restarted, and we only came to know them in the wrong order.
        let is_as_we_knew_it = report
            .history
            .is_some_and(|history| self.lineage.contains(history));
        let masters_parent = self
            .current()
            .report
            .as_ref()
            .and_then(|report| report.parent);
        report.parent.is_some_and(|(parent, _)| {
            self.lineage.is_newest(parent)
                || !self.was_master(replica, report)
                || is_as_we_knew_it && masters_parent.is_some_and(|(other, _)| other == parent)
        })
    }

    fn was_master(&self, replica: &Replica, report: &Report) -> bool {
        replica.former_master
            || report
                .history
                .is_some_and(|history| self.lineage.contains(history))
    }

    fn reason_to_order(
        &self,
        cx: &mut Context,
        replica: &Replica,
        fault: Fault,
        verdict: Verdict,
    ) -> Option<&'static str> {
        let report = replica.server.report_since(verdict.since)?;
        let seen = replica.astray_since.filter(|&seen| seen <= verdict.since)?;
        self.ripe_since(cx, replica, fault)?;
        let has_majority = verdict.confirming >= self.majority();
        let is_certain = verdict.vouching >= self.votes_needed() && !verdict.is_unfinished;
        match fault {
            Fault::SecondMaster if is_certain && !self.is_fresh_promotion(replica, report) => {
                Some("a majority confirms the master")
            }
            Fault::SecondMaster => {
                let has_lasted =
                    cx.reached(seen + cx.periods.hello.saturating_mul(GRACE_IN_HELLOS));
                let is_outdated =
                    self.was_master(replica, report) && !self.is_fresh_promotion(replica, report);
                (has_lasted && (has_majority || is_outdated))
                    .then_some("no Sentinel has claimed it")
            }
            Fault::WrongMaster
                if cx.now - replica.following_since >= self.options.failover_timeout =>
            {
                let upstream = &report.upstream.as_ref()?.address;
                let follows_a_master = report.is_linked()
                    && self
                        .server_at(upstream, &cx.names)
                        .is_none_or(|server| server.upstream().is_none());
                (has_majority || !follows_a_master).then_some("failover-timeout has passed")
            }
            Fault::WrongMaster => {
                let is_syncing = |other: &&Replica| {
                    other.server.down_since.is_none()
                        && other.server.role_changes.outcome == Outcome::Pending
                        || other
                            .server
                            .current_report()
                            .is_some_and(|report| !report.is_linked())
                            && self.follows(&other.server, &self.server, &cx.names)
                };
                let has_room = self.replicas.iter().filter(is_syncing).count()
                    < self.options.parallel_syncs as usize;
                (is_certain && has_room).then_some("the last failover left it behind")
            }
        }
    }

    fn order_to_follow(&mut self, cx: &mut Context, at: usize, fault: Fault, reason: &str) {
        let (master, server) = (self.current().address(cx), &self.replicas[at].server);
        let event = if fault == Fault::SecondMaster {
            "+convert-to-slave"
        } else {
            "+fix-slave-config"
        };
        self.emit_for(cx, LogLevel::Notice, event, server);
        let address = server.address(cx);
        self.say(
            cx,
            LogLevel::Notice,
            format_args!("telling {address} to follow {master}: {reason}."),
        );
        self.replicas[at]
            .server
            .change_role(cx, dialect(&self.options), Some(&master));
    }
}
