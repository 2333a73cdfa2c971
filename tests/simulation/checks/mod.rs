//! The safety rules, checked after every step.
//!
//! The judge sees what an outsider could: the bytes on the wire, the disk, the events, the replies to look-ups and
//! the state of the servers and the network. It holds only our Sentinels to the rules.
//! A broken rule is a panic that names it.

pub mod causes;
mod confirmed;
pub mod convergence;
pub mod dead_ends;
mod epochs;
mod grounds;
mod holdings;
pub mod losses;
mod options;
mod orders;
mod paths;
mod silence;
mod traffic;
mod votes;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use redis_sentinel_rs::config::RunId;
use redis_sentinel_rs::sentinel::{Event, Instant};
use rustc_hash::FxHashMap;

use self::epochs::Claim;
use self::losses::Ledger;
use self::orders::Sighting;
use self::paths::Paths;
use self::silence::Silences;
use self::traffic::Traffic;
use self::votes::Attempt;
use crate::world::daemon::Observation;
use crate::world::fleet::{Belief, Fleet};
use crate::world::millis;
use crate::world::network::NodeId;

const SHORTEST_TILT: Duration = millis(500);

/// What has been seen of one run of one of our Sentinels.
#[derive(Default)]
struct Watch {
    traffic: Traffic,
    silences: Silences,
    sightings: FxHashMap<NodeId, Sighting>,
    masters: Vec<MasterWatch>,
    /// When its last stall began and ended.
    stall: Option<(Instant, Instant)>,
    tilted_until: Instant,
    is_tilted: bool,
}

#[derive(Default)]
struct MasterWatch {
    /// As of the end of its last step.
    belief: Option<Belief>,
    /// The highest config epoch that it has sent in a hello, and that it has had from a peer that it lists.
    announced_epoch: u64,
    heard_epoch: u64,
    /// One bit for each other Sentinel that it lists, and the length of that list.
    peers: u64,
    peers_listed: usize,
    /// An operator has just told it to drop peers, or to fail over without an election.
    may_drop_peers: bool,
    may_force: bool,
    /// An operator has just asked for a failover, in any form.
    was_asked: bool,
    attempt: Option<Attempt>,
    /// When it last found that the master had restarted with less data.
    guarded_at: Option<Instant>,
}

/// How often each thing happened, to show that the checks had something to judge.
pub type Tally = BTreeMap<&'static str, u64>;

pub struct Judge {
    watches: Vec<Watch>,
    /// Every id that a Sentinel has had.
    ids: Vec<(RunId, NodeId)>,
    /// By voter, master and epoch.
    votes: FxHashMap<(RunId, usize, u64), RunId>,
    /// By Sentinel and master: the highest config epoch that has been on its disk.
    saved_epochs: FxHashMap<(RunId, usize), u64>,
    /// For each master, every choice that any Sentinel has named.
    claims: Vec<Vec<Claim>>,
    /// For each master, what became of its writes.
    ledgers: Vec<Ledger>,
    promises: Vec<confirmed::Promise>,
    /// The stock peers that are failing over, and for which master.
    stock_standing: BTreeSet<(NodeId, usize)>,
    /// For each master, when any Sentinel was last seen failing over.
    last_failing_over: Vec<Instant>,
    /// For each master, one bit for each Sentinel that another has forgotten after `forget-after`.
    forgotten_peers: Vec<u64>,
    pub paths: Paths,
    pub tally: Tally,
}

/// The Sentinel under judgement.
#[derive(Clone, Copy)]
struct Subject<'a> {
    fleet: &'a Fleet,
    node: NodeId,
}

impl Subject<'_> {
    fn now(&self) -> Instant {
        self.fleet.net.now
    }

    fn id(&self) -> RunId {
        self.fleet.id(self.node).expect("every Sentinel has an id")
    }

    /// The master that a server at `host` belongs to.
    fn group_at(&self, host: &str) -> Option<usize> {
        self.fleet.nodes[self.fleet.net.node_named(host)?].group
    }
}

impl std::fmt::Display for Subject<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.fleet.label(self.node))
    }
}

