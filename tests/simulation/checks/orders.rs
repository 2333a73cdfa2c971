//! What a Sentinel may tell a server. An order is judged when it is sent: no Sentinel can call one back that
//! already waits in the socket of a hung server.

use redis_sentinel_rs::config::RunId;
use redis_sentinel_rs::sentinel::Instant;

use super::holdings::Holding;
use super::{Judge, Subject};
use crate::world::network::NodeId;
use crate::world::wire::{RoleChange, info_field};

/// Stock waits this many hello periods before it demotes a second master.
const GRACE_IN_HELLOS: u32 = 4;

/// What a server last said to a Sentinel in `INFO`.
pub struct Sighting {
    pub run_id: String,
    /// The first of the latest run of reports that call it a replica.
    pub replica_since: Option<Instant>,
    /// The first of the latest run of reports that call it a master.
    pub master_since: Option<Instant>,
    pub is_in_sync: bool,
    pub holding: Option<Holding>,
    pub at: Instant,
}

impl Judge {
    pub(super) fn sighted(&mut self, who: Subject, server: NodeId, info: &[u8]) {
        let info = std::str::from_utf8(info).expect("INFO is text");
        let Some((run_id, role)) = info_field(info, "run_id").zip(info_field(info, "role")) else {
            return;
        };
        let first = || Sighting {
            run_id: run_id.to_owned(),
            replica_since: None,
            master_since: None,
            is_in_sync: false,
            holding: None,
            at: who.now(),
        };
        let sighting = self.watches[who.node]
            .sightings
            .entry(server)
            .or_insert_with(first);
        if sighting.run_id != run_id {
            *sighting = Sighting {
                replica_since: sighting.replica_since,
                ..first()
            };
        }
        sighting.master_since =
            (role == "master").then(|| sighting.master_since.unwrap_or(who.now()));
        sighting.replica_since =
            (role != "master").then(|| sighting.replica_since.unwrap_or(who.now()));
        sighting.is_in_sync = info_field(info, "master_link_status") == Some("up");
        let history = info_field(info, "master_replid").and_then(|id| RunId::parse(id.as_bytes()));
        let offset = info_field(info, "slave_repl_offset").and_then(|text| text.parse().ok());
        sighting.holding =
            (history.zip(offset)).map(|(history, offset)| Holding { history, offset });
        sighting.at = who.now();
    }

    pub(super) fn check_order(&mut self, who: Subject, server: NodeId, change: RoleChange) {
        let label = who.fleet.label(server);
        let group = who.fleet.nodes[server].group;
        let group = group.unwrap_or_else(|| {
            panic!("stale views: {who} gave an order to {label}, of another deployment")
        });
        assert!(
            who.now() >= self.watches[who.node].tilted_until && !self.watches[who.node].is_tilted,
            "stop acting: {who} gave {label} an order soon after a stall"
        );
        self.note_order(who.fleet, group);
        match change {
            RoleChange::Promote => self.check_promotion(who, group, server),
            RoleChange::Follow(address) if address.port == 0 => {
                self.count("detachments");
                let attempt = self.watches[who.node].masters[group].attempt.as_ref();
                assert!(
                    attempt.is_some_and(|it| it.elected && it.void.is_none()),
                    "majority: {who} detached {label} without being the leader"
                );
                self.check_demotion(who, group, server);
            }
            RoleChange::Follow(address) => {
                let target = who.fleet.net.node_named(&address.host);
                assert!(
                    target != Some(server),
                    "stale views: {who} told {label} to replicate from itself"
                );
                let named = who
                    .fleet
                    .belief(who.node, group)
                    .and_then(|belief| belief.master);
                // Or at the replica that holds the most, which it has promoted for the others to catch up from.
                let attempt = self.watches[who.node].masters[group].attempt.as_ref();
                let attempt = attempt
                    .filter(|it| it.void.is_none() && it.ended.is_none_or(|at| at == who.now()));
                let source = attempt.and_then(|it| Some(it.promotion.as_ref()?.chosen));
                assert!(
                    target == named || target == source,
                    "stop acting: {who} told {label} to follow {address}, which it does not name as master"
                );
                self.check_demotion(who, group, server);
            }
        }
    }

