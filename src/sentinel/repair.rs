//! Putting servers with a wrong role right: second masters, and replicas that follow the wrong server.

use std::time::Duration;

use super::Instant;
use super::canvass::Verdict;
use super::context::Context;
use super::demotion::Demotion;
use super::failover::Step;
use super::judge::roles::{Past, SecondMaster, second_master};
use super::master::{Master, dialect};
use super::peer_links::PeerLinks;
use super::replica::Replica;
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

enum Order {
    Now(&'static str),
    WithoutMajorityAt(Instant),
}

impl Master {
    pub fn repair(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let is_settled = self.failover.as_ref().is_none_or(|failover| {
            matches!(
                failover.step,
                Step::Repointing {
                    demotion: Demotion::Over,
                    ..
                }
            )
        });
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
            replica.majority_awaited_until.take_if(|_| fault.is_none());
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
            let Some(fault) = self.fault(cx, &self.replicas[at]) else {
                continue;
            };
            match self.order_for(cx, &self.replicas[at], fault, verdict) {
                Some(Order::Now(reason)) => self.order_to_follow(cx, at, fault, reason),
                Some(Order::WithoutMajorityAt(end)) => {
                    self.replicas[at].majority_awaited_until = Some(end)
                }
                None => {}
            }
        }
        self.forget_one_overdue(cx, links, verdict);
    }

    fn looks_sane(&self, cx: &Context) -> bool {
        let master = self.current();
        let is_in_doubt =
            master.id == self.server.id && (master.down_since.is_some() || self.restart.is_some());
        !is_in_doubt
            && !master.is_left_alone(cx.now)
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
        if replica.hidden
            || server.down_since.is_some()
            || server.is_same_as(master)
            || !server.may_follow(cx.now)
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
            Fault::SecondMaster if self.second_master(replica) == Some(SecondMaster::Replaced) => {
                seen
            }
            Fault::SecondMaster => seen + cx.periods.hello.saturating_mul(GRACE_IN_HELLOS),
            Fault::WrongMaster if replica.left_behind => {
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

    /// `None` unless it calls itself a master.
    pub fn second_master(&self, replica: &Replica) -> Option<SecondMaster> {
        let report = replica
            .server
            .report
            .as_ref()
            .filter(|report| report.is_master())?;
        let master = self.current().report.as_ref();
        Some(second_master(
            &self.lineage,
            master,
            report,
            Past {
                led_before: replica.former_master && replica.server.was_replica_at.is_none(),
                started_as_master: replica.server.started_as_master,
            },
        ))
    }

    fn order_for(
        &self,
        cx: &mut Context,
        replica: &Replica,
        fault: Fault,
        verdict: Verdict,
    ) -> Option<Order> {
        let report = replica.server.report_since(verdict.since)?;
        let seen = replica.astray_since.filter(|&seen| seen <= verdict.since)?;
        self.ripe_since(cx, replica, fault)?;
        let is_certain = verdict.vouching >= self.votes_needed() && !verdict.is_unfinished;
        // Without a majority our view may be the stale one, and stock's order is put off. A tie is broken first.
        let once_confirmed = |cx: &mut Context, due: Instant, reason| {
            let end = due + self.options.failover_timeout.saturating_mul(2);
            if verdict.confirming >= self.majority() {
                Some(Order::Now(reason))
            } else if verdict.is_tied {
                None
            } else if cx.reached(end) {
                Some(Order::Now(
                    "no majority has answered in twice failover-timeout",
                ))
            } else {
                Some(Order::WithoutMajorityAt(end))
            }
        };
        let is_replaced = self.second_master(replica) == Some(SecondMaster::Replaced);
        let unclaimed_at = seen + cx.periods.hello.saturating_mul(GRACE_IN_HELLOS);
        let overdue_at = replica.following_since + self.options.failover_timeout;
        match fault {
            Fault::SecondMaster if is_certain && is_replaced => {
                Some(Order::Now("a majority confirms the master"))
            }
            Fault::SecondMaster if !cx.reached(unclaimed_at) => None,
            Fault::SecondMaster if is_replaced && !verdict.is_tied => {
                Some(Order::Now("no Sentinel has claimed it"))
            }
            Fault::SecondMaster => once_confirmed(cx, unclaimed_at, "no Sentinel has claimed it"),
            Fault::WrongMaster if cx.now >= overdue_at => {
                let upstream = &report.upstream.as_ref()?.address;
                let follows_a_master = report.is_linked()
                    && self
                        .server_at(upstream, &cx.names)
                        .is_none_or(|server| server.upstream().is_none());
                match follows_a_master {
                    true => once_confirmed(cx, overdue_at, "failover-timeout has passed"),
                    false => Some(Order::Now("failover-timeout has passed")),
                }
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
                (is_certain && has_room).then_some(Order::Now("the last failover left it behind"))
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