impl Judge {
    pub fn new(fleet: &Fleet) -> Self {
        let first_claim = |server| {
            vec![Claim {
                belief: Belief {
                    master: Some(server),
                    epoch: 0,
                },
                at: fleet.net.now,
            }]
        };
        Self {
            watches: fleet.ours().map(|_| Watch::default()).collect(),
            ids: fleet
                .sentinels()
                .filter_map(|node| Some((fleet.id(node)?, node)))
                .collect(),
            votes: FxHashMap::default(),
            saved_epochs: FxHashMap::default(),
            claims: fleet
                .groups
                .iter()
                .map(|group| first_claim(group.servers[0]))
                .collect(),
            ledgers: (fleet.groups.iter())
                .map(|group| Ledger::new(group.servers[0]))
                .collect(),
            promises: fleet.groups.iter().map(|_| Default::default()).collect(),
            stock_standing: BTreeSet::new(),
            last_failing_over: vec![Instant::ORIGIN; fleet.groups.len()],
            forgotten_peers: vec![0; fleet.groups.len()],
            paths: Paths::new(fleet),
            tally: Tally::new(),
        }
    }

    pub fn observe(&mut self, fleet: &Fleet, node: NodeId, observation: &Observation) {
        let who = Subject { fleet, node };
        match observation {
            Observation::Started => self.started(who),
            Observation::Dialled(connection, ip) => self.dialled(who, *connection, *ip),
            Observation::Lost(connection) => self.lost(who, *connection),
            Observation::Sent(connection, bytes) => self.sent(who, *connection, bytes),
            Observation::Heard(connection, reply) => self.heard(who, *connection, reply),
            Observation::Asked(link, bytes) => self.asked(who, *link, bytes),
            Observation::Answered(link, bytes) => self.answered(who, *link, bytes),
            Observation::Resolved(host) => self.watches[node].silences.resolved(host, who.now()),
            Observation::Saved(_) => self.check_saved_epochs(who),
            Observation::Event(event) => self.event(who, event),
            Observation::Told(words) => self.told(who, words),
            Observation::Log(text) => self.logged(who, text),
            Observation::Saving(_) => self.note_choices(who),
            Observation::Script(_) => {}
        }
    }

    pub fn after_step(&mut self, fleet: &Fleet, node: NodeId) {
        let who = Subject { fleet, node };
        self.note_catching_up(fleet, node);
        for group in (0..fleet.groups.len()).filter(|_| fleet.sentinels().contains(&node)) {
            if fleet.layout.options.fence_after.is_some() && fleet.is_failing_over(node, group) {
                self.last_failing_over[group] = who.now();
            }
            if fleet.ours().contains(&node) {
                self.check_belief(who, group);
                self.check_peers(who, group);
            } else if let Some(belief) = fleet.belief(node, group) {
                self.note_claim(who, group, belief);
                if fleet.ours().is_empty() {
                    self.check_stock_grounds(who, group);
                }
            }
        }
    }

    pub fn stalled(&mut self, fleet: &Fleet, node: NodeId, since: Instant) {
        let (Some(watch), periods) = (self.watches.get_mut(node), &fleet.layout.periods) else {
            return;
        };
        watch.stall = Some((since, fleet.net.now));
        if fleet.net.now - since > periods.tilt_trigger {
            watch.tilted_until = fleet.net.now + periods.tilt.min(SHORTEST_TILT);
            watch
                .silences
                .excuse(since..fleet.net.now, fleet.layout.options.down_after);
            for attempt in watch
                .masters
                .iter_mut()
                .filter_map(|master| master.attempt.as_mut())
            {
                attempt.void = Some("it was stalled");
            }
        }
    }

    fn started(&mut self, who: Subject) {
        if self.node_with_id(who.id()).is_none() {
            self.ids.push((who.id(), who.node));
        }
        let masters = (0..who.fleet.groups.len()).map(|group| {
            let listed = votes::saved_master(who, group).map_or(&[][..], |master| &master.peers);
            let peers = self.bits_of(listed.iter().filter_map(|peer| peer.id));
            MasterWatch {
                peers,
                peers_listed: listed.len(),
                ..MasterWatch::default()
            }
        });
        self.watches[who.node] = Watch {
            silences: Silences::new(who.now()),
            masters: masters.collect(),
            ..Watch::default()
        };
        self.check_saved_epochs(who);
    }

