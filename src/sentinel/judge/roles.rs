//! When a listed replica has a wrong role, and how soon it is told to follow the master.

use std::time::Duration;

use super::confirmation::Confirmation;
use super::promoted::{SecondMaster, second_master_of};
use crate::sentinel::context::{Context, Instant, seconds};
use crate::sentinel::group::{Group, OrderState, Replica, Report, Server};

/// The leader repoints the replicas. Others look for those it left behind only after this.
const LEADERS_HEAD_START: Duration = seconds(1);
const REPEAT_PAUSE: Duration = seconds(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WrongRole {
    SecondMaster,
    WrongMaster,
}

/// When a server with a wrong role is told to follow the master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Now(&'static str),
    /// Without a majority our view may be the stale one, so stock's order is put off until then.
    WithoutMajorityAt(Instant),
}

/// No role is put right unless the master is there to be followed.
pub fn is_master_sound(group: &Group, now: Instant) -> bool {
    let master = group.named_master();
    let is_in_doubt = master.down_since.is_some() || group.outage().restart.is_some();
    let serves = |report: &Report| report.is_master() && !report.loading;
    (!is_in_doubt || master.id != group.master().id)
        && !master.listing.is_left_alone(now)
        && master.link.is_responsive(now)
        && master.live_report().is_some_and(serves)
}

pub fn wrong_role(group: &Group, cx: &Context, server: &Server) -> Option<WrongRole> {
    let is_recent = |report: &&Report| !report.loading && report.requested >= group.adopted();
    let report = server.live_report().filter(is_recent)?;
    let master = group.named_master();
    let takes_orders =
        server.listing.is_listed() && server.down_since.is_none() && server.may_follow(cx.now);
    if !takes_orders || server.is_same_as(master) {
        None
    } else if report.is_master() {
        Some(WrongRole::SecondMaster)
    } else {
        let follows_another = !group.follows(server, master, &cx.names);
        follows_another.then_some(WrongRole::WrongMaster)
    }
}

/// From when it is worth asking the peers about a wrong role.
pub fn repair_due_at(
    group: &Group,
    cx: &Context,
    replica: &Replica,
    wrong: WrongRole,
) -> Option<Instant> {
    let seen = replica.wrong_role_since?;
    let server = &replica.server;
    let due = match wrong {
        WrongRole::WrongMaster if group.needs_appointments() && server.is_detached() => seen,
        WrongRole::SecondMaster
            if second_master_of(group, server).is_some_and(SecondMaster::has_an_old_history) =>
        {
            seen
        }
        WrongRole::SecondMaster => seen + cx.periods.hello_grace(),
        WrongRole::WrongMaster if replica.left_behind => {
            seen.max(group.adopted() + LEADERS_HEAD_START)
        }
        WrongRole::WrongMaster => {
            seen.max(replica.following_since + group.options().failover_timeout)
        }
    };
    let due = match (&server.role_changes.state, server.role_changes.last_sent) {
        (OrderState::Retry(at), Some(sent)) => due.max(*at).max(sent),
        (OrderState::Refused(_), Some(sent)) => due.max(sent + cx.periods.info),
        (_, Some(sent)) if sent >= seen => due.max(sent + REPEAT_PAUSE),
        _ => due,
    };
    Some(due).max(next_renewal_at(group, replica))
}

/// Each renewal takes an election, so a server that ignores or refuses its orders must not bring on one after the other.
fn next_renewal_at(group: &Group, replica: &Replica) -> Option<Instant> {
    let changes = &replica.server.role_changes;
    let is_refused = matches!(changes.state, OrderState::Refused(_));
    let refused = changes.last_sent.filter(|_| is_refused);
    let after_refusal = refused.map(|sent| sent + group.options().failover_timeout);
    let after_leader = (replica.left_behind).then(|| group.adopted() + LEADERS_HEAD_START);
    (after_refusal.max(after_leader)).filter(|_| group.needs_appointments())
}

/// What a round of questions allows, once the repair is due. An error is the time until which it allows nothing.
pub fn repair_order(
    group: &Group,
    cx: &Context,
    replica: &Replica,
    wrong: WrongRole,
    round: Confirmation,
) -> Result<Order, Option<Instant>> {
    let server = &replica.server;
    let timeout = group.options().failover_timeout;
    let report = server.report_since(round.since).ok_or(None)?;
    let seen = replica
        .wrong_role_since
        .filter(|&seen| seen <= round.since)
        .ok_or(None)?;
    let is_certain = round.certain >= group.votes_needed() && !round.is_unfinished;
    // One that has yet to meet enough peers for its quorum is no majority by itself.
    let knows_enough = group.peers().len() + 1 >= group.options().quorum as usize;
    let once_confirmed = |due: Instant, reason| match due + timeout.saturating_mul(2) {
        _ if knows_enough && round.confirming >= group.majority() => Ok(Order::Now(reason)),
        // A tie is broken first.
        _ if round.is_tied => Err(None),
        end if cx.now < end => Ok(Order::WithoutMajorityAt(end)),
        _ => Ok(Order::Now(
            "no majority has answered in twice failover-timeout",
        )),
    };
    let origin = second_master_of(group, server);
    let is_replaced = origin.is_some_and(SecondMaster::has_an_old_history);
    // While our master was away, the Sentinels that we do not hear may have chosen this one again.
    let is_surely_replaced =
        origin == Some(SecondMaster::Replaced) && group.named_master().returned_at <= seen;
    let unclaimed_at = seen + cx.periods.hello_grace();
    let overdue_at = replica.following_since + timeout;
    let unclaimed = "no Sentinel has claimed it";
    let overdue = "failover-timeout has passed";
    let follows_a_master = || {
        let upstream = report
            .upstream
            .as_ref()
            .filter(|upstream| upstream.link.is_up());
        upstream.is_some_and(|upstream| {
            let followed = group.server_at(&upstream.address, &cx.names);
            followed.is_none_or(|server| server.upstream().is_none())
        })
    };
    match wrong {
        WrongRole::SecondMaster if is_certain && is_replaced => {
            Ok(Order::Now("a majority confirms the master"))
        }
        WrongRole::SecondMaster if cx.now < unclaimed_at => Err(Some(unclaimed_at)),
        WrongRole::SecondMaster if is_surely_replaced && !round.is_tied => {
            Ok(Order::Now(unclaimed))
        }
        WrongRole::SecondMaster => once_confirmed(unclaimed_at, unclaimed),
        WrongRole::WrongMaster if cx.now < overdue_at => (is_certain
            && has_room_to_sync(group, cx))
        .then_some(Order::Now("the last failover left it behind"))
        .ok_or(None),
        WrongRole::WrongMaster if follows_a_master() => once_confirmed(overdue_at, overdue),
        WrongRole::WrongMaster => Ok(Order::Now(overdue)),
    }
}

pub(super) fn has_room_to_sync(group: &Group, cx: &Context) -> bool {
    let is_syncing = |server: &&Server| {
        let is_ordered =
            server.down_since.is_none() && server.role_changes.state == OrderState::Pending;
        let is_unlinked = server
            .live_report()
            .is_some_and(|report| !report.is_linked());
        is_ordered || is_unlinked && group.follows(server, group.master(), &cx.names)
    };
    group.servers().skip(1).filter(is_syncing).count() < group.options().parallel_syncs as usize
}
