//! The reasons for which a write may be lost, and which of them a promotion has.

use std::cmp::Reverse;
use std::time::Duration;

use redis_sentinel_rs::sentinel::Instant;

use super::grounds::time_to_notice;
use super::paths::earlier;
use super::{Judge, Subject};
use crate::world::fleet::Fleet;
use crate::world::network::NodeId;
use crate::world::seconds;
use crate::world::server::Server;

/// Servers count in whole seconds, and stock stands up to a second after ODOWN.
const SLACK: Duration = seconds(2);

/// Stock shares all but the last two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    /// At the promotion it was only on the failed master, or on replicas that the leader who chose could not reach.
    OutOfReach,
    /// A replica in reach had it, which stock's own ranking puts no higher than the one promoted.
    Outranked,
    /// A server took it while another had been promoted, or was about to be, or while no majority named it.
    SecondMaster,
    /// The master, or the last server that had it, restarted without it or as a replica of one without it.
    Restart,
    /// An operator asked for the failover, or changed the role by hand.
    Operator,
    StockPeer,
    /// Every Sentinel that knew of the promotion of the server that took it has died or lost its file.
    Forgotten,
    /// A Sentinel that had missed that promotion, and heard no majority for the whole wait, demoted the server.
    NoMajority,
    /// A master took it in the seconds between restarting with less data and being replaced for that.
    RestartGuard,
    /// Nobody confirmed it, and `min-replicas-to-failover` ruled out the replica that had it.
    Unconfirmed,
}

impl Cause {
    pub const ALL: [Self; 10] = [
        Self::OutOfReach,
        Self::Outranked,
        Self::SecondMaster,
        Self::Restart,
        Self::Operator,
        Self::StockPeer,
        Self::Forgotten,
        Self::NoMajority,
        Self::RestartGuard,
        Self::Unconfirmed,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::OutOfReach => "out of reach",
            Self::Outranked => "outranked",
            Self::SecondMaster => "second master",
            Self::Restart => "restart",
            Self::Operator => "operator",
            Self::StockPeer => "stock peer",
            Self::Forgotten => "forgotten failover",
            Self::NoMajority => "no majority",
            Self::RestartGuard => "restart guard",
            Self::Unconfirmed => "unconfirmed",
        }
    }
}

/// Stock passes over a replica that lost its link ten down-after periods before the master was `lost`.
pub fn is_too_stale(fleet: &Fleet, replica: &Server, lost: Instant) -> bool {
    let limit = fleet.layout.options.down_after * 10;
    replica
        .link_down_since()
        .is_some_and(|since| lost + SLACK - since > limit)
}

impl Judge {
    /// Why the leader may leave behind what only `holder` has. None if stock would have promoted `holder` instead.
    pub(super) fn cause_to_pass_over(
        &self,
        leader: Subject,
        group: usize,
        [master, holder, chosen]: [NodeId; 3],
    ) -> Option<Cause> {
        let (fleet, now) = (leader.fleet, leader.now());
        let server = fleet.server(holder);
        let in_reach = holder != master
            && self.paths.is_clear_since(leader.node, holder, earlier(now, time_to_notice(fleet)))
            && fleet.known_servers(leader.node, group).contains(&holder)
            && !server.is_loading()
            // What it copied a moment ago, from a master that is only cut off, is in no report yet.
            && now - server.last_copied > fleet.layout.options.down_after / 2;
        if !in_reach || self.promises[group].was_chosen_without(fleet.server(chosen), holder) {
            return Some(Cause::OutOfReach);
        }
        if self.promises[group].rules_out(holder, server) {
            return Some(Cause::Unconfirmed);
        }
        let rank = |server: &Server| (server.settings.priority, Reverse(server.replica_offset()));
        let lost = self.paths.blocked_since(leader.node, master).unwrap_or(now)
            + fleet.layout.options.down_after;
        // A server that calls itself a master gives neither priority nor offset.
        let is_better = !server.is_master()
            && !fleet.server(chosen).is_master()
            && server.settings.priority > 0
            && !is_too_stale(fleet, server, lost)
            && rank(server) < rank(fleet.server(chosen));
        (!is_better).then_some(Cause::Outranked)
    }

    /// Whether stock would surely still be waiting: its first attempt could not have found `chosen`, its second is
    /// not due, and `chosen` is not current.
    pub(super) fn is_premature(
        &self,
        leader: Subject,
        group: usize,
        master: NodeId,
        chosen: NodeId,
    ) -> bool {
        let (fleet, now, paths) = (leader.fleet, leader.now(), &self.paths);
        let options = &fleet.layout.options;
        let losses = fleet
            .sentinels()
            .map(|sentinel| paths.blocked_since(sentinel, master));
        let Some(losses) = losses.collect::<Option<Vec<_>>>() else {
            return false;
        };
        let (first, last) = (losses.iter().min(), losses.iter().max());
        let (&first, &lost) = first.zip(last).expect("there are Sentinels");
        let first_attempt = lost..lost + options.down_after + fleet.layout.periods.ping + SLACK;
        let named_before = self.claims[group].iter().all(|claim| claim.at < first);
        let could_elect = fleet.sentinels().all(|one| {
            self.watches
                .get(one)
                .is_none_or(|watch| watch.tilted_until <= lost)
                && fleet.known_peers(one, group).len() + 1 == fleet.layout.sentinels
                && fleet
                    .sentinels()
                    .all(|other| paths.is_clear_since(one, other, lost))
        });
        let was_away = |sentinel| paths.was_blocked(sentinel, chosen, first_attempt.clone());
        let replica = fleet.server(chosen);
        let lost_link_early = replica
            .link_down_since()
            .is_some_and(|since| since + SLACK < first);
        named_before
            && could_elect
            && fleet.sentinels().all(was_away)
            && (replica.started > lost || lost_link_early)
            && !replica.is_in_sync()
            && !replica.is_master()
            && now < first + options.failover_timeout * 2
    }
}
