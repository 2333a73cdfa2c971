//! A stock Sentinel's connection to a server or a peer.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use redis_sentinel_rs::resp::Frame;
use redis_sentinel_rs::sentinel::{Instant, Periods};

use crate::world::network::{LinkId, Network, NodeId};
use crate::world::wire;

const MAX_PENDING: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Asked {
    Ping,
    Info,
    Opinion,
    Other,
}

/// Says whether something periodic is due, and notes that it was done.
#[derive(Default)]
pub struct Every(Instant);

impl Every {
    pub fn due(&mut self, now: Instant, period: Duration) -> bool {
        let due = now - self.0 >= period;
        if due {
            self.0 = now;
        }
        due
    }
}

pub struct Line {
    pub address: SocketAddr,
    pub link: Option<LinkId>,
    pub connected: bool,
    pub last_heard: Instant,
    pub last_alive: Instant,
    pub hello: Every,
    opened: Instant,
    silent_since: Option<Instant>,
    dial: Every,
    ping: Every,
    pending: VecDeque<Asked>,
}

impl Line {
    pub fn new(address: SocketAddr, now: Instant) -> Self {
        Self {
            address,
            link: None,
            connected: false,
            last_heard: now,
            last_alive: now,
            hello: Every::default(),
            opened: now,
            silent_since: Some(now),
            dial: Every::default(),
            ping: Every::default(),
            pending: VecDeque::new(),
        }
    }

    pub fn silent_for(&self, now: Instant) -> Duration {
        match self.silent_since {
            Some(since) => now - since,
            None if self.connected => Duration::ZERO,
            None => now - self.last_alive,
        }
    }

    /// Dials if there is no connection, and gives up on an old one that is `stale`.
    pub fn keep_open(&mut self, net: &mut Network, me: NodeId, periods: &Periods, stale: bool) {
        if stale && net.now - self.opened > periods.min_link_age {
            self.close(net, me);
        }
        if self.link.is_none() && self.dial.due(net.now, periods.ping) {
            (self.link, self.opened) = (Some(net.dial(me, self.address)), net.now);
        }
    }

    pub fn keep_pinging(
        &mut self,
        net: &mut Network,
        me: NodeId,
        periods: &Periods,
        down_after: Duration,
    ) {
        self.keep_open(net, me, periods, self.silent_for(net.now) > down_after / 2);
        if self.connected && self.ping.due(net.now, periods.ping.min(down_after)) {
            self.silent_since.get_or_insert(net.now);
            self.ask(net, me, Asked::Ping, &["PING"]);
        }
    }

    pub fn ask(&mut self, net: &mut Network, me: NodeId, asked: Asked, words: &[&str]) {
        self.ask_all(net, me, asked, &[words]);
    }

    pub fn ask_all(&mut self, net: &mut Network, me: NodeId, asked: Asked, commands: &[&[&str]]) {
        if let Some(link) = self
            .link
            .filter(|_| self.connected && self.pending.len() < MAX_PENDING)
        {
            self.pending.extend(commands.iter().map(|_| asked));
            net.send(
                me,
                link,
                commands
                    .iter()
                    .flat_map(|words| wire::encode(words))
                    .collect::<Vec<_>>(),
            );
        }
    }

    /// Returns what the reply answers.
    pub fn hear(&mut self, now: Instant, reply: &Frame) -> Option<Asked> {
        self.last_heard = now;
        let asked = self.pending.pop_front();
        if asked == Some(Asked::Ping) && wire::shows_life(reply) {
            (self.silent_since, self.last_alive) = (None, now);
        }
        asked
    }

    pub fn close(&mut self, net: &mut Network, me: NodeId) {
        if let Some(link) = self.link.take() {
            net.abort(me, link);
        }
        self.connected = false;
        self.pending.clear();
    }
}
