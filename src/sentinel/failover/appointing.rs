//! The step that `min-replicas-to-failover` puts before each promotion: detach the servers, choose by their offsets,
//! and have a majority save that choice.

use super::{Abort, Failover, Progress, Step};
use crate::sentinel::context::{Context, Instant, ServerId};
use crate::sentinel::group::{Group, Report, Server};
use crate::sentinel::judge::{Appointee, CatchUp, Muster, members};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::orders::{Ballot, Detaching, Holder, Proposal, WritePauses};

#[derive(Clone, Debug)]
pub(super) enum Appointing {
    Detaching {
        since: Instant,
        /// The replica that a handover or a catch-up was for.
        wish: Option<Pick>,
        orders: Detaching,
    },
    Saving {
        proposal: Proposal,
        pick: Pick,
        catch_up: Option<CatchUp>,
    },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Pick {
    pub id: ServerId,
    pub reason: &'static str,
}

impl Failover {
    pub(super) fn start_appointing(&mut self, cx: &Context, wish: Option<Pick>) -> Progress {
        let stage = Appointing::Detaching {
            since: cx.now,
            wish,
            orders: Detaching::default(),
        };
        self.enter(cx, Step::Appointing(stage))
    }

    /// Promotes a replica that has caught up with a paused master.
    pub(super) fn hand_to(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        id: ServerId,
        reason: &'static str,
    ) -> Progress {
        if !group.needs_appointments() {
            return self.promote(cx, group, id, reason);
        }
        let id = group.shown_entry(id);
        self.start_appointing(cx, Some(Pick { id, reason }))
    }

    pub(super) fn appoint(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        pauses: &mut WritePauses,
        stage: Appointing,
    ) -> Progress {
        let agreement = match &stage {
            Appointing::Detaching { .. } => self.ballot().read(cx, group, links),
            Appointing::Saving { proposal, .. } => proposal.save(cx, group, links),
        };
        match (agreement, stage) {
            (Err(why), _) => Progress::Abort(Abort::Superseded(why)),
            (Ok(false), _) => Progress::Wait,
            (
                Ok(true),
                Appointing::Detaching {
                    since,
                    wish,
                    orders,
                },
            ) => self.detach(cx, group, pauses, since, wish, orders),
            (Ok(true), Appointing::Saving { pick, catch_up, .. }) => {
                self.record.reach("appointed", cx.now);
                match catch_up {
                    Some(plan) => self.start_catch_up(cx, group, pauses, pick.id, plan),
                    None => self.promote(cx, group, pick.id, pick.reason),
                }
            }
        }
    }

    fn ballot(&self) -> Ballot {
        Ballot {
            epoch: self.epoch,
            since: self.started,
        }
    }

    fn detach(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        pauses: &mut WritePauses,
        since: Instant,
        wish: Option<Pick>,
        mut orders: Detaching,
    ) -> Progress {
        let read_since = group
            .appointed()
            .map_or(self.started, |it| it.taken_at.max(self.started));
        let since = since.max(read_since);
        detach_if_enough_answer(cx, group, &mut orders, read_since);

        let is_awaited = |server: &Server| {
            orders.awaits(server)
                || server.link.is_answering(cx.now) && !server.has_reported(read_since)
        };
        let awaits_one = members(group).any(is_awaited);
        let detached = Muster::of(group, cx, |server| orders.has_detached(server));
        let best = detached.appointee();
        // A handover is lossless only with the old master's last offset.
        let is_enough = best.is_ok() && (self.seal.is_none() || detached.has(self.old_master));
        let patience = match is_enough {
            true => group.patience(),
            false => Detaching::patience(group),
        };
        if awaits_one && !cx.wake_at(since + patience).has_come() {
            self.step = Step::Appointing(Appointing::Detaching {
                since,
                wish,
                orders,
            });
            return Progress::Wait;
        }
        let mut chosen = match best {
            Ok(best) => best,
            Err(hold) => {
                return Progress::Abort(Abort::NoGoodReplica(hold.explain(group, cx, &detached)));
            }
        };
        if let Some(wish) = wish
            && let Some(server) = detached.as_good_as(&chosen, wish.id)
        {
            chosen = Appointee {
                server,
                reason: wish.reason,
                ..chosen
            };
        }
        let Some(address) = group.server(chosen.server.id).map(|it| it.address(cx)) else {
            return Progress::Abort(Abort::NoGoodReplica("it is no longer known".into()));
        };
        self.end_pauses(cx, group, pauses, &detached, &chosen);
        let serial = self.ballot().next_serial(group);
        let appointment = chosen.appointment(group.appointment(), serial, address);
        let pick = Pick {
            id: chosen.server.id,
            reason: chosen.reason,
        };
        let catch_up = detached
            .catch_up_from(&chosen.server)
            .filter(|_| wish.is_none());
        let has_keys = |it: &Server| it.report.as_ref().is_some_and(Report::has_keys);
        let is_first_start = group.appointment().is_none() && !members(group).any(has_keys);
        if chosen.is_fresh_start && !is_first_start {
            let text = "more servers have restarted than min-replicas-to-failover allows for, \
                        so a confirmed write is lost unless the new master had it on disk.";
            group.warn(cx, format_args!("{text}"));
        }
        let proposal = self.ballot().propose(cx, group, appointment);
        self.record.reach("detached", cx.now);
        self.enter(
            cx,
            Step::Appointing(Appointing::Saving {
                proposal,
                pick,
                catch_up,
            }),
        )
    }

    /// A detached server takes no writes, and the choice was made by its last offset, so its pause has done its work.
    fn end_pauses(
        &mut self,
        cx: &mut Context,
        group: &Group,
        pauses: &mut WritePauses,
        detached: &Muster,
        chosen: &Appointee,
    ) {
        if self.source.is_some_and(|source| detached.has(source.id)) {
            pauses.release(Holder::CatchUp);
        }
        if !detached.has(self.old_master) {
            return;
        }
        pauses.release(Holder::Handover);
        pauses.release(Holder::RestartGuard);
        match self.seal.take() {
            Some(_) if chosen.server.id == self.old_master => {
                self.record.note = Some(
                    "the master stays: it took a write after the replica had caught up".into(),
                );
            }
            Some(_) => group.note(
                cx,
                format_args!("no write is lost: the old master was detached first."),
            ),
            None => {}
        }
    }
}

/// A false alarm must not stop confirmations, so nobody is detached unless those that answer would do.
fn detach_if_enough_answer(
    cx: &mut Context,
    group: &mut Group,
    orders: &mut Detaching,
    since: Instant,
) {
    let servers: Vec<_> = members(group).map(|server| server.id).collect();
    for &id in &servers {
        group.want_report(cx, id, since);
    }
    let answers = |it: &Server| {
        it.has_reported(since) && (orders.has_told(it.id) || it.link.is_responsive(cx.now))
    };
    let answering = Muster::of(group, cx, answers);
    if answering.appointee().is_ok() {
        for id in answering.present.iter().map(|it| it.id).collect::<Vec<_>>() {
            orders.order(cx, group, id);
        }
    }
}
