//! The steps of a failover that this Sentinel leads.

use std::time::Duration;

use super::abort::Abort;
use super::context::Context;
use super::demotion::Demotion;
use super::handover::Handover;
use super::history::{Outcome, Record};
use super::judge::belonging::Belonging;
use super::judge::selection::best_replica;
use super::master::{Master, dialect};
use super::peer_links::PeerLinks;
use super::server::ServerId;
use super::time::millis;
use super::{FailoverError, Instant, SaveTicket, Unfit};
use crate::config::{Address, Epoch, LogLevel};

/// Elections that start within this of each other share an epoch, and so do not void each other on stock peers.
const SHARED_EPOCH_WINDOW: Duration = millis(500);
/// A request repeated this quickly is the same request, even if the first has finished.
const REPEATED_REQUEST_WINDOW: Duration = millis(50);
/// How long after a switch the reports of replicas may still show it under way.
const SETTLING_TIME: Duration = millis(2000);
/// The vote behind a promotion is on disk already, so a slow disk need not keep the new master secret.
const SAVE_PATIENCE: Duration = millis(200);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// The master is down, and the peers elect a leader.
    Automatic,
    /// An operator's order. It needs no election, and goes on even if writes may be lost.
    Forced,
    /// An operator's request. It needs an election, and gives up rather than lose a write.
    Coordinated,
}

pub(super) struct Failover {
    pub epoch: Epoch,
    pub kind: Kind,
    pub named: Option<ServerId>,
    pub old_master: ServerId,
    pub started: Instant,
    /// The master takes no writes until then, at the earliest.
    pub paused_until: Option<Instant>,
    pub step: Step,
    pub record: Record,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    /// Peers are asked once our own vote is on disk.
    Electing {
        asking_since: Option<Instant>,
    },
    Selecting {
        since: Instant,
    },
    HandingOver {
        replica: ServerId,
        since: Instant,
        stage: Handover,
    },
    Promoting {
        replica: ServerId,
        since: Instant,
    },
    Saving {
        replica: ServerId,
        since: Instant,
        ticket: SaveTicket,
    },
    Repointing {
        replica: ServerId,
        since: Instant,
        demotion: Demotion,
    },
}

impl Step {
    pub fn wire_name(&self) -> &'static str {
        match self {
            Self::Electing { .. } => "wait_start",
            Self::Selecting { .. } => "select_slave",
            Self::HandingOver { .. } => "send_slaveof_noone",
            Self::Promoting { .. } => "wait_promotion",
            Self::Saving { .. } | Self::Repointing { .. } => "reconf_slaves",
        }
    }

    /// What has been achieved when this step begins.
    fn milestone(&self) -> &'static str {
        match self {
            Self::Electing { .. } => "vote-saved",
            Self::Selecting { .. } => "elected",
            Self::HandingOver { .. } => "selected",
            Self::Promoting { .. } => "promotion-sent",
            Self::Saving { .. } => "promoted",
            Self::Repointing { .. } => "announced",
        }
    }

    pub fn awaits_save(&self) -> bool {
        matches!(
            self,
            Self::Electing { asking_since: None } | Self::Saving { .. }
        )
    }

    /// The new master, once it has confirmed that it is one.
    pub fn promoted(&self) -> Option<ServerId> {
        match *self {
            Self::Saving { replica, .. } | Self::Repointing { replica, .. } => Some(replica),
            _ => None,
        }
    }
}

pub(super) enum Progress {
    Wait,
    Next(Step),
    Abort(Abort),
    Finish,
}

impl Master {
    /// The replica that has been selected, whether or not it has been promoted yet.
    pub fn chosen(&self) -> Option<ServerId> {
        match self.failover.as_ref()?.step {
            Step::HandingOver { replica, .. } | Step::Promoting { replica, .. } => Some(replica),
            step => step.promoted(),
        }
    }

    pub fn start_on_request(
        &mut self,
        cx: &mut Context,
        kind: Kind,
        to: Option<&Address>,
    ) -> Result<(), FailoverError> {
        if self.failover.is_some()
            || self
                .restraint
                .last_request
                .is_some_and(|at| cx.now - at < REPEATED_REQUEST_WINDOW)
        {
            return Err(FailoverError::InProgress);
        }
        let group = self.group(cx, Instant::ORIGIN);
        let named = to
            .map(|address| {
                self.server_at(address, &cx.names)
                    .ok_or(FailoverError::UnknownReplica)
            })
            .transpose()?;
        match named {
            Some(server) => match self.fitness_when_named(&group, server.id) {
                // Our last report may be from before it had reconnected. Selection reads it afresh.
                Err(Unfit::NotReplicating)
                    if self.generation > 0 && cx.now - self.adopted < SETTLING_TIME => {}
                fitness => fitness.map_err(FailoverError::UnfitReplica)?,
            },
            None => _ = best_replica(&group, cx.now).ok_or(FailoverError::NoGoodReplica)?,
        }
        if kind == Kind::Coordinated && self.server.link.commands.is_failing() {
            return Err(FailoverError::MasterDown);
        }
        if kind == Kind::Coordinated && self.is_paused(cx.now) {
            return Err(FailoverError::Paused);
        }
        if cx.saving.error().is_some() {
            return Err(FailoverError::CannotSave);
        }
        let named = named.map(|server| server.id);
        self.say(
            cx,
            LogLevel::Notice,
            format_args!("failing over at an operator's request."),
        );
        self.restraint.last_request = Some(cx.now);
        self.start_failover(cx, kind, named);
        Ok(())
    }

