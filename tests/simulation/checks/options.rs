//! `crash-down-after` and `fence-after` act only on their evidence.

use std::net::IpAddr;
use std::time::Duration;

use super::grounds::time_to_notice;
use super::paths::earlier;
use super::{Judge, Subject};
use crate::world::network::NodeId;

const LONGEST_LEASE_MS: u64 = 3000;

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
        let is_clear = |node| self.paths.is_clear_since(who.node, node, long_ago);
        let peers = fleet.known_peers(who.node, group);
        let unheard = peers
            .iter()
            .filter(|peer| !peer.is_some_and(is_clear))
            .count();
        let could_be_promoted = |&other: &NodeId| {
            let is_second_master =
                fleet.server(other).replica_since > long_ago || fleet.server(other).is_master();
            other != server && (!is_clear(other) || is_second_master)
        };
        let is_cut_off = unheard >= record.votes_needed()
            && fleet.groups[group].servers.iter().any(could_be_promoted);
        let is_in_question = self.last_failing_over[group] >= long_ago
            || self.claims[group].iter().any(|claim| claim.at >= long_ago)
            || fleet.sentinels().any(|one| {
                let belief = fleet.belief(one, group);
                belief.is_some_and(|it| it.master != Some(server))
            });
        assert!(
            is_cut_off || is_in_question || !self.paths.is_clear_since(who.node, server, long_ago),
            "fence: {who} holds up {label}, though no side could elect a leader and promote a replica"
        );
    }
}
