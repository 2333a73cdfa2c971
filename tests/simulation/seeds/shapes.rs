//! What each story needs of the fleet for its outcome to be promised.

use redis_sentinel_rs::config::MasterOptions;

use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::{millis, seconds};

const REFUSALS: &[&[&[&str]]] = &[
    &[&["CONFIG"]],
    &[&["CLIENT"]],
    &[&["CONFIG"], &["CLIENT", "KILL"]],
    &[&["SLAVEOF"]],
    &[&["CLIENT", "PAUSE"], &["CLIENT", "UNPAUSE"]],
];

pub fn stormy(layout: &mut Layout, dice: &mut Dice) {
    if dice.percent(15) {
        layout.spread_out(dice);
    }
    if layout.stock == 0 && dice.percent(10) {
        with_refusals_only(layout, dice);
    }
    if dice.percent(10) {
        layout.options.forget_after = Some(layout.options.down_after * 2);
    }
    // Only in small fleets, since minutes of waiting cost as much as many other seeds.
    if layout.stock == 0 && layout.sentinels == 3 && layout.groups.len() == 1 && dice.percent(10) {
        layout.options.failover_timeout = MasterOptions::DEFAULT_FAILOVER_TIMEOUT;
    }
}

/// With a failover timeout far beyond every limit below, an outcome in time did not come from waiting it out.
pub fn ours_and_patient(layout: &mut Layout, _: &mut Dice) {
    layout.stock = 0;
    layout.options.failover_timeout = seconds(60);
}

pub fn with_spare_sentinel(layout: &mut Layout, dice: &mut Dice) {
    with_spare_replica(layout, dice);
    layout.options.quorum = layout.options.quorum.min(layout.majority() as u32);
}

pub fn with_spare_replica(layout: &mut Layout, dice: &mut Dice) {
    ours_and_patient(layout, dice);
    let servers = &mut layout.groups[0];
    servers.resize(servers.len().max(3), servers[0].clone());
    servers
        .iter_mut()
        .for_each(|server| server.priority = server.priority.max(10));
}

/// Without the delay, it is a race that a Sentinel may lose. Redis 6 has none, and gives no proof of an old snapshot.
pub fn with_sync_delay(layout: &mut Layout, dice: &mut Dice) {
    ours_and_patient(layout, dice);
    layout
        .servers_mut()
        .for_each(|server| (server.sync_delay, server.before_redis_7) = (seconds(5), false));
}

pub fn many_masters(layout: &mut Layout, dice: &mut Dice) {
    ours_and_patient(layout, dice);
    layout.groups = vec![layout.groups[0][..2].to_vec(); 6];
}

pub fn with_host_names(layout: &mut Layout, dice: &mut Dice) {
    ours_and_patient(layout, dice);
    layout.host_names = true;
}

pub fn with_bare_addresses(layout: &mut Layout, dice: &mut Dice) {
    with_spare_replica(layout, dice);
    layout.host_names = false;
}

pub fn with_refusals(layout: &mut Layout, dice: &mut Dice) {
    ours_and_patient(layout, dice);
    with_refusals_only(layout, dice);
}

fn with_refusals_only(layout: &mut Layout, dice: &mut Dice) {
    let refused = dice.pick(REFUSALS);
    layout
        .servers_mut()
        .for_each(|server| server.refused = refused);
}

pub fn forgetful(layout: &mut Layout, dice: &mut Dice) {
    ours_and_patient(layout, dice);
    layout.sentinels = dice.number(5..=7);
    layout.groups.truncate(1);
    (layout.options.quorum, layout.options.forget_after) =
        (dice.pick(&[1, 2]), Some(layout.options.down_after));
}

/// Every server restarts without its replication id, for one of the three reasons.
pub fn without_ids(layout: &mut Layout, dice: &mut Dice) {
    ours_and_patient(layout, dice);
    let reason = dice.number(0..=2);
    for server in layout.servers_mut() {
        (server.append_only, server.before_redis_7) = (reason == 0, reason == 1);
        server.backlog_ttl = seconds(if reason == 2 { 2 } else { 3600 });
    }
}

pub fn with_one_replica(layout: &mut Layout, dice: &mut Dice) {
    ours_and_patient(layout, dice);
    layout.groups.truncate(1);
    layout.groups[0].truncate(2);
}

pub fn with_snapshots(layout: &mut Layout, dice: &mut Dice) {
    ours_and_patient(layout, dice);
    layout
        .servers_mut()
        .for_each(|server| server.append_only = false);
}

pub fn among_stock(layout: &mut Layout, _: &mut Dice) {
    layout.groups.truncate(1);
    layout.stock = layout.sentinels - 1;
    (layout.options.quorum, layout.options.failover_timeout) = (2, seconds(3));
}

pub fn with_equal_replicas_on_aof(layout: &mut Layout, dice: &mut Dice) {
    with_spare_replica(layout, dice);
    for server in layout.servers_mut() {
        (server.priority, server.append_only, server.sync_delay) = (100, true, seconds(0));
    }
}

pub fn with_flush_before_load(layout: &mut Layout, dice: &mut Dice) {
    with_spare_replica(layout, dice);
    for server in layout.servers_mut() {
        (server.flushes_before_load, server.load_time) = (true, millis(700));
        (server.backlog_entries, server.sync_delay) = (5, seconds(0));
    }
}

/// The control: what stock does must pass the checks of losses and of convergence.
pub fn all_stock(layout: &mut Layout, _: &mut Dice) {
    layout.stock = layout.sentinels;
}

/// With `crash-down-after`, the failover would be over before anyone has typed anything.
pub fn with_time_for_an_operator(layout: &mut Layout, dice: &mut Dice) {
    with_spare_replica(layout, dice);
    layout.options.crash_down_after = None;
}
