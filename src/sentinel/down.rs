//! Deciding that an instance is down: alone (SDOWN), and for a master with a quorum (ODOWN).

use std::time::Duration;

use super::Instant;
use super::context::Context;
use super::judge::selection::is_late;
use super::link::Link;
use super::master::{Master, dialect};
use super::peer::Peer;
use super::peer_links::PeerLinks;
use super::replica::Replica;
use super::report::Role;
use super::server::Server;
use super::time::{millis, seconds, widening_pause};
use crate::config::LogLevel;

const QUICKEST_ASK: Duration = millis(5);
/// A server's own `FAILOVER` command forms a ring for a moment.
const LONGEST_RING_GRACE: Duration = seconds(2);
/// A leader that has swapped the roles tells us so within this.
const SWAP_GRACE: Duration = millis(500);
const ANSWER_LIFE_IN_ASKS: u32 = 5;

fn is_silent(cx: &mut Context, link: &Link, down_after: Duration) -> bool {
    link.silent_since
        .is_some_and(|since| cx.reached(since + down_after))
}

/// Records a verdict. Returns the name of the event if it is a change.
fn change(
    since: &mut Option<Instant>,
    is_down: bool,
    now: Instant,
    names: [&'static str; 2],
) -> Option<&'static str> {
    (since.is_some() != is_down).then(|| {
        *since = is_down.then_some(now);
        names[usize::from(is_down)]
    })
}

const SDOWN: [&str; 2] = ["-sdown", "+sdown"];

impl Master {
    pub fn judge_health(&mut self, cx: &mut Context, links: &PeerLinks) {
        self.note_signs_of_life(cx);
        self.redial_if_others_are_back(cx, links);
        let down_after = self.options.down_after;
        let is_down = is_silent(cx, &self.server.link, down_after) | self.is_unfit_to_serve(cx);
        if let Some(name) = change(&mut self.server.down_since, is_down, cx.now, SDOWN) {
            self.server.script_kill_sent = false;
            self.peers.iter_mut().for_each(Peer::forget_answers);
            self.emit(cx, LogLevel::Warning, name);
        }
        for at in 0..self.replicas.len() {
            let replica = &mut self.replicas[at];
            let is_down = is_silent(cx, &replica.server.link, down_after);
            if let Some(name) = change(&mut replica.server.down_since, is_down, cx.now, SDOWN) {
                replica.server.script_kill_sent = false;
                if !is_down {
                    replica.server.returned_at = cx.now;
                }
                if !replica.hidden {
                    self.emit_for(cx, LogLevel::Warning, name, &self.replicas[at].server);
                }
            }
        }
        for at in 0..self.peers.len() {
            let peer = &mut self.peers[at];
            let is_down = is_silent(cx, &links[peer.link].link, down_after);
            if let Some(name) = change(&mut peer.down_since, is_down, cx.now, SDOWN) {
                self.emit_for_peer(cx, links, LogLevel::Warning, name, &self.peers[at]);
            }
        }
        self.judge_agreement(cx, links);
        self.note_returns();
        // The first report after the master's loss dates a promotion by hand, and one after SDOWN allows a choice.
        let link = &self.server.link;
        let lost = link.silent_since.filter(|_| link.commands.is_failing());
        if let Some(since) = self.server.down_since.or(lost) {
            for replica in &mut self.replicas {
                replica
                    .server
                    .want_report(cx, dialect(&self.options), since);
            }
        }
    }

    /// A wait that began anew with every return would never end for a replica that keeps stalling.
    fn note_returns(&mut self) {
        let wait = self.options.failover_timeout.saturating_mul(2);
        for Replica { server, .. } in &mut self.replicas {
            if !is_late(self.first_agreed, server.ready_since)
                || server.returned_at >= server.ready_since + wait
            {
                server.ready_since = server.returned_at;
            }
        }
    }

    fn note_signs_of_life(&mut self, cx: &Context) {
        let server = &self.server;
        let answered = server.link.last_valid_reply;
        if self.restart.is_none() && server.role == Role::Master && !server.is_left_alone(cx.now) {
            self.last_intact = self.last_intact.max(answered);
        }
        if server.down_since.is_none() && answered > self.first_agreed {
            self.first_agreed = None;
        }
    }

    /// The ways in which a master that answers can still be down.
    fn is_unfit_to_serve(&mut self, cx: &mut Context) -> bool {
        let (server, options) = (&self.server, &self.options);
        let is_still_booting = !options.reboot_down_after.is_zero()
            && server.booting
            && server
                .restarted_at
                .is_some_and(|at| cx.reached(at + options.reboot_down_after));
        let is_replica = server.role == Role::Replica
            && cx.reached(
                server.role_since + options.down_after + cx.periods.info.saturating_mul(2),
            );
        let is_swapped = self.successor(cx).is_some() && cx.reached(server.role_since + SWAP_GRACE);
        is_still_booting
            | is_swapped
            | is_replica
            | server.is_foreign()
            | self.has_lost_data()
            | self.is_in_ring(cx)
    }

    /// The listed server that the master is in sync with, if that is a master. The server's own `FAILOVER` command
    /// leaves them so, and so does `REPLICAOF` by hand.
    pub fn successor(&self, cx: &Context) -> Option<&Server> {
        let report = self
            .server
            .current_report()
            .filter(|report| report.is_linked() && report.requested >= self.adopted)?;
        let server = self.server_at(&report.upstream.as_ref()?.address, &cx.names)?;
        let feeds_it = server
            .report_since(self.server.role_since)
            .is_some_and(|own| own.is_master() && own.history == report.history);
        (feeds_it && server.down_since.is_none() && !server.is_foreign()).then_some(server)
    }

