//! Troubles that end well under stock, and would end badly if we acted, or refused to, without evidence.
//! `scenarios/evidence.rs` also plays each on the usual fleet.

use super::shapes::*;
use super::stories::{Story, story};
use crate::world::actions::{Action, Cut};
use crate::world::network::NodeId;
use crate::world::server::Keeps;
use crate::world::{World, millis, seconds};

pub const STORIES: &[Story] = &[
    story(
        "replicas boot first",
        1,
        ours_and_patient,
        replicas_boot_first,
    ),
    story("Sentinels cut off", 1, ours_and_patient, sentinels_cut_off),
    story("restart without an id", 1, without_ids, restart_without_id),
    story("broken replica", 1, with_one_replica, broken_replica),
    story("restored backup", 1, with_snapshots, restored_backup),
    story(
        "only empty replicas",
        1,
        ours_and_patient,
        only_empty_replicas,
    ),
    story("blind among stock", 1, among_stock, blind_among_stock),
    story("rebuilt host", 1, with_spare_sentinel, rebuilt_host),
    story(
        "old master in company",
        1,
        with_spare_replica,
        old_master_in_company,
    ),
    story(
        "promoted by hand",
        1,
        with_time_for_an_operator,
        promoted_by_hand,
    ),
    story("second crash", 1, with_equal_replicas_on_aof, second_crash),
    story(
        "flushed replica",
        1,
        with_flush_before_load,
        flushed_replica,
    ),
];

impl World {
    /// Returns all that the master then holds, once the writer has been told of some more writes.
    pub(super) fn write_some(&mut self) -> Vec<u32> {
        let (wanted, pace) = (
            self.fleet.acknowledged(0).len() + 10,
            self.fleet.layout.round_trip(),
        );
        self.apply(Action::Hurry(0, pace * 12));
        let written = self.run_until(seconds(20), |world| {
            world.fleet.acknowledged(0).len() >= wanted
        });
        assert!(written, "the master takes no writes");
        self.fleet.server(self.fleet.master(0)).keys.clone()
    }

    #[track_caller]
    pub(super) fn expect_unharmed(&mut self, master: NodeId, keys: &[u32]) {
        self.converge();
        let label = self.fleet.label(master);
        assert!(
            self.fleet.master(0) == master,
            "{label} was replaced, which stock keeps"
        );
        assert!(
            self.holds(master, keys),
            "{label} has lost keys that stock keeps"
        );
    }

    pub(super) fn break_link(&mut self, replica: NodeId) {
        self.apply(Action::WrongMasterauth(replica, true));
        self.command(self.fleet.master(0), "CLIENT KILL TYPE replica");
    }
}

/// Maintenance: the replicas are stopped, then the master, and they start in the same order.
pub fn replicas_boot_first(world: &mut World) {
    let replicas = world.fleet.replicas(0);
    replicas
        .iter()
        .for_each(|&replica| world.apply(Action::Crash(replica)));
    let (keys, master) = (world.write_some(), world.crash_master(0));
    let off = world.fleet.layout.options.down_after + seconds(4) + world.dice().up_to(seconds(2));
    world.run_for(off);
    for replica in replicas {
        world.apply(Action::Start(replica, Keeps::Everything));
    }
    let head_start = seconds(1) + world.dice().up_to(seconds(2));
    world.run_for(head_start);
    world.apply(Action::Start(master, Keeps::Everything));
    world.expect_unharmed(master, &keys);
}

/// The servers replicate and serve all the while.
pub fn sentinels_cut_off(world: &mut World) {
    let (master, sentinels) = (
        world.fleet.master(0),
        Vec::from_iter(world.fleet.sentinels()),
    );
    let keys = world.write_some();
    let mend = world.isolate(&sentinels);
    let apart = world.fleet.layout.options.down_after + seconds(3) + world.dice().up_to(seconds(3));
    world.run_for(apart);
    world.apply(mend);
    world.run_for(seconds(2));
    world.expect_unharmed(master, &keys);
}

/// From an append-only file, as Redis 6, or after its backlog has run out.
pub fn restart_without_id(world: &mut World) {
    let (master, replicas) = (world.fleet.master(0), world.fleet.replicas(0));
    let ttl = world.fleet.server(master).settings.backlog_ttl;
    if ttl < seconds(10) {
        replicas
            .iter()
            .for_each(|&replica| world.break_link(replica));
        world.run_for(ttl + seconds(2));
    }
    let keys = world.write_some();
    world.restart(master, Keeps::Everything);
    world.run_for(seconds(2));
    world.heal();
    world.expect_unharmed(master, &keys);
}

/// A cache restarts empty, beside a replica that has long been unable to sync. Later that one is mended.
pub fn broken_replica(world: &mut World) {
    let (master, replica) = (world.fleet.master(0), world.any_replica(0));
    world.break_link(replica);
    let broken = seconds(4) + world.dice().up_to(seconds(12));
    world.run_for(broken);
    world.restart(master, Keeps::Nothing);
    world.run_for(seconds(2));
    assert_eq!(
        world.disorder(),
        None,
        "a restart was held against a master with no current replica"
    );
    let keys = world.write_some();
    world.apply(Action::WrongMasterauth(replica, false));
    world.restart(replica, Keeps::Everything);
    world.expect_unharmed(master, &keys);
}

/// After an accidental FLUSHALL, the operator starts the master from a backup.
pub fn restored_backup(world: &mut World) {
    let master = world.fleet.master(0);
    world.write_some();
    world.apply(Action::Crash(world.fleet.groups[0].writer));
    world.apply(Action::Snapshot(master));
    let keys = world.fleet.server(master).keys.clone();
    world.command(master, "FLUSHALL");
    world.command(master, "SET 1 x");
    let noticed = millis(100) + world.dice().up_to(seconds(3));
    world.run_for(noticed);
    world.restart(master, Keeps::LastSnapshot);
    world.expect_unharmed(master, &keys);
}

