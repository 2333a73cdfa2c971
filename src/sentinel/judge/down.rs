//! When a master is down: for this Sentinel (SDOWN), and for a quorum (ODOWN).

use std::time::Duration;

use crate::sentinel::context::{Context, Instant, millis, seconds};
use crate::sentinel::group::{Group, Peer, Role, Server};
use crate::sentinel::link::{Link, PeerLinks};

/// A server's own `FAILOVER` command forms a ring for a moment.
const LONGEST_RING_GRACE: Duration = seconds(2);
/// A leader that has swapped the roles tells us so within this.
const SWAP_GRACE: Duration = millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Down {
    Silent,
    SlowToRestart,
    CallsItselfReplica,
    HandedOver,
    Foreign,
    LostData,
    Ring,
}

/// Each way in which the master can be down, and from when it is if nothing changes.
pub fn master_down_times(group: &Group, cx: &Context) -> [(Down, Option<Instant>); 7] {
    let (master, options) = (group.master(), group.options());
    let is_booting = master.booting && !options.reboot_down_after.is_zero();
    let restarted = master.restarted_at.filter(|_| is_booting);
    let replica_since = (master.role == Role::Replica).then_some(master.role_since);
    let two_reports = cx.periods.info.saturating_mul(2);
    // A server that is away may return with the newest data, so it gets as long as it would under stock.
    let answers = |server: &Server| server.link.is_usable() && server.down_since.is_none();
    let ring_since = (group.outage().ring_since)
        .filter(|_| group.has_failover() || group.listed_replicas().all(answers));
    let ring_grace = options.down_after.min(LONGEST_RING_GRACE);
    [
        (
            Down::Silent,
            down_for_silence_at(&master.link, options.down_after),
        ),
        (
            Down::SlowToRestart,
            restarted.map(|at| at + options.reboot_down_after),
        ),
        (
            Down::CallsItselfReplica,
            replica_since.map(|at| at + options.down_after + two_reports),
        ),
        (
            Down::HandedOver,
            successor(group, cx).map(|_| master.role_since + SWAP_GRACE),
        ),
        (
            Down::Foreign,
            master.standing.is_foreign().then_some(cx.now),
        ),
        (Down::LostData, group.has_lost_data().then_some(cx.now)),
        (Down::Ring, ring_since.map(|since| since + ring_grace)),
    ]
}

/// The only way in which a replica or a peer is down.
pub fn down_for_silence_at(link: &Link, down_after: Duration) -> Option<Instant> {
    link.silent_since.map(|since| since + down_after)
}

/// The Sentinels that have found the master down `since` then, this one included, or 0 if this one does not.
pub fn agreeing_sentinels(group: &Group, links: &PeerLinks, since: Instant) -> usize {
    let agrees = |peer: &Peer| peer.agrees_since.is_some_and(|at| at >= since);
    let down_since = group.master().down_since;
    down_since.map_or(0, |_| 1 + group.count_peers(links, agrees))
}

/// The listed server that the master is in sync with, if that is a master. The server's own `FAILOVER` command
/// leaves them so, and so does `REPLICAOF` by hand.
pub fn successor<'a>(group: &'a Group, cx: &Context) -> Option<&'a Server> {
    let master = group.master();
    let report = master.current_report()?;
    let upstream = report
        .upstream
        .as_ref()
        .filter(|upstream| upstream.link.is_up())?;
    let server = group.server_at(&upstream.address, &cx.names)?;
    let own = server.report_since(master.role_since)?;
    let feeds_it =
        report.requested >= group.adopted() && own.is_master() && own.history == report.history;
    (feeds_it && server.down_since.is_none() && !server.standing.is_foreign()).then_some(server)
}

/// A chain of replicas that is longer than the list of servers has come round on itself.
pub fn is_ring(group: &Group, cx: &Context) -> bool {
    let mut chain = std::iter::successors(Some(group.master()), |server| {
        let upstream = server.current_report()?.upstream.as_ref()?;
        let next = group.server_at(&upstream.address, &cx.names)?;
        next.report_since(group.adopted()).map(|_| next)
    });
    chain.nth(group.replicas().len() + 1).is_some()
}
