//! Whether an election is won. Votes go by master and epoch.

use crate::config::{Epoch, RunId};
use crate::sentinel::context::{Instant, SaveTicket};
use crate::sentinel::group::{Group, Peer};
use crate::sentinel::link::PeerLinks;

/// Our own last vote.
#[derive(Clone, Copy, Debug)]
pub struct Vote {
    pub epoch: Epoch,
    /// The file does not say who it was.
    pub leader: Option<RunId>,
    pub ticket: SaveTicket,
}

/// The election in which this Sentinel is a candidate.
#[derive(Clone, Copy)]
pub struct Candidacy {
    pub epoch: Epoch,
    pub started: Instant,
    /// Peers are asked once our own vote is on disk.
    pub asking_since: Option<Instant>,
    /// An operator's plain `SENTINEL FAILOVER` needs none.
    pub needs_votes: bool,
    /// Nothing retries an operator's request, so it waits out the election timeout.
    pub is_retried: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Defeat {
    CannotSave,
    NoMajority,
    SplitVote,
    Lost { rival: RunId, epoch: Epoch },
}

#[derive(Debug, PartialEq, Eq)]
pub enum Count {
    Open,
    /// Our own vote is saved, so the peers can be asked for theirs.
    ReadyToAsk,
    Won,
    Lost(Defeat),
    /// Lost, unless the peers that answer and have not voted yet could still make it up.
    Short {
        defeat: Defeat,
        has_voters_left: bool,
    },
}

pub fn count_votes(group: &Group, links: &PeerLinks, own_id: RunId, epoch: Epoch) -> Count {
    let votes = || group.peers().iter().filter_map(|peer| peer.vote);
    let newest = votes().max_by_key(|&(_, voted)| voted);
    if let Some((rival, epoch)) = newest.filter(|&(_, voted)| voted > epoch) {
        return Count::Lost(Defeat::Lost { rival, epoch });
    }
    let votes_for = |id: RunId| group.count_peers(links, |peer| peer.vote == Some((id, epoch)));
    let ours = 1 + votes_for(own_id);
    let needed = group.votes_needed();
    if ours >= needed {
        return Count::Won;
    }
    if !group.can_reach_majority(links)
        && newest.is_none_or(|(id, voted)| voted < epoch || id == own_id)
    {
        // Listing again would not help. The election stays open for peers that come back.
        return Count::Open;
    }
    let has_voted = |peer: &Peer| peer.vote.is_some_and(|(_, voted)| voted == epoch);
    let answering = group.count_peers(links, |peer| !has_voted(peer) && peer.answers(links));
    let unknown = group.count_peers(links, |peer| !has_voted(peer) && peer.down_since.is_none());
    let rivals = votes().filter(|&(id, voted)| voted == epoch && id != own_id);
    let defeat = match rivals.max_by_key(|&(rival, _)| votes_for(rival)) {
        Some((rival, _)) if votes_for(rival) + unknown >= group.majority() => {
            Defeat::Lost { rival, epoch }
        }
        _ => Defeat::SplitVote,
    };
    Count::Short {
        defeat,
        has_voters_left: ours + answering >= needed,
    }
}
