//! Pausing automatic failovers for a while, here and on the peers that know how.

use std::time::Duration;

use super::channel::Request;
use super::context::Context;
use super::failover::{Kind, Step};
use super::master::Master;
use super::peer_links::PeerLinks;
use super::time::seconds;
use super::{ConnectionId, Instant, NoSuchMaster, SentinelState};
use crate::config::LogLevel;

/// A forgotten pause must end while someone still remembers the maintenance.
pub const MAX_PAUSE: Duration = seconds(7 * 24 * 60 * 60);
const RELAY_PATIENCE: Duration = seconds(1);

#[derive(Default)]
pub(super) struct Maintenance {
    pub until: Option<Instant>,
    /// The operator gave the order to this Sentinel, so it passes it on.
    relay: Option<Relay>,
}

#[derive(Clone, Copy)]
struct Relay {
    since: Instant,
    is_settled: bool,
}

/// What became of the last order that was passed on to one peer.
#[derive(Clone, Copy)]
pub(super) struct Relayed {
    sent: Instant,
    connection: Option<ConnectionId>,
    accepted: Option<bool>,
}

impl Relayed {
    pub fn answered(&mut self, sent: Instant, accepted: bool) {
        if sent >= self.sent {
            self.accepted = Some(accepted);
        }
    }
}

/// How far the last `PAUSE` or `RESUME` has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RelayReport {
    /// The Sentinels that took the order, this one included.
    pub accepted: usize,
    pub known: usize,
    pub votes_needed: usize,
}

impl SentinelState {
    /// Pauses for `length`, at most `MAX_PAUSE`, or resumes if it is `None`. With `relay`, the order is passed on to
    /// the peers as `SENTINEL PAUSE name ms LOCAL` or `SENTINEL RESUME name LOCAL`, and `is_inquiring` holds meanwhile.
    pub fn pause(
        &mut self,
        now: Instant,
        name: &[u8],
        length: Option<Duration>,
        relay: bool,
    ) -> Result<(), NoSuchMaster> {
        self.advance(now);
        let id = self.masters.named(name).ok_or(NoSuchMaster)?.id;
        self.with_master(id, |master, cx, _| {
            master.pause(cx, length.map(|length| length.min(MAX_PAUSE)), relay)
        });
        Ok(())
    }

    pub fn relay_report(&self, name: &[u8]) -> Option<RelayReport> {
        let master = self.masters.named(name)?;
        let accepting = master.count_peers(&self.peer_links, |peer| {
            peer.relayed
                .is_some_and(|relayed| relayed.accepted == Some(true))
        });
        Some(RelayReport {
            accepted: 1 + accepting,
            known: 1 + master.peers.len(),
            votes_needed: master.votes_needed(),
        })
    }
}

impl Master {
    fn pause(&mut self, cx: &mut Context, length: Option<Duration>, relay: bool) {
        self.maintenance.relay = relay.then_some(Relay {
            since: cx.now,
            is_settled: false,
        });
        self.peers.iter_mut().for_each(|peer| peer.relayed = None);
        let Some(length) = length else {
            return self.resume(cx);
        };
        self.maintenance.until = Some(cx.now + length);
        self.emit_with(
            cx,
            LogLevel::Warning,
            "+failover-paused",
            format_args!("for {} ms", length.as_millis()),
        );
        let is_undecided = |step| matches!(step, Step::Electing { .. } | Step::Selecting { .. });
        if self
            .failover
            .as_ref()
            .is_some_and(|failover| failover.kind == Kind::Automatic && is_undecided(failover.step))
        {
            self.stand_down(cx, "failovers are paused");
        }
    }

    fn resume(&mut self, cx: &mut Context) {
        if self.maintenance.until.take().is_some() {
            self.emit(cx, LogLevel::Warning, "-failover-paused");
        }
    }

    /// While it is, this Sentinel neither stands nor votes.
    pub fn is_paused(&self, now: Instant) -> bool {
        self.maintenance.until.is_some_and(|until| now < until)
    }

    pub fn is_relaying(&self) -> bool {
        self.maintenance
            .relay
            .is_some_and(|relay| !relay.is_settled)
    }

    pub fn keep_maintenance(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        if self
            .maintenance
            .until
            .is_some_and(|until| cx.reached(until))
        {
            self.resume(cx);
        }
        let Some(relay) = self
            .maintenance
            .relay
            .filter(|relay| !relay.is_settled || self.is_paused(cx.now))
        else {
            return;
        };
        let topic = self.topic();
        let mut all_heard = true;
        for peer in &mut self.peers {
            // A peer that restarts forgets the pause, so each new connection is told again.
            let shared = &mut links[peer.link];
            let connection = shared.link.commands.id();
            if shared.has_room()
                && peer
                    .relayed
                    .is_none_or(|relayed| relayed.connection != connection)
            {
                let left = self
                    .maintenance
                    .until
                    .map(|until| (until - cx.now).as_millis().max(1).to_string());
                let words: &[&[u8]] = match &left {
                    Some(left) => &[
                        b"SENTINEL",
                        b"PAUSE",
                        self.name.as_bytes(),
                        left.as_bytes(),
                        b"LOCAL",
                    ],
                    None => &[b"SENTINEL", b"RESUME", self.name.as_bytes(), b"LOCAL"],
                };
                shared.link.commands.send(cx, Request::Relay(topic), words);
                peer.relayed = Some(Relayed {
                    sent: cx.now,
                    connection,
                    accepted: None,
                });
            }
            all_heard &= peer
                .relayed
                .is_none_or(|relayed| relayed.accepted.is_some())
                || peer.down_since.is_some();
        }
        if !relay.is_settled && (all_heard || cx.reached(relay.since + RELAY_PATIENCE)) {
            self.maintenance.relay = Some(Relay {
                is_settled: true,
                ..relay
            });
            cx.inquiries_ended += 1;
        }
    }
}
