//! The faults of everyday operation in a storm: lost machines, rebuilt ones, maintenance and mistakes.

use crate::world::actions::{Action, Cut};
use crate::world::server::Keeps;
use crate::world::{World, seconds};

pub fn lose_for_good(world: &mut World) {
    let nodes = [world.any_master(), world.any_server(), world.any_sentinel()];
    let node = world.dice().pick(&nodes);
    let fault = world
        .dice()
        .pick(&[Action::Crash(node), Action::PowerOff(node)]);
    world.apply(fault);
    world.apply(Action::Abandon(node));
}

pub fn spoil_masterauth(world: &mut World) {
    let group = world.any_group();
    let replica = world.any_replica(group);
    world.inflict(Action::WrongMasterauth(replica, true));
    world.command(world.fleet.master(group), "CLIENT KILL TYPE replica");
    if world.dice().percent(30) {
        world.apply(Action::Abandon(replica));
    }
}

pub fn rebuild_server(world: &mut World) {
    let server = world.any_server();
    world.apply(Action::Rebuild(server));
}

pub fn rebuild_sentinel(world: &mut World) {
    let sentinel = world.any_of_ours();
    world.apply(Action::Rebuild(sentinel));
}

pub fn replace_pod(world: &mut World) {
    let sentinel = world.any_of_ours();
    world.apply(Action::Redeploy(sentinel));
}

/// The replicas stop first, and they all start in any order.
pub fn restart_all_servers(world: &mut World) {
    let group = world.any_group();
    let (master, replicas) = (world.fleet.master(group), world.fleet.replicas(group));
    replicas
        .iter()
        .for_each(|&replica| world.apply(Action::Crash(replica)));
    let gap = world.dice().up_to(seconds(1));
    world.run_for(gap);
    world.apply(Action::Crash(master));
    let off = world.dice().up_to(seconds(6));
    world.run_for(off);
    for server in replicas.into_iter().chain([master]) {
        let boot = world.dice().up_to(seconds(2));
        world.after(boot, Action::Start(server, Keeps::Everything));
    }
}

pub fn cut_off_sentinels(world: &mut World) {
    let sentinels = Vec::from_iter(world.fleet.sentinels());
    let others = world.all_but(&sentinels);
    world.inflict(Action::Partition(sentinels, others, Cut::BothWays));
}

pub fn delete_keys(world: &mut World) {
    let master = world.any_master();
    if world.dice().percent(50) {
        world.command(master, "FLUSHALL");
    } else {
        for key in world
            .fleet
            .server(master)
            .keys
            .clone()
            .into_iter()
            .step_by(2)
        {
            world.command(master, &format!("DEL {key}"));
        }
    }
}
