//! How an open-file limit is divided.

use crate::commands::connections_beyond_maxclients;

/// Kept however many links there are, so that an operator and some applications get in.
const FEWEST_CLIENTS: usize = 16;
const FEWEST_LOOK_UPS: usize = 8;
/// Peers may be discovered after the links have taken their share.
const FEWEST_PEERS: usize = 4;
const DIALS_PER_PEER: usize = 2;

/// What there is to find room for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Needs {
    /// Listeners, files and scripts.
    pub process: usize,
    pub peers: usize,
    /// To servers and peers, with all of them up.
    pub links: usize,
    /// For the links and the look-ups, with some to spare.
    pub link_room: usize,
    /// `maxclients`.
    pub clients: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shares {
    pub links: usize,
    pub look_ups: usize,
    pub clients: usize,
}

impl Needs {
    /// The limit that leaves nothing short.
    pub fn total(&self) -> usize {
        self.reserved() + self.link_room + self.clients
    }

    fn reserved(&self) -> usize {
        let peers = self.peers.max(FEWEST_PEERS);
        let for_peers = connections_beyond_maxclients(peers) + DIALS_PER_PEER * peers;
        self.process + for_peers + FEWEST_LOOK_UPS
    }

    pub fn shares_of(&self, limit: usize) -> Shares {
        let free = limit.saturating_sub(self.reserved());
        let left_by_links = free.saturating_sub(self.link_room);
        let clients = left_by_links.max(FEWEST_CLIENTS).min(self.clients);
        // Under a tiny limit the reserves, which are seldom all in use, must not prevent monitoring.
        let fewest_links = self.link_room.min(limit / 2);
        let links = free.saturating_sub(clients).max(fewest_links);
        let look_ups = free.saturating_sub(clients + self.links) + FEWEST_LOOK_UPS;
        Shares {
            links,
            look_ups,
            clients,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn needs(links: usize, clients: usize) -> Needs {
        Needs {
            process: 40,
            peers: 2,
            links,
            link_room: links + 100,
            clients,
        }
    }

    #[test]
    fn clients_get_what_links_leave_and_never_nothing() {
        let clients = |links, wanted| needs(links, wanted).shares_of(1024).clients;
        assert_eq!(clients(400, 100), 100);
        assert_eq!(clients(400, 10_000), 1024 - 500 - needs(0, 0).reserved());
        assert_eq!(clients(5000, 10_000), FEWEST_CLIENTS);
        assert_eq!(clients(5000, 2), 2);
    }

    #[test]
    fn links_leave_the_reserves_alone() {
        let needs = needs(5000, 10_000);
        let shares = needs.shares_of(1024);
        assert_eq!(shares.links + shares.clients + needs.reserved(), 1024);
        assert_eq!(shares.look_ups, FEWEST_LOOK_UPS);
        assert_eq!(needs.shares_of(64).links, 32);
    }
}
