//! The clock, the queue of what happens next, and TCP as a process sees it.
//!
//! A connection never loses or reorders bytes. A partition holds them back, and they arrive after it heals unless
//! the sender has aborted the connection by then.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use redis_sentinel_rs::sentinel::{Instant, ScriptEnd, ScriptId};

use super::dice::Dice;
use super::server::Replication;

/// A machine with one process on it.
pub type NodeId = usize;
pub type LinkId = usize;

/// The longest that TCP waits before it sends again what a partition swallowed.
const RETRANSMIT: Duration = Duration::from_millis(400);

/// How long TCP waits before it first sends a lost packet again, on top of a round trip.
const RESEND_DATA: Duration = Duration::from_millis(200);
const RESEND_HANDSHAKE: Duration = Duration::from_secs(1);

pub enum Input {
    Accepted(LinkId),
    Connected(LinkId),
    Bytes(LinkId, Bytes),
    Replication(LinkId, Replication),
    Closed(LinkId),
    Timer(Timer),
}

pub enum Timer {
    Tick,
    /// Something that was held back may go on.
    Resume,
    SaveEnded,
    Resolved(String),
    ScriptEnded(ScriptId, ScriptEnd),
}

enum Packet {
    Dial,
    Answer,
    Bytes(Bytes),
    Replication(Replication),
    Hangup,
}

enum Happening {
    Arrival {
        link: LinkId,
        side: usize,
        packet: Packet,
    },
    Timer {
        node: NodeId,
        life: u32,
        timer: Timer,
    },
}

#[derive(Default)]
struct End {
    node: NodeId,
    open: bool,
    held: Vec<Packet>,
    last_arrival: Instant,
}

#[derive(Default)]
pub struct Host {
    pub running: bool,
    /// Switched off or unplugged: it sends not even a refusal.
    pub dark: bool,
    pub lag: Duration,
    /// How many in a hundred of the packets to and from it are lost, and sent again.
    pub loss: u32,
    /// How long its master holds each write for it in the output buffer.
    pub stream_delay: Duration,
    /// One bit for each node that its packets do not reach.
    pub drops_to: u64,
    /// One bit for each node to which the connections that it opens carry nothing, in either direction.
    pub barred_from: u64,
    life: u32,
}

pub struct Network {
    pub now: Instant,
    pub dice: Dice,
    pub hosts: Vec<Host>,
    pub latency: Duration,
    pub jitter: Duration,
    /// Who answers at each address. The first entry for a node is the one that it uses itself.
    pub addresses: Vec<(IpAddr, NodeId)>,
    /// The end that dialled, then the end that listens.
    links: Vec<[End; 2]>,
    queue: BinaryHeap<Reverse<(Instant, u64, usize)>>,
    slots: Vec<Option<Happening>>,
    free_slots: Vec<usize>,
    scheduled: u64,
    addresses_given: u8,
}

/// No packet is ever sent to these addresses.
pub fn first_ip(node: NodeId) -> IpAddr {
    Ipv4Addr::new(127, 0, 1, node as u8 + 1).into()
}

pub fn second_ip(node: NodeId) -> IpAddr {
    Ipv4Addr::new(127, 0, 2, node as u8 + 1).into()
}

pub fn host_name(node: NodeId) -> String {
    format!("node-{node}.test")
}

impl Network {
    pub fn new(dice: Dice, latency: Duration, jitter: Duration) -> Self {
        Self {
            now: Instant::ORIGIN + Duration::from_secs(1000),
            dice,
            hosts: Vec::new(),
            latency,
            jitter,
            addresses: Vec::new(),
            links: Vec::new(),
            queue: BinaryHeap::new(),
            slots: Vec::new(),
            free_slots: Vec::new(),
            scheduled: 0,
            addresses_given: 0,
        }
    }

    pub fn add_host(&mut self) -> NodeId {
        let node = self.hosts.len();
        self.hosts.push(Host::default());
        self.addresses.push((first_ip(node), node));
        node
    }

    /// Gives it an address that nobody has had. Nothing answers at its old ones any more.
    pub fn readdress(&mut self, node: NodeId) {
        self.addresses_given += 1;
        let ip = Ipv4Addr::new(127, 1, self.addresses_given, node as u8 + 1);
        self.addresses.retain(|entry| entry.1 != node);
        self.addresses.push((ip.into(), node));
    }