/// Nothing is saved anywhere, and the master is gone for good.
pub fn only_empty_replicas(world: &mut World) {
    let old = world.crash_master(0);
    world.apply(Action::Abandon(old));
    for replica in world.fleet.replicas(0) {
        world.restart(replica, Keeps::Nothing);
    }
    world.expect_new_master(
        0,
        old,
        world.fleet.layout.options.down_after * 11 + world.moments(),
    );
}

/// Each election that it wins costs its peers twice the failover timeout.
pub fn blind_among_stock(world: &mut World) {
    world.apply(Action::Partition(
        vec![0],
        world.fleet.replicas(0),
        Cut::BothWays,
    ));
    let blind = seconds(3) + world.dice().up_to(seconds(1));
    world.run_for(blind);
    let old = world.crash_master(0);
    let has_stood = |world: &World| {
        world
            .fleet
            .sentinels()
            .any(|one| world.fleet.is_failing_over(one, 0))
    };
    world.run_until(seconds(10), has_stood);
    assert!(
        world.emitted("+try-failover").next().is_none(),
        "a Sentinel with no candidate stood before its peers"
    );
    let has_moved = |world: &World| world.fleet.master(0) != old;
    let wasted = |world: &World| world.emitted("+elected-leader").count();
    let limit = world.fleet.layout.options.failover_timeout * 20;
    world.run_until(limit, |world| has_moved(world) || wasted(world) > 1);
    assert!(
        has_moved(world),
        "no failover, and a Sentinel with no candidate won {} elections",
        wasted(world)
    );
}

/// The first master's host returns empty, with a Sentinel whose template names it. The others may have forgotten it.
pub fn rebuilt_host(world: &mut World) {
    let old = world.crash_master(0);
    let new = world.expect_failover(0, old);
    world.converge();
    if world.dice().percent(70) {
        for sentinel in world.fleet.ours() {
            world.tell(sentinel, "RESET", 0, "");
            world.run_for(world.fleet.layout.periods.hello + millis(500));
        }
    }
    let keys = world.write_some();
    world.apply(Action::Rebuild(old));
    world.apply(Action::Rebuild(0));
    world.expect_unharmed(new, &keys);
}

/// The old master boots with a replica that no Sentinel knows, before its site's network is back.
pub fn old_master_in_company(world: &mut World) {
    let old = world.crash_master(0);
    let new = world.expect_failover(0, old);
    let keys = world.write_some();
    let settings = world.fleet.server(old).settings.clone();
    let newcomer = world
        .fleet
        .add_server("new".into(), Some(0), settings, Some(old));
    let mend = world.isolate(&[old, newcomer]);
    world.apply(Action::Start(old, Keeps::Everything));
    world.apply(Action::Start(newcomer, Keeps::Nothing));
    world.run_for(seconds(3));
    world.apply(mend);
    world.expect_unharmed(new, &keys);
}

pub fn promoted_by_hand(world: &mut World) {
    let (chosen, old) = (world.any_replica(0), world.crash_master(0));
    // Any sooner, and nobody could tell that the crash came first.
    let layout = &world.fleet.layout;
    let (noticed, spread) = (
        millis(100) + (layout.latency + layout.jitter) * 6,
        layout.options.down_after / 3,
    );
    let moment = noticed + world.dice().up_to(spread);
    world.run_for(moment);
    world.command(chosen, "SLAVEOF NO ONE");
    let new = world.expect_failover(0, old);
    assert!(
        new == chosen,
        "the replica that the operator promoted was passed over"
    );
}

/// A master back from its AOF takes yet another id at its first full sync, and dies before anyone has read that.
pub fn second_crash(world: &mut World) {
    let (master, replicas) = (world.fleet.master(0), world.fleet.replicas(0));
    let (synced, old_offset) = (replicas[0], world.fleet.server(master).replica_offset());
    world.apply(Action::Partition(replicas, vec![master], Cut::BothWays));
    world.restart(master, Keeps::Everything);
    world.run_for(seconds(1));
    world.apply(Action::Mend(vec![synced], vec![master]));
    let keys = world.write_some();
    assert!(
        world.run_until(seconds(10), |world| world.holds(synced, &keys)),
        "no replica syncs"
    );
    // Offsets are all that stock has to go by, so the new history has to overtake the old one.
    for key in 1.. {
        world.command(master, &format!("SET {key} x"));
        if world.fleet.server(master).replica_offset() > old_offset + 1000 {
            break;
        }
    }
    world.run_for(world.fleet.layout.round_trip());
    world.apply(Action::Crash(master));
    let new = world.expect_failover(0, master);
    assert!(new == synced, "a replica that is behind was promoted");
}

/// The master dies while the replica with the best priority, which has flushed, loads from it.
pub fn flushed_replica(world: &mut World) {
    let (master, flushed) = (world.fleet.master(0), world.any_replica(0));
    world.fleet.server_mut(flushed).settings.priority = 1;
    world.break_link(flushed);
    world.run_for(seconds(2));
    world.write_some();
    let keys = world.replicated_keys();
    world.apply(Action::WrongMasterauth(flushed, false));
    assert!(
        world.run_until(seconds(10), |world| world
            .fleet
            .server(flushed)
            .is_loading()),
        "it needs no full sync"
    );
    world.apply(Action::Crash(master));
    let new = world.expect_failover(0, master);
    assert!(
        world.holds(new, &keys),
        "a replica that had flushed won on its priority"
    );
}
