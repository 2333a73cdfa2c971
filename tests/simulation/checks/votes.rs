//! One vote per master and epoch, on disk first. An automatic promotion needs a majority and the quorum.

use redis_sentinel_rs::config::{MasterConfig, RunId};
use redis_sentinel_rs::resp::Frame;
use redis_sentinel_rs::sentinel::Instant;

use super::grounds::Grounds;
use super::holdings::Promotion;
use super::{Judge, Subject};
use crate::world::network::NodeId;
use crate::world::wire;

const FEWEST_VOTERS: u32 = 3;

/// One try at leading a failover.
pub struct Attempt {
    /// Known from the vote that it gives itself.
    pub epoch: Option<u64>,
    pub forced: bool,
    pub grounds: Grounds,
    pub elected: bool,
    pub ended: Option<Instant>,
    /// Why it may no longer promote.
    pub void: Option<&'static str>,
    pub promotion: Option<Promotion>,
    /// One bit for each other Sentinel whose vote has reached it.
    voters: u64,
}

impl Attempt {
    fn new(grounds: Grounds) -> Self {
        Self {
            epoch: None,
            forced: false,
            grounds,
            elected: false,
            ended: None,
            void: None,
            promotion: None,
            voters: 0,
        }
    }
}

pub fn saved_master<'a>(who: Subject<'a>, group: usize) -> Option<&'a MasterConfig> {
    who.fleet
        .daemon(who.node)
        .on_disk
        .masters
        .iter()
        .find(|master| master.name == who.fleet.groups[group].name)
        .map(AsRef::as_ref)
}

impl Judge {
    /// A vote that has left the process: in a reply, or as its own share of a majority.
    pub(super) fn check_vote(&mut self, who: Subject, group: usize, candidate: RunId, epoch: u64) {
        self.count("votes");
        // A file that no longer lists the master still holds the vote in its current epoch.
        let disk = &who.fleet.daemon(who.node).on_disk;
        let saved = saved_master(who, group)
            .map_or(disk.current_epoch, |master| master.leader_epoch)
            .get();
        assert!(
            saved >= epoch,
            "one vote: {who} used its vote of epoch {epoch} with only epoch {saved} on disk"
        );
        let earlier = *self
            .votes
            .entry((who.id(), group, epoch))
            .or_insert(candidate);
        assert!(
            earlier == candidate,
            "one vote: {who} voted for {earlier} and for {candidate} in epoch {epoch}"
        );
    }

    pub(super) fn check_vote_request(&mut self, who: Subject, group: usize, epoch: u64) {
        self.check_vote(who, group, who.id(), epoch);
    }

    pub(super) fn stood(&mut self, who: Subject, group: usize) {
        let grounds = match std::mem::take(&mut self.watches[who.node].masters[group].was_asked) {
            true => Grounds::Request,
            false => self.check_grounds(who, group),
        };
        let master = &mut self.watches[who.node].masters[group];
        master.attempt = Some(Attempt {
            forced: std::mem::take(&mut master.may_force),
            ..Attempt::new(grounds)
        });
    }

    pub(super) fn stood_for_renewal(&mut self, who: Subject, group: usize) {
        self.watches[who.node].masters[group].attempt = Some(Attempt::new(Grounds::FAILURE));
    }

    /// The event does not name the master. A vote for itself follows straight on the start of an attempt.
    pub(super) fn voted(&mut self, who: Subject, candidate: &str, epoch: &str) {
        let attempts = self.watches[who.node]
            .masters
            .iter_mut()
            .filter_map(|master| master.attempt.as_mut());
        for attempt in
            attempts.filter(|attempt| attempt.epoch.is_none() && candidate == who.id().as_str())
        {
            attempt.epoch = epoch.parse().ok();
        }
    }

    pub(super) fn vote_received(
        &mut self,
        who: Subject,
        group: usize,
        voter: NodeId,
        reply: &Frame,
    ) {
        let voter = self.bit_of_node(voter);
        if let Some(attempt) = &mut self.watches[who.node].masters[group].attempt
            && let Some((_, Some(vote))) = wire::opinion(reply)
            && attempt.epoch.is_some_and(|epoch| vote == (who.id(), epoch))
        {
            attempt.voters |= voter;
        }
    }

    pub(super) fn check_election(&mut self, who: Subject, group: usize) {
        self.check_peers(who, group);
        let master = &mut self.watches[who.node].masters[group];
        let attempt = master
            .attempt
            .as_mut()
            .unwrap_or_else(|| panic!("majority: {who} was elected without standing"));
        attempt.elected = true;
        if let Some(record) = who
            .fleet
            .record(who.node, group)
            .filter(|_| !attempt.forced)
        {
            let (votes, known, quorum) = (
                attempt.voters.count_ones() + 1,
                master.peers.count_ones() + 1,
                record.options().quorum,
            );
            assert!(
                votes * 2 > known && votes >= quorum,
                "majority: {who} leads with {votes} of {known} votes and a quorum of {quorum}"
            );
            self.count("elections won");
        }
    }

    /// A majority means nothing if the list that it is a majority of can shrink at will.
    pub(super) fn check_peers(&mut self, who: Subject, group: usize) {
        let master = &mut self.watches[who.node].masters[group];
        let was_told = std::mem::take(&mut master.may_drop_peers);
        let Some(record) = who.fleet.record(who.node, group) else {
            return;
        };
        if std::mem::replace(&mut master.peers_listed, record.peer_count()) == record.peer_count() {
            return;
        }
        let after = self.bits_of(
            record
                .peers(who.now())
                .filter_map(|peer| peer.instance.run_id.copied()),
        );
        let watch = &mut self.watches[who.node];
        let before = std::mem::replace(&mut watch.masters[group].peers, after);
        // A node that comes back under a new id may take over its own entry.
        let has_new_id = |node| self.bits_of_node(node) & after & !before != 0;
        let renamed = self.ids.iter().filter(|entry| has_new_id(entry.1));
        let dropped = before & !after & !self.bits_of(renamed.map(|entry| entry.0));
        if dropped == 0 || was_told {
            return;
        }
        let options = record.options();
        let watch = &self.watches[who.node];
        let silent_for = |node: NodeId| watch.silences.length(who.fleet.net.ip_of(node), who.now());
        let was_listed = |node| before & self.bits_of_node(node) != 0;
        let answering = who
            .fleet
            .sentinels()
            .filter(|&node| was_listed(node) && silent_for(node) <= options.down_after);
        let (answering, known) = (answering.count() as u32 + 1, before.count_ones() + 1);
        assert!(
            options.forget_after.is_some(),
            "majority: {who} dropped a peer unasked"
        );
        assert!(
            dropped.count_ones() == 1,
            "majority: {who} forgot several peers at once"
        );
        // It may take over a removal that a peer has made with a majority of its own.
        let is_taken_over = self.forgotten_peers[group] & dropped != 0;
        self.forgotten_peers[group] |= dropped;
        assert!(
            answering * 2 > known || is_taken_over,
            "majority: {who} forgot a peer while {answering} of {known} answered"
        );
        assert!(
            known > FEWEST_VOTERS.max(options.quorum),
            "majority: {who} shrank to {} voters",
            known - 1
        );
        self.count("peers forgotten");
    }
}
