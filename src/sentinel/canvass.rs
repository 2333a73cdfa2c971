//! Making sure that our view of a master is not stale, before a server is told anything on the strength of it.

use std::time::Duration;

use super::Instant;
use super::context::Context;
use super::master::{Master, dialect};
use super::peer::{Activity, Peer, Status};
use super::peer_links::PeerLinks;
use super::time::{millis, seconds, widening_pause};
use crate::config::{Epoch, RunId};

const QUICKEST_ROUND: Duration = millis(20);
const SLOWEST_ROUND: Duration = seconds(1);

#[derive(Clone, Copy, Default)]
pub(super) enum Canvass {
    #[default]
    Idle,
    Asking {
        since: Instant,
    },
    Asked {
        since: Instant,
    },
}

/// What the peers, and the master itself, said in one round. It is good only at the moment it is given.
#[derive(Clone, Copy)]
pub(super) struct Verdict {
    pub since: Instant,
    /// The Sentinels that name our master in our config epoch, this one included.
    pub confirming: usize,
    /// Those of them that also see it up, and have voted for nobody who may since have promoted another.
    pub vouching: usize,
    /// A peer has a newer master, or is on its way to one.
    pub is_disputed: bool,
    /// A peer names another master in our config epoch.
    pub is_tied: bool,
    /// A leader is still repointing replicas.
    pub is_unfinished: bool,
}

impl Master {
    /// Runs rounds of questions about something first seen at `concern`, and gives the verdict as each one ends.
    pub fn canvass(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        concern: Instant,
    ) -> Option<Verdict> {
        let peer_patience = self
            .peers
            .iter()
            .map(|peer| links[peer.link].link.patience());
        let patience = peer_patience.fold(self.current().link.patience(), Duration::max);
        let pause = |since: Instant| widening_pause(since - concern, QUICKEST_ROUND, SLOWEST_ROUND);
        let is_new =
            !matches!(self.canvass, Canvass::Asking { since } if cx.now - since <= patience * 2);
        let since = match self.canvass {
            Canvass::Asking { since } if !is_new => since,
            Canvass::Asked { since } if since >= concern && !cx.reached(since + pause(since)) => {
                return None;
            }
            _ => cx.now,
        };
        self.canvass = Canvass::Asking { since };
        let (topic, current) = (self.topic(), self.current().id);
        let (master, options) = self.server_and_options(current)?;
        let mut all_heard = master.want_report(cx, dialect(options), since);
        for replica in self.replicas.iter_mut().filter(|replica| {
            replica.astray_since.is_some()
                || self.rival_claim.is_some() && replica.server.link.is_usable()
        }) {
            all_heard &= replica
                .server
                .want_report(cx, dialect(&self.options), since);
        }
        let address = self.current().address(cx);
        for peer in &mut self.peers {
            if is_new {
                peer.ask_last_vote(cx, &mut links[peer.link], topic, &address);
            }
            all_heard &= peer.want_status(cx, &mut links[peer.link], topic, &self.name, since)
                || !peer.answers(links);
        }
        if !all_heard && !cx.reached(since + patience) {
            return None;
        }
        self.canvass = Canvass::Asked { since };
        cx.reached(cx.now + pause(since));
        Some(self.verdict(cx, links, since))
    }

    fn verdict(&self, cx: &Context, links: &PeerLinks, since: Instant) -> Verdict {
        let statuses = || {
            self.peers
                .iter()
                .filter_map(|peer| peer.status_since(since))
        };
        let is_ahead = |status: &Status| {
            status.config_epoch > self.config_epoch
                || matches!(status.activity, Activity::Electing | Activity::Promoting)
        };
        let confirms = |peer: &Peer| {
            peer.status_since(since)
                .is_some_and(|status| self.is_confirmed_by(cx, status))
        };
        // A promotion takes the votes of a majority, so one of any majority knows of its election.
        let has_answered = |peer: &Peer| peer.status_since(since).is_some();
        let is_settled = |epoch: Epoch, leader: Option<RunId>| {
            let may_be_leader =
                |peer: &&Peer| leader.is_none() || peer.id.is_none() || peer.id == leader;
            let candidates = || self.peers.iter().filter(may_be_leader);
            let is_known =
                leader.is_none_or(|leader| leader == cx.id) || candidates().next().is_some();
            epoch <= self.config_epoch || is_known && candidates().all(has_answered)
        };
        let has_settled_vote = |peer: &Peer| match peer.last_vote.as_deref() {
            Some(&(asked, epoch, leader)) if asked >= since => is_settled(epoch, leader),
            _ => self.peers.iter().all(has_answered),
        };
        Verdict {
            since,
            confirming: 1 + self.count_peers(links, confirms),
            vouching: usize::from(is_settled(self.vote.epoch, self.vote.leader))
                + self.count_peers(links, |peer| {
                    confirms(peer)
                        && has_settled_vote(peer)
                        && peer
                            .status_since(since)
                            .is_some_and(|status| !status.sees_it_down)
                }),
            is_disputed: statuses().any(is_ahead),
            is_tied: statuses().any(|status| {
                status.config_epoch == self.config_epoch
                    && status.address.is_some()
                    && !self.is_confirmed_by(cx, status)
            }),
            is_unfinished: statuses().any(|status| status.activity == Activity::Repointing),
        }
    }

    /// A leader that is repointing gives the new epoch with the old address.
    pub fn is_confirmed_by(&self, cx: &Context, status: &Status) -> bool {
        status.config_epoch == self.config_epoch
            && status.address.as_ref().is_some_and(|address| {
                self.is_current_at(cx, address) || status.activity == Activity::Repointing
            })
    }
}
