//! Places beyond `maxclients` for known peers, so that Sentinels which are full of clients still reach each other.
//!
//! An address does not tell a peer: applications share its host, and NAT hides it. So a connection is let in on
//! trial, and stays only if it opens as a peer does: `AUTH` if need be, then `CLIENT SETNAME` with that peer's name.

use std::collections::BTreeSet;
use std::time::Duration;

use super::lifecycle::Refusal;
use crate::commands::{Client, ClientId, Origin, Server};
use crate::resp::Args;
use crate::sentinel::Instant;

const MAX_ON_TRIAL: usize = 8;
/// A peer's new connection may arrive while its old one still looks open to us.
const PLACES_PER_PEER: usize = 2;
/// Enough for a TLS handshake across the world.
const TRIAL_TIME: Duration = Duration::from_secs(2);

/// The most that there can be with this many known peers.
pub fn connections_beyond_maxclients(peers: usize) -> usize {
    MAX_ON_TRIAL + PLACES_PER_PEER * peers
}

#[derive(Default)]
pub(in crate::commands) struct PeerPlaces {
    /// Those that were turned away stay here until their connections have closed.
    on_trial: BTreeSet<ClientId>,
    peers: BTreeSet<ClientId>,
}

impl PeerPlaces {
    pub fn count(&self) -> usize {
        self.on_trial.len() + self.peers.len()
    }

    pub fn holds(&self, id: ClientId) -> bool {
        self.is_on_trial(id) || self.peers.contains(&id)
    }

    pub fn is_on_trial(&self, id: ClientId) -> bool {
        self.on_trial.contains(&id)
    }

    pub fn begin_trial(&mut self, id: ClientId) {
        self.on_trial.insert(id);
    }

    pub fn release(&mut self, id: ClientId) {
        self.on_trial.remove(&id);
        self.peers.remove(&id);
    }
}

impl Server {
    pub fn has_clients_on_trial(&self) -> bool {
        !self.peer_places.on_trial.is_empty()
    }

    /// Whether a connection that found no room may be tried. It pushes out the oldest that is no likelier to be a
    /// peer, so silent connections cannot keep one out.
    pub(super) fn make_room_for_trial(&mut self, origin: &Origin, now: Instant) -> bool {
        let may_be_peer = origin
            .peer_ip()
            .is_some_and(|ip| !self.is_protected_from(ip));
        if !may_be_peer || self.sentinel.peer_link_count() == 0 {
            return false;
        }
        if self.undecided().count() < MAX_ON_TRIAL {
            return true;
        }
        let rank = |client: &Client| (self.is_peers_host(&client.origin), client.id);
        match self.undecided().map(rank).min() {
            Some((is_likely, oldest)) if !is_likely || self.is_peers_host(origin) => {
                self.end_trial(oldest, now);
                true
            }
            _ => false,
        }
    }

    /// Judges a client on trial by its next request. False if it was turned away instead.
    pub(in crate::commands) fn try_client(
        &mut self,
        client: &mut Client,
        request: Args,
        now: Instant,
    ) -> bool {
        if request.is(0, "auth") && client.last_command.is_none() {
            return true;
        }
        if self.needs_auth(client) || !self.is_peers_greeting(&client.origin, request) {
            self.stats.rejected_connections += 1;
            client.turn_away(now);
            return false;
        }
        self.make_room_for_peer();
        self.peer_places.on_trial.remove(&client.id);
        self.peer_places.peers.insert(client.id);
        self.stats.connections += 1;
        true
    }

    pub(super) fn end_overdue_trials(&mut self, now: Instant) {
        let overdue = self
            .undecided()
            .filter(|client| now - client.connected >= TRIAL_TIME);
        let overdue: Vec<_> = overdue.map(|client| client.id).collect();
        overdue.into_iter().for_each(|id| self.end_trial(id, now));
    }

    fn undecided(&self) -> impl Iterator<Item = &Client> {
        let on_trial = self.peer_places.on_trial.iter();
        let clients = on_trial.filter_map(|id| self.clients.get(id).map(Box::as_ref));
        clients.filter(|client| client.closing_since.is_none())
    }

    fn end_trial(&mut self, id: ClientId, now: Instant) {
        if let Some(client) = self.clients.get_mut(&id) {
            self.stats.rejected_connections += 1;
            client.turn_away(now);
            client.wake();
        }
    }

    fn is_peers_host(&self, origin: &Origin) -> bool {
        origin
            .peer_ip()
            .is_some_and(|ip| self.sentinel.has_peer_on(ip))
    }

    /// A peer that was rebuilt has a new id, and often its old address.
    fn is_peers_greeting(&self, origin: &Origin, request: Args) -> bool {
        let is_naming = request.len() == 3 && request.is(0, "client") && request.is(1, "setname");
        let name = request.get(2).filter(|_| is_naming);
        let short_id = name.and_then(|name| name.strip_prefix(b"sentinel-")?.strip_suffix(b"-cmd"));
        short_id.is_some_and(|id| self.is_peers_host(origin) || self.sentinel.has_peer_named(id))
    }

    /// A peer sends a PING every second, so the connection that has been idle the longest is one that it has left.
    fn make_room_for_peer(&mut self) {
        let peers = &self.peer_places.peers;
        if peers.len() < PLACES_PER_PEER * self.sentinel.peer_link_count() {
            return;
        }
        let clients = peers.iter().filter_map(|id| self.clients.get(id));
        if let Some(idlest) = clients.min_by_key(|client| client.last_active) {
            self.disconnect(idlest.id);
        }
    }
}

impl Client {
    fn turn_away(&mut self, now: Instant) {
        let reply = Refusal::TooManyClients.reply();
        self.outbox.tail().extend_from_slice(reply);
        self.close_after_reply(now);
    }
}
