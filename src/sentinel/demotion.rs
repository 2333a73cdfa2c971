//! Demoting the old master right after a promotion, if it is there to be told.

use std::time::Duration;

use super::Instant;
use super::context::Context;
use super::failover::{Failover, Step};
use super::handover::Handover;
use super::master::{Master, dialect};
use super::peer_links::PeerLinks;
use super::role_change::Outcome;
use super::server::{Server, ServerId};
use super::time::{millis, seconds};
use crate::config::LogLevel;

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
            Step::HandingOver {
                stage: Handover::Connecting | Handover::Pausing { .. },
                ..
            } => true,
            Step::Repointing {
                demotion: Demotion::Over,
                ..
            } => false,
            _ => self.paused_until.is_some(),
        };
        is_paused.then_some(self.old_master)
    }
}

impl Master {
    pub fn demote_old_master(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        demotion: Demotion,
    ) -> Demotion {
        let Some(&Failover {
            old_master,
            paused_until,
            ..
        }) = self.failover.as_deref()
        else {
            return Demotion::Over;
        };
        if let (Demotion::Due { told }, Some(end)) = (demotion, paused_until)
            && !self.have_peers_heard(cx, links, told, end)
        {
            return demotion;
        }
        let new_master = self.current().address(cx);
        let Some(server) = self
            .server_by_id(old_master)
            .filter(|_| demotion != Demotion::Over)
        else {
            return Demotion::Over;
        };
        let (can_demote, address) = (self.can_demote_now(cx, server), server.address(cx));
        if can_demote && matches!(demotion, Demotion::Due { .. }) {
            let (from, to) = (&address, &new_master);
            let text = format!(
                "master {} {} {} follows {} {}",
                self.name, from.host, from.port, to.host, to.port
            );
            self.emit_text(cx, LogLevel::Notice, "+demote-master", text);
            if paused_until.is_some_and(|end| cx.now >= end) {
                self.say(
                    cx,
                    LogLevel::Warning,
                    format_args!(
                        "the pause ended before the old master was demoted, so writes may be lost."
                    ),
                );
            }
        }
        let Some((server, options)) = self.server_and_options(old_master) else {
            return Demotion::Over;
        };
        match (demotion, &server.role_changes.outcome) {
            (Demotion::Due { .. }, _) if can_demote => {
                server.change_role(cx, dialect(options), Some(&new_master));
                cx.reached(cx.now + PATIENCE);
                return Demotion::Sent { at: cx.now };
            }
            (Demotion::Sent { at }, Outcome::Pending | Outcome::Retry(_))
                if !cx.reached(at + PATIENCE) =>
            {
                if server.role_changes.wants_retry(cx) && can_demote {
                    server.change_role(cx, dialect(options), Some(&new_master));
                }
                return demotion;
            }
            // A paused replica does not apply what its master sends.
            (Demotion::Sent { .. }, Outcome::Done) if paused_until.is_some() => {
                server.resume_writes(cx, dialect(options))
            }
            _ => server.end_handover(cx),
        }
        Demotion::Over
    }

    /// The demotion disconnects the clients, and a peer that has not heard would send them straight back. No write
    /// is lost meanwhile, so long as half of the pause is left. A peer answers in order, so any answer will do.
    fn have_peers_heard(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        told: Instant,
        pause_ends: Instant,
    ) -> bool {
        let (topic, mut all_heard) = (self.topic(), true);
        for peer in &mut self.peers {
            all_heard &= !peer.answers(links)
                || peer.want_status(cx, &mut links[peer.link], topic, &self.name, told);
        }
        all_heard || cx.reached(told + PEER_PATIENCE.min((pause_ends - told) / 2))
    }

    /// An order that waits in the socket of a hung server could be carried out long after it was right.
    fn can_demote_now(&self, cx: &Context, server: &Server) -> bool {
        let answers = match &server.handover {
            Some(channel) => channel.open().is_some_and(|open| open.last_heard.is_some()),
            None => server.link.is_responsive(cx.now) && server.current_report().is_some(),
        };
        answers && server.may_follow(cx.now) && !server.is_same_as(self.current())
    }
}