    fn check_promotion(&mut self, who: Subject, group: usize, server: NodeId) {
        self.count("promotions");
        let (master, label) = (
            &self.watches[who.node].masters[group],
            who.fleet.label(server),
        );
        let attempt = master
            .attempt
            .as_ref()
            .filter(|attempt| attempt.elected && attempt.ended.is_none_or(|at| at == who.now()));
        let Some((attempt, epoch)) = attempt.and_then(|attempt| Some((attempt, attempt.epoch?)))
        else {
            panic!("majority: {who} promoted {label} without being the leader");
        };
        if let Some(reason) = attempt.void {
            panic!("stop acting: {who} promoted {label} in epoch {epoch}, though {reason}");
        }
        let newest = master
            .heard_epoch
            .max(master.belief.map_or(0, |belief| belief.epoch));
        assert!(
            epoch > newest,
            "stop acting: {who} promoted {label} in epoch {epoch}, knowing the master of epoch {newest}"
        );
        let last_vote = self
            .votes
            .keys()
            .filter(|key| (key.0, key.1) == (who.id(), group))
            .map(|key| key.2)
            .max();
        assert!(
            last_vote <= Some(epoch),
            "stop acting: {who} promoted {label} in epoch {epoch} after voting in a later one"
        );
        // One that was detached by hand no longer tells its priority.
        let chosen = who.fleet.server(server);
        assert!(
            chosen.settings.priority > 0
                || chosen.is_master()
                || who.fleet.layout.has_appointments(),
            "{who} promoted {label}, whose priority is 0"
        );
        let grounds = attempt.grounds;
        grounds.check_promotion(who, server);
        self.check_vote(who, group, who.id(), epoch);
        self.note_promotion(who, group, server, grounds);
        let promotion = self.promotion_by(who, group, server);
        let attempt = self.watches[who.node].masters[group].attempt.as_mut();
        attempt.expect("it was just read").promotion = Some(promotion);
    }

    /// A master that was promoted in the newest epoch is never demoted by a Sentinel with an older view.
    fn check_demotion(&mut self, who: Subject, group: usize, server: NodeId) {
        let (fleet, label) = (who.fleet, who.fleet.label(server));
        if fleet.server(server).is_master() {
            self.count("demotions");
        }
        let Some(promoted_at) = fleet.server(server).promoted_at else {
            return;
        };
        let own = fleet
            .belief(who.node, group)
            .map_or(0, |belief| belief.epoch);
        // A leader that has to detach the servers acts in the epoch that it was elected in.
        let attempt = self.watches[who.node].masters[group].attempt.as_ref();
        let leading_in = attempt.filter(|it| it.elected && fleet.layout.has_appointments());
        let own = own.max(leading_in.and_then(|it| it.epoch).unwrap_or(0));
        let newest = self.claims[group]
            .iter()
            .max_by_key(|claim| claim.belief.epoch)
            .expect("there is a first master");
        let epoch = newest.belief.epoch;
        if newest.belief.master != Some(server) || newest.at < promoted_at || own >= epoch {
            return;
        }
        let sighting = self.watches[who.node]
            .sightings
            .get(&server)
            .filter(|sighting| sighting.at >= promoted_at);
        let Some(seen_since) = sighting.and_then(|sighting| sighting.master_since) else {
            // SLAVEOF has no condition. An order for a replica can cross the promotion of that replica by another
            // leader, however fresh the report on which it rests.
            return self.count("orders that crossed a promotion");
        };
        // A leader can die or be cut off before it has told a majority of its promotion. The rest cannot tell that
        // from a replica detached by hand, and must not live with two masters for ever. They wait as stock does.
        let aware = fleet.sentinels().filter(|&node| {
            fleet
                .belief(node, group)
                .is_some_and(|belief| belief.epoch >= epoch)
        });
        let (aware, waited) = (aware.count(), who.now() - seen_since);
        // A replaced master can be chosen again without ever having stopped being one. Nothing on it shows that,
        // so there is no cause to wait.
        let own_claim = self.claims[group]
            .iter()
            .find(|claim| claim.belief.epoch == own);
        let was_replaced = own_claim.is_some_and(|claim| promoted_at < claim.at);
        let grace = fleet.layout.periods.hello * GRACE_IN_HELLOS;
        // No refusal that stock lacks is for good: one that hears no majority does as stock does in the end.
        if waited >= grace + fleet.layout.options.failover_timeout * 2 {
            self.ledgers[group].overruled = Some((who.node, server));
            return self.count("demotions after the whole wait for a majority");
        }
        assert!(
            aware < fleet.layout.majority() && (was_replaced || waited >= grace),
            "stale views: {who}, in epoch {own}, demoted {label} {waited:?} after seeing it. {aware} name it in epoch {epoch}"
        );
        self.count("promotions undone that no majority knew of");
    }
}
