//! The facts behind the answer to "would a failover work now?", beyond those that stock replies show.

use std::time::Duration;

use super::judge::selection::objection;
use super::server::Server;
use super::survey::Facts;
use super::{Instant, MasterView, Unfit, WaitNotice};
use crate::config::{Address, Epoch};

#[derive(Clone, Debug)]
pub struct ServerHealth<'a> {
    pub offset: Option<u64>,
    pub has_append_log: Option<bool>,
    /// Whether `min-replicas-to-write` is in force.
    pub requires_replicas: Option<bool>,
    /// `None` until a survey has reached it.
    pub facts: Option<&'a Facts>,
}

#[derive(Clone, Debug)]
pub struct ReplicaHealth<'a> {
    pub server: ServerHealth<'a>,
    pub unfit: Option<Unfit>,
    /// In bytes, from one report of the master where that lists the replica.
    pub lag: Option<u64>,
    /// Another master of ours that lists the same server, and whose data it holds.
    pub belongs_to: Option<&'a str>,
}

/// What a peer said about this master when it was last asked.
#[derive(Clone, Copy, Debug)]
pub struct PeerHealth<'a> {
    pub answers: bool,
    /// It said so in the last survey, and the pause has not run out.
    pub is_paused: bool,
    pub opinion: Option<PeerOpinion<'a>>,
}

#[derive(Clone, Copy, Debug)]
pub struct PeerOpinion<'a> {
    pub age: Duration,
    /// `None` if it does not monitor a master of this name.
    pub master: Option<&'a Address>,
    pub names_our_master: bool,
    pub config_epoch: Epoch,
    pub quorum: Option<u32>,
}

fn server_health(server: &Server) -> ServerHealth<'_> {
    let report = server.report.as_ref();
    ServerHealth {
        offset: report.and_then(|report| report.offset),
        has_append_log: report.and_then(|report| report.has_append_log),
        requires_replicas: report.map(|report| report.requires_replicas),
        facts: server.facts.as_deref(),
    }
}

impl<'a> MasterView<'a> {
    pub fn paused_for(&self, now: Instant) -> Option<Duration> {
        self.master
            .maintenance
            .until
            .filter(|&until| now < until)
            .map(|until| until - now)
    }

    /// The votes that an election needs: a majority of all known Sentinels, and at least the quorum.
    pub fn votes_needed(&self) -> usize {
        self.master.votes_needed()
    }

    /// The different Sentinels that answer, this one included.
    pub fn answering_sentinels(&self) -> usize {
        let links = &self.state.peer_links;
        1 + self.master.count_peers(links, |peer| peer.answers(links))
    }

    pub fn master_health(&self) -> ServerHealth<'a> {
        server_health(self.master.current())
    }

    /// In the order of `replicas`.
    pub fn replica_health(&self) -> impl Iterator<Item = ReplicaHealth<'a>> + use<'a> {
        let (master, state, cx) = (self.master, self.state, &self.state.cx);
        let group = master.group(cx, Instant::ORIGIN);
        master.shown_replicas().map(move |server| {
            let lag = master.current().report.as_ref().and_then(|report| {
                let mut lines = report.replicas.iter();
                let listed = lines.find(|listed| server.is_at(&listed.address, &cx.names));
                let own = server
                    .report
                    .as_ref()
                    .filter(|own| own.history == report.history);
                let offset = listed
                    .and_then(|listed| listed.offset)
                    .max(own.and_then(|own| own.offset));
                Some(report.offset?.saturating_sub(offset?))
            });
            let member = group.members.iter().find(|member| member.id == server.id);
            ReplicaHealth {
                server: server_health(server),
                unfit: member.and_then(|member| objection(&group, member, cx.now)),
                lag,
                belongs_to: state.other_master_of(server),
            }
        })
    }

    pub fn waits(&self) -> Vec<WaitNotice> {
        self.master.wait_notices(&self.state.cx)
    }

    /// In the order of `peers`.
    pub fn peer_health(&self, now: Instant) -> impl Iterator<Item = PeerHealth<'a>> + use<'a> {
        let (master, state) = (self.master, self.state);
        master.peers.iter().map(move |peer| PeerHealth {
            answers: peer.answers(&state.peer_links),
            is_paused: now < peer.paused_until,
            opinion: peer.status.as_deref().map(|status| PeerOpinion {
                age: now - status.asked,
                master: status.address.as_ref(),
                names_our_master: status
                    .address
                    .as_ref()
                    .is_some_and(|address| master.is_current_at(&state.cx, address)),
                config_epoch: status.config_epoch,
                quorum: status.quorum,
            }),
        })
    }
}
