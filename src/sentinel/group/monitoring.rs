//! The routine: how often each server is asked, and the hellos that tell everyone who the master is.

use std::ops::Range;
use std::time::Duration;

use super::hello::Announcement;
use super::peer::Peer;
use super::server::{Role, Server, Watch};
use super::{Group, dialect_of};
use crate::sentinel::context::{Context, Instant, ServerId, millis, seconds};
use crate::sentinel::link::{PeerLinks, Timing};

const SHORTEST_MASTER_PING: Duration = millis(100);
/// The INFO period of a server that is in trouble, or may soon be needed.
const ALERT_INFO_PERIOD: Duration = seconds(1);

/// With `fence-after`, everyone is heard from this many times within it, so that silence is dated closely.
const BEATS_IN_FENCE_AFTER: u32 = 5;
const QUICKEST_BEAT: Duration = millis(50);
/// Longer than the span within which the hosts behind one partition fall silent.
const QUICK_HELLOS_LAST: Duration = seconds(4);

/// What the owner of a group asks of its monitoring.
#[derive(Clone, Copy)]
pub struct Routine<'a> {
    /// The replicas may be needed at any moment.
    pub is_alert: bool,
    pub may_announce: bool,
    /// Whether a server is paused. A hello on its command connection would hold up all that follows.
    pub is_paused: &'a dyn Fn(ServerId) -> bool,
}

impl Group {
    /// The longest pause between PINGs that `fence-after` allows.
    pub fn fence_pace(&self) -> Duration {
        let after = self.options.fence_after.unwrap_or(Duration::MAX);
        (after / BEATS_IN_FENCE_AFTER).max(QUICKEST_BEAT)
    }

    /// A peer whose hellos come through the master is on its side, even if we cannot reach that peer. So when one
    /// falls silent, we show it that of ourselves before it could raise a fence.
    fn hello_period_on_master(&self, cx: &Context, links: &PeerLinks) -> Duration {
        let has_just_fallen_silent = |peer: &Peer| {
            let link = &links[peer.link].link;
            let is_recent = |since| cx.now - since < QUICK_HELLOS_LAST;
            link.silent_since.is_some_and(is_recent) && !link.is_answering(cx.now)
        };
        match self.options.fence_after.is_some() && self.peers.iter().any(has_just_fallen_silent) {
            true => self.fence_pace().min(cx.periods.hello),
            false => cx.periods.hello,
        }
    }

    /// Sends the hellos that are due.
    pub fn announce_to_peers(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let endpoint = self.named_master().link.endpoint.clone();
        let announcement = Announcement::new(cx, &self.name, &endpoint, self.config_epoch);
        for peer in &mut self.peers {
            peer.announce(cx, &mut links[peer.link], &announcement);
        }
    }

    /// Has the next round of monitoring tell everyone who the master is.
    pub fn announce_soon(&mut self) {
        self.peers.iter_mut().for_each(Peer::announce_soon);
        self.servers_mut().for_each(Server::announce_soon);
    }

    pub fn monitor(&mut self, cx: &mut Context, links: &mut PeerLinks, routine: Routine<'_>) {
        // Peers first: they are the ones that a failover is waiting for.
        if routine.may_announce {
            self.announce_to_peers(cx, links);
        }
        let endpoint = self.named_master().link.endpoint.clone();
        let hello = Announcement::new(cx, &self.name, &endpoint, self.config_epoch);
        let down_after = self.options.down_after;
        let periods = cx.periods;
        let master = &self.server;
        let is_troubled =
            master.down_since.is_some() || routine.is_alert || master.role == Role::Replica;
        let hello_period_on_master = self.hello_period_on_master(cx, links);
        // The peers that were reset with us hear nothing until then either.
        let may_announce = routine.may_announce && !self.is_rediscovering(cx.now);
        let is_unlinked = |server: &Server| server.upstream().is_some_and(|it| !it.link.is_up());
        let watches_for_crash =
            self.options.crash_down_after.is_some() && master.down_since.is_none();
        let publishes_apart = self.options.fence_after.is_some();
        let fence_pace = self.fence_pace();
        let watch = |cx: &mut Context, server: &mut Server, expected: Role| {
            let is_master = expected == Role::Master;
            let (ping_period, is_needed) = match expected {
                Role::Master => (
                    (down_after / 5).max(SHORTEST_MASTER_PING),
                    server.refuses_role(),
                ),
                Role::Replica => (fence_pace, is_troubled),
            };
            let is_odd = server.role != expected
                || server.holds_up_writes_since.is_some()
                || server.listing.belonging.suspect_until().is_some()
                || is_unlinked(server);
            let watch = Watch {
                master: self.id,
                dialect: dialect_of(&self.options),
                timing: Timing {
                    down_after,
                    ping_period: ping_period.min(down_after).min(periods.ping),
                    // The master, a server that may come back as a second one, or one that a failover is waiting for.
                    eager: is_master || is_troubled || server.upstream().is_none(),
                    watches_for_crash: is_master && watches_for_crash,
                },
                asks_role: is_master,
                hello_period: match is_master {
                    true => hello_period_on_master,
                    false => periods.hello,
                },
                publishes_apart,
                info_period: match is_odd || is_needed {
                    true => ALERT_INFO_PERIOD.min(periods.info),
                    false => periods.info,
                },
            };
            let is_paused =
                (routine.is_paused)(server.id) || server.holds_up_writes_since.is_some();
            let is_told = may_announce && (publishes_apart || !is_paused);
            server.watch(cx, &watch, is_told.then_some(&hello));
        };
        watch(cx, &mut self.server, Role::Master);
        for replica in &mut self.replicas {
            watch(cx, &mut replica.server, Role::Replica);
        }
    }

    /// Nothing that was silent during a stall of this Sentinel is blamed for it.
    pub fn excuse(&mut self, stall: &Range<Instant>) {
        let down_after = self.options.down_after;
        self.servers_mut()
            .for_each(|server| server.link.excuse(stall, down_after));
    }

    /// Not before the replies that piled up have been read, since a fresh dial drops them.
    pub fn redial_after_stall(&mut self, cx: &mut Context) {
        if self.server.down_since.is_some() && cx.tilt.since() > Some(self.outage.redialled_at) {
            self.redial_master(cx);
        }
    }

    /// Answers that lay unread during a stall are older than they seem.
    pub fn forget_opinions(&mut self) {
        self.peers.iter_mut().for_each(Peer::forget_answers);
    }

    pub fn disconnect(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.servers_mut().for_each(|server| server.reconnect(cx));
        self.part_with_peers(cx, links);
    }
}
