//! The restart guard. A master that restarts with less data than its replicas hold would have them copy its loss, so
//! it counts as down for the few seconds in which one can still take over. After that the restart stands for good.

use crate::sentinel::context::Context;
use crate::sentinel::group::{Group, Restart, Server};
use crate::sentinel::judge::{SelectionCriteria, has_lost_data, replacements};

pub fn guard_restart(cx: &mut Context, group: &mut Group, is_paused: bool) {
    let (Some(restart), master) = (group.outage().restart, group.master()) else {
        return;
    };
    let is_loading = master.live_report().is_some_and(|report| report.loading);
    if is_loading && master.down_since.is_none() {
        // It takes no writes and feeds no replica yet.
        group.poll_report(cx, master.id, restart.noticed);
        group.note_still_loading(cx.now);
    } else if !group.options().restart_guard {
        group.accept_restart(cx, "restart-guard is off");
    } else if is_paused {
        group.accept_restart(cx, "failovers are paused");
    } else if cx.wake_at(restart.until).has_come() {
        group.accept_restart(cx, "it is too late for a replica to take over");
    } else {
        compare_with_replicas(cx, group, restart);
    }
}

fn compare_with_replicas(cx: &mut Context, group: &mut Group, restart: Restart) {
    group.want_reports(cx, restart.noticed, |_| true);
    let is_heard =
        |server: &Server| server.has_reported(restart.noticed) || server.down_since.is_some();
    let all_heard = group.servers().skip(1).all(is_heard);
    let criteria = SelectionCriteria::of(group, cx, restart.noticed);
    let report = group.master().report.as_ref();
    let is_guarded = report.is_some_and(|master| match restart.lost_data {
        // What clients have written since does not make up for the loss.
        true => replacements(&criteria, master, cx.now).next().is_some(),
        false => has_lost_data(&criteria, master, cx.now),
    });
    if is_guarded && !restart.lost_data {
        group.mark_data_lost(cx);
    } else if !is_guarded && all_heard {
        group.accept_restart(cx, "no up-to-date replica is known to hold more");
    }
}
