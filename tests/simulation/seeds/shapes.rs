//! What each story needs of the fleet for its outcome to be promised.

use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::seconds;

const REFUSALS: &[&[&[&str]]] = &[
    &[&["CONFIG"]],
    &[&["CLIENT"]],
    &[&["CONFIG"], &["CLIENT", "KILL"]],
    &[&["SLAVEOF"]],
    &[&["CLIENT", "PAUSE"], &["CLIENT", "UNPAUSE"]],
];

pub fn stormy(layout: &mut Layout, dice: &mut Dice) {
    if layout.stock == 0 && dice.percent(10) {
        with_refusals_only(layout, dice);
    }
    if dice.percent(10) {
        layout.options.forget_after = Some(layout.options.down_after * 2);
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

/// Without the delay, it is a race that a Sentinel may lose.
pub fn with_sync_delay(layout: &mut Layout, dice: &mut Dice) {
    ours_and_patient(layout, dice);
    layout
        .servers_mut()
        .for_each(|server| (server.sync_delay, server.append_only) = (seconds(5), false));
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
