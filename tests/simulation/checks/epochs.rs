//! A master's config epoch never goes down, and the higher one wins everywhere.

use redis_sentinel_rs::sentinel::Instant;

use super::votes::saved_master;
use super::{Judge, Subject};
use crate::world::fleet::Belief;
use crate::world::wire::Hello;

/// In place of a saved epoch, from `SENTINEL REMOVE` until the disk shows the master starting over.
pub const REMOVED: u64 = u64::MAX;

pub struct Claim {
    pub belief: Belief,
    /// When the first Sentinel named it.
    pub at: Instant,
}

impl Judge {
    pub(super) fn check_belief(&mut self, who: Subject, group: usize) {
        let master = &mut self.watches[who.node].masters[group];
        let Some(now) = who.fleet.belief(who.node, group) else {
            return;
        };
        let (epoch, heard) = (now.epoch, master.heard_epoch);
        assert!(
            epoch >= heard,
            "epochs: {who} stays in epoch {epoch} after a peer told it of epoch {heard}"
        );
        let before = match master.belief.replace(now) {
            Some(before) if before != now => before,
            Some(_) => return,
            None => return self.note_claim(who, group, now),
        };
        assert!(
            epoch >= before.epoch,
            "epochs: {who} went back from epoch {} to {epoch}",
            before.epoch
        );
        assert!(
            epoch > before.epoch || before.master.is_none(),
            "epochs: {who} changed its master within epoch {epoch}"
        );
        let named = now
            .master
            .filter(|&server| who.fleet.nodes[server].group == Some(group));
        assert!(
            named.is_some(),
            "epochs: {who} names a master that is not of this deployment"
        );

        // It may name only what some Sentinel has named before, or what it has brought about itself.
        let is_own = master
            .attempt
            .as_ref()
            .is_some_and(|attempt| attempt.elected && attempt.epoch == Some(epoch));
        let claims = &self.claims[group];
        let tied = || {
            claims
                .iter()
                .filter(|claim| claim.belief.epoch == before.epoch)
        };
        // One server under two addresses ties with itself, for a Sentinel that cannot reach it to find that out.
        let addresses = who
            .fleet
            .net
            .addresses
            .iter()
            .filter(|entry| Some(entry.1) == now.master);
        let settles_tie = (tied().count() > 1 || addresses.count() > 1)
            && tied().any(|claim| claim.belief.master == now.master);
        let is_known = claims.iter().any(|claim| claim.belief == now);
        assert!(
            is_known || is_own || settles_tie,
            "epochs: {who} made up the master of epoch {epoch}"
        );
        self.note_claim(who, group, now);
    }

    pub(super) fn note_claim(&mut self, who: Subject, group: usize, belief: Belief) {
        if self.claims[group]
            .iter()
            .all(|claim| claim.belief != belief)
        {
            // Stock also names a server that refused its order, if that one was a master already.
            if let Some(master) = belief
                .master
                .filter(|_| !who.fleet.ours().contains(&who.node))
            {
                self.note_stock_choice(who.fleet, group, master);
            }
            self.claims[group].push(Claim {
                belief,
                at: who.now(),
            });
        }
    }

    pub(super) fn check_saved_epochs(&mut self, who: Subject) {
        for group in 0..who.fleet.groups.len() {
            let epoch = saved_master(who, group).map_or(0, |master| master.config_epoch.get());
            let highest = self.saved_epochs.entry((who.id(), group)).or_default();
            assert!(
                epoch >= *highest || *highest == REMOVED,
                "epochs: the file of {who} went from epoch {highest} to {epoch}"
            );
            if *highest != REMOVED || epoch == 0 {
                *highest = epoch;
            }
        }
    }

    pub(super) fn check_hello(&mut self, who: Subject, payload: &[u8]) {
        let hello = Hello::parse(payload).unwrap_or_else(|| panic!("{who} sent a malformed hello"));
        let group = who
            .fleet
            .group_named(hello.name)
            .expect("a hello names a master");
        let (epoch, master) = (
            hello.config_epoch,
            &mut self.watches[who.node].masters[group],
        );
        let earlier = std::mem::replace(&mut master.announced_epoch, epoch);
        assert!(
            epoch >= earlier,
            "epochs: {who} announced epoch {epoch} after epoch {earlier}"
        );
        let announced = Some(Belief {
            master: who.fleet.net.node_named(hello.master.0),
            epoch,
        });
        let is_true = announced == master.belief || announced == who.fleet.belief(who.node, group);
        assert!(
            is_true,
            "epochs: {who} announces another master in epoch {epoch} than it gives to clients"
        );
    }

    pub(super) fn hello_received(&mut self, who: Subject, payload: &[u8]) {
        let Some(hello) = Hello::parse(payload) else {
            return;
        };
        let Some((group, sender)) = who
            .fleet
            .group_named(hello.name)
            .zip(self.node_with_id(hello.id))
        else {
            return;
        };
        let sender = self.bit_of_node(sender);
        let master = &mut self.watches[who.node].masters[group];
        // A sender that it lists under an earlier id is a stranger to it.
        let is_listed = || {
            let record = who.fleet.record(who.node, group);
            record.is_some_and(|record| {
                record
                    .peers(who.now())
                    .any(|peer| peer.instance.run_id == Some(&hello.id))
            })
        };
        if hello.config_epoch > master.heard_epoch && master.peers & sender != 0 && is_listed() {
            master.heard_epoch = hello.config_epoch;
        }
    }
}
