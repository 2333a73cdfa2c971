//! When a master is cut off from a side that could replace it, so that the writes it takes are doomed.

use std::time::Duration;

use super::selection::STALE_AFTER_PERIODS;
use crate::sentinel::context::{Context, Instant, millis, seconds};
use crate::sentinel::group::{Group, Peer, Role, Server};
use crate::sentinel::link::PeerLinks;

/// A master counts a replica's silence in whole seconds, on a clock that is itself cached.
const LAG_ERROR: Duration = millis(1200);
/// A replica confirms once a second.
const LONGEST_USUAL_LAG: u64 = 2;

/// Since when the Sentinels that we do not hear have been enough to elect a leader.
pub fn electorate_lost_at(group: &Group, links: &PeerLinks) -> Option<Instant> {
    let unheard_since =
        |peer: &Peer| Some(links[peer.link].link.silent_since?.max(peer.hello_heard));
    let is_enough = |&moment: &Instant| {
        let is_unheard = |peer: &Peer| unheard_since(peer).is_some_and(|since| since <= moment);
        group.count_peers(links, is_unheard) >= group.votes_needed()
    };
    group
        .peers()
        .iter()
        .filter_map(unheard_since)
        .filter(is_enough)
        .min()
}

/// Since when such Sentinels, and a replica that they could promote, have both been out of reach.
pub fn cut_off_since(group: &Group, cx: &Context, links: &PeerLinks) -> Option<Instant> {
    let (master, peers_lost) = (group.master(), electorate_lost_at(group, links)?);
    let stale_after = group
        .options()
        .down_after
        .saturating_mul(STALE_AFTER_PERIODS);
    let lost_at = |server: &Server| {
        let says_master = server.role == Role::Master && server.role_since > peers_lost;
        let silent = server.link.silent_since.filter(|&since| {
            peers_lost - since <= stale_after && !is_still_fed(master, server, since, cx)
        });
        says_master.then_some(peers_lost).or(silent)
    };
    let may_be_promoted = |server: &&Server| {
        server.priority > 0 && !server.standing.is_foreign() && !server.is_same_as(master)
    };
    let candidates = group.listed_replicas().filter(may_be_promoted);
    Some(candidates.filter_map(lost_at).min()?.max(peers_lost))
}

/// Whether the master has heard from a replica after we ceased to, and still does.
fn is_still_fed(master: &Server, replica: &Server, lost: Instant, cx: &Context) -> bool {
    master.current_report().is_some_and(|report| {
        // Without an offset, the lag is not in seconds.
        let line = replica
            .line_in(report, &cx.names)
            .filter(|line| line.offset.is_some());
        let lag = line
            .and_then(|line| line.lag)
            .filter(|&lag| lag <= LONGEST_USUAL_LAG);
        lag.is_some_and(|lag| lost + seconds(lag) + LAG_ERROR < report.requested)
    })
}
