//! Whether a server is ours. An address can pass to another deployment, even to one with the same master name.

use crate::config::{Address, RunId};
use crate::sentinel::context::{Context, Instant, ServerId};
use crate::sentinel::group::{Belonging, Group, Hello, Lineage, NO_PORT, Peer, Report};
use crate::sentinel::link::PeerLinks;

/// A server that has nothing to do with our master, as far as its report shows.
pub struct Unrelated {
    pub history: RunId,
    pub upstream: Option<Address>,
}

fn is_ours(group: &Group, cx: &Context, address: &Address) -> bool {
    let server = group.server_at(address, &cx.names);
    server.is_some_and(|server| server.listing.is_ours())
}

/// What its latest report makes of it.
pub fn belonging_of(
    group: &Group,
    cx: &Context,
    id: ServerId,
    rebooted: bool,
) -> Option<Belonging> {
    let server = group.server(id)?;
    let until = cx.now + cx.periods.hello_grace();
    let before = (!rebooted).then_some(server.listing.belonging());
    let before = before.unwrap_or_default();
    let report = server.report.as_ref()?;
    // Strangers who name a master at our master's address agree with us, so no proof could come.
    let is_named = id == group.master().id && report.is_master();
    let is_nowhere = |address: &Address| group.needs_appointments() && address.port == NO_PORT;
    let knows = |address: &Address| is_named || is_nowhere(address) || is_ours(group, cx, address);
    Some(after_report(before, group.lineage(), report, knows, until))
}

/// A doubt that begins now would end at `listen_until`.
pub fn after_report(
    before: Belonging,
    lineage: &Lineage,
    report: &Report,
    is_ours: impl Fn(&Address) -> bool,
    listen_until: Instant,
) -> Belonging {
    let is_unrelated =
        !lineage.is_empty() && report.history.is_some() && !lineage.is_shared_by(report);
    let is_among_strangers = match &report.upstream {
        Some(upstream) => !is_ours(&upstream.address),
        None => report
            .replicas
            .iter()
            .any(|listed| !is_ours(&listed.address)),
    };
    // An empty master has nothing to lose, and is how a site of ours looks that was rebuilt from its templates.
    let has_master = report.is_master() && !report.is_empty() || report.is_linked();
    match before {
        Belonging::Named => before,
        _ if !is_unrelated => Belonging::Ours,
        // Their own failover can leave it a master with no replica.
        Belonging::Foreign if report.is_master() || is_among_strangers => before,
        _ if !is_among_strangers => Belonging::Ours,
        // The hellos of its Sentinels come only once it has synced, so we listen anew from then.
        Belonging::Suspect {
            has_master: had, ..
        } if had || !has_master => before,
        _ => Belonging::Suspect {
            until: listen_until,
            has_master,
        },
    }
}

/// A Sentinel that we never knew has named, through this server, a master that is not ours.
pub fn after_strangers_hello(before: Belonging) -> Belonging {
    match before {
        Belonging::Suspect {
            has_master: true, ..
        } => Belonging::Foreign,
        _ => before,
    }
}

/// Whether a hello that came through a server in doubt is another deployment's.
pub fn is_strangers_hello(
    group: &Group,
    cx: &Context,
    links: &PeerLinks,
    hello: &Hello<'_>,
) -> bool {
    // A Sentinel that is rebuilt from its template has a new id, and often its old address.
    let is_sender = |peer: &Peer| {
        let endpoint = &links[peer.link].link.endpoint;
        peer.id == Some(hello.id) || endpoint.is(hello.host, hello.port, &cx.names)
    };
    let is_known = cx.former_peers.contains(&hello.id) || group.peers().iter().any(is_sender);
    // To a Sentinel that has yet to meet its peers, everyone is a stranger.
    // Even with a quorum of 1 it has yet to, if the very process that its template named has been demoted.
    let master = group.master();
    let is_demoted = master.upstream().is_some() && master.restarted_at.is_none();
    let expected_peers = (group.options().quorum as usize)
        .saturating_sub(1)
        .max(is_demoted.into());
    let has_met_peers = group.peers().len() >= expected_peers || !cx.former_peers.is_empty();
    has_met_peers && !is_known && !is_ours(group, cx, &hello.master())
}

pub fn unrelated(group: &Group, cx: &Context, id: ServerId) -> Option<Unrelated> {
    let server = group.server(id).filter(|it| !it.listing.is_foreign())?;
    let report = server.report.as_ref()?;
    let lineage = group.lineage();
    let follows_another = match id == group.master().id {
        true => !server.listing.is_ours(),
        false => !group.follows(server, group.named_master(), &cx.names),
    };
    let is_unrelated = !lineage.is_empty() && !lineage.is_shared_by(report);
    let upstream = server.upstream().map(|upstream| &upstream.address);
    Some(Unrelated {
        history: report.history.filter(|_| follows_another && is_unrelated)?,
        upstream: upstream.filter(|it| !is_ours(group, cx, it)).cloned(),
    })
}
