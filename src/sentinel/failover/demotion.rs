//! Demoting the old master right after a promotion, if it is there to be told.

use std::time::Duration;

use super::handover::Handover;
use super::{Failover, Step};
use crate::config::LogLevel;
use crate::sentinel::context::{Context, Instant, ServerId, millis, seconds};
use crate::sentinel::group::{Group, OrderState, Peer, Server};
use crate::sentinel::link::PeerLinks;

/// After this the order may be stale, and the old master is left to repair, which asks the peers first.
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
    /// The old master, while a hello would be held up by our own pause, and our orders behind it.
    pub fn paused_master(&self) -> Option<ServerId> {
        let is_paused = match self.step {
            Step::HandingOver(_, stage) => !matches!(stage, Handover::Refused),
            _ => self.paused_until.is_some() && !self.has_demoted(),
        };
        is_paused.then_some(self.old_master)
    }

    /// Also if it has given up on that.
    pub fn has_demoted(&self) -> bool {
        matches!(self.step, Step::Repointing(_, Demotion::Over))
    }

    pub(super) fn demote_old_master(
        &self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        demotion: Demotion,
    ) -> Demotion {
        if let (Demotion::Due { told }, Some(end)) = (demotion, self.paused_until)
            && !have_peers_heard(cx, group, links, told, end)
        {
            return demotion;
        }
        let Some(server) = group.server(self.old_master) else {
            return Demotion::Over;
        };
        let (can_demote, changes) = (can_demote_now(cx, group, server), &server.role_changes);
        match (demotion, &changes.state) {
            (Demotion::Over, _) => {}
            (Demotion::Due { .. }, _) if can_demote => {
                let (name, from) = (group.name(), server.address(cx));
                let to = group.current().address(cx);
                let text = format!(
                    "master {name} {} {} follows {} {}",
                    from.host, from.port, to.host, to.port
                );
                group.emit_text(cx, LogLevel::Notice, "+demote-master", text);
                if self.paused_until.is_some_and(|end| cx.now >= end) {
                    let late = "the pause ended before the old master was demoted";
                    group.warn(cx, format_args!("{late}, so writes may be lost."));
                }
                group.order_to_follow(cx, self.old_master);
                cx.reached(cx.now + PATIENCE);
                return Demotion::Sent { at: cx.now };
            }
            (Demotion::Sent { at }, OrderState::Pending | OrderState::Retry(_))
                if !cx.reached(at + PATIENCE) =>
            {
                if changes.wants_retry(cx) && can_demote {
                    group.order_to_follow(cx, self.old_master);
                }
                return demotion;
            }
            // A paused replica does not apply what its master sends.
            (Demotion::Sent { .. }, OrderState::Done) => {
                group.end_handover(cx, self.old_master, self.paused_until.is_some())
            }
            _ => group.end_handover(cx, self.old_master, false),
        }
        Demotion::Over
    }
}

/// The demotion disconnects the clients, and a peer that has not heard would send them straight back. No write is
/// lost meanwhile, so long as half of the pause is left. A peer answers in order, so any answer will do.
fn have_peers_heard(
    cx: &mut Context,
    group: &mut Group,
    links: &mut PeerLinks,
    told: Instant,
    pause_ends: Instant,
) -> bool {
    group.want_statuses(cx, links, told, Peer::answers)
        || cx.reached(told + PEER_PATIENCE.min((pause_ends - told) / 2))
}

/// An order that waits in the socket of a hung server could be carried out long after it was right.
fn can_demote_now(cx: &Context, group: &Group, server: &Server) -> bool {
    let answers = match &server.handover {
        Some(channel) => channel.has_spoken(),
        None => server.link.is_responsive(cx.now) && server.current_report().is_some(),
    };
    answers && server.may_follow(cx.now) && !server.is_same_as(group.current())
}
