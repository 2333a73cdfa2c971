//! No failover begins against a master that serves, holds its data and could be reached.

use std::time::Duration;

use super::paths::earlier;
use super::{Judge, Subject};
use crate::world::fleet::Fleet;
use crate::world::network::NodeId;
use crate::world::seconds;
use crate::world::server::missing;

/// The restart guard's five seconds, and time to load the data and to hold an election.
pub const GUARD_WINDOW: Duration = seconds(10);

/// What was truly the case when a Sentinel stood.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Grounds {
    /// An operator asked for it.
    Request,
    /// The master answers, but has just restarted with less than it had.
    Restart,
    /// The master was stopped, out of reach or no master, or had only just come back.
    Failure {
        /// One bit for each replica that it had heard from again, over a path that opened no sooner than the one to
        /// the master.
        back_with_master: u64,
    },
}

impl Grounds {
    pub const FAILURE: Self = Self::Failure {
        back_with_master: 0,
    };

    pub(super) fn check_promotion(self, who: Subject, chosen: NodeId) {
        assert!(
            !matches!(self, Self::Failure { back_with_master } if back_with_master & (1 << chosen) != 0),
            "needless failover: {who} promoted {} after being cut off, though a fresh dial would have reached the master",
            who.fleet.label(chosen)
        );
    }
}

/// After this long on a clear path even stock has dialled, had an answer, and told its peers.
pub fn time_to_notice(fleet: &Fleet) -> Duration {
    let periods = &fleet.layout.periods;
    periods.ping * 2 + periods.ask + fleet.layout.round_trip() * 4
}

impl Judge {
    /// With nothing but stock peers, the run is a control: they are judged as ours would be.
    pub(super) fn check_stock_grounds(&mut self, who: Subject, group: usize) {
        if !who.fleet.is_failing_over(who.node, group) {
            self.stock_standing.remove(&(who.node, group));
        } else if self.stock_standing.insert((who.node, group)) {
            self.check_grounds(who, group);
        }
    }

    pub(super) fn check_grounds(&mut self, who: Subject, group: usize) -> Grounds {
        self.count("failovers whose grounds were checked");
        let (fleet, now) = (who.fleet, who.now());
        let named = fleet
            .belief(who.node, group)
            .and_then(|belief| belief.master);
        let Some(master) = named.filter(|&master| has_long_served(fleet, master)) else {
            return Grounds::FAILURE;
        };
        let sighting = self
            .watches
            .get(who.node)
            .and_then(|it| it.sightings.get(&master));
        if sighting.is_some_and(|seen| who.is_unappointed(group, seen)) {
            return Grounds::FAILURE;
        }
        let answers = self.is_answered_by(who, master);
        if self.has_just_lost_data(who, group, master) {
            return if answers {
                Grounds::Restart
            } else {
                Grounds::FAILURE
            };
        }
        let (label, long_ago) = (fleet.label(master), earlier(now, time_to_notice(fleet)));
        let is_clear = |from, to| self.paths.is_clear_since(from, to, long_ago);
        assert!(
            !answers && !is_clear(who.node, master),
            "needless failover: {who} stood against {label}, which it could reach and which holds its data"
        );
        // What a peer said before it was cut off counts for a while, under stock too.
        let doubters = fleet
            .sentinels()
            .filter(|&peer| !(is_clear(peer, master) && is_clear(who.node, peer)));
        let (doubters, quorum) = (doubters.count(), fleet.quorum(who.node, group));
        assert!(
            doubters >= quorum,
            "needless failover: {who} stood against {label}, which all but {doubters} could reach, with a quorum of {quorum}"
        );
        let servers = fleet.groups[group].servers.iter();
        let back = servers.filter(|&&replica| self.came_back_with(who, replica, master));
        Grounds::Failure {
            back_with_master: back.fold(0, |bits, replica| bits | 1 << replica),
        }
    }

    /// Whether this very run of the master has said that it is one, and still answers PING.
    fn is_answered_by(&self, who: Subject, master: NodeId) -> bool {
        let (fleet, Some(watch)) = (who.fleet, self.watches.get(who.node)) else {
            return false;
        };
        let silence = watch.silences.length(fleet.net.ip_of(master), who.now());
        let since = self.paths.clear_since(who.node, master);
        silence < fleet.layout.options.down_after / 2
            && (watch.sightings.get(&master).zip(since))
                .is_some_and(|(seen, since)| seen.master_since.is_some() && seen.at > since)
    }

    /// The seconds count from when the Sentinel could first have seen it.
    fn has_just_lost_data(&self, who: Subject, group: usize, master: NodeId) -> bool {
        let (fleet, server) = (who.fleet, who.fleet.server(master));
        let has_more =
            |&other: &NodeId| !missing(fleet.server(other).held(), server.held()).is_empty();
        let was_set_back = server
            .set_back_at
            .is_some_and(|at| who.now() - at < GUARD_WINDOW);
        let has_restarted = self.ledgers[group].has_restarted(master);
        has_restarted
            && (server.started_short
                || was_set_back
                || fleet.groups[group].servers.iter().any(has_more))
            && !self
                .paths
                .is_clear_since(who.node, master, earlier(who.now(), GUARD_WINDOW))
    }

    fn came_back_with(&self, who: Subject, replica: NodeId, master: NodeId) -> bool {
        let (layout, Some(watch)) = (&who.fleet.layout, self.watches.get(who.node)) else {
            return false;
        };
        let long = layout.options.down_after + layout.periods.ping * 2;
        self.paths
            .clear_since(who.node, replica)
            .is_some_and(|back| {
                self.paths
                    .was_blocked(who.node, replica, earlier(back, long)..back)
                    && self.paths.is_clear_since(who.node, master, back)
                    && watch
                        .sightings
                        .get(&replica)
                        .is_some_and(|seen| seen.at > back)
            })
    }
}

/// A Sentinel learns of a change of role only with the next INFO. A write pause holds up a hello, and with it every
/// PING behind that.
fn has_long_served(fleet: &Fleet, node: NodeId) -> bool {
    let (server, long_ago) = (
        fleet.server(node),
        earlier(fleet.net.now, time_to_notice(fleet)),
    );
    server.is_master()
        && server.paused_until < long_ago
        && server
            .promoted_at
            .is_none_or(|at| at + fleet.layout.periods.info < long_ago)
}
