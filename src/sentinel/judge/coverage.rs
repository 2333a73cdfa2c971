//! Which `WAIT` count `min-replicas-to-failover` covers now, or why it covers none.

use super::appointee::{members, server_count};
use super::vouching::gives_offsets;
use crate::sentinel::context::Context;
use crate::sentinel::group::{Group, Keeper, Peer, Server};
use crate::sentinel::link::{Part, PeerLinks};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Coverage {
    pub replicas: usize,
    /// The lowest count that is covered. `None` if there are gaps.
    pub wait_count: Option<usize>,
    pub gaps: Vec<Gap>,
}

/// One reason why nothing is promised, in the words of `DOCTOR`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gap {
    pub cause: String,
    pub remedy: &'static str,
}

/// `None` if the option is off.
pub fn coverage(group: &Group, cx: &Context, links: &PeerLinks) -> Option<Coverage> {
    let needed = group.options().min_replicas_to_failover?.get();
    let replicas = server_count(group).saturating_sub(1);
    let wait_count = (replicas + 1).saturating_sub(needed as usize);
    let of_peers = group
        .peers()
        .iter()
        .filter_map(|peer| gap_of_peer(cx, links, peer, needed));
    let of_servers = members(group).filter_map(|server| gap_of_server(cx, server));
    let mut gaps: Vec<_> = of_peers.chain(of_servers).collect();
    if wait_count == 0 {
        gaps.push(Gap {
            cause: format!("the option asks for {needed} servers, and the master's replicas number {replicas}"),
            remedy: "Add replicas, or lower min-replicas-to-failover. A replica of nowhere needs a known-replica line.",
        });
    }
    if gaps.is_empty() && !is_appointment_saved(group, links) {
        gaps.push(Gap {
            cause: "no majority is known to have saved an appointment of the master".into(),
            remedy: "The first is made within seconds, once the master and a majority of the Sentinels answer.",
        });
    }
    Some(Coverage {
        replicas,
        wait_count: gaps.is_empty().then_some(wait_count),
        gaps,
    })
}

fn is_appointment_saved(group: &Group, links: &PeerLinks) -> bool {
    let has_one = |peer: &Peer| {
        let keeper = peer.keeping.as_deref().map(|it| it.keeper);
        matches!(
            keeper,
            Some(Keeper::Ours {
                serial: Some(_),
                ..
            })
        )
    };
    group.appointment().is_some() && 1 + group.count_peers(links, has_one) >= group.majority()
}

fn gap_of_peer(cx: &Context, links: &PeerLinks, peer: &Peer, needed: u32) -> Option<Gap> {
    let (clause, remedy) = match peer.keeping.as_deref()?.keeper {
        Keeper::Stock => (
            "is a stock Sentinel, or an older version of this one".into(),
            "Replace or upgrade it, and set the option there.",
        ),
        Keeper::Forbids => (
            "forbids SENTINEL APPOINTMENT".into(),
            "Allow +sentinel|appointment for the user that Sentinels log in as.",
        ),
        Keeper::Refuses => (
            "gives no appointment".into(),
            "Check that it monitors this master under the same name, and takes our password.",
        ),
        Keeper::Ours {
            min_replicas_to_failover,
            ..
        } if min_replicas_to_failover == needed => return None,
        Keeper::Ours {
            min_replicas_to_failover,
            ..
        } => (
            format!("has min-replicas-to-failover {min_replicas_to_failover}, not {needed}"),
            "Give every Sentinel the same value.",
        ),
    };
    let address = links[peer.link]
        .link
        .endpoint
        .announced_address(&cx.options);
    let cause = format!("the peer {address} {clause}");
    Some(Gap { cause, remedy })
}

fn gap_of_server(cx: &Context, server: &Server) -> Option<Gap> {
    let is_probed_as_refusing = server
        .probed
        .as_ref()
        .is_some_and(|it| it.refuses_client_kill.is_some());
    let (clause, remedy) = if server.report.as_ref().is_some_and(|it| !gives_offsets(it)) {
        (
            "gives no run id, replication id or offset, so it can never vouch",
            "The option needs Redis or Valkey. Set it to 0.",
        )
    } else if is_probed_as_refusing || !server.role_changes.allows(Part::KillClients) {
        (
            "refuses CLIENT KILL, so an overtaken leader's order can still reach it",
            "Allow +client|kill for this Sentinel's ACL user.",
        )
    } else {
        return None;
    };
    let cause = format!("the server {} {clause}", server.address(cx));
    Some(Gap { cause, remedy })
}
