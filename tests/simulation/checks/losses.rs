//! An acknowledged write that some server held when we gave an order, and that is gone at the end, needs a cause.
//!
//! A write gets its verdict at the moment that the master's data goes on without it. A later failover from a master
//! that has it after all gives it a new one.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use redis_sentinel_rs::sentinel::Instant;
use rustc_hash::FxHashMap;

use super::causes::Cause;
use super::grounds::{GUARD_WINDOW, Grounds};
use super::{Judge, Subject, Tally};
use crate::world::fleet::Fleet;
use crate::world::network::NodeId;
use crate::world::server::{Deed, Pointed, missing};

/// Stands in the count for writes that no server held at any order of ours.
pub const NO_ORDER: &str = "gone before any order of ours";

/// A cause, or what was done wrong.
type Verdict = Result<Cause, Rc<str>>;

struct Write {
    taken_by: NodeId,
    taken_at: Instant,
    held_at_an_order: bool,
    verdict: Option<Verdict>,
}

pub struct Ledger {
    /// Without those that a client has deleted.
    writes: FxHashMap<u32, Write>,
    /// The server that a Sentinel last told to be the master.
    head: NodeId,
    starts: FxHashMap<NodeId, u32>,
    /// A Sentinel, and the master that it has demoted after the whole wait for a majority.
    pub overruled: Option<(NodeId, NodeId)>,
}

impl Ledger {
    pub fn new(master: NodeId) -> Self {
        Self {
            writes: FxHashMap::default(),
            head: master,
            starts: FxHashMap::default(),
            overruled: None,
        }
    }

    pub fn has_restarted(&self, server: NodeId) -> bool {
        self.starts.get(&server).is_some_and(|&starts| starts > 1)
    }

    pub fn taken_by(&self, server: NodeId, span: Range<Instant>) -> usize {
        let is_meant = |write: &&Write| {
            write.taken_by == server && span.start < write.taken_at && write.taken_at <= span.end
        };
        self.writes.values().filter(is_meant).count()
    }

    /// Gives `cause` to those of `keys` that have none.
    fn explain(&mut self, keys: impl IntoIterator<Item = u32>, cause: Cause) {
        for key in keys {
            if let Some(write) = self.writes.get_mut(&key) {
                write.verdict.get_or_insert(Ok(cause));
            }
        }
    }
}

/// The keys that `server` lacks, each with the servers that hold it.
fn left_behind(fleet: &Fleet, group: usize, server: NodeId) -> BTreeMap<u32, Vec<NodeId>> {
    let mut holders = BTreeMap::<_, Vec<_>>::new();
    for &other in &fleet.groups[group].servers {
        for key in missing(fleet.server(other).held(), fleet.server(server).held()) {
            holders.entry(key).or_default().push(other);
        }
    }
    holders
}

/// How many Sentinels send clients to `server`.
fn naming(fleet: &Fleet, group: usize, server: NodeId) -> usize {
    let beliefs = fleet
        .sentinels()
        .filter_map(|sentinel| fleet.belief(sentinel, group));
    beliefs
        .filter(|belief| belief.master == Some(server))
        .count()
}

/// The newest that a running Sentinel holds.
fn newest_epoch(fleet: &Fleet, group: usize) -> Option<u64> {
    let beliefs = fleet
        .sentinels()
        .filter_map(|sentinel| fleet.belief(sentinel, group));
    beliefs.map(|belief| belief.epoch).max()
}

/// Whether a Sentinel names `server` in the newest epoch, as after two forced failovers at one moment.
fn is_tied(fleet: &Fleet, group: usize, server: NodeId) -> bool {
    let newest = newest_epoch(fleet, group);
    let mut beliefs = fleet
        .sentinels()
        .filter_map(|sentinel| fleet.belief(sentinel, group));
    beliefs.any(|belief| belief.master == Some(server) && Some(belief.epoch) == newest)
}

