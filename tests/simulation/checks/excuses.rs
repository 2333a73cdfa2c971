//! The states in which any automatic choice could wipe data, so that the right thing is to report and wait.
//!
//! Each must have its cause in the run, and covers only the nodes that it concerns.

use super::Judge;
use crate::world::fleet::Fleet;
use crate::world::network::NodeId;
use crate::world::server::Server;

/// Every excuse starts so.
pub const EXCUSED: &str = "ends with";

pub fn needs_for_an_operator(
    fleet: &Fleet,
    judge: &Judge,
    group: usize,
) -> Vec<(&'static str, Vec<NodeId>)> {
    let servers = || fleet.groups[group].servers.iter().copied();
    let mut excuses = Vec::new();
    if has_data_only_at_priority_zero(fleet, group) {
        let all = servers().chain(fleet.sentinels()).collect();
        excuses.push(("ends with data only on a replica of priority 0", all));
    }
    let has_forgotten = judge.has_forgotten[group];
    let estranged = fleet
        .ours()
        .filter(|&sentinel| has_forgotten && is_estranged(fleet, judge, group, sentinel));
    let estranged: Vec<_> = estranged.collect();
    if !estranged.is_empty() {
        // Each side keeps the servers that it knows.
        let theirs = estranged
            .iter()
            .flat_map(|&sentinel| fleet.known_servers(sentinel, group));
        let theirs = theirs.filter(|&server| server != fleet.master(group));
        let nodes = theirs.chain(estranged.iter().copied()).collect();
        excuses.push((
            "ends with Sentinels that were made to forget each other",
            nodes,
        ));
    }
    let has_second_address = |server| {
        fleet
            .net
            .addresses
            .iter()
            .filter(|entry| entry.1 == server)
            .count()
            > 1
    };
    // Nor can any Sentinel know of a server that it was never told of.
    let may_be_unknown =
        has_forgotten || servers().any(has_second_address) || !fleet.layout.introduced;
    let strangers =
        servers().filter(|&server| may_be_unknown && keeps_strange_company(fleet, group, server));
    let nodes: Vec<_> = strangers
        .flat_map(|server| [Some(server), fleet.followed_by(server)])
        .flatten()
        .collect();
    if !nodes.is_empty() {
        let master = fleet.master(group);
        let is_split = nodes.contains(&fleet.followed_by(master).unwrap_or(master));
        let nodes = if is_split {
            servers().chain(fleet.sentinels()).collect()
        } else {
            nodes
        };
        excuses.push(("ends with a server in company that nobody knows", nodes));
    }
    excuses
}

/// There is no working master, and every server that may be promoted lacks something that such a replica holds, or
/// has lost the history that would show otherwise.
fn has_data_only_at_priority_zero(fleet: &Fleet, group: usize) -> bool {
    let servers = || {
        fleet.groups[group]
            .servers
            .iter()
            .map(|&node| fleet.server(node))
    };
    let mut records = fleet
        .ours()
        .filter_map(|sentinel| fleet.record(sentinel, group));
    let is_agreed_down = records.any(|record| record.server(fleet.net.now).instance.flags.o_down);
    let promotable = || servers().filter(|server| server.settings.priority > 0);
    (is_agreed_down || !fleet.server(fleet.master(group)).is_master())
        && servers()
            .filter(|server| server.settings.priority == 0)
            .any(|holder| {
                let lacks_keys =
                    |server: &Server| holder.keys.iter().any(|key| !server.keys.contains(key));
                !holder.keys.is_empty()
                    && promotable()
                        .all(|server| lacks_keys(server) || !server.shares_history_with(holder))
            })
}

/// RESET on both sides of a partition can leave them with no peer and no server in common. And one that restarts
/// before it has met its peers again cannot tell them, with their new master, from another deployment.
fn is_estranged(fleet: &Fleet, judge: &Judge, group: usize, sentinel: NodeId) -> bool {
    let master_of = |sentinel| fleet.belief(sentinel, group)?.master;
    let names_master = |sentinel| master_of(sentinel) == Some(fleet.master(group));
    let others = || fleet.sentinels().filter(|&other| names_master(other));
    let knows_its_master = |other| {
        master_of(sentinel)
            .is_some_and(|server| fleet.known_servers(other, group).contains(&server))
    };
    let record = fleet.record(sentinel, group);
    let mut peers = record
        .into_iter()
        .flat_map(|record| record.peers(fleet.net.now));
    !names_master(sentinel)
        && !peers.any(|peer| {
            fleet
                .net
                .node_named(peer.instance.host)
                .is_some_and(names_master)
        })
        && (!others().any(knows_its_master) || judge.restarted_without(sentinel, group, others()))
}

/// It follows another server than the master, and no Sentinel lists both as they name each other. From outside,
/// that is just what the servers of another deployment look like.
fn keeps_strange_company(fleet: &Fleet, group: usize, node: NodeId) -> bool {
    let lists = |sentinel, host: &str| {
        let record = fleet.record(sentinel, group);
        let mut replicas = record
            .into_iter()
            .flat_map(|record| record.replicas(fleet.net.now));
        replicas.any(|replica| {
            fleet.net.resolve(replica.server.instance.host) == fleet.net.resolve(host)
        })
    };
    let (server, master) = (fleet.server(node), fleet.master(group));
    let upstream = server
        .follows()
        .filter(|_| fleet.followed_by(node) != Some(master));
    upstream.is_some_and(|upstream| {
        !fleet.ours().any(|sentinel| {
            lists(sentinel, &upstream.host)
                && (node == master || lists(sentinel, &server.announced_host))
        })
    })
}
