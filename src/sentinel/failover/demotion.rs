//! Demoting the old master right after a promotion, and finding out whether a handover has lost writes.

use std::time::Duration;

use super::handover::Seal;
use super::{Failover, Step};
use crate::config::LogLevel;
use crate::sentinel::context::{Context, DEMOTED, Instant, WRITES_MAY_BE_LOST, millis, seconds};
use crate::sentinel::group::{Detachment, Group, OrderState, Report, Server};
use crate::sentinel::judge::{has_rival, has_taken_writes};
use crate::sentinel::link::Part;
use crate::sentinel::link::PeerLinks;
use crate::sentinel::orders::{
    Holder, LONG_LEASE, Query, WritePauses, may_take_a_role, order_to_follow, short_lease,
};

/// After this the order may be stale, and an old master that is not paused is left to repair, which asks the peers.
const PATIENCE: Duration = seconds(1);
/// Long enough for a lost packet to be sent again, twice.
const PEER_PATIENCE: Duration = millis(750);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Demotion {
    /// The peers were told of the promotion at `told`.
    Due {
        told: Instant,
    },
    Sent {
        at: Instant,
    },
    Over,
}

impl Failover {
    /// Also if it has given up on that.
    pub fn has_demoted(&self) -> bool {
        matches!(self.step, Step::Repointing(_, Demotion::Over))
    }

    pub(super) fn demote_old_master(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        pauses: &mut WritePauses,
        demotion: Demotion,
    ) -> Demotion {
        let is_paused = pauses.confirmed(self.old_master, cx.now).is_some();
        let is_detached = |it: &Server| it.role_changes.detachment == Detachment::Cleared;
        let takes_no_writes = is_paused || group.server(self.old_master).is_some_and(is_detached);
        let next = match demotion {
            Demotion::Over => return demotion,
            Demotion::Due { told }
                if takes_no_writes && !have_peers_heard(cx, group, links, told) =>
            {
                return demotion;
            }
            Demotion::Due { told } => self.send_demotion(cx, group, told, is_paused),
            Demotion::Sent { at } => match self.confirmation(cx, group, at) {
                Some(report) => {
                    self.end_confirmed(cx, group, pauses, report);
                    return Demotion::Over;
                }
                None => self.await_demotion(cx, group, at, is_paused),
            },
        };
        next.unwrap_or_else(|| {
            self.end_unconfirmed(cx, group, pauses);
            Demotion::Over
        })
    }

    /// `None` if it is given up.
    fn send_demotion(
        &self,
        cx: &mut Context,
        group: &mut Group,
        told: Instant,
        is_paused: bool,
    ) -> Option<Demotion> {
        let server = group.server(self.old_master)?;
        if !takes_the_role(cx, group, server) {
            return None;
        }
        if !answers(cx, server) {
            let is_awaited = is_paused && is_worth_awaiting(cx, server, told);
            return is_awaited.then_some(Demotion::Due { told });
        }
        let name = group.name();
        let from = server.address(cx);
        let to = group.named_master().address(cx);
        let text = format!(
            "master {name} {} {} follows {} {}",
            from.host, from.port, to.host, to.port
        );
        group.emit_text(cx, LogLevel::Notice, "+demote-master", text);
        order_to_follow(cx, group, self.old_master, group.named_master().id);
        Some(Demotion::Sent { at: cx.now })
    }

