//! The states that stock would never leave either, so that convergence cannot be asked for.
//!
//! They rest on what runs, and on the addresses that a Sentinel has been left with. No flag or event counts.

use super::causes::is_too_stale;
use super::confirmed::{Promise, appointment_of};
use super::paths::Paths;
use crate::world::fleet::Fleet;
use crate::world::network::NodeId;

/// The name of every dead end starts so.
pub const DEAD_END: &str = "ends with";

/// Each with the nodes that it concerns.
pub fn dead_ends(fleet: &Fleet, paths: &Paths, group: usize) -> Vec<(&'static str, Vec<NodeId>)> {
    let master = fleet.master(group);
    let (naming, others): (Vec<_>, Vec<_>) = fleet
        .sentinels()
        .filter(|&sentinel| fleet.belief(sentinel, group).is_some())
        .partition(|&sentinel| named(fleet, sentinel, group) == Some(master));
    let everyone = || {
        fleet
            .sentinels()
            .chain(fleet.groups[group].servers.clone())
            .collect()
    };
    let mut found = Vec::new();
    let epoch = |sentinel| fleet.belief(sentinel, group).map(|belief| belief.epoch);
    let is_tied = |&one: &NodeId| naming.iter().any(|&other| epoch(one) == epoch(other));
    // In epoch 0 a master that a Sentinel does not list is an operator's placeholder, which nobody may overrule.
    let can_break_tie = |one: NodeId| {
        let mut listed = fleet.known_servers(one, group);
        listed.extend(named(fleet, one, group));
        let mut masters = naming
            .iter()
            .chain(&others)
            .filter_map(|&other| named(fleet, other, group));
        fleet.is_running(one)
            && (epoch(one) > Some(0) || masters.all(|master| listed.contains(&master)))
    };
    if others.iter().any(is_tied) && !fleet.ours().any(can_break_tie) {
        found.push((
            "ends with a tie that stock would keep and none of ours can break",
            everyone(),
        ));
    }
    let mut estranged = others;
    estranged.retain(|&one| {
        !naming
            .iter()
            .any(|&other| can_meet(fleet, group, one, other))
    });
    if !estranged.is_empty() {
        let theirs = estranged.iter().flat_map(|&one| watched(fleet, one, group));
        let nodes = theirs.chain(estranged.iter().copied()).collect();
        found.push(("ends with Sentinels that share no peer or server", nodes));
    }
    if !fleet.is_running(master) || !fleet.server(master).is_master() {
        let mut electable = naming.clone();
        electable.retain(|&sentinel| has_voters(fleet, group, sentinel, &naming));
        if electable.is_empty() {
            found.push(("ends with too few Sentinels to elect one", everyone()));
        } else if !electable
            .iter()
            .any(|&one| has_candidate(fleet, paths, group, one))
        {
            found.push(("ends with no replica that stock would promote", everyone()));
        }
    }
    found
}

/// The only one under `min-replicas-to-failover`: after more than K restarts, a server that may hold the most is gone
/// for good, or the last master is empty and others are not.
pub fn beyond_the_promise(
    fleet: &Fleet,
    promise: &Promise,
    group: usize,
) -> Option<(&'static str, Vec<NodeId>)> {
    let appointments = fleet
        .ours()
        .filter_map(|it| appointment_of(fleet, it, group));
    let last = fleet
        .net
        .node_named(&appointments.max_by_key(|it| it.serial)?.address.host)?;
    let servers = &fleet.groups[group].servers;
    let has_keys = |&server: &NodeId| !fleet.server(server).held().is_empty();
    let is_one_gone = servers.iter().any(|&it| !fleet.is_running(it));
    let is_in_doubt = is_one_gone || !has_keys(&last) && servers.iter().any(has_keys);
    let everyone = fleet.sentinels().chain(servers.iter().copied()).collect();
    let name = "ends with more restarts than the promise covers";
    (promise.was_void && is_in_doubt).then_some((name, everyone))
}

fn named(fleet: &Fleet, sentinel: NodeId, group: usize) -> Option<NodeId> {
    fleet.belief(sentinel, group)?.master
}

/// The running servers on which it sends and hears hellos.
fn watched(fleet: &Fleet, sentinel: NodeId, group: usize) -> Vec<NodeId> {
    let mut servers = fleet.known_servers(sentinel, group);
    servers.extend(named(fleet, sentinel, group));
    servers.retain(|&server| fleet.is_running(server));
    servers
}

/// Whether a hello from either can reach the other.
fn can_meet(fleet: &Fleet, group: usize, one: NodeId, other: NodeId) -> bool {
    let lists = |one, other| fleet.known_peers(one, group).contains(&Some(other));
    let theirs = watched(fleet, other, group);
    let is_shared = |server: &NodeId| theirs.contains(server);
    lists(one, other) || lists(other, one) || watched(fleet, one, group).iter().any(is_shared)
}

fn has_voters(fleet: &Fleet, group: usize, sentinel: NodeId, living: &[NodeId]) -> bool {
    let peers = fleet.known_peers(sentinel, group);
    let votes = 1 + living
        .iter()
        .filter(|&&peer| peers.contains(&Some(peer)))
        .count();
    votes * 2 > peers.len() + 1 && votes >= fleet.quorum(sentinel, group)
}

fn has_candidate(fleet: &Fleet, paths: &Paths, group: usize, sentinel: NodeId) -> bool {
    let master = fleet.master(group);
    let (options, periods) = (&fleet.layout.options, &fleet.layout.periods);
    // Stock counts from its own SDOWN, which a restart or a reset starts anew.
    let as_replica = fleet.server(master).replica_since + periods.info * 3;
    let lost = paths.blocked_since(sentinel, master).unwrap_or(as_replica);
    let lost = lost.max(paths.clear_since(sentinel, sentinel).unwrap_or(lost)) + options.down_after;
    watched(fleet, sentinel, group).into_iter().any(|node| {
        let server = fleet.server(node);
        node != master && server.settings.priority > 0 && !is_too_stale(fleet, server, lost)
    })
}
