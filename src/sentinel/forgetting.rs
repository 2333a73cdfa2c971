//! Dropping peers and replicas that are gone for good. Each dead peer that is still listed raises the majority.

use std::time::Duration;

use super::canvass::Verdict;
use super::context::Context;
use super::link::Link;
use super::master::Master;
use super::peer_links::PeerLinks;
use super::time::seconds;
use super::{Instant, SaveTicket, SentinelState};
use crate::config::{Address, LogLevel, RunId};

/// Fewer voters than this cannot lose one and still elect.
const FEWEST_VOTERS: usize = 3;
const PAUSE_BETWEEN_REMOVALS: Duration = seconds(1);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ForgetTarget {
    /// The id of a peer, or the run id of a replica.
    Id(RunId),
    Address(Address),
}

#[derive(Debug, PartialEq, Eq)]
pub enum ForgetError {
    NoSuchMaster,
    Unknown,
    IsTheMaster,
    /// It is not SDOWN, and would be found again at once.
    Alive,
    InProgress,
}

#[derive(Clone, Copy)]
enum Member {
    Peer(usize),
    Replica(usize),
}

impl SentinelState {
    pub fn forget(
        &mut self,
        now: Instant,
        name: &[u8],
        target: &ForgetTarget,
    ) -> Result<SaveTicket, ForgetError> {
        self.advance(now);
        let id = self
            .masters
            .named(name)
            .ok_or(ForgetError::NoSuchMaster)?
            .id;
        let forget = |master: &mut Master, cx: &mut Context, links: &mut PeerLinks| {
            let member = master.find_dead(cx, links, target)?;
            master.forget(cx, links, member);
            Ok(cx.saving.request())
        };
        self.with_master(id, forget)
            .unwrap_or(Err(ForgetError::NoSuchMaster))
    }
}

impl Master {
    fn members<'a>(
        &'a self,
        links: &'a PeerLinks,
    ) -> impl Iterator<Item = (Member, &'a Link, Option<RunId>, bool)> {
        let peers = self.peers.iter().enumerate();
        let peers = peers.map(|(at, peer)| {
            (
                Member::Peer(at),
                &links[peer.link].link,
                peer.id,
                peer.down_since.is_some(),
            )
        });
        let servers = self
            .replicas
            .iter()
            .enumerate()
            .filter(|(_, replica)| !replica.hidden)
            .map(|(at, replica)| (at, &replica.server));
        peers.chain(servers.map(|(at, server)| {
            (
                Member::Replica(at),
                &server.link,
                server.run_id(),
                server.down_since.is_some() || server.is_foreign(),
            )
        }))
    }

    fn find_dead(
        &self,
        cx: &Context,
        links: &PeerLinks,
        target: &ForgetTarget,
    ) -> Result<Member, ForgetError> {
        let is_meant = |link: &Link, id: Option<RunId>| match target {
            ForgetTarget::Id(wanted) => id == Some(*wanted),
            ForgetTarget::Address(address) => link.endpoint.is_at(address, &cx.names),
        };
        match self
            .members(links)
            .filter(|&(_, link, id, _)| is_meant(link, id))
            .max_by_key(|&(.., is_gone)| is_gone)
        {
            Some(_) if self.failover.is_some() => Err(ForgetError::InProgress),
            Some((member, .., true)) => Ok(member),
            Some(_) => Err(ForgetError::Alive),
            None if is_meant(&self.server.link, self.server.run_id()) => {
                Err(ForgetError::IsTheMaster)
            }
            None => Err(ForgetError::Unknown),
        }
    }

    fn forget(&mut self, cx: &mut Context, links: &mut PeerLinks, member: Member) {
        match member {
            Member::Peer(at) => {
                let peer = self.peers.remove(at);
                cx.remember_former(&peer);
                self.emit_for_peer(cx, links, LogLevel::Warning, "+forget", &peer);
                links.release(cx, peer.link, peer.claim);
            }
            Member::Replica(at) => {
                let mut replica = self.replicas.remove(at);
                self.emit_for(cx, LogLevel::Warning, "+forget", &replica.server);
                replica.server.reconnect(cx);
            }
        }
        self.last_forgotten = cx.now;
        cx.saving.request();
    }

    /// The one that has been down for longest, and when `forget-after` runs out for it.
    fn next_to_forget(&self, cx: &Context, links: &PeerLinks) -> Option<(Member, Instant)> {
        let after = self
            .options
            .forget_after
            .filter(|_| self.failover.is_none())?;
        let may_go = |member: Member, link: &Link| match member {
            Member::Peer(_) => self.peers.len() >= FEWEST_VOTERS.max(self.options.quorum as usize),
            // One that the master still lists is only cut off from us.
            Member::Replica(_) => self
                .server
                .report
                .iter()
                .flat_map(|report| &report.replicas)
                .all(|listed| !link.endpoint.is_at(&listed.address, &cx.names)),
        };
        let dead = self
            .members(links)
            .filter(|&(member, link, _, is_gone)| is_gone && may_go(member, link));
        let (member, silent) = dead
            .filter_map(|(member, link, ..)| Some((member, link.silent_since?)))
            .min_by_key(|&(_, silent)| silent)?;
        Some((
            member,
            (silent + self.options.down_after + after)
                .max(self.last_forgotten + PAUSE_BETWEEN_REMOVALS),
        ))
    }

    /// Since when someone has been due to be forgotten.
    pub fn overdue_since(&self, cx: &mut Context, links: &PeerLinks) -> Option<Instant> {
        self.next_to_forget(cx, links)
            .map(|(_, due)| due)
            .filter(|&due| cx.reached(due))
    }

    /// A Sentinel that is cut off sees everyone as dead, so a majority of all it knows must have just answered.
    pub fn forget_one_overdue(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        verdict: Verdict,
    ) {
        if let Some((member, due)) = self.next_to_forget(cx, links)
            && due <= verdict.since
            && verdict.confirming >= self.majority()
        {
            self.forget(cx, links, member);
        }
    }
}