    pub fn ip_of(&self, node: NodeId) -> IpAddr {
        self.addresses
            .iter()
            .find(|entry| entry.1 == node)
            .map_or(first_ip(node), |entry| entry.0)
    }

    pub fn node_at(&self, ip: IpAddr) -> Option<NodeId> {
        self.addresses
            .iter()
            .find(|entry| entry.0 == ip)
            .map(|entry| entry.1)
    }

    /// What a working resolver says.
    pub fn resolve(&self, host: &str) -> Option<IpAddr> {
        match host.strip_prefix("node-") {
            Some(rest) => Some(self.ip_of(rest.strip_suffix(".test")?.parse().ok()?)),
            None => host.parse().ok(),
        }
    }

    pub fn node_named(&self, host: &str) -> Option<NodeId> {
        self.node_at(self.resolve(host)?)
    }

    pub fn dialled_by(&self, link: LinkId) -> NodeId {
        self.links[link][0].node
    }

    pub fn other_end(&self, link: LinkId, me: NodeId) -> NodeId {
        self.links[link][1 - self.side(link, me)].node
    }

    pub fn set_timer(&mut self, node: NodeId, at: Instant, timer: Timer) {
        let life = self.hosts[node].life;
        self.schedule(at.max(self.now), Happening::Timer { node, life, timer });
    }

    /// An address that nobody has swallows the attempt. A node that dials itself is refused.
    pub fn dial(&mut self, from: NodeId, address: SocketAddr) -> LinkId {
        let link = self.links.len();
        let target = self.node_at(address.ip());
        let end = |node, open| End {
            node,
            open,
            ..End::default()
        };
        self.links
            .push([end(from, true), end(target.unwrap_or(from), false)]);
        match target {
            Some(target) if target == from => self.transmit(link, 1, Packet::Hangup),
            Some(_) => self.transmit(link, 0, Packet::Dial),
            None => {}
        }
        link
    }

    pub fn send(&mut self, me: NodeId, link: LinkId, bytes: impl Into<Bytes>) {
        self.transmit(link, self.side(link, me), Packet::Bytes(bytes.into()));
    }

    pub fn replicate(&mut self, me: NodeId, link: LinkId, message: Replication) {
        self.transmit(link, self.side(link, me), Packet::Replication(message));
    }

    /// Closes after all that was sent.
    pub fn close(&mut self, me: NodeId, link: LinkId) {
        let side = self.side(link, me);
        if std::mem::take(&mut self.links[link][side].open) {
            self.transmit(link, side, Packet::Hangup);
        }
    }

    /// Closes with a reset, which is sent only once: what a partition holds back is gone, and so is the reset.
    pub fn abort(&mut self, me: NodeId, link: LinkId) {
        let side = self.side(link, me);
        self.links[link][side].held.clear();
        self.close(me, link);
        self.links[link][side].held.clear();
    }

    pub fn end_process(&mut self, node: NodeId) {
        self.hosts[node].running = false;
        self.hosts[node].life += 1;
        for link in self.open_links(node) {
            if self.hosts[node].dark {
                self.abort(node, link)
            } else {
                self.close(node, link)
            }
        }
    }

    /// Ends a connection from the middle. Unless the ends are `told`, the one that dialled finds out by sending.
    pub fn sever(&mut self, link: LinkId, told: bool) {
        self.transmit(link, 0, Packet::Hangup);
        if told {
            self.transmit(link, 1, Packet::Hangup);
        }
    }

    /// What `from` sends next takes at least that long to arrive. Neither end is told.
    pub fn clog(&mut self, link: LinkId, from: NodeId, span: Duration) {
        let side = self.side(link, from);
        let end = &mut self.links[link][side];
        end.last_arrival = end.last_arrival.max(self.now + span);
    }

    pub fn open_links(&self, node: NodeId) -> Vec<LinkId> {
        let is_open = |link: &LinkId| {
            self.links[*link]
                .iter()
                .any(|end| end.node == node && end.open)
        };
        (0..self.links.len()).filter(is_open).collect()
    }

    /// Whether a connection that `from` opened to `to` would carry bytes both ways.
    pub fn is_open(&self, from: NodeId, to: NodeId) -> bool {
        let (near, far) = (&self.hosts[from], &self.hosts[to]);
        (near.drops_to | near.barred_from) & (1 << to) == 0 && far.drops_to & (1 << from) == 0
    }

