//! What the process must know about the links in order to share out connections and descriptors.

use std::net::IpAddr;

use crate::sentinel::link::PeerLink;
use crate::sentinel::state::SentinelState;

/// How much of its id a Sentinel puts into the name of a connection.
const SHORT_ID_BYTES: usize = 8;

impl SentinelState {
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
