//! Which peers and replicas may be forgotten. Each dead peer that is still listed raises the majority.

use std::time::Duration;

use crate::config::{Address, RunId};
use crate::sentinel::context::{Context, Instant, seconds};
use crate::sentinel::group::{Group, Instance};
use crate::sentinel::link::{Link, PeerLinks};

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
        let is_gone = server.down_since.is_some() || server.standing.is_foreign();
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
        Some(_) if group.has_failover() => Err(ForgetError::InProgress),
        Some((instance, .., true)) => Ok(instance),
        Some(_) => Err(ForgetError::Alive),
        None if is_meant(&group.master().link, group.master().run_id()) => {
            Err(ForgetError::IsTheMaster)
        }
        None => Err(ForgetError::Unknown),
    }
}

/// The one that has been down for longest, and when `forget-after` runs out for it.
pub fn next_to_forget(
    group: &Group,
    cx: &Context,
    links: &PeerLinks,
    last_forgotten: Instant,
) -> Option<(Instance, Instant)> {
    let options = group.options();
    let after = options.forget_after.filter(|_| !group.has_failover())?;
    let report = &group.master().report;
    let listed = || report.iter().flat_map(|report| &report.replicas);
    let may_go = |instance: Instance, link: &Link| match instance {
        Instance::Peer(_) => group.peers().len() >= FEWEST_VOTERS.max(options.quorum as usize),
        // One that the master still lists is only cut off from us.
        Instance::Replica(_) => {
            !listed().any(|listed| link.endpoint.is_at(&listed.address, &cx.names))
        }
    };
    let (instance, silent) = instances(group, links)
        .filter(|&(instance, link, _, is_gone)| is_gone && may_go(instance, link))
        .filter_map(|(instance, link, ..)| Some((instance, link.silent_since?)))
        .min_by_key(|&(_, silent)| silent)?;
    let due = silent + options.down_after + after;
    Some((instance, due.max(last_forgotten + PAUSE_BETWEEN_REMOVALS)))
}
