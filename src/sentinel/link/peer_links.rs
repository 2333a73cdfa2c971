//! Links to other Sentinels. One link serves every master that lists the peer, and lives as long as one does.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use slotmap::SlotMap;

use super::channel::Connection;
use super::request::Request;
use super::{Dialect, Link, Timing};
use crate::config::{Address, RunId};
use crate::sentinel::context::{
    Booking, ConnectionId, Context, MasterId, Names, PeerLinkId, Route,
};

/// A master's claim on a link. The most demanding one sets the link's pace.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Claim {
    pub down_after: Duration,
    pub master: MasterId,
    pub ping_period: Duration,
}

pub struct PeerLink {
    pub link: Link,
    pub booking: Booking,
    /// The id that the Sentinel at the other end gave for itself, when last asked.
    pub identity: Option<RunId>,
    claims: BTreeMap<Claim, usize>,
}

impl PeerLink {
    pub fn user_count(&self) -> usize {
        self.claims.len()
    }

    pub fn users(&self) -> impl Iterator<Item = MasterId> {
        self.claims.keys().map(|claim| claim.master)
    }

    pub fn shortest_down_after(&self) -> Duration {
        self.claims
            .first_key_value()
            .map_or(Duration::MAX, |(claim, _)| claim.down_after)
    }

    pub fn has_room(&self) -> bool {
        self.link.has_room(self.user_count())
    }

    /// Whether this Sentinel is at the other end, as in a file that lists every node of a deployment.
    pub fn leads_back(&self, cx: &Context) -> bool {
        let endpoint = &self.link.endpoint;
        let dialled_itself = |open: &Connection| {
            Some(open.local_ip) == endpoint.ip() && endpoint.port() == cx.environment.port
        };
        match self.identity {
            Some(identity) => identity == cx.id,
            None => {
                self.link
                    .commands
                    .open()
                    .is_some_and(|open| open.last_heard.is_some() && dialled_itself(open))
                    && !self.link.commands.awaits(Request::Identify)
            }
        }
    }

    pub fn maintain(&mut self, cx: &mut Context, id: PeerLinkId) {
        let down_after = self.shortest_down_after();
        let wanted = self.claims.keys().map(|claim| claim.ping_period);
        let timing = Timing {
            down_after,
            ping_period: wanted.fold(cx.periods.ping, Duration::min),
            eager: true,
            watches_for_crash: false,
        };
        self.link
            .maintain(cx, Route::Peer(id), timing, b"PING", self.claims.len());
    }

    pub fn connected(&mut self, cx: &mut Context, connection: ConnectionId, local_ip: IpAddr) {
        if self.link.connected(cx, connection, local_ip) {
            let (user, password) = match cx.options.peer_password.clone() {
                Some(password) => (cx.options.peer_user.clone(), Some(password)),
                None => (None, cx.environment.own_password.clone()),
            };
            let dialect = Dialect {
                user: user.as_deref(),
                password: password.as_ref(),
                renamed: None,
            };
            dialect.greet(cx, &mut self.link.commands, "cmd");
            self.link
                .commands
                .send(cx, Request::Identify, &[b"SENTINEL", b"MYID"]);
        }
    }
}

#[derive(Default)]
pub struct PeerLinks {
    links: SlotMap<PeerLinkId, PeerLink>,
    /// Links whose pace may have changed since they last acted.
    pub touched: Vec<PeerLinkId>,
}

impl PeerLinks {
    pub fn get_mut(&mut self, id: PeerLinkId) -> Option<&mut PeerLink> {
        self.links.get_mut(id)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (PeerLinkId, &mut PeerLink)> {
        self.links.iter_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = &PeerLink> {
        self.links.values()
    }

    pub fn find(&self, address: &Address, names: &Names) -> Option<PeerLinkId> {
        self.links
            .iter()
            .find(|(_, shared)| shared.link.endpoint.is_at(address, names))
            .map(|(id, _)| id)
    }

    pub fn acquire(&mut self, cx: &Context, address: &Address, claim: Claim) -> PeerLinkId {
        let id = self.find(address, &cx.names).unwrap_or_else(|| {
            let link = Link::new(address.clone(), cx);
            self.links.insert(PeerLink {
                link,
                booking: Booking::default(),
                identity: None,
                claims: BTreeMap::new(),
            })
        });
        self.claim(id, claim);
        id
    }

    pub fn claim(&mut self, id: PeerLinkId, claim: Claim) {
        *self.links[id].claims.entry(claim).or_default() += 1;
        self.touched.push(id);
    }

    pub fn release(&mut self, cx: &mut Context, id: PeerLinkId, claim: Claim) {
        let shared = &mut self.links[id];
        if let Some(count @ 2..) = shared.claims.remove(&claim) {
            shared.claims.insert(claim, count - 1);
        }
        if shared.claims.is_empty() {
            shared.link.close(cx);
            self.links.remove(id);
        }
    }

    pub fn reconnect(&mut self, cx: &mut Context) {
        self.links
            .values_mut()
            .for_each(|shared| shared.link.reconnect(cx));
    }
}

impl Index<PeerLinkId> for PeerLinks {
    type Output = PeerLink;

    fn index(&self, id: PeerLinkId) -> &PeerLink {
        &self.links[id]
    }
}

impl IndexMut<PeerLinkId> for PeerLinks {
    fn index_mut(&mut self, id: PeerLinkId) -> &mut PeerLink {
        &mut self.links[id]
    }
}