    pub fn start_failover(&mut self, cx: &mut Context, kind: Kind, named: Option<ServerId>) {
        let can_share = kind == Kind::Automatic
            && cx.epoch > self.vote.epoch.max(self.config_epoch)
            && cx
                .epoch_opened
                .is_some_and(|at| cx.now - at < SHARED_EPOCH_WINDOW)
            && self
                .peers
                .iter()
                .all(|peer| peer.vote.is_none_or(|(_, voted)| voted < cx.epoch));
        let Some(epoch) = (if can_share {
            Some(cx.epoch)
        } else {
            cx.epoch.next()
        }) else {
            return cx.complain(
                "last epoch",
                format_args!("No epoch is left after {}: there can be no failover.", {
                    cx.epoch
                }),
            );
        };
        cx.raise_epoch(epoch);
        let step = Step::Electing { asking_since: None };
        let record = self.open_record(cx, epoch, Some(kind));
        self.failover = Some(Box::new(Failover {
            epoch,
            kind,
            named,
            old_master: self.server.id,
            started: cx.now,
            paused_until: None,
            step,
            record,
        }));
        self.emit(cx, LogLevel::Warning, "+try-failover");
        self.cast_vote(cx, cx.id, epoch);
    }

    /// Takes as many steps as can be taken now.
    pub fn advance_failover(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        while let Some(&Failover {
            kind, named, step, ..
        }) = self.failover.as_deref()
        {
            let is_automatic = kind == Kind::Automatic;
            let progress = match step {
                Step::Electing { .. } | Step::Selecting { .. }
                    if is_automatic && self.agreed_down_since.is_none() =>
                {
                    Progress::Abort(Abort::MasterIsBack)
                }
                Step::Selecting { .. } if is_automatic && !self.is_surely_down(cx, links) => {
                    Progress::Wait
                }
                Step::Electing { asking_since } => self.run_election(cx, links, asking_since),
                Step::Selecting { since } => self.select(cx, kind, named, since),
                Step::HandingOver {
                    replica,
                    since,
                    stage,
                } => self.hand_over(cx, kind, replica, since, stage),
                Step::Promoting { replica, since } => self.await_promotion(cx, replica, since),
                Step::Saving {
                    replica,
                    since,
                    ticket,
                } => self.await_save(cx, replica, since, ticket),
                Step::Repointing {
                    replica,
                    since,
                    demotion,
                } => self.repoint(cx, links, replica, since, demotion),
            };
            match (progress, &mut self.failover) {
                (Progress::Next(next), Some(failover)) => {
                    failover.step = next;
                    failover.record.reach(next.milestone(), cx.now);
                }
                (Progress::Abort(abort), _) => self.abort(cx, abort),
                (Progress::Finish, _) => {
                    self.finish(cx);
                    self.judge_health(cx, links);
                }
                _ => break,
            }
        }
    }

    pub fn selected(
        &mut self,
        cx: &mut Context,
        kind: Kind,
        replica: ServerId,
        why: &str,
    ) -> Progress {
        self.reveal(cx, replica);
        self.set_belonging(cx, replica, Belonging::Named);
        let Some(server) = self.server_by_id(replica) else {
            return Progress::Abort(Abort::NoGoodReplica("it is no longer known".into()));
        };
        self.emit_for(cx, LogLevel::Warning, "+selected-slave", server);
        self.emit_for(
            cx,
            LogLevel::Notice,
            "+failover-state-send-slaveof-noone",
            server,
        );
        let address = server.address(cx);
        self.say(
            cx,
            LogLevel::Notice,
            format_args!("chose {address}: {why}."),
        );
        if let Some(record) = self.record() {
            (record.new_master, record.choice) = (Some(address), Some(why.into()));
            record.reach("selected", cx.now);
        }
        match kind {
            Kind::Automatic => self.promote(cx, replica),
            Kind::Forced | Kind::Coordinated => Progress::Next(Step::HandingOver {
                replica,
                since: cx.now,
                stage: Handover::Connecting,
            }),
        }
    }

