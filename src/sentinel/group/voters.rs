//! How many Sentinels there are, and how many of them a decision takes.

use super::Group;
use super::peer::Peer;
use crate::sentinel::context::{Context, Instant};
use crate::sentinel::link::PeerLinks;

/// The Sentinels from before a reset, this one included. They count until they have had time to be found again.
#[derive(Clone, Copy)]
pub struct FormerVoters {
    known: usize,
    up: usize,
    until: Instant,
}

impl Group {
    /// The different Sentinels among the peers that pass `test`.
    pub fn distinct_peers(
        &self,
        links: &PeerLinks,
        test: impl Fn(&Peer) -> bool,
    ) -> impl Iterator<Item = &Peer> {
        let is_first = move |&(at, peer): &(usize, &Peer)| {
            let is_it = |earlier: &Peer| earlier.is_same_as(peer, links) && test(earlier);
            test(peer) && !self.peers[..at].iter().any(is_it)
        };
        let firsts = self.peers.iter().enumerate().filter(is_first);
        firsts.map(|(_, peer)| peer)
    }

    pub fn count_peers(&self, links: &PeerLinks, test: impl Fn(&Peer) -> bool) -> usize {
        self.distinct_peers(links, test).count()
    }

    pub fn majority(&self) -> usize {
        let former = self.former_voters.map_or(0, |former| former.known);
        former.max(self.peers.len() + 1) / 2 + 1
    }

    pub fn votes_needed(&self) -> usize {
        self.majority().max(self.options.quorum as usize)
    }

    pub fn can_reach_majority(&self, links: &PeerLinks) -> bool {
        1 + self.count_peers(links, |peer| peer.answers(links)) >= self.votes_needed()
    }

    /// Without them this Sentinel would take itself for a majority. Another reset keeps only those that were up.
    pub(super) fn remember_voters(&mut self, cx: &Context, discovery_begins: Instant) {
        let earlier = self.former_voters.map_or(0, |former| former.up);
        let up = self.peers.iter().filter(|peer| peer.down_since.is_none());
        self.former_voters = Some(FormerVoters {
            known: earlier.max(1 + self.peers.len()),
            up: earlier.max(1 + up.count()),
            until: discovery_begins + cx.periods.hello.saturating_mul(5) / 4,
        });
    }

    pub(super) fn expire_former_voters(&mut self, cx: &mut Context) {
        self.former_voters
            .take_if(|former| cx.wake_at(former.until).has_come());
    }
}
