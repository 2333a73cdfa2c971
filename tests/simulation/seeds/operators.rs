//! What operators type during a storm.

use crate::world::World;
use crate::world::daemon::Service;

/// Someone changes a role by hand, or pauses the master as a shutdown hook does.
pub fn meddle_with_roles(world: &mut World) {
    let group = world.any_group();
    let (master, one, other) = (
        world.fleet.master(group),
        world.any_replica(group),
        world.any_replica(group),
    );
    match world.dice().number(0..=3) {
        0 => world.command(one, "SLAVEOF NO ONE"),
        1 if one != other => world.command(one, &format!("SLAVEOF {}", world.host_and_port(other))),
        2 => world.command(master, &format!("SLAVEOF {}", world.host_and_port(one))),
        _ => world.command(master, "CLIENT PAUSE 3000 WRITE"),
    };
}

pub fn request_failover(world: &mut World) {
    let group = world.any_group();
    for _ in 0..world.dice().pick(&[1, 1, 1, 2]) {
        let (sentinel, replica) = (world.any_of_ours(), world.any_replica(group));
        let form = [
            String::new(),
            String::new(),
            "COORDINATED".to_owned(),
            format!("TO {}", world.host_and_port(replica)),
        ];
        let form = world.dice().pick(&form);
        world.tell(sentinel, "FAILOVER", group, &form);
    }
}

pub fn reset(world: &mut World) {
    let group = world.any_group();
    let sentinels = if world.dice().percent(30) {
        world.fleet.ours().collect()
    } else {
        vec![world.any_of_ours()]
    };
    sentinels
        .into_iter()
        .for_each(|sentinel| _ = world.tell(sentinel, "RESET", group, ""));
    if world.dice().percent(40) {
        world.fell(world.fleet.master(group));
    }
}

pub fn administer(world: &mut World) {
    let (sentinel, group) = (world.any_of_ours(), world.any_group());
    let Some(master) = world
        .fleet
        .belief(sentinel, group)
        .and_then(|belief| belief.master)
    else {
        return;
    };
    let options = world.fleet.layout.options.clone();
    if world.dice().percent(40) {
        let quorum = world
            .fleet
            .net
            .dice
            .number(1..=world.fleet.layout.sentinels);
        world.tell(sentinel, "SET", group, &format!("quorum {quorum}"));
    } else if world.fleet.daemon(sentinel).disk == Service::Working {
        world.tell(sentinel, "REMOVE", group, "");
        world.tell(
            sentinel,
            "MONITOR",
            group,
            &format!("{} {}", world.host_and_port(master), options.quorum),
        );
        let (down_after, timeout) = (
            options.down_after.as_millis(),
            options.failover_timeout.as_millis(),
        );
        world.tell(
            sentinel,
            "SET",
            group,
            &format!("down-after-milliseconds {down_after} failover-timeout {timeout}"),
        );
        // The operator waits for the last reply. A crash before it would leave the master unmonitored.
        world.run_for(world.fleet.layout.save_time * 3);
    }
}

pub fn pause_failovers(world: &mut World) {
    let (sentinel, group) = (world.any_of_ours(), world.any_group());
    let (verb, length) = world
        .dice()
        .pick(&[("PAUSE", "300"), ("PAUSE", "4000"), ("RESUME", "")]);
    world.tell(sentinel, verb, group, length);
}

/// The operator goes for one that is gone, if there is one.
pub fn forget(world: &mut World) {
    let (sentinel, group) = (world.any_of_ours(), world.any_group());
    let mut members = world.fleet.sentinels().chain(world.fleet.replicas(group));
    let gone = members
        .find(|&node| !world.fleet.is_awake(node))
        .unwrap_or_else(|| world.any_node());
    world.tell(
        sentinel,
        "FORGET",
        group,
        &world.fleet.address(gone).to_string(),
    );
}