    pub fn promote(&mut self, cx: &mut Context, replica: ServerId) -> Progress {
        let Some((server, options)) = self
            .server_and_options(replica)
            .filter(|(server, _)| server.current_report().is_some())
        else {
            return Progress::Abort(Abort::NotPromoted("the connection to it was lost".into()));
        };
        server.change_role(cx, dialect(options), None);
        self.restraint.has_seen_an_attempt = true;
        if let Some(server) = self.server_by_id(replica) {
            self.emit_for(
                cx,
                LogLevel::Notice,
                "+failover-state-wait-promotion",
                server,
            );
        }
        Progress::Next(Step::Promoting {
            replica,
            since: cx.now,
        })
    }

    fn await_promotion(&mut self, cx: &mut Context, replica: ServerId, since: Instant) -> Progress {
        let give_up = |cause: &str| Progress::Abort(Abort::NotPromoted(cause.into()));
        let must_end_by = self
            .failover
            .as_ref()
            .filter(|failover| failover.kind == Kind::Coordinated)
            .and_then(|failover| failover.paused_until);
        let Some((server, options)) = self.server_and_options(replica) else {
            return give_up("it is no longer known");
        };
        if server.restarted_at.is_some_and(|at| at > since) {
            return give_up("it has restarted");
        }
        if must_end_by.is_some_and(|end| cx.reached(end)) {
            return Progress::Abort(Abort::WouldLoseWrites(
                "the pause ended before the replica was promoted".into(),
            ));
        }
        if server
            .report_since(since)
            .is_some_and(|report| report.is_master())
        {
            return self.promoted(cx, replica);
        }
        if let Some(words) = server.role_changes.recent_refusal(cx.now) {
            return give_up(words);
        }
        if server
            .link
            .silent_since
            .is_some_and(|silent| cx.reached(silent + options.down_after))
        {
            return give_up("it is down");
        }
        if cx.reached(since + options.failover_timeout) {
            return give_up("failover-timeout has passed");
        }
        if server.current_report().is_some() && server.role_changes.wants_retry(cx) {
            server.change_role(cx, dialect(options), None);
        }
        server.poll_report(cx, dialect(options), since);
        Progress::Wait
    }

    fn promoted(&mut self, cx: &mut Context, replica: ServerId) -> Progress {
        let Some((epoch, server)) = self
            .failover
            .as_ref()
            .map(|failover| failover.epoch)
            .zip(self.server_by_id(replica))
        else {
            return Progress::Wait;
        };
        let report = server.report.clone();
        self.emit_for(cx, LogLevel::Warning, "+promoted-slave", server);
        self.emit(cx, LogLevel::Warning, "+failover-state-reconf-slaves");
        self.config_epoch = self.config_epoch.max(epoch);
        report.inspect(|report| self.lineage.extend(report));
        Progress::Next(Step::Saving {
            replica,
            since: cx.now,
            ticket: cx.saving.request(),
        })
    }

    fn await_save(
        &mut self,
        cx: &mut Context,
        replica: ServerId,
        since: Instant,
        ticket: SaveTicket,
    ) -> Progress {
        let has_ended = cx.saving.outcome(ticket).is_some();
        if cx.simulated_failures.after_promotion {
            if has_ended {
                cx.simulate_crash();
            }
            return Progress::Wait;
        }
        if !has_ended && !cx.reached(since + SAVE_PATIENCE) {
            return Progress::Wait;
        }
        self.tell_of_promotion(cx);
        Progress::Next(Step::Repointing {
            replica,
            since,
            demotion: Demotion::Due { told: cx.now },
        })
    }

    pub fn tell_of_promotion(&mut self, cx: &mut Context) {
        self.announce_soon();
        if self.current().id != self.server.id {
            self.reconfigure_clients(
                cx,
                "leader",
                &self.server.address(cx),
                &self.current().address(cx),
            );
        }
    }

    /// Whether the promoted replica has been announced as the master while the others are still being repointed.
    pub fn has_switched(&self) -> bool {
        self.failover
            .as_ref()
            .is_some_and(|failover| failover.old_master != self.server.id)
    }

    pub fn finish(&mut self, cx: &mut Context) {
        let promoted = self.current().id;
        if let Some(failover) = self.failover.take() {
            cx.file_record(failover.record, Outcome::Completed);
        }
        self.replicas
            .iter_mut()
            .for_each(|replica| replica.repointing = None);
        if promoted == self.server.id {
            self.start_afresh(cx);
        } else {
            self.switch_to(cx, promoted);
        }
    }
}
