//! A fleet whose members change. No fence may stop a master that nobody can replace.

use super::options::with_both;
use super::shapes::with_spare_sentinel;
use super::stories::{Story, story};
use crate::world::actions::Action;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::network::NodeId;
use crate::world::{World, millis, seconds};

pub const STORIES: &[Story] = &[
    story("pods replaced", 1, with_both_at_addresses, pods_replaced),
    story("scaled down", 1, with_both, scaled_down),
    story("site lost", 1, with_both, site_lost),
    story("forced without peers", 1, with_both, forced_without_peers),
    story("reset loop", 1, with_long_down_after, reset_loop),
];

fn with_both_at_addresses(layout: &mut Layout, dice: &mut Dice) {
    with_both(layout, dice);
    (layout.host_names, layout.sentinels, layout.options.quorum) = (false, 3, 2);
}

fn with_long_down_after(layout: &mut Layout, dice: &mut Dice) {
    with_spare_sentinel(layout, dice);
    layout.groups.truncate(1);
    layout.options.down_after = seconds(5);
}

impl World {
    fn stop_or_power_off(&mut self, nodes: &[NodeId]) {
        let end = self.dice().pick(&[Action::Crash, Action::PowerOff]);
        nodes.iter().for_each(|&node| self.apply(end(node)));
    }

    fn expect_writes_for(&mut self, span: std::time::Duration) {
        let is_stopped = |world: &World| {
            let master = world.fleet.server(world.fleet.master(0));
            !master.takes_writes(world.now())
        };
        assert!(!self.run_until(span, is_stopped), "the master was stopped");
    }
}

/// One at a time, each with a replica and a Sentinel. The master's is not touched.
pub fn pods_replaced(world: &mut World) {
    let replicas = world.fleet.replicas(0);
    for turn in 0..6 {
        let pod = [1 + turn % 2, replicas[turn % 2]];
        world.stop_or_power_off(&pod);
        world.expect_writes_for(seconds(2));
        pod.iter().for_each(|&it| world.apply(Action::Redeploy(it)));
        world.expect_writes_for(seconds(4));
    }
    world.expect_none("+fenced");
}

/// The hosts are retired one after the other, until only the master's is left.
pub fn scaled_down(world: &mut World) {
    let mut replicas = world.fleet.replicas(0);
    for sentinel in world.fleet.sentinels().skip(1).rev() {
        let mut host = vec![sentinel];
        host.extend(replicas.pop_if(|_| sentinel <= 2));
        world.stop_or_power_off(&host);
        world.expect_writes_for(seconds(2));
    }
    world.expect_writes_for(seconds(3));
    world.expect_none("+fenced");
}

/// The master goes with a majority of the Sentinels, and the operator forces a failover at the other site.
pub fn site_lost(world: &mut World) {
    let (old, layout) = (world.fleet.master(0), &world.fleet.layout);
    let survivors = layout.sentinels - layout.majority();
    let mut site: Vec<_> = world.fleet.sentinels().skip(survivors).collect();
    site.push(old);
    site.iter()
        .for_each(|&it| world.apply(Action::PowerOff(it)));
    let noticed = seconds(1) + world.dice().up_to(seconds(8));
    world.run_for(noticed);
    assert_eq!(world.tell(0, "FAILOVER", 0, ""), "+OK");
    world.expect_new_master(0, old, seconds(2) + world.moments());
    world.run_for(millis(300));
    world.expect_writes_for(seconds(5));
    world.expect_none("+fenced");
}

pub fn forced_without_peers(world: &mut World) {
    let peers: Vec<_> = world.fleet.sentinels().skip(1).collect();
    world.stop_or_power_off(&peers);
    let noticed = millis(500) + world.dice().up_to(seconds(7));
    world.run_for(noticed);
    let old = world.fleet.master(0);
    assert_eq!(world.tell(0, "FAILOVER", 0, ""), "+OK");
    world.expect_new_master(0, old, world.moments());
    world.expect_writes_for(seconds(5));
    world.expect_none("+fenced");
}

/// An operator's loop resets every Sentinel every two seconds.
pub fn reset_loop(world: &mut World) {
    let line = format!("SENTINEL RESET {}", world.fleet.groups[0].name);
    for round in 0..10 {
        for sentinel in world.fleet.ours() {
            world.after(seconds(2 * round), Action::Command(sentinel, line.clone()));
        }
    }
    let lead = world.dice().up_to(seconds(3));
    world.run_for(lead);
    let old = world.fleet.master(0);
    world.stop_or_power_off(&[old]);
    world.expect_new_master(0, old, seconds(10) + world.moments());
}
