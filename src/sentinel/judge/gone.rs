//! Which peers and replicas may be forgotten. Each dead peer that is still listed raises the majority.

use std::time::Duration;

use super::confirmation::Confirmation;
use crate::config::{Address, RunId};
use crate::sentinel::context::{Context, Instant, seconds};
use crate::sentinel::group::{Group, Instance, Peer};
use crate::sentinel::link::{Link, PeerLinks, Subject};

/// Fewer voters than this cannot lose one and still elect.
const FEWEST_VOTERS: usize = 3;
const PAUSE_BETWEEN_REMOVALS: Duration = seconds(1);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ForgetTarget {
    /// The id of a peer, or the run id of a replica.
    Id(RunId),
    Address(Address),
}

#[derive(Debug, PartialEq, Eq)]
pub enum ForgetError {
    NoSuchMaster,
    Unknown,
    IsTheMaster,
    /// It is not SDOWN, and would be found again at once.
    Alive,
    InProgress,
}

fn instances<'a>(
    group: &'a Group,
    links: &'a PeerLinks,
) -> impl Iterator<Item = (Instance, &'a Link, Option<RunId>, bool)> {
    let peers = group.peers().iter().enumerate().map(|(at, peer)| {
        let link = &links[peer.link].link;
        (Instance::Peer(at), link, peer.id, peer.down_since.is_some())
    });
    peers.chain(group.listed_replicas().map(|server| {
        let is_gone = server.down_since.is_some() || server.listing.is_foreign();
        let instance = Instance::Replica(server.id);
        (instance, &server.link, server.run_id(), is_gone)
    }))
}

pub fn find_dead(
    group: &Group,
    cx: &Context,
    links: &PeerLinks,
    target: &ForgetTarget,
) -> Result<Instance, ForgetError> {
    let is_meant = |link: &Link, id: Option<RunId>| match target {
        ForgetTarget::Id(wanted) => id == Some(*wanted),
        ForgetTarget::Address(address) => link.endpoint.is_at(address, &cx.names),
    };
    let meant = instances(group, links).filter(|&(_, link, id, _)| is_meant(link, id));
    match meant.max_by_key(|&(.., is_gone)| is_gone) {
        Some((instance, .., true)) => Ok(instance),
        Some(_) => Err(ForgetError::Alive),
        None if is_meant(&group.master().link, group.master().run_id()) => {
            Err(ForgetError::IsTheMaster)
        }
        None => Err(ForgetError::Unknown),
    }
}

/// Those that `forget-after` may remove, each with the time from which, in that order.
pub fn overdue(
    group: &Group,
    cx: &Context,
    links: &PeerLinks,
    last_forgotten: Instant,
) -> Vec<(Instance, Instant)> {
    let options = group.options();
    let Some(after) = options.forget_after else {
        return Vec::new();
    };
    let report = &group.master().report;
    let listed = || report.iter().flat_map(|report| &report.replicas);
    let may_go = |instance: Instance, link: &Link| match instance {
        Instance::Peer(_) => group.peers().len() >= FEWEST_VOTERS.max(options.quorum as usize),
        // One that the master still lists is only cut off from us.
        Instance::Replica(_) => {
            !listed().any(|listed| link.endpoint.is_at(&listed.address, &cx.names))
        }
    };
    let mut gone: Vec<_> = instances(group, links)
        .filter(|&(instance, link, _, is_gone)| is_gone && may_go(instance, link))
        .filter_map(|(instance, link, ..)| Some((instance, link.silent_since?)))
        .collect();
    gone.sort_by_key(|&(_, silent)| silent);
    for (_, due) in &mut gone {
        *due = (*due + options.down_after + after).max(last_forgotten + PAUSE_BETWEEN_REMOVALS);
    }
    gone
}

/// A Sentinel that is cut off sees everyone as dead, so a majority of all that it knows must have just answered.
pub fn may_forget(group: &Group, round: Confirmation) -> bool {
    round.confirming >= group.majority()
}

/// Whether a peer that has just answered has removed it with a majority of its own. That peer could elect a leader
/// already, so taking its removal over makes no majority out of a minority.
pub fn forgotten_by_a_peer(group: &Group, instance: Instance, since: Instant) -> bool {
    let Instance::Peer(at) = instance else {
        return false;
    };
    let has_forgotten = |peer: &Peer, id| {
        peer.has_answered(Subject::Forgotten, since) && peer.has_forgotten.contains(&id)
    };
    let id = group.peers()[at].id;
    id.is_some_and(|id| group.peers().iter().any(|peer| has_forgotten(peer, id)))
}