impl Judge {
    pub fn note_deed(&mut self, fleet: &Fleet, server: NodeId, deed: Deed) {
        let Some(group) = fleet.nodes[server].group else {
            return;
        };
        self.note_confirmation(fleet, server, group, &deed);
        let ledger = &mut self.ledgers[group];
        let leads = server == ledger.head || server == fleet.master(group);
        // With nothing but stock peers, the run is a control: they are judged as ours would be.
        let judges_stock = fleet.ours().is_empty();
        match deed {
            Deed::Took(key) => {
                let is_rival = |&other: &NodeId| {
                    let has_claim =
                        fleet.server(other).promoted_at.is_some() || is_tied(fleet, group, other);
                    other != server && has_claim
                };
                let is_sole = server == ledger.head
                    && naming(fleet, group, server) >= fleet.layout.majority()
                    && !fleet.groups[group].servers.iter().any(is_rival);
                let write = Write {
                    taken_by: server,
                    taken_at: fleet.net.now,
                    held_at_an_order: false,
                    verdict: (!is_sole).then_some(Ok(Cause::SecondMaster)),
                };
                ledger.writes.insert(key, write);
            }
            Deed::Deleted(keys) => keys.iter().for_each(|key| _ = ledger.writes.remove(key)),
            Deed::Promoted(Some(node)) if fleet.ours().contains(&node) => {}
            Deed::Promoted(Some(node)) if judges_stock => {
                self.note_order(fleet, group);
                self.note_promotion(Subject { fleet, node }, group, server, Grounds::FAILURE);
            }
            Deed::Promoted(Some(_)) => self.note_stock_choice(fleet, group, server),
            Deed::Promoted(None) => ledger.explain(
                left_behind(fleet, group, server).into_keys(),
                Cause::Operator,
            ),
            Deed::RestartedWithout(keys) => {
                *ledger.starts.entry(server).or_default() += 1;
                let (servers, is_named) = (
                    &fleet.groups[group].servers,
                    naming(fleet, group, server) > 0,
                );
                for key in keys {
                    let Some(write) = ledger.writes.get_mut(&key) else {
                        continue;
                    };
                    let holds = |&other: &NodeId| fleet.server(other).held().contains(&key);
                    let is_the_cause = match write.verdict {
                        _ if leads => true,
                        Some(Ok(_)) => false,
                        // The promotion that replaced it may yet be forgotten.
                        None if is_named => true,
                        _ => !servers.iter().any(holds),
                    };
                    if is_the_cause {
                        write.verdict = Some(Ok(Cause::Restart));
                    }
                }
            }
            Deed::SyncedAway(keys) if leads => match fleet.server(server).pointed {
                Pointed::ByItsFile => ledger.explain(keys, Cause::Restart),
                Pointed::ByHand => ledger.explain(keys, Cause::Operator),
                Pointed::By(node) if ledger.overruled == Some((node, server)) => {
                    ledger.overruled = None;
                    ledger.explain(keys, Cause::NoMajority);
                }
                Pointed::By(node) if fleet.ours().contains(&node) => {
                    let chosen_in = self.claims[group]
                        .iter()
                        .map(|claim| claim.belief.epoch)
                        .max();
                    if newest_epoch(fleet, group) < chosen_in {
                        ledger.explain(keys, Cause::Forgotten);
                    }
                }
                Pointed::By(_) => ledger.explain(keys, Cause::StockPeer),
            },
            Deed::SyncedAway(_) | Deed::Confirmed(_) | Deed::LeftEmpty => {}
        }
    }

    pub(super) fn note_stock_choice(&mut self, fleet: &Fleet, group: usize, chosen: NodeId) {
        let ledger = &mut self.ledgers[group];
        ledger.head = chosen;
        ledger.explain(
            left_behind(fleet, group, chosen).into_keys(),
            Cause::StockPeer,
        );
    }

    pub(super) fn note_order(&mut self, fleet: &Fleet, group: usize) {
        let servers = fleet.groups[group].servers.iter();
        for key in servers.flat_map(|&server| fleet.server(server).held()) {
            if let Some(write) = self.ledgers[group].writes.get_mut(key) {
                write.held_at_an_order = true;
            }
        }
    }

