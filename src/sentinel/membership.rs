//! The peers of a master, from the file and from their hellos, with nobody counted twice.

use std::net::IpAddr;
use std::time::Duration;

use super::SentinelState;
use super::context::Context;
use super::hello::Hello;
use super::master::Master;
use super::masters::MasterId;
use super::peer::Peer;
use super::peer_links::PeerLinks;
use super::server::Server;
use super::time::seconds;
use crate::config::{Address, KnownPeer, LogLevel};

/// The most peers that one master learns of.
pub const MAX_PEERS: usize = 128;
/// Name servers and their caches follow a move within this.
const NAME_SETTLING_TIME: Duration = seconds(120);
/// A peer that still uses an address gives it within this many hello periods.
const HELLOS_BEFORE_A_MOVE: u32 = 2;

impl Master {
    /// Takes the replicas and peers of a file, which may list the master and this Sentinel among them.
    pub fn recall(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        replicas: Vec<Address>,
        peers: Vec<KnownPeer>,
    ) {
        for address in replicas {
            if self.server_at(&address, &cx.names).is_none() {
                self.add_replica(cx, address);
            }
        }
        for KnownPeer { address, id } in peers {
            let is_known = |peer: &Peer| match id.zip(peer.id) {
                Some((id, other)) => id == other,
                None => links[peer.link].link.endpoint.is_at(&address, &cx.names),
            };
            if id != Some(cx.id) && !self.peers.iter().any(is_known) {
                self.peers
                    .push(Peer::new(cx, links, &address, id, self.claim()));
            }
        }
    }

    pub fn drop_peers(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        unwanted: impl Fn(&Peer, &PeerLinks) -> bool,
    ) {
        let dropped: Vec<_> = self
            .peers
            .extract_if(.., |peer| unwanted(peer, links))
            .collect();
        for peer in dropped {
            links.release(cx, peer.link, peer.claim);
            cx.saving.request();
        }
    }

    /// Drops every peer, but remembers that they are of our deployment.
    pub fn part_with_peers(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.peers.iter().for_each(|peer| cx.remember_former(peer));
        self.drop_peers(cx, links, |_, _| true);
    }

    /// Keeps the lists true to what has been learnt since: an identity, a resolved name, a changed down-after.
    pub fn tidy(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let claim = self.claim();
        for peer in self.peers.iter_mut().filter(|peer| peer.claim != claim) {
            links.claim(peer.link, claim);
            links.release(cx, peer.link, std::mem::replace(&mut peer.claim, claim));
        }
        while let Some(at) = (0..self.peers.len()).find(|&at| self.is_redundant(cx, links, at)) {
            let peer = self.peers.remove(at);
            let text = self.describe_peer(cx, links, &peer);
            cx.complain(
                "listed twice",
                format_args!(
                    "Not counting {text}: it is this Sentinel, or one that is listed already."
                ),
            );
            links.release(cx, peer.link, peer.claim);
            cx.saving.request();
        }
        if std::mem::take(&mut self.names_changed) {
            self.learn_replicas(cx);
        }
    }

    /// When another server answers behind a name, or the same one as behind another name, the name may be about to
    /// move. Otherwise a connection that works is kept, whatever its name resolves to.
    pub fn keep_names_current(&mut self, cx: &mut Context) {
        let is_moving = |server: &&Server| {
            server.link.endpoint.name().is_some() && server.link.commands.is_open() && {
                let age = cx.now - server.identified_at;
                let is_shared = self.servers().any(|other| {
                    other.id != server.id && other.link.endpoint.leads_where(&server.link.endpoint)
                });
                let is_unsettled =
                    is_shared || server.restarted_at.is_some() && age < NAME_SETTLING_TIME;
                is_unsettled && server.link.endpoint.has_moved(cx, age / 4)
            }
        };
        let moved: Vec<_> = self
            .servers()
            .filter(is_moving)
            .map(|server| server.id)
            .collect();
        for server in self
            .servers_mut()
            .filter(|server| moved.contains(&server.id))
        {
            server.reconnect(cx);
        }
    }

    fn is_redundant(&self, cx: &Context, links: &PeerLinks, at: usize) -> bool {
        let peer = &self.peers[at];
        let identity = links[peer.link].identity;
        links[peer.link].leads_back(cx)
            || peer.id.is_none()
                && identity.is_some()
                && self.peers.iter().any(|other| other.id == identity)
    }