    /// To be called when a path may have opened.
    pub fn release_held(&mut self) {
        for (link, side) in (0..self.links.len()).flat_map(|link| [(link, 0), (link, 1)]) {
            if !self.links[link][side].held.is_empty() && self.passes(link, side) {
                let resent = self.now + self.dice.up_to(RETRANSMIT);
                let end = &mut self.links[link][side];
                end.last_arrival = end.last_arrival.max(resent);
                for packet in std::mem::take(&mut end.held) {
                    self.transmit(link, side, packet);
                }
            }
        }
    }

    /// Moves the clock to the next input for a process, or to `limit` if there is none by then.
    pub fn next_input(&mut self, limit: Instant) -> Option<(NodeId, Input)> {
        while let Some(&Reverse((at, _, slot))) = self.queue.peek().filter(|next| next.0.0 <= limit)
        {
            self.queue.pop();
            self.free_slots.push(slot);
            self.now = at;
            let input = match self.slots[slot].take().expect("a queued slot is filled") {
                Happening::Arrival { link, side, packet } => self.arrive(link, side, packet),
                Happening::Timer { node, life, timer } => {
                    (self.hosts[node].life == life).then_some((node, Input::Timer(timer)))
                }
            };
            if input.is_some() {
                return input;
            }
        }
        self.now = self.now.max(limit);
        None
    }

    fn arrive(&mut self, link: LinkId, side: usize, packet: Packet) -> Option<(NodeId, Input)> {
        let end = &mut self.links[link][side];
        let node = end.node;
        let input = match packet {
            Packet::Dial if self.hosts[node].running => {
                end.open = true;
                self.transmit(link, side, Packet::Answer);
                Input::Accepted(link)
            }
            Packet::Hangup => std::mem::take(&mut end.open).then_some(Input::Closed(link))?,
            _ if !end.open => {
                self.transmit(link, side, Packet::Hangup);
                return None;
            }
            Packet::Dial | Packet::Answer => Input::Connected(link),
            Packet::Bytes(bytes) => Input::Bytes(link, bytes),
            Packet::Replication(message) => Input::Replication(link, message),
        };
        Some((node, input))
    }

    fn side(&self, link: LinkId, me: NodeId) -> usize {
        usize::from(self.links[link][0].node != me)
    }

    fn passes(&self, link: LinkId, side: usize) -> bool {
        let ends = &self.links[link];
        let (from, to) = (&self.hosts[ends[side].node], ends[1 - side].node);
        !from.dark
            && !self.hosts[to].dark
            && from.drops_to & (1 << to) == 0
            && self.hosts[ends[0].node].barred_from & (1 << ends[1].node) == 0
    }

    fn transmit(&mut self, link: LinkId, side: usize, packet: Packet) {
        if !self.passes(link, side) || !self.links[link][side].held.is_empty() {
            return self.links[link][side].held.push(packet);
        }
        let lag: Duration = self.links[link]
            .iter()
            .map(|end| self.hosts[end.node].lag)
            .sum();
        let delay = self.latency + self.dice.up_to(self.jitter + lag);
        let arrival = self.now + delay + self.time_lost(link, &packet);
        let end = &mut self.links[link][side];
        end.last_arrival = end.last_arrival.max(arrival);
        let at = end.last_arrival;
        self.schedule(
            at,
            Happening::Arrival {
                link,
                side: 1 - side,
                packet,
            },
        );
    }

    fn time_lost(&mut self, link: LinkId, packet: &Packet) -> Duration {
        let ends = self.links[link].iter();
        let loss = ends.map(|end| self.hosts[end.node].loss).max().unwrap_or(0);
        let mut timeout = match packet {
            Packet::Dial | Packet::Answer => RESEND_HANDSHAKE,
            _ => RESEND_DATA + self.latency * 2,
        };
        let mut lost = Duration::ZERO;
        while loss > 0 && lost < RESEND_HANDSHAKE && self.dice.percent(loss) {
            lost += timeout;
            timeout *= 2;
        }
        lost
    }

    fn schedule(&mut self, at: Instant, happening: Happening) {
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some(happening);
        self.scheduled += 1;
        self.queue.push(Reverse((at, self.scheduled, slot)));
    }
}
