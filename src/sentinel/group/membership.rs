//! The peers of a master, from the file and from their hellos, with nobody counted twice.

use std::net::IpAddr;
use std::time::Duration;

use super::Group;
use super::hello::Hello;
use super::peer::Peer;
use super::server::Server;
use crate::config::{Address, KnownPeer, LogLevel, RunId};
use crate::sentinel::context::{Context, ServerId, seconds};
use crate::sentinel::link::{Claim, Link, PeerLinks};

/// The most peers that one master learns of.
pub const MAX_PEERS: usize = 128;
/// Name servers and their caches follow a move within this.
const NAME_SETTLING_TIME: Duration = seconds(120);
/// A peer that still uses an address gives it within this many hello periods.
const HELLOS_BEFORE_A_MOVE: u32 = 2;

#[derive(Clone, Copy)]
pub enum Instance {
    Peer(usize),
    Replica(ServerId),
}

impl Group {
    pub fn peers(&self) -> &[Peer] {
        &self.peers
    }

    pub fn peer(&self, id: RunId) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.id == Some(id))
    }

    fn claim(&self) -> Claim {
        let down_after = self.options.down_after;
        Claim {
            down_after,
            master: self.id,
            ping_period: down_after.min(self.fence_pace()),
        }
    }

    pub fn note_names_changed(&mut self) {
        self.is_discovery_due = true;
    }

    pub fn forget(&mut self, cx: &mut Context, links: &mut PeerLinks, instance: Instance) {
        match instance {
            Instance::Peer(at) => {
                let peer = self.peers.remove(at);
                remember_former(cx, &peer);
                self.emit_for_peer(cx, links, LogLevel::Warning, "+forget", &peer);
                links.release(cx, peer.link, peer.claim);
                cx.saving.request();
            }
            Instance::Replica(id) => {
                if let Some(server) = self.server(id) {
                    self.emit_for(cx, LogLevel::Warning, "+forget", server);
                }
                self.drop_replicas(cx, |server| server.id == id);
            }
        }
    }

    pub fn forgotten(&self) -> &[RunId] {
        &self.forgotten
    }

    /// A majority of some Sentinel's peers stood behind its removal, so others may take that over.
    pub fn note_forgotten(&mut self, id: RunId) {
        self.forgotten.truncate(MAX_PEERS - 1);
        self.forgotten.insert(0, id);
    }

    /// Nearly every hello says what we knew already, and then nothing needs to act. True if this one does.
    pub fn take_routine_hello(
        &mut self,
        cx: &Context,
        links: &PeerLinks,
        hello: &Hello<'_>,
    ) -> bool {
        let is_at = |link: &Link, host, port| link.endpoint.is(host, port, &cx.names);
        let agrees = hello.current_epoch <= cx.epoch
            && hello.config_epoch == self.config_epoch
            && is_at(
                &self.named_master().link,
                hello.master_host,
                hello.master_port,
            );
        let sender = self.peers.iter_mut().find(|peer| peer.id == Some(hello.id));
        let is_routine =
            |it: &&mut Peer| agrees && is_at(&links[it.link].link, hello.host, hello.port);
        let sender = sender.filter(is_routine);
        sender.map(|peer| peer.hello_heard = cx.now).is_some()
    }

    /// Takes the replicas and peers of a file, which may list the master and this Sentinel among them.
    pub(super) fn recall(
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

    /// Drops every peer, but remembers that they are of our deployment.
    pub(super) fn part_with_peers(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        for peer in std::mem::take(&mut self.peers) {
            remember_former(cx, &peer);
            links.release(cx, peer.link, peer.claim);
            cx.saving.request();
        }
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
        self.expire_former_voters(cx);
        if self.is_discovery_due && cx.wake_at(self.rediscovering_until).has_come() {
            self.is_discovery_due = false;
            self.learn_replicas(cx);
        }
        self.refresh_names(cx);
    }

    /// When another server answers behind a name, or the same one as behind another name, the name may be about to
    /// move. Otherwise a connection that works is kept, whatever its name resolves to.
    fn refresh_names(&mut self, cx: &mut Context) {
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
        let moved: Vec<_> = self.servers().filter(is_moving).map(|it| it.id).collect();
        for id in moved {
            self.with_server(id, |server, _| server.reconnect(cx));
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
            let link = &links[peer.link].link;
            let hello_period = cx.periods.hello;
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
            let name = &self.name;
            let text = format_args!("{name}: ignoring Sentinels beyond the first {MAX_PEERS}.");
            cx.complain("peer limit", text);
            return false;
        }
        let peer = Peer::new(cx, links, &address, Some(hello.id), self.claim());
        if let Some(old) = replaced.map(|at| self.peers.remove(at)) {
            self.emit_for_peer(cx, links, LogLevel::Notice, "+sentinel-invalid-addr", &old);
            links.release(cx, old.link, old.claim);
        }
        self.emit_for_peer(cx, links, LogLevel::Notice, "+sentinel", &peer);
        self.forgotten.retain(|&id| id != hello.id);
        self.peers.reserve_exact(1);
        self.peers.push(peer);
        cx.saving.request();
        false
    }

    /// True if the sender of the hello was listed at another address.
    pub fn move_peer(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        hello: &Hello<'_>,
    ) -> bool {
        let address = hello.sender();
        let claim = self.claim();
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

fn remember_former(cx: &mut Context, peer: &Peer) {
    if let Some(id) = peer.id {
        cx.former_peers.retain(|&known| known != id);
        cx.former_peers.truncate(MAX_PEERS - 1);
        cx.former_peers.insert(0, id);
    }
}