    /// The old master's report that it follows the new one.
    fn confirmation<'a>(
        &self,
        cx: &Context,
        group: &'a Group,
        sent: Instant,
    ) -> Option<&'a Report> {
        let server = group.server(self.old_master)?;
        let follows = group.follows(server, group.named_master(), &cx.names);
        server.report_since(sent).filter(|_| follows)
    }

    /// `None` if it is given up.
    fn await_demotion(
        &self,
        cx: &mut Context,
        group: &mut Group,
        at: Instant,
        is_paused: bool,
    ) -> Option<Demotion> {
        let server = group.server(self.old_master)?;
        let changes = &server.role_changes;
        let has_time = match is_paused {
            true => is_worth_awaiting(cx, server, at),
            false => !cx.wake_at(at + PATIENCE).has_come(),
        };
        if !has_time || matches!(changes.state, OrderState::Refused(_)) {
            return None;
        }
        if changes
            .retry_at()
            .is_some_and(|at| cx.wake_at(at).has_come())
            && answers(cx, server)
            && takes_the_role(cx, group, server)
        {
            order_to_follow(cx, group, self.old_master, group.named_master().id);
        }
        Some(Demotion::Sent { at })
    }

    /// A handover is lossless only if the demotion is confirmed inside the pause in which the replica was promoted.
    fn end_confirmed(
        &mut self,
        cx: &mut Context,
        group: &Group,
        pauses: &mut WritePauses,
        demoted: &Report,
    ) {
        self.record.reach(DEMOTED, cx.now);
        if let Some(seal) = self.seal.take() {
            match self.risk(cx, group, pauses, &seal, demoted) {
                Some(cause) => self.tell_of_risk(cx, group, cause),
                None => {
                    let how = "the old master was demoted while its writes were paused";
                    group.note(cx, format_args!("no write was lost: {how}."));
                }
            }
        }
        // A paused replica does not apply what its master sends.
        pauses.release(Holder::Handover);
        pauses.release(Holder::RestartGuard);
    }

    fn risk(
        &self,
        cx: &Context,
        group: &Group,
        pauses: &WritePauses,
        seal: &Seal,
        demoted: &Report,
    ) -> Option<&'static str> {
        let pause = pauses.confirmed(self.old_master, demoted.received);
        let old_master = group.server(self.old_master);
        let keeps_clients = old_master.is_some_and(|it| !it.role_changes.allows(Part::KillClients));
        let is_writable = demoted.upstream.as_ref().is_some_and(|it| it.takes_writes);
        if pause.is_none_or(|pause| pause.since > seal.at) {
            Some("the pause ended before the old master was demoted")
        } else if has_taken_writes(&seal.report, demoted) {
            Some("someone else ended the old master's pause")
        } else if keeps_clients && is_writable {
            Some("the old master refuses CLIENT KILL, and takes writes as a replica")
        } else if has_rival(group, cx, seal.at) {
            Some("another Sentinel has failed over at the same time")
        } else {
            None
        }
    }

    /// The writes that wait would be lost, so the pause is left to run out while the repair gets to the old master.
    pub(super) fn end_unconfirmed(
        &mut self,
        cx: &mut Context,
        group: &Group,
        pauses: &mut WritePauses,
    ) {
        if self.seal.take().is_some() {
            self.tell_of_risk(cx, group, "the old master has not confirmed its demotion");
        }
        pauses.let_lapse(Holder::Handover);
        pauses.let_lapse(Holder::RestartGuard);
    }

    fn tell_of_risk(&mut self, cx: &mut Context, group: &Group, cause: &str) {
        group.warn(cx, format_args!("{WRITES_MAY_BE_LOST}: {cause}."));
        self.record.note = Some(format!("{WRITES_MAY_BE_LOST}: {cause}"));
    }
}

/// The demotion disconnects the clients, and a peer that has not heard would send them straight back. A peer answers
/// in order, so any answer will do.
fn have_peers_heard(
    cx: &mut Context,
    group: &mut Group,
    links: &mut PeerLinks,
    told: Instant,
) -> bool {
    let patience = PEER_PATIENCE.min(short_lease(group, group.master()));
    Query::Status.since(told).run(cx, group, links) || cx.wake_at(told + patience).has_come()
}

fn takes_the_role(cx: &Context, group: &Group, server: &Server) -> bool {
    may_take_a_role(group, server)
        && server.may_follow(cx.now)
        && !server.is_same_as(group.named_master())
}

/// An order that waits in the socket of a hung server could be carried out long after it was right.
fn answers(cx: &Context, server: &Server) -> bool {
    server.link.is_responsive(cx.now) && server.live_report().is_some()
}

/// A paused master loses nothing while it runs a slow command, or while packets are sent again.
fn is_worth_awaiting(cx: &mut Context, server: &Server, since: Instant) -> bool {
    let commands = &server.link.commands;
    let has_stopped = commands.is_failing() && commands.refused_at() >= since;
    !has_stopped && !cx.wake_at(since + LONG_LEASE).has_come()
}
