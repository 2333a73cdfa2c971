//! A client that writes one key after another and remembers which were acknowledged.

use std::net::SocketAddr;
use std::time::Duration;

use redis_sentinel_rs::sentinel::Instant;

use super::network::{Input, LinkId, Network, NodeId, Timer};
use super::wire;

const PACE: Duration = Duration::from_millis(400);
const HURRIED_PACE: Duration = Duration::from_millis(1);
const PATIENCE: Duration = Duration::from_secs(2);

/// Like many real clients, it stays with a server until that gives an error or hangs up.
pub struct Writer {
    node: NodeId,
    pub acknowledged: Vec<u32>,
    /// Until then it writes as fast as it can, so that a gap of a few milliseconds in a handover loses something.
    hurry_until: Instant,
    next_key: u32,
    link: Option<LinkId>,
    waiting: bool,
    wake_at: Instant,
}

impl Writer {
    pub fn new(net: &mut Network, node: NodeId) -> Self {
        let mut writer = Self {
            node,
            acknowledged: Vec::new(),
            hurry_until: net.now,
            next_key: (node as u32) << 20,
            link: None,
            waiting: false,
            wake_at: net.now,
        };
        writer.rest(net);
        writer
    }

    pub fn hurry(&mut self, net: &mut Network, span: Duration) {
        self.hurry_until = net.now + span;
        if !self.waiting {
            self.rest(net);
        }
    }

    pub fn needs_address(&self) -> bool {
        self.link.is_none()
    }

    /// `master` is what some Sentinel says, if the writer needs an address.
    pub fn handle(&mut self, net: &mut Network, input: Input, master: Option<SocketAddr>) {
        match input {
            Input::Timer(_) if net.now < self.wake_at => {}
            Input::Timer(_) if self.waiting => self.hang_up(net),
            Input::Timer(_) => match (self.link, master) {
                (Some(link), _) => self.write(net, link),
                (None, Some(master)) => {
                    self.link = Some(net.dial(self.node, master));
                    self.wait(net);
                }
                (None, None) => self.rest(net),
            },
            Input::Connected(link) if self.link == Some(link) => self.write(net, link),
            Input::Bytes(link, reply) if self.link == Some(link) && reply == b"+OK\r\n"[..] => {
                self.acknowledged.push(self.next_key);
                self.rest(net);
            }
            Input::Bytes(link, _) | Input::Closed(link) if self.link == Some(link) => {
                self.hang_up(net)
            }
            _ => {}
        }
    }

    fn write(&mut self, net: &mut Network, link: LinkId) {
        self.next_key += 1;
        net.send(
            self.node,
            link,
            wire::encode(&["SET", itoa::Buffer::new().format(self.next_key), "x"]),
        );
        self.wait(net);
    }

    fn hang_up(&mut self, net: &mut Network) {
        if let Some(link) = self.link.take() {
            net.abort(self.node, link);
        }
        self.rest(net);
    }

    fn wait(&mut self, net: &mut Network) {
        (self.waiting, self.wake_at) = (true, net.now + PATIENCE);
        net.set_timer(self.node, self.wake_at, Timer::Tick);
    }

    fn rest(&mut self, net: &mut Network) {
        let pace = if net.now < self.hurry_until {
            HURRIED_PACE
        } else {
            PACE
        };
        (self.waiting, self.wake_at) = (false, net.now + net.dice.up_to(pace));
        net.set_timer(self.node, self.wake_at, Timer::Tick);
    }
}
