//! When a master is cut off from a side that could replace it, so that the writes it takes are doomed.

use std::time::Duration;

use super::selection::STALE_AFTER_PERIODS;
use crate::sentinel::context::{Context, Instant, millis, seconds};
use crate::sentinel::group::{Group, Listed, Peer, Replica, Role};
use crate::sentinel::link::PeerLinks;

/// A master counts a replica's silence in whole seconds, on a clock that is itself cached.
const LAG_ERROR: Duration = millis(1200);
/// A replica confirms once a second.
const LONGEST_USUAL_LAG: u64 = 2;
/// Links that one partition cuts fall silent within this of each other.
const SAME_EVENT: Duration = seconds(3);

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
    let down_after = group.options().down_after;
    let lost_at = |replica: &Replica| {
        let server = &replica.server;
        let says_master = server.role == Role::Master && server.role_since > peers_lost;
        let silent = server.link.silent_since.filter(|&since| {
            // One that we never saw, or that went before the peers, is simply gone unless the master says otherwise.
            let went_with_peers = server.report.is_some() && peers_lost - since <= SAME_EVENT;
            let may_live = went_with_peers
                || line_of(group, replica, cx).is_some()
                || group.fenced().is_some();
            may_live
                && peers_lost - since <= down_after.saturating_mul(STALE_AFTER_PERIODS)
                && !is_still_fed(group, replica, cx)
        });
        says_master.then_some(peers_lost).or(silent)
    };
    let may_be_promoted = |Replica { server, .. }: &&Replica| {
        let standing = server.standing;
        server.priority > 0
            && standing.is_listed()
            && !standing.is_foreign()
            && !server.is_same_as(master)
    };
    let candidates = group.replicas().iter().filter(may_be_promoted);
    Some(candidates.filter_map(lost_at).min()?.max(peers_lost))
}

/// Whether the master shows that only this Sentinel has lost the replicas, so that none has been promoted.
pub fn are_replicas_fed(group: &Group, cx: &Context) -> bool {
    let is_lost = |it: &&Replica| !it.server.link.is_responsive(cx.now);
    let mut lost = group.replicas().iter().filter(is_lost).peekable();
    lost.peek().is_some() && lost.all(|replica| is_still_fed(group, replica, cx))
}

fn line_of<'a>(group: &'a Group, replica: &Replica, cx: &Context) -> Option<&'a Listed> {
    replica
        .server
        .line_in(group.master().current_report()?, &cx.names)
}

/// Whether the master has heard from a replica after we ceased to, and still does.
fn is_still_fed(group: &Group, replica: &Replica, cx: &Context) -> bool {
    // Without an offset, the lag is not in seconds.
    let line = line_of(group, replica, cx).filter(|line| line.offset.is_some());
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
