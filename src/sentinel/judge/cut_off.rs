//! When a master is cut off from a side that could replace it, so that the writes it takes are doomed.
//!
//! One partition silences that side all at once. Whoever went at another time, or hung up, is dead and not cut off.

use std::time::Duration;

use super::stance::is_dead;
use crate::sentinel::context::{Context, Instant, millis, seconds};
use crate::sentinel::group::{Group, Listed, Peer, Replica, Role};
use crate::sentinel::link::PeerLinks;

/// A master counts a replica's silence in whole seconds, on a clock that is itself cached.
const LAG_ERROR: Duration = millis(1200);
/// A replica confirms once a second.
const LONGEST_USUAL_LAG: u64 = 2;
/// Links that one partition cuts fall silent within this of each other, plus the pause between PINGs.
const SAME_EVENT: Duration = seconds(1);

/// Since when each Sentinel that may be alive has not been heard, in order.
fn silences_of_peers(group: &Group, links: &PeerLinks) -> Vec<Instant> {
    let unheard_since = |peer: &Peer| {
        let link = &links[peer.link].link;
        // One that this process has never heard may have gone at any time.
        link.last_reply?;
        let since = link.silent_since.filter(|_| !is_dead(group, link))?;
        Some(since.max(peer.hello_heard))
    };
    let peers = group.distinct_peers(links, |peer| unheard_since(peer).is_some());
    let mut silences: Vec<_> = peers.filter_map(unheard_since).collect();
    silences.sort_unstable();
    silences
}

/// Since when the Sentinels that we do not hear have been enough to elect a leader.
pub fn electorate_lost_at(group: &Group, links: &PeerLinks) -> Option<Instant> {
    let silences = silences_of_peers(group, links);
    silences.get(group.votes_needed() - 1).copied()
}

/// Since when such Sentinels, and a replica that they could promote, have been out of reach.
pub fn cut_off_since(
    group: &Group,
    cx: &Context,
    links: &PeerLinks,
    is_fenced: bool,
) -> Option<Instant> {
    let same_event = SAME_EVENT + group.fence_pace().min(cx.periods.ping);
    let silences = silences_of_peers(group, links);
    let sides = silences.windows(group.votes_needed());
    let cuts = sides.flat_map(|side| {
        let first = side[0];
        let last = side[side.len() - 1];
        let replicas = group.replicas().iter();
        let losses = replicas.filter_map(move |it| lost_at(group, cx, it, last, is_fenced));
        losses.map(move |lost| first.min(lost)..last.max(lost))
    });
    let together = cuts.filter(|cut| cut.end - cut.start <= same_event);
    together.map(|cut| cut.end).min()
}

/// Since when a replica has been at the disposal of the Sentinels that were lost at `peers_lost`.
fn lost_at(
    group: &Group,
    cx: &Context,
    replica: &Replica,
    peers_lost: Instant,
    is_fenced: bool,
) -> Option<Instant> {
    let server = &replica.server;
    let may_be_promoted = server.priority > 0
        && server.listing.is_listed()
        && !server.listing.is_foreign()
        && !server.is_same_as(group.named_master());
    if !may_be_promoted {
        return None;
    }
    if server.role == Role::Master && server.role_since > peers_lost {
        return Some(peers_lost);
    }
    // One that we never saw may have gone long ago, unless the master says otherwise.
    let may_live = server.report.is_some() || is_fenced || line_of(group, replica, cx).is_some();
    let is_lost = may_live && !is_dead(group, &server.link) && !is_still_fed(group, replica, cx);
    server.link.silent_since.filter(|_| is_lost)
}

/// Whether the master shows that only this Sentinel has lost the replicas, so that none has been promoted.
pub fn are_replicas_fed(group: &Group, cx: &Context) -> bool {
    let is_lost = |it: &&Replica| {
        let link = &it.server.link;
        !link.is_responsive(cx.now) && link.silent_since >= Some(group.adopted())
    };
    let mut lost = group.replicas().iter().filter(is_lost).peekable();
    lost.peek().is_some() && lost.all(|replica| is_still_fed(group, replica, cx))
}

fn line_of<'a>(group: &'a Group, replica: &Replica, cx: &Context) -> Option<&'a Listed> {
    let report = group.master().live_report()?;
    replica.server.line_in(report, &cx.names)
}

/// Whether the master has heard from a replica after we ceased to, and still does.
fn is_still_fed(group: &Group, replica: &Replica, cx: &Context) -> bool {
    // Without an offset, the lag is not in seconds.
    let line = line_of(group, replica, cx).filter(|line| line.is_online && line.offset.is_some());
    let lag = line
        .and_then(|line| line.lag)
        .filter(|&lag| lag <= LONGEST_USUAL_LAG);
    let (Some(lag), Some(report), Some(lost)) = (
        lag,
        &group.master().report,
        replica.server.link.silent_since,
    ) else {
        return false;
    };
    lost < replica.acknowledged_after || lost + seconds(lag) + LAG_ERROR < report.requested
}