    pub(super) fn note_promotion(
        &mut self,
        leader: Subject,
        group: usize,
        chosen: NodeId,
        grounds: Grounds,
    ) {
        let fleet = leader.fleet;
        let named = fleet
            .belief(leader.node, group)
            .and_then(|belief| belief.master);
        let master = named.unwrap_or(self.ledgers[group].head);
        for (key, holders) in left_behind(fleet, group, chosen) {
            let Some(write) = self.ledgers[group].writes.get(&key) else {
                continue;
            };
            if write.verdict.is_none() || holders.contains(&master) {
                let verdict = self
                    .verdict(leader, group, [master, chosen], grounds, write, &holders)
                    .map_err(|fault| {
                        let (chosen, master) = (fleet.label(chosen), fleet.label(master));
                        let at = (leader.now() - self.claims[group][0].at).as_secs_f64();
                        format!(
                            "at {at:.4} {leader} promoted {chosen} in place of {master}, {fault}"
                        )
                        .into()
                    });
                let write = self.ledgers[group].writes.get_mut(&key);
                write.expect("it was just read").verdict = Some(verdict);
            }
        }
        self.ledgers[group].head = chosen;
    }

    fn verdict(
        &self,
        leader: Subject,
        group: usize,
        [master, chosen]: [NodeId; 2],
        grounds: Grounds,
        write: &Write,
        holders: &[NodeId],
    ) -> Result<Cause, String> {
        if grounds == Grounds::Request {
            return Ok(Cause::Operator);
        }
        if grounds == Grounds::Restart && holders.contains(&master) {
            let is_recent =
                write.taken_by == master && leader.now() - write.taken_at < GUARD_WINDOW;
            let fault = || "which answered and had them from before its restart".to_owned();
            return is_recent.then_some(Cause::RestartGuard).ok_or_else(fault);
        }
        if self.is_premature(leader, group, master, chosen) {
            return Err("while stock would still have waited: it was not current, and came after the first attempt".to_owned());
        }
        holders
            .iter()
            .try_fold(Cause::OutOfReach, |cause, &holder| {
                let fault = || {
                    format!(
                        "where stock would have chosen {}",
                        leader.fleet.label(holder)
                    )
                };
                let passed_over = self.cause_to_pass_over(leader, group, [master, holder, chosen]);
                Ok(cause.max(passed_over.ok_or_else(fault)?))
            })
    }

    /// Returns how many acknowledged writes are gone, by cause.
    pub fn check_losses(&self, fleet: &Fleet) -> Tally {
        let mut causes = Tally::new();
        for (group, ledger) in self.ledgers.iter().enumerate() {
            let master = fleet.master(group);
            let mut gone = missing(fleet.acknowledged(group), fleet.server(master).held());
            if !fleet.is_running(master) || !fleet.server(master).is_master() {
                let elsewhere = left_behind(fleet, group, master);
                gone.retain(|key| !elsewhere.contains_key(key));
            }
            let mut faults = Vec::new();
            for write in gone.iter().filter_map(|key| ledger.writes.get(key)) {
                match &write.verdict {
                    _ if !write.held_at_an_order => *causes.entry(NO_ORDER).or_default() += 1,
                    Some(Ok(cause)) => *causes.entry(cause.name()).or_default() += 1,
                    Some(Err(fault)) => faults.push(fault.to_string()),
                    None => faults.push(format!(
                        "{} took one at {:.4} as the only master, and no promotion or restart explains it",
                        fleet.label(write.taken_by),
                        (write.taken_at - self.claims[group][0].at).as_secs_f64()
                    )),
                }
            }
            if let Some(fault) = faults.first() {
                panic!(
                    "losses: {} acknowledged writes are gone without a cause: {fault}",
                    faults.len()
                );
            }
        }
        causes
    }
}
