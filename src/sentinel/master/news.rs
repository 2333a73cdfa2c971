//! What servers and peers tell us that concerns more than the facts.

use super::Master;
use crate::config::{Address, Epoch, LogLevel, RunId};
use crate::resp::Frame;
use crate::sentinel::context::{Context, Outcome, Purpose, SaveTicket, ServerId};
use crate::sentinel::failover::{Failover, Kind, open_record};
use crate::sentinel::group::{Group, Hello, News};
use crate::sentinel::judge::{
    Unrelated, after_strangers_hello, belonging_of, is_strangers_hello, unrelated,
};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::orders::withdraw_unsent_orders;

/// The reply to `SENTINEL is-master-down-by-addr`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PeerAnswer {
    pub down: bool,
    pub leader: Option<RunId>,
    pub epoch: Epoch,
    /// `leader` and `epoch` may be told only once this is saved.
    pub after_save: Option<SaveTicket>,
}

impl Master {
    /// Returns what the reply shows of a server that has nothing to do with this master.
    pub fn server_replied(
        &mut self,
        cx: &mut Context,
        id: ServerId,
        purpose: Purpose,
        reply: &Frame,
    ) -> Option<Unrelated> {
        match self.group.server_replied(cx, id, purpose, reply)? {
            News::Paused {
                sent,
                length,
                refusal,
            } => {
                let server = self.group.server(id)?;
                let pauses = &mut self.write_pauses;
                match refusal {
                    Some(error) => pauses.pause_refused(cx, &self.group, server, &error),
                    None => pauses.pause_answered(cx, server, sent, length),
                }
                None
            }
            News::Unpaused => {
                self.write_pauses.unpause_answered(self.group.server(id)?);
                None
            }
            News::Offset(offset) => {
                self.group.note_offset(cx, id, offset);
                None
            }
            News::Report(report) => {
                let change = self.group.note_report(cx, id, *report)?;
                self.write_pauses.reported(id, change.rebooted);
                let belonging = belonging_of(&self.group, cx, id, change.rebooted)?;
                self.group.set_belonging(cx, id, belonging);
                if change.rebooted && self.failover().and_then(Failover::promoted) == Some(id) {
                    // It may have lost its data, which no replica must be told to copy.
                    self.stand_down(cx, "the new master has restarted");
                }
                self.group.learn_from(cx, id, change);
                unrelated(&self.group, cx, id)
            }
        }
    }

    /// `wants_vote` holds even if the `candidate` that it named is malformed.
    pub fn answer_peer(
        &mut self,
        cx: &mut Context,
        links: &PeerLinks,
        wants_vote: bool,
        candidate: Option<(RunId, Epoch)>,
    ) -> PeerAnswer {
        let asked_about = self.group.master().id;
        if let Some((candidate, epoch)) = candidate {
            self.consider_candidate(cx, links, candidate, epoch);
        }
        if self.group.master().id != asked_about {
            return PeerAnswer::default();
        }
        let leeway = self.leeway();
        let down = self
            .detection
            .asked_by_peer(cx, &mut self.group, links, leeway);
        let vote = self.vote();
        match cx.saving.outcome(vote.ticket) {
            saved if wants_vote && saved != Some(false) => PeerAnswer {
                down,
                leader: vote.leader,
                epoch: vote.epoch,
                after_save: saved.is_none().then_some(vote.ticket),
            },
            _ => PeerAnswer {
                down,
                ..PeerAnswer::default()
            },
        }
    }

    fn consider_candidate(
        &mut self,
        cx: &mut Context,
        links: &PeerLinks,
        candidate: RunId,
        epoch: Epoch,
    ) {
        cx.raise_epoch(epoch);
        // An operator's failover must not give way to an election that too few Sentinels are left to decide.
        let is_forcing = self.failover().is_some_and(|it| it.kind() == Kind::Forced);
        if is_forcing && !self.group.can_reach_majority(links) {
            return;
        }
        let has_moved_on = self.group.named_master().id != self.group.master().id;
        if self.leading_in().is_some_and(|own| own < epoch) {
            self.stand_down(cx, "a peer stands in a higher epoch");
        }
        if has_moved_on {
            self.group.announce_soon();
        } else if !self.is_paused_by_operator(cx) {
            self.election
                .asked_for_vote(cx, &mut self.group, candidate, epoch);
        }
    }

    /// True if the sender is a known peer at a new address.
    pub fn take_hello(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        hello: &Hello<'_>,
    ) -> bool {
        let group = &mut self.group;
        if group.is_rediscovering(cx.now) {
            return false;
        }
        let named = hello.master();
        let is_placed = group.server_at(&named, &cx.names).is_some() || cx.can_place(&named.host);
        let moved = group.meet_peer(cx, links, hello);
        cx.raise_epoch(hello.current_epoch.max(hello.config_epoch));
        if hello.config_epoch > group.config_epoch() && (is_placed || cx.options.resolve_hostnames)
        {
            self.adopt_config(cx, links, hello, named);
        } else if hello.config_epoch == group.config_epoch() && is_placed {
            self.repair.peer_named(cx, group, &named);
        }
        moved
    }

    /// True if the hello, which came through a server that may not be ours, is another deployment's.
    pub fn refuses_hello(
        &mut self,
        cx: &mut Context,
        links: &PeerLinks,
        hello: &Hello<'_>,
        via: ServerId,
    ) -> bool {
        if !is_strangers_hello(&self.group, cx, links, hello) {
            return false;
        }
        let sender = hello.sender();
        let name = hello.master_name;
        let named = hello.master();
        let advice = "If it is right, adopt it with SENTINEL RESET or MONITOR.";
        cx.drop_hello(
            "foreign hello",
            format_args!("{sender} seems to watch another {name}, at {named}. {advice}"),
        );
        if let Some(server) = self.group.server(via) {
            let belonging = after_strangers_hello(server.listing.belonging());
            self.group.set_belonging(cx, via, belonging);
        }
        true
    }

    fn adopt_config(
        &mut self,
        cx: &mut Context,
        links: &PeerLinks,
        hello: &Hello<'_>,
        named: Address,
    ) {
        let epoch = hello.config_epoch;
        let is_ours = |group: &Group, cx: &Context| group.master().is_at(&named, &cx.names);
        if self
            .leading_in()
            .is_some_and(|own| own <= epoch || !is_ours(&self.group, cx))
        {
            self.stand_down(cx, "a peer has a newer master");
        }
        let vote = self.vote();
        let group = &mut self.group;
        group.chosen_in(epoch);
        cx.saving.request();
        if is_ours(group, cx) {
            return self.start_afresh(cx);
        }
        withdraw_unsent_orders(cx, group);
        if let Some(peer) = group.peer(hello.id) {
            group.emit_for_peer(cx, links, LogLevel::Warning, "+config-update-from", peer);
        }
        let known = group.server_at(&named, &cx.names).map(|server| server.id);
        let next = known.unwrap_or_else(|| group.add_replica(cx, named));
        let mut record = open_record(cx, group, epoch, None, self.detection.why_down(group));
        record.leader = vote
            .leader
            .filter(|&leader| vote.epoch == epoch && leader != cx.id);
        record.note = Some(format!("announced by {}", hello.id));
        self.switch_to(cx, next);
        record.new_master = Some(self.group.master().address(cx));
        let former = record.old_master.clone();
        cx.file_record(record, Outcome::Observed);
        self.group.reconfigure_clients(cx, "observer", &former);
    }

    pub fn stalled(&mut self, cx: &mut Context) {
        self.stand_down(cx, "this Sentinel was stalled");
    }
}
