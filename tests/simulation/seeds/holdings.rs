//! Replicas that lag, sync or are busy when the master dies. The one that holds the most must win.

use super::options::with_both;
use super::shapes::with_spare_replica;
use super::stories::{Story, story};
use crate::world::actions::Action;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::network::NodeId;
use crate::world::server::Keeps;
use crate::world::{World, millis, seconds};

pub const STORIES: &[Story] = &[
    story("preferred lags", 2, with_backlog, preferred_lags),
    story("preferred syncs", 1, with_slow_syncs, preferred_syncs),
    story("best replica is busy", 1, with_both, best_replica_is_busy),
    story("restart with lag", 1, with_both, restart_with_lag),
];

fn with_backlog(layout: &mut Layout, dice: &mut Dice) {
    with_spare_replica(layout, dice);
    if dice.percent(30) {
        layout.spread_out(dice);
    }
    for server in layout.servers_mut() {
        (server.backlog_entries, server.backlog_ttl) = (1000, seconds(3600));
    }
}

fn with_slow_syncs(layout: &mut Layout, dice: &mut Dice) {
    with_spare_replica(layout, dice);
    for server in layout.servers_mut() {
        (server.backlog_entries, server.transfer_time) = (5, seconds(4));
    }
}

impl World {
    fn prefer_any_replica(&mut self) -> NodeId {
        let preferred = self.any_replica(0);
        self.fleet.server_mut(preferred).settings.priority = 1;
        preferred
    }

    /// Returns all that the master holds after some more writes, once the replicas that keep up have it.
    fn replicate_some(&mut self) -> Vec<u32> {
        self.write_some();
        self.replicated_keys()
    }
}

/// It misses the last writes, and catches up from another replica before it takes over.
pub fn preferred_lags(world: &mut World) {
    let preferred = world.prefer_any_replica();
    world.apply(Action::Throttle(preferred, seconds(30)));
    let keys = world.replicate_some();
    let (replicas, old) = (world.fleet.replicas(0), world.crash_master(0));
    world.apply(Action::Throttle(preferred, seconds(0)));
    let new = world.expect_failover(0, old);
    assert!(world.holds(new, &keys), "replicated writes were lost");
    assert!(new == preferred, "the preferred replica was passed over");
    world.converge();
    let full_syncs = |&replica: &NodeId| world.fleet.server(replica).full_syncs_served;
    assert_eq!(replicas.iter().map(full_syncs).sum::<u32>(), 0);
    assert_eq!(
        world.emitted("+promoted-slave").count(),
        1,
        "more than one switch was announced"
    );
}

/// It has just lost its link and fallen out of the backlog, and its snapshot is still on the way.
pub fn preferred_syncs(world: &mut World) {
    let (master, preferred) = (world.fleet.master(0), world.prefer_any_replica());
    world.apply(Action::Throttle(preferred, seconds(30)));
    world.write_some();
    for link in world.fleet.net.open_links(master) {
        if world.fleet.net.dialled_by(link) == preferred {
            world.fleet.net.sever(link, true);
        }
    }
    world.apply(Action::Throttle(preferred, seconds(0)));
    let syncing = world.dice().up_to(millis(1500));
    world.run_for(syncing);
    let keys = world.replicate_some();
    world.crash_master(0);
    let new = world.expect_failover(0, master);
    assert!(world.holds(new, &keys), "replicated writes were lost");
}

/// The only replica that has the last writes runs a slow command, and `crash-down-after` is on.
pub fn best_replica_is_busy(world: &mut World) {
    let best = world.any_replica(0);
    for other in world.fleet.replicas(0) {
        if other != best {
            world.apply(Action::Throttle(other, seconds(30)));
        }
    }
    let keys = world.replicate_some();
    let busy = seconds(1) + world.dice().up_to(seconds(3));
    world.apply(Action::Stall(best));
    world.after(busy, Action::Thaw(best));
    let old = world.crash_master(0);
    let new = world.expect_failover(0, old);
    assert!(world.holds(new, &keys), "replicated writes were lost");
}

/// Every replica has been far behind for seconds, and the master is back from its crash within down-after.
pub fn restart_with_lag(world: &mut World) {
    for replica in world.fleet.replicas(0) {
        world.apply(Action::Throttle(replica, seconds(30)));
    }
    let keys = world.write_some();
    world.run_for(seconds(2));
    let master = world.crash_master(0);
    world.run_for(seconds(2));
    world.heal();
    world.apply(Action::Start(master, Keeps::Everything));
    world.expect_unharmed(master, &keys);
}
