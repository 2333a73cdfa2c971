//! The facts behind the answer to "would a failover work now?", beyond those that stock replies show.

use std::time::Duration;

use super::view::MasterView;
use crate::config::{Address, Epoch, RunId};
use crate::sentinel::context::Instant;
use crate::sentinel::group::{Group, ProbeResults, Server};
use crate::sentinel::judge::{
    Coverage, SelectionCriteria, Unfit, Wait, WaitNotice, coverage, objection, why_held,
};
use crate::sentinel::master::Master;

#[derive(Clone, Debug)]
pub struct ServerHealth<'a> {
    pub offset: Option<u64>,
    pub has_append_log: Option<bool>,
    /// Whether `min-replicas-to-write` is in force.
    pub requires_replicas: Option<bool>,
    pub last_fork: Option<Duration>,
    pub has_memory_limit: bool,
    /// `RANDOMKEY` would never return on it during a pause, once its keys have expired.
    pub may_hang_in_pause: bool,
    /// `None` until an inspection has reached it.
    pub facts: Option<&'a ProbeResults>,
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
    /// It said so in the last inspection, and the pause has not run out.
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
        last_fork: report.and_then(|report| report.last_fork),
        has_memory_limit: report.is_some_and(|report| report.has_memory_limit),
        may_hang_in_pause: report.is_some_and(|report| {
            report.has_only_expiring_keys && matches!(report.version, Some((6, 2) | (7, 0)))
        }),
        facts: server.probed.as_deref(),
    }
}

impl<'a> MasterView<'a> {
    pub fn paused_for(&self, now: Instant) -> Option<Duration> {
        self.master.pause().left(now)
    }

    /// The peers that `forget-after` has removed, newest first.
    pub fn forgotten_peers(&self) -> &'a [RunId] {
        self.group.forgotten()
    }

    pub fn is_fenced(&self) -> bool {
        self.master.is_fenced()
    }

    pub fn coverage(&self) -> Option<Coverage> {
        coverage(self.group, &self.state.cx, &self.state.peer_links)
    }

    /// Whether a quorum finds the master down, and `min-replicas-to-failover` forbids a failover.
    pub fn is_held(&self) -> bool {
        self.master.is_held()
    }

    /// Why that option forbids a failover, or would if the master failed now.
    pub fn why_held(&self) -> Option<String> {
        let master = self.group.named_master();
        let would_answer =
            |server: &Server| master.down_since.is_some() || !server.is_same_as(master);
        why_held(self.group, &self.state.cx, would_answer)
            .filter(|_| self.master.failover().is_none())
    }

    /// The votes that an election needs: a majority of all known Sentinels, and at least the quorum.
    pub fn votes_needed(&self) -> usize {
        self.group.votes_needed()
    }

    /// The different Sentinels that answer, this one included.
    pub fn answering_sentinels(&self) -> usize {
        let links = &self.state.peer_links;
        1 + self.group.count_peers(links, |peer| peer.answers(links))
    }

    pub fn master_health(&self) -> ServerHealth<'a> {
        server_health(self.group.named_master())
    }

    /// In the order of `replicas`.
    pub fn replica_health(&self) -> impl Iterator<Item = ReplicaHealth<'a>> + use<'a> {
        let group = self.group;
        let view = *self;
        let cx = &self.state.cx;
        let criteria = SelectionCriteria::of(group, cx, Instant::ORIGIN);
        group.shown_replicas().map(move |server| {
            let lag = group.named_master().report.as_ref().and_then(|report| {
                let listed = server.line_in(report, &cx.names);
                let own = server
                    .report
                    .as_ref()
                    .filter(|own| own.history == report.history);
                let offset = listed
                    .and_then(|listed| listed.offset)
                    .max(own.and_then(|own| own.offset));
                Some(report.offset?.saturating_sub(offset?))
            });

            ReplicaHealth {
                server: server_health(server),
                unfit: objection(&criteria, server.id, cx.now),
                lag,
                belongs_to: view.other_master_of(server),
            }
        })
    }

    pub fn waits(&self) -> Vec<WaitNotice> {
        let cx = &self.state.cx;
        let notice = |(id, wait): (_, Wait)| Some(wait.notice(cx, self.group.server(id)?));
        let waits = self.master.waits(cx);
        waits.into_iter().filter_map(notice).collect()
    }

    /// The name of the master under which a foreign server is listed as well, and rightly.
    fn other_master_of(&self, server: &Server) -> Option<&'a str> {
        let is_it = |other: &Server| !other.listing.is_foreign() && other.is_same_as(server);
        let mut groups = self.state.masters.iter().map(Master::group);
        let owner = || groups.find(|group| group.servers().any(is_it));
        server.listing.is_foreign().then(owner)?.map(Group::name)
    }

    /// In the order of `peers`.
    pub fn peer_health(&self, now: Instant) -> impl Iterator<Item = PeerHealth<'a>> + use<'a> {
        let group = self.group;
        let state = self.state;
        group.peers().iter().map(move |peer| PeerHealth {
            answers: peer.answers(&state.peer_links),
            is_paused: now < peer.paused_until,
            opinion: peer.status.as_deref().map(|status| PeerOpinion {
                age: now - status.asked,
                master: status.address.as_ref(),
                names_our_master: status
                    .address
                    .as_ref()
                    .is_some_and(|address| group.is_named_master_at(&state.cx, address)),
                config_epoch: status.config_epoch,
                quorum: status.quorum,
            }),
        })
    }
}