    fn told(&mut self, who: Subject, words: &[String]) {
        let Some(group) = words.get(2).and_then(|name| who.fleet.group_named(name)) else {
            return;
        };
        let master = &mut self.watches[who.node].masters[group];
        let lasts = words.get(3).filter(|_| words[1] == "PAUSE");
        let lasts = lasts.and_then(|text| text.parse().ok()).unwrap_or(0);
        self.paths.unsettle(who.node, who.now() + millis(lasts));
        match words[1].as_str() {
            "FAILOVER" => {
                master.was_asked = true;
                master.may_force = !who.fleet.layout.has_appointments()
                    && !words.iter().any(|word| word == "COORDINATED");
            }
            "RESET" | "FORGET" => master.may_drop_peers = true,
            // A master that is monitored anew starts at epoch 0, wherever the operator says it is.
            "REMOVE" => {
                *master = MasterWatch::default();
                self.saved_epochs.insert((who.id(), group), epochs::REMOVED);
            }
            _ => {}
        }
    }

    /// A renewal has no events of its own.
    fn logged(&mut self, who: Subject, text: &str) {
        let group_that = |did| who.fleet.group_named(text.split_once(did)?.0);
        if let Some(group) = group_that(": standing in epoch") {
            self.stood_for_renewal(who, group);
        } else if let Some(group) = group_that(": elected in epoch") {
            self.count("renewals");
            self.check_election(who, group);
        }
    }

    fn event(&mut self, who: Subject, event: &Event) {
        self.count(event.name);
        let words: Vec<_> = event.text.split(' ').collect();
        match (
            event.name,
            words.iter().find_map(|word| who.fleet.group_named(word)),
        ) {
            ("+tilt", _) => self.check_tilt(who),
            ("-tilt", _) => self.watches[who.node].is_tilted = false,
            ("+vote-for-leader", _) => self.voted(who, words[0], words[1]),
            ("+restart-guard", Some(group)) => {
                self.watches[who.node].masters[group].guarded_at = Some(who.now())
            }
            ("+sdown", Some(group)) => self.check_down(who, group, &words),
            ("+try-failover", Some(group)) => self.stood(who, group),
            ("+elected-leader", Some(group)) => self.check_election(who, group),
            ("+promoted-slave", Some(group)) => self.check_choice(who, group),
            (name, Some(group))
                if name.starts_with("-failover-abort")
                    || ["+failover-end", "+switch-master"].contains(&name) =>
            {
                if name == "+failover-end" {
                    self.check_handover(who, group);
                }
                if let Some(attempt) = &mut self.watches[who.node].masters[group].attempt {
                    attempt.ended.get_or_insert(who.now());
                }
            }
            _ => {}
        }
    }

    fn node_with_id(&self, id: RunId) -> Option<NodeId> {
        self.ids
            .iter()
            .find(|entry| entry.0 == id)
            .map(|entry| entry.1)
    }

    /// One bit for each id, since a node that is redeployed is listed, and may vote, under both.
    fn bits_of(&self, ids: impl Iterator<Item = RunId>) -> u64 {
        ids.filter_map(|id| self.ids.iter().position(|entry| entry.0 == id))
            .fold(0, |bits, at| bits | 1 << at)
    }

    /// The bits of all the ids that it has had.
    fn bits_of_node(&self, node: NodeId) -> u64 {
        let ids = self.ids.iter().filter(|entry| entry.1 == node);
        self.bits_of(ids.map(|entry| entry.0))
    }

    /// The bit of the id that it has now.
    fn bit_of_node(&self, node: NodeId) -> u64 {
        let latest = self.ids.iter().rev().find(|entry| entry.1 == node);
        self.bits_of(latest.map(|entry| entry.0).into_iter())
    }

    pub fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }
}
