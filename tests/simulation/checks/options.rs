//! `crash-down-after` and `fence-after` act only on their evidence.

use std::net::IpAddr;
use std::time::Duration;

use redis_sentinel_rs::sentinel::Instant;

use super::grounds::time_to_notice;
use super::paths::earlier;
use super::{Judge, Subject};
use crate::world::network::NodeId;

const LONGEST_LEASE_MS: u64 = 3000;
const TOGETHER: Duration = Duration::from_secs(3);

/// Why a Sentinel does not hear a node.
enum Absence {
    /// It does, or has been told by the node's host that nothing runs there.
    None,
    /// It is out of reach and runs, or did so a moment ago.
    Alive,
    Vanished(Instant),
}

impl Judge {
    /// The master has been called down after only `silent_for`.
    pub(super) fn check_crash(
        &mut self,
        who: Subject,
        group: usize,
        ip: IpAddr,
        silent_for: Duration,
    ) {
        self.count("masters called crashed");
        let (fleet, began) = (who.fleet, earlier(who.now(), silent_for));
        let Some(master) = fleet.net.node_at(ip).filter(|&it| fleet.is_running(it)) else {
            return;
        };
        let sightings = &self.watches[who.node].sightings;
        // One may have got its link back since it last spoke.
        let has_said_otherwise = |replica| {
            sightings
                .get(&replica)
                .is_none_or(|seen| seen.at >= began && !seen.is_in_sync)
        };
        let long_ago = earlier(began, time_to_notice(fleet));
        let witness = fleet
            .known_servers(who.node, group)
            .into_iter()
            .find(|&replica| {
                fleet.followed_by(replica) == Some(master)
                    && fleet.server(replica).is_in_sync()
                    && self.paths.is_clear_since(who.node, replica, long_ago)
                    && !has_said_otherwise(replica)
            });
        assert!(
            witness.is_none() || fleet.server(master).started >= began,
            "crash: {who} calls {ip} crashed, though it lives and a replica has its link"
        );
    }

    /// Every pause that is not a planned failover's is a lease on a fence. None is given without cause, so no fence
    /// outlives the time to notice that its cause has gone by more than one lease.
    pub(super) fn check_lease(&mut self, who: Subject, server: NodeId, millis: u64) {
        let (fleet, label) = (who.fleet, who.fleet.label(server));
        let Some(group) = fleet.nodes[server]
            .group
            .filter(|&it| !fleet.is_failing_over(who.node, it))
        else {
            return;
        };
        let Some(record) = fleet.record(who.node, group) else {
            return;
        };
        self.count("leases on a fence");
        assert!(
            record.options().fence_after.is_some() && millis <= LONGEST_LEASE_MS,
            "fence: {who} paused {label} for {millis} ms"
        );
        let long_ago = earlier(who.now(), time_to_notice(fleet));
        let is_cut_off = self.could_be_replaced(who, group, server, record.votes_needed());
        let is_in_question = self.last_failing_over[group] >= long_ago
            || self.claims[group].iter().any(|claim| claim.at >= long_ago)
            || fleet.sentinels().any(|one| {
                let belief = fleet.belief(one, group);
                belief.is_some_and(|it| it.master != Some(server))
            });
        assert!(
            is_cut_off || is_in_question || !self.paths.is_clear_since(who.node, server, long_ago),
            "fence: {who} holds up {label}, though no living side could elect a leader and promote a replica"
        );
    }

    /// By a side that lives, or whose hosts fell silent together, which nobody could tell from a partition.
    fn could_be_replaced(&self, who: Subject, group: usize, master: NodeId, votes: usize) -> bool {
        let (fleet, long_ago) = (who.fleet, earlier(who.now(), time_to_notice(who.fleet)));
        let peers = fleet.known_peers(who.node, group).into_iter();
        let peers: Vec<_> = peers.map(|peer| self.absence(who, peer)).collect();
        let others = fleet.groups[group]
            .servers
            .iter()
            .filter(|&&it| it != master);
        let replicas = others.map(|&other| {
            let server = fleet.server(other);
            let is_second_master = server.replica_since > long_ago || server.is_master();
            match is_second_master && fleet.is_running(other) {
                true => Absence::Alive,
                false => self.absence(who, Some(other)),
            }
        });
        let replicas: Vec<_> = replicas.collect();
        let moments = peers.iter().chain(&replicas).filter_map(|it| match it {
            Absence::Vanished(at) => Some(*at),
            _ => None,
        });
        moments.chain([who.now()]).any(|first| {
            let counts = |absence: &&Absence| match **absence {
                Absence::Alive => true,
                Absence::Vanished(at) => first <= at && at <= first + TOGETHER,
                Absence::None => false,
            };
            peers.iter().filter(counts).count() >= votes && replicas.iter().any(|it| counts(&it))
        })
    }

    fn absence(&self, who: Subject, node: Option<NodeId>) -> Absence {
        let (fleet, long_ago) = (who.fleet, earlier(who.now(), time_to_notice(who.fleet)));
        // A Sentinel that has restarted or stalled dates every silence from then.
        let awake_since = self.paths.clear_since(who.node, who.node);
        let awake_since = awake_since.unwrap_or(who.now());
        let Some(node) = node else {
            return Absence::Vanished(awake_since);
        };
        let blocked_since = self.paths.blocked_since(who.node, node);
        let has_stopped_in_sight = !fleet.net.hosts[node].dark && fleet.net.is_open(who.node, node);
        match blocked_since.filter(|&since| since <= long_ago && !fleet.is_running(node)) {
            _ if self.paths.is_clear_since(who.node, node, long_ago) => Absence::None,
            None => Absence::Alive,
            Some(_) if has_stopped_in_sight && self.paths.changed_at <= long_ago => Absence::None,
            Some(since) => Absence::Vanished(since.max(awake_since)),
        }
    }
}
