//! Whether the master is to be appointed again under `min-replicas-to-failover`, and which servers then get their roles.

use std::time::Duration;

use super::confirmation::Confirmation;
use super::roles::{has_room_to_sync, repair_due_at, wrong_role};
use super::vouching::{gives_offsets, vouches};
use crate::sentinel::context::{Context, Instant, ServerId};
use crate::sentinel::group::{Group, Replica, Server};

/// A master that gives no run id or no offsets cannot be appointed.
pub fn lacks_appointment(group: &Group) -> bool {
    let report = group.master().report.as_ref();
    group.needs_appointments()
        && group.appointment_in_force().is_none()
        && report.is_some_and(gives_offsets)
}

/// A Sentinel that has just started gives its peers the time to introduce themselves.
pub fn first_appointment_due_at(cx: &Context, group: &Group) -> Option<Instant> {
    let introductions = match group.peers().is_empty() {
        true => cx.periods.hello,
        false => Duration::ZERO,
    };
    lacks_appointment(group).then(|| group.adopted() + introductions)
}

/// The servers that a renewal is due for. It also settles a tie, as it names the master in a new epoch.
pub fn due_renewal(
    cx: &Context,
    group: &Group,
    round: Confirmation,
    is_tied: bool,
) -> Option<Vec<ServerId>> {
    let is_due = |replica: &&Replica| {
        let wrong = wrong_role(group, cx, &replica.server);
        let due = wrong.and_then(|wrong| repair_due_at(group, cx, replica, wrong));
        due.is_some_and(|due| due <= cx.now) && may_attach(group, cx, replica, round)
    };
    let strays: Vec<_> = group
        .replicas()
        .iter()
        .filter(is_due)
        .map(|it| it.server.id)
        .collect();
    let can_appoint = group.master().report.as_ref().is_some_and(gives_offsets);
    let is_lacking = lacks_appointment(group) && !may_be_outbidding(cx, group);
    (can_appoint && (is_tied || is_lacking || !strays.is_empty())).then_some(strays)
}

/// A peer has chosen again the master that we appointed, and we cannot get its appointment. Then it cannot get ours
/// either, and each renewal would bring on the other's.
fn may_be_outbidding(cx: &Context, group: &Group) -> bool {
    let run_id = group.master().report.as_ref().and_then(|it| it.run_id);
    let is_same_process = group
        .appointment()
        .is_some_and(|it| Some(it.run_id) == run_id);
    is_same_process && cx.now < group.adopted() + group.options().failover_timeout
}

/// Whether a renewal is to give its role to a server whose repair is due. `parallel-syncs` holds back only a replica
/// that would otherwise go on serving its readers.
fn may_attach(group: &Group, cx: &Context, replica: &Replica, round: Confirmation) -> bool {
    let Some(report) = replica.server.report_since(round.since) else {
        return false;
    };
    report.is_master()
        || !vouches(group.appointment(), &replica.server)
        || !round.is_unfinished && has_room_to_sync(group, cx)
        || cx.now >= replica.following_since + group.options().failover_timeout
}

/// Whether our master is the appointed process, and a master, for all that we last heard from it.
pub fn names_the_appointed(group: &Group, cx: &Context) -> bool {
    let report = group.master().report.as_ref();
    group
        .appointment_in_force()
        .is_some_and(|appointed| match report {
            Some(report) => report.is_master() && report.run_id == Some(appointed.run_id),
            None => group.is_named_master_at(cx, &appointed.address),
        })
}

/// The replicas that an attempt has detached and given up on. A master that is only hidden from us needs them to
/// confirm its writes.
pub fn detached_in_vain(group: &Group, cx: &Context) -> Vec<ServerId> {
    let is_in_vain = |server: &&Server| {
        wrong_role(group, cx, server).is_some()
            && server.is_detached()
            && vouches(group.appointment(), server)
    };
    let replicas = group
        .listed_replicas()
        .filter(|_| names_the_appointed(group, cx));
    replicas
        .filter(is_in_vain)
        .map(|server| server.id)
        .collect()
}