    fn is_in_ring(&mut self, cx: &mut Context) -> bool {
        if self.server.role == Role::Master {
            self.ring_since = None;
            return false;
        }
        let since = self.server.role_since;
        for replica in &mut self.replicas {
            replica
                .server
                .want_report(cx, dialect(&self.options), since);
        }
        // A chain of replicas that is longer than the list of servers has come round on itself.
        let chain = std::iter::successors(Some(&self.server), |server| {
            let next = self.server_at(
                &server.current_report()?.upstream.as_ref()?.address,
                &cx.names,
            )?;
            next.report_since(self.adopted).map(|_| next)
        });
        let is_ring = chain.take(self.replicas.len() + 2).count() == self.replicas.len() + 2;
        // Promoting one of them breaks the ring, and the master must stay down until that is confirmed.
        if !is_ring && self.failover.is_none() {
            self.ring_since = None;
        } else if is_ring && self.ring_since.is_none() {
            self.ring_since = Some(cx.now);
        }
        // A server that is away may return with the newest data, so it gets as long as it would under stock.
        let is_whole = self.failover.is_some()
            || self.listed_replicas().all(|replica| {
                replica.server.link.is_usable() && replica.server.down_since.is_none()
            });
        let grace = self.options.down_after.min(LONGEST_RING_GRACE);
        let is_down = self
            .ring_since
            .is_some_and(|since| is_whole && cx.reached(since + grace));
        if is_down && self.server.down_since.is_none() {
            self.say(
                cx,
                LogLevel::Warning,
                format_args!(
                    "the servers follow each other in a ring, so none of them is a master."
                ),
            );
        }
        is_down
    }

    fn judge_agreement(&mut self, cx: &mut Context, links: &PeerLinks) {
        let life = cx.periods.ask.saturating_mul(ANSWER_LIFE_IN_ASKS);
        for peer in &mut self.peers {
            peer.agrees_since
                .take_if(|&mut since| cx.reached(since + life));
        }
        let agreeing = self.server.down_since.map_or(0, |_| {
            1 + self.count_peers(links, |peer| peer.agrees_since.is_some())
        });
        let quorum = self.options.quorum as usize;
        let is_down = agreeing > 0 && agreeing >= quorum;
        if is_down {
            self.first_agreed.get_or_insert(cx.now);
        }
        match change(
            &mut self.agreed_down_since,
            is_down,
            cx.now,
            ["-odown", "+odown"],
        ) {
            Some(name) if is_down => self.emit_with(
                cx,
                LogLevel::Warning,
                name,
                format_args!("#quorum {agreeing}/{quorum}"),
            ),
            Some(name) => self.emit(cx, LogLevel::Warning, name),
            None => {}
        }
    }

    /// Whether a quorum has found the master down since it was last given a fresh dial.
    pub fn is_surely_down(&self, cx: &mut Context, links: &PeerLinks) -> bool {
        let agrees = |peer: &Peer| peer.agrees_since.is_some_and(|at| at >= self.redial.since);
        self.agreed_down_since.is_some()
            && !self.awaits_redial(cx)
            && 1 + self.count_peers(links, agrees) >= self.options.quorum as usize
    }

    /// How many different Sentinels are among the peers that pass `test`.
    pub fn count_peers(&self, links: &PeerLinks, test: impl Fn(&Peer) -> bool) -> usize {
        let is_first = |at: usize| {
            !self.peers[..at]
                .iter()
                .any(|earlier| test(earlier) && earlier.is_same_as(&self.peers[at], links))
        };
        (0..self.peers.len())
            .filter(|&at| test(&self.peers[at]) && is_first(at))
            .count()
    }

    /// Asks the peers whether the master is down, and for their votes during an election.
    pub fn ask_peers(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let election = self.election_in_progress();
        let Some(since) = election.map(|(_, since)| since).or(self.server.down_since) else {
            return;
        };
        let (topic, address) = (self.topic(), self.server.address(cx));
        let (since, has_seen_master) = (since.max(self.redial.since), self.last_intact.is_some());
        for peer in &mut self.peers {
            let shared = &mut links[peer.link];
            if !has_seen_master {
                peer.want_status(
                    cx,
                    shared,
                    topic,
                    &self.name,
                    self.server.down_since.unwrap_or(since),
                );
            }
            let is_satisfied = match election {
                Some((epoch, _)) => peer.vote.is_some_and(|(_, voted)| voted >= epoch),
                None => peer.agrees_since.is_some(),
            };
            let is_due = match peer.opinion_asked {
                Some(question) if question.sent >= since && !question.is_lost(shared) => {
                    let quickest = if is_satisfied {
                        cx.periods.ask
                    } else {
                        QUICKEST_ASK.max(shared.link.lag(cx.now) + cx.saving.delay())
                    };
                    question.answered
                        && cx.reached(
                            question.sent
                                + widening_pause(question.sent - since, quickest, cx.periods.ask),
                        )
                }
                _ => true,
            };
            if is_due && shared.has_room() {
                peer.ask_opinion(
                    cx,
                    shared,
                    topic,
                    &address,
                    election.map(|(epoch, _)| epoch),
                );
            }
        }
    }

    /// A peer that asks about the master has found it down, so those who disagreed may have changed their minds.
    pub fn ask_dissenters_again(&mut self) {
        for peer in self
            .peers
            .iter_mut()
            .filter(|peer| peer.agrees_since.is_none() && self.agreed_down_since.is_none())
        {
            peer.opinion_asked.take_if(|question| question.answered);
        }
    }
}
