//! The most data wins, and a handover that is reported as lossless has lost nothing.

use redis_sentinel_rs::config::RunId;
use redis_sentinel_rs::sentinel::Instant;

use super::causes::is_too_stale;
use super::grounds::{Grounds, time_to_notice};
use super::paths::earlier;
use super::{Judge, Subject};
use crate::world::network::NodeId;
use crate::world::server::missing;

/// The last promotion that a leader has ordered in an attempt.
pub struct Promotion {
    pub chosen: NodeId,
    old_master: NodeId,
    at: Instant,
    /// It was detached first, so it took no write afterwards.
    was_demoted: bool,
    /// How many writes of the old master the chosen server lacked then.
    left_behind: usize,
    /// A replica that had told the leader of more.
    passed_over: Option<NodeId>,
}

/// What a replica said that it holds.
#[derive(Clone, Copy)]
pub struct Holding {
    pub history: RunId,
    pub offset: u64,
}

impl Judge {
    pub(super) fn promotion_by(&self, who: Subject, group: usize, chosen: NodeId) -> Promotion {
        let fleet = who.fleet;
        let named = fleet.belief(who.node, group).and_then(|it| it.master);
        let old_master = named.unwrap_or(chosen);
        let mut others = fleet.groups[group].servers.iter().copied();
        Promotion {
            chosen,
            old_master,
            at: who.now(),
            was_demoted: fleet.layout.has_appointments() && !fleet.server(old_master).is_master(),
            left_behind: missing(fleet.server(old_master).held(), fleet.server(chosen).held())
                .len(),
            passed_over: others.find(|&other| self.outdoes(who, [old_master, other, chosen])),
        }
    }

    /// Whether `other` could be promoted, and has answered that it is further on in the history of `chosen`.
    fn outdoes(&self, who: Subject, [master, other, chosen]: [NodeId; 3]) -> bool {
        let fleet = who.fleet;
        let (replica, winner) = (fleet.server(other), fleet.server(chosen));
        let lost = self.paths.blocked_since(who.node, master);
        let sighting = self.watches[who.node].sightings.get(&other);
        let said = sighting.and_then(|seen| seen.holding);
        let is_ahead = said.is_some_and(|said| {
            said.history == winner.history_id()
                && said.history == replica.history_id()
                && said.offset > winner.replica_offset()
        });
        let long_ago = earlier(who.now(), time_to_notice(fleet));
        let is_promotable = other != master
            && !replica.is_master()
            && !replica.is_loading()
            && replica.settings.priority > 0
            && !is_too_stale(fleet, replica, lost.unwrap_or(who.now()))
            && self.paths.is_clear_since(who.node, other, long_ago);
        // What a living master still sends makes up for a difference between two replicas.
        let is_fed = fleet.is_awake(master) && winner.is_in_sync();
        is_ahead
            && is_promotable
            && !is_fed
            && !winner.is_master()
            && !missing(replica.held(), winner.held()).is_empty()
    }

    /// The leader announces the server that it has promoted.
    pub(super) fn check_choice(&mut self, who: Subject, group: usize) {
        let attempt = self.watches[who.node].masters[group].attempt.as_ref();
        let attempt = attempt.filter(|attempt| attempt.grounds != Grounds::Request);
        let Some(promotion) = attempt.and_then(|attempt| attempt.promotion.as_ref()) else {
            return;
        };
        if let Some(other) = promotion.passed_over {
            let (chosen, other) = (who.fleet.label(promotion.chosen), who.fleet.label(other));
            panic!("most data: {who} promoted {chosen}, though {other} had told it of more");
        }
        self.count("choices that were checked");
    }

    /// A failover that an operator asked for has ended.
    pub(super) fn check_handover(&mut self, who: Subject, group: usize) {
        let fleet = who.fleet;
        let attempt = self.watches[who.node].masters[group].attempt.as_ref();
        let attempt = attempt.filter(|attempt| attempt.grounds == Grounds::Request);
        let Some((promotion, epoch)) = attempt.and_then(|it| it.promotion.as_ref().zip(it.epoch))
        else {
            return;
        };
        let state = fleet.daemon(who.node).state().expect("it runs");
        let record = state.history().find(|record| {
            record.master == fleet.groups[group].name
                && record.epoch.get() == epoch
                && record.leader == Some(who.id())
        });
        if record.expect("it has a record").note.is_some() {
            return self.count("handovers that may have lost writes");
        }
        let (old, label) = (promotion.old_master, fleet.label(promotion.old_master));
        let server = fleet.server(old);
        let demoted = match promotion.was_demoted {
            true => Some(promotion.at),
            false => Some(server.replica_since).filter(|&at| at >= promotion.at),
        };
        assert!(
            demoted.is_some() || !server.is_master(),
            "handover: {who} reports no loss, though {label} was not demoted"
        );
        let span = promotion.at..demoted.unwrap_or(who.now());
        let lost = promotion.left_behind + self.ledgers[group].taken_by(old, span);
        assert!(
            lost == 0,
            "handover: {who} reports no loss, though {lost} writes stayed on {label}"
        );
        self.count("lossless handovers");
    }
}
