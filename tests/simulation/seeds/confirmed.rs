//! Storms under `min-replicas-to-failover`, with clients that `WAIT`.

use super::stories::{Story, story};
use super::storm::*;
use super::{operators, upkeep};
use crate::world::actions::Action;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::{World, seconds};

pub const STORIES: &[Story] = &[
    story(
        "confirmed writes",
        9,
        with_waiting_clients,
        storm_within_the_promise,
    ),
    story(
        "confirmed writes, too many restarts",
        1,
        with_waiting_clients,
        storm_beyond_the_promise,
    ),
];

/// Left out are the faults that the promise does not cover: Sentinels that lose their files, servers that are told to
/// follow another by hand, and keys that are deleted.
const FAULTS: &[Fault] = &[
    (16, fell_master),
    (12, fell_server),
    (6, fell_sentinel),
    (12, strike_leader),
    (10, partition),
    (6, cut_off_master),
    (8, cut_few_paths),
    (3, leave_behind),
    (5, spoil_connections),
    (8, throttle_replica),
    (5, restart_master),
    (2, ail_server),
    (3, spoil_disk),
    (1, spoil_resolver),
    (2, upkeep::cut_off_sentinels),
    (8, operators::request_failover),
    (3, operators::reset),
    (2, operators::pause_failovers),
    (2, promote_by_hand),
    (1, lose_a_server),
    (1, alias_server),
];

fn with_waiting_clients(layout: &mut Layout, dice: &mut Dice) {
    if dice.percent(15) {
        layout.spread_out(dice);
    }
    layout.stock = 0;
    layout.groups.truncate(dice.pick(&[1, 1, 1, 2]));
    layout.options.quorum = layout.options.quorum.min(layout.sentinels as u32);
    let replicas = dice.pick(&[2, 2, 2, 3, 3, 4]);
    layout.wait_for(dice.number(1..=replicas), replicas);
}

impl World {
    /// The promise begins with the first appointment.
    pub fn await_appointments(&mut self) {
        let has_all = |world: &World| {
            let masters = world
                .fleet
                .ours()
                .flat_map(|it| &world.fleet.daemon(it).on_disk.masters);
            masters
                .into_iter()
                .all(|master| master.appointment.is_some())
        };
        assert!(
            self.run_until(seconds(10), has_all),
            "no master was appointed"
        );
    }
}

fn storm_within_the_promise(world: &mut World) {
    world.keeps_the_promise = true;
    world.await_appointments();
    rage(world, FAULTS);
}

fn storm_beyond_the_promise(world: &mut World) {
    world.await_appointments();
    rage(
        world,
        &[FAULTS, &[(30, fell_server), (10, stop_all_servers)]].concat(),
    );
}

fn stop_all_servers(world: &mut World) {
    let group = world.any_group();
    for server in world.fleet.groups[group].servers.clone() {
        world.inflict(Action::Crash(server));
    }
}

/// It counts as a restart, since nothing on the server may be left to show that it was none.
fn promote_by_hand(world: &mut World) {
    let group = world.any_group();
    let replica = world.any_replica(group);
    let fleet = &world.fleet;
    let mut servers = fleet.groups[group].servers.iter();
    let would_feed = servers.any(|&other| fleet.followed_by(other) == Some(replica));
    if fleet.server(replica).is_in_sync() && !would_feed && world.judge.may_restart(fleet, replica)
    {
        world.judge.note_amnesia(fleet, replica);
        world.command(replica, "SLAVEOF NO ONE");
    }
}

/// M servers are left, and must do without it.
fn lose_a_server(world: &mut World) {
    let server = world.any_server();
    if world.fleet.nodes.iter().all(|node| !node.abandoned) {
        world.apply(Action::Crash(server));
        if !world.fleet.is_running(server) {
            world.apply(Action::Abandon(server));
        }
    }
}