    /// Lists the sender of a hello. True if it was listed at another address.
    pub fn meet_peer(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        hello: &Hello<'_>,
    ) -> bool {
        let address = hello.sender();
        let is_there = |peer: &Peer, links: &PeerLinks, cx: &Context| {
            links[peer.link].link.endpoint.is_at(&address, &cx.names)
        };
        let known = self.peers.iter().position(|peer| peer.id == Some(hello.id));
        if let Some(at) = known.filter(|&at| is_there(&self.peers[at], links, cx)) {
            self.peers[at].hello_heard = cx.now;
            return false;
        }
        // A peer gives the local address of each connection, so one on two networks has two addresses at once.
        let still_serves = |peer: &Peer| {
            let (link, hello_period) = (&links[peer.link].link, cx.periods.hello);
            let is_still_being_dialled =
                cx.now - link.created < hello_period && !link.commands.is_failing();
            (peer.answers(links) || is_still_being_dialled)
                && cx.now - peer.hello_heard <= hello_period.saturating_mul(HELLOS_BEFORE_A_MOVE)
        };
        if known.is_some_and(|at| still_serves(&self.peers[at])) {
            return false;
        }
        if cx.has_announced(hello.host, hello.port) {
            cx.complain("own address", format_args!("Sentinel {} announces our own address, {address}. Check announce-ip and announce-port.", hello.id));
            return false;
        }
        if !cx.can_place(hello.host) {
            return false;
        }
        if known.is_some() {
            let change = format_args!("ip {} port {} for {}", hello.host, hello.port, hello.id);
            self.emit_with(cx, LogLevel::Notice, "+sentinel-address-switch", change);
            return self.move_peer(cx, links, hello);
        }
        // Two names that share an IP address for a moment are still two Sentinels.
        let has_other_name = |peer: &Peer| {
            let name = links[peer.link].link.endpoint.name();
            hello.host.parse::<IpAddr>().is_err()
                && name.is_some_and(|name| !name.eq_ignore_ascii_case(hello.host))
        };
        let replaced = self.peers.iter().position(|peer| {
            is_there(peer, links, cx) && !(peer.id.is_some() && has_other_name(peer))
        });
        if replaced.is_none() && self.peers.len() >= MAX_PEERS {
            cx.complain(
                "peer limit",
                format_args!(
                    "{}: ignoring Sentinels beyond the first {MAX_PEERS}.",
                    self.name
                ),
            );
            return false;
        }
        let peer = Peer::new(cx, links, &address, Some(hello.id), self.claim());
        if let Some(old) = replaced.map(|at| self.peers.remove(at)) {
            self.emit_for_peer(cx, links, LogLevel::Notice, "+sentinel-invalid-addr", &old);
            links.release(cx, old.link, old.claim);
        }
        self.emit_for_peer(cx, links, LogLevel::Notice, "+sentinel", &peer);
        self.peers.reserve_exact(1);
        self.peers.push(peer);
        cx.saving.request();
        false
    }

    /// True if the sender of the hello was listed at another address.
    fn move_peer(&mut self, cx: &mut Context, links: &mut PeerLinks, hello: &Hello<'_>) -> bool {
        let (address, claim) = (hello.sender(), self.claim());
        let is_elsewhere = |peer: &&mut Peer| {
            peer.id == Some(hello.id) && !links[peer.link].link.endpoint.is_at(&address, &cx.names)
        };
        let Some(peer) = self.peers.iter_mut().find(is_elsewhere) else {
            return false;
        };
        let old = std::mem::replace(peer, Peer::new(cx, links, &address, Some(hello.id), claim));
        links.release(cx, old.link, old.claim);
        cx.saving.request();
        true
    }
}

impl Context {
    pub fn remember_former(&mut self, peer: &Peer) {
        if let Some(id) = peer.id {
            self.former_peers.retain(|&known| known != id);
            self.former_peers.truncate(MAX_PEERS - 1);
            self.former_peers.insert(0, id);
        }
    }
}

impl SentinelState {
    pub(super) fn move_peer_everywhere(&mut self, first: MasterId, hello: &Hello<'_>) {
        let (cx, links) = (&mut self.cx, &mut self.peer_links);
        let others = self
            .masters
            .iter_mut()
            .map(|master| usize::from(master.move_peer(cx, links, hello)))
            .sum::<usize>();
        if others > 0 {
            self.with_master(first, |master, cx, _| {
                master.emit_with(
                    cx,
                    LogLevel::Notice,
                    "+sentinel-address-update",
                    format_args!("{others} additional matching instances"),
                );
            });
            self.wake_all();
        }
    }
}
