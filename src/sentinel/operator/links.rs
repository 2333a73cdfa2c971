//! What the process must know about the links in order to share out connections and descriptors.

use std::net::IpAddr;

use crate::sentinel::context::{ConnectionId, DescriptorShortage, Route};
use crate::sentinel::link::PeerLink;
use crate::sentinel::master::Master;
use crate::sentinel::state::SentinelState;

/// How much of its id a Sentinel puts into the name of a connection.
const SHORT_ID_BYTES: usize = 8;

impl SentinelState {
    /// `None` once the connection has been given up.
    pub fn route(&self, connection: ConnectionId) -> Option<Route> {
        self.cx.wire.route(connection)
    }

    /// How many connections there are at rest, with every server and peer up.
    pub fn links_wanted(&self) -> usize {
        let to_servers = |master: &Master| {
            let group = master.group();
            let publishes_apart = group.options().fence_after.is_some();
            group.servers().count() * (2 + usize::from(publishes_apart))
        };
        self.masters.iter().map(to_servers).sum::<usize>() + self.peer_link_count()
    }

    pub fn descriptor_shortage(&self) -> Option<DescriptorShortage> {
        self.cx.wire.shortage
    }

    pub fn set_descriptor_shortage(&mut self, shortage: Option<DescriptorShortage>) {
        self.cx.wire.shortage = shortage;
    }

    pub fn peer_link_count(&self) -> usize {
        self.peer_links.iter().count()
    }

    pub fn has_peer_on(&self, ip: IpAddr) -> bool {
        let is_there = |peer: &PeerLink| {
            let mut ips = self.cx.names.ips_of(&peer.link.endpoint.given().host);
            ips.any(|known| known.to_canonical() == ip.to_canonical())
        };
        self.peer_links.iter().any(is_there)
    }

    pub fn has_peer_named(&self, short_id: &[u8]) -> bool {
        let peers = self
            .masters
            .iter()
            .flat_map(|master| master.group().peers());
        let mut ids = peers.filter_map(|peer| peer.id);
        short_id.len() == SHORT_ID_BYTES
            && ids.any(|id| id.as_str().as_bytes().starts_with(short_id))
    }
}
