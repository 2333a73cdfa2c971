//! Where each peer stands on our master. Every verdict on the peers counts these classes.

use super::votes::Vote;
use crate::config::{Epoch, RunId};
use crate::sentinel::context::{Context, Instant};
use crate::sentinel::group::{Activity, Group, Peer, Status};
use crate::sentinel::link::{Link, PeerLinks};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stance {
    /// It names our master in our config epoch.
    Confirms {
        /// It also sees that master up, and has voted for nobody who may since have promoted another.
        is_certain: bool,
    },
    Disputes(Dispute),
    /// It answered from an older config epoch, or does not monitor this master.
    Abstains,
    /// It has not answered, and may be alive behind a partition.
    Unheard,
    Dead,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dispute {
    /// It has a newer master, or is on its way to one.
    Newer,
    /// It names another master in our config epoch.
    Tie,
}

/// By its answers to the questions that were asked `since` then.
pub fn stance(
    group: &Group,
    cx: &Context,
    links: &PeerLinks,
    peer: &Peer,
    own_vote: Vote,
    since: Instant,
) -> Stance {
    let Some(status) = peer.status_since(since) else {
        return match is_dead(group, &links[peer.link].link) {
            true => Stance::Dead,
            false => Stance::Unheard,
        };
    };
    let is_failing_over = matches!(status.activity, Activity::Electing | Activity::Promoting);
    if status.config_epoch > group.config_epoch() || is_failing_over {
        return Stance::Disputes(Dispute::Newer);
    }
    match names_our_master(group, cx, status) {
        None => Stance::Abstains,
        Some(false) => Stance::Disputes(Dispute::Tie),
        Some(true) => {
            let has_settled_vote = match peer.last_vote.as_deref().filter(|it| it.asked >= since) {
                Some(vote) => is_settled(group, cx, own_vote, vote.epoch, vote.leader, since),
                None => group
                    .peers()
                    .iter()
                    .all(|it| it.status_since(since).is_some()),
            };
            Stance::Confirms {
                is_certain: has_settled_vote && !status.sees_it_down,
            }
        }
    }
}

/// Whether a peer has shown `since` then that it promotes a replica too, or names another master in our epoch.
pub fn has_rival(group: &Group, cx: &Context, since: Instant) -> bool {
    let mut statuses = group.peers().iter().filter_map(|it| it.status_since(since));
    statuses.any(|status| match status.activity {
        Activity::Promoting => true,
        Activity::Repointing => status.config_epoch >= group.config_epoch(),
        _ => names_our_master(group, cx, status) == Some(false),
    })
}

/// A peer or a replica is dead, and not cut off, if it has hung up, or if the master was chosen in its absence.
pub fn is_dead(group: &Group, link: &Link) -> bool {
    link.has_hung_up
        || link
            .silent_since
            .is_some_and(|since| since < group.adopted())
}

/// `None` unless it names a master in our config epoch.
fn names_our_master(group: &Group, cx: &Context, status: &Status) -> Option<bool> {
    let address = status.address.as_ref()?;
    // A stock leader that is repointing gives the new epoch with the old address.
    let agrees = group.is_named_master_at(cx, address) || status.activity == Activity::Repointing;
    (status.config_epoch == group.config_epoch()).then_some(agrees)
}

/// Whether a vote has led to no promotion that we do not know of. A promotion takes the votes of a majority, so one of
/// any majority knows of its election.
pub(super) fn is_settled(
    group: &Group,
    cx: &Context,
    own_vote: Vote,
    epoch: Epoch,
    leader: Option<RunId>,
    since: Instant,
) -> bool {
    let may_be_leader = |peer: &&Peer| leader.is_none() || peer.id.is_none() || peer.id == leader;
    let candidates = || group.peers().iter().filter(may_be_leader);
    let is_accounted_for = match leader {
        // After a restart we no longer know what we did as the leader.
        Some(id) if id == cx.id => own_vote.leader.is_some(),
        Some(_) => candidates().next().is_some(),
        None => true,
    };
    let has_answered = |peer: &Peer| peer.status_since(since).is_some();
    epoch <= group.config_epoch() || is_accounted_for && candidates().all(has_answered)
}
