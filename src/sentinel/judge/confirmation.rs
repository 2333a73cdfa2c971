//! Whether the peers share our view of who the master is, and which master wins if they tie.

use std::cmp::Reverse;

use super::stance::{Dispute, Stance, is_settled, stance};
use super::votes::Vote;
use crate::sentinel::context::{Context, Instant};
use crate::sentinel::group::{Activity, Group, Server, Status};
use crate::sentinel::link::PeerLinks;

/// What the peers said in one round of questions. It is good only at the moment it is given.
#[derive(Clone, Copy, Default)]
pub struct Confirmation {
    pub since: Instant,
    /// The Sentinels that name our master in our config epoch, this one included.
    pub confirming: usize,
    /// Those of them that also see it up, and have voted for nobody who may since have promoted another.
    pub certain: usize,
    /// A peer has a newer master, or is on its way to one.
    pub is_disputed: bool,
    /// A peer names another master in our config epoch.
    pub is_tied: bool,
    /// A leader is still repointing replicas.
    pub is_unfinished: bool,
}

fn statuses(group: &Group, since: Instant) -> impl Iterator<Item = &Status> {
    let peers = group.peers().iter();
    peers.filter_map(move |peer| peer.status_since(since))
}

pub fn confirmation(
    group: &Group,
    cx: &Context,
    links: &PeerLinks,
    vote: Vote,
    since: Instant,
) -> Confirmation {
    let stance_of = |peer: &_| stance(group, cx, links, peer, vote, since);
    let count = |class: Stance| group.count_peers(links, |peer| stance_of(peer) == class);
    let certain_peers = count(Stance::Confirms { is_certain: true });
    let confirming = |peer: &_| matches!(stance_of(peer), Stance::Confirms { .. });
    let is_certain = is_settled(group, cx, vote, vote.epoch, vote.leader, since);
    Confirmation {
        since,
        confirming: 1 + group.count_peers(links, confirming),
        certain: usize::from(is_certain) + certain_peers,
        is_disputed: count(Stance::Disputes(Dispute::Newer)) > 0,
        is_tied: count(Stance::Disputes(Dispute::Tie)) > 0,
        is_unfinished: statuses(group, since).any(|status| status.activity == Activity::Repointing),
    }
}

/// The one that most Sentinels name and see up, but never a replica. `None` without a majority's answers.
pub fn winner_of_tie<'a>(
    group: &'a Group,
    cx: &Context,
    round: Confirmation,
) -> Option<&'a Server> {
    let master = group.master();
    let answers = statuses(group, round.since).count() + 1;
    if round.is_unfinished || answers < group.majority() {
        return None;
    }
    let named: Vec<_> = statuses(group, round.since)
        .filter(|status| status.config_epoch == group.config_epoch())
        .filter_map(|status| {
            let server = group.server_at(status.address.as_ref()?, &cx.names)?;
            Some((server, !status.sees_it_down))
        })
        .chain([(master, master.down_since.is_none())])
        .collect();
    let servers = || named.iter().map(|&(server, _)| server);
    if servers().all(|server| server.is_same_as(master)) {
        return None;
    }
    let rank = |server: &&Server| {
        let backers = || named.iter().filter(|(other, _)| other.is_same_as(server));
        let see_it_up = backers().filter(|&&(_, is_up)| is_up).count();
        let address = Reverse(server.address(cx));
        (
            see_it_up,
            server.down_since.is_none(),
            backers().count(),
            address,
        )
    };
    let may_be_named = |server: &&Server| match server.report_since(round.since) {
        _ if server.listing.is_left_alone(cx.now) => false,
        Some(report) => report.is_master(),
        // Naming one that is down lets a quorum form, and replace it.
        None => server.down_since.is_some() && server.upstream().is_none(),
    };
    servers().filter(may_be_named).max_by_key(rank)
}
