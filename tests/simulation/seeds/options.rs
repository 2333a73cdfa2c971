//! What `crash-down-after` and `fence-after` promise, and the troubles in which neither may act.

use std::time::Duration;

use super::shapes::with_spare_sentinel;
use super::stories::{Story, story};
use crate::world::actions::{Action, Cut};
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::network::NodeId;
use crate::world::{World, millis, seconds};

pub const STORIES: &[Story] = &[
    story("crash with proof", 1, with_both, crash_with_proof),
    story("no crash", 1, with_both, no_crash),
    story("fenced and replaced", 2, with_both, fenced_and_replaced),
    story("fenced and confirmed", 1, with_both, fenced_and_confirmed),
    story("no fence", 1, with_both, no_fence),
];

pub const FENCE_AFTER: Duration = millis(500);
/// Silence is dated by a PING, which goes out a fifth of `fence-after` apart, on a tick of at most 100 ms.
const FENCE_MARGIN: Duration = millis(300);

pub fn with_both(layout: &mut Layout, dice: &mut Dice) {
    with_spare_sentinel(layout, dice);
    layout.groups.truncate(1);
    let options = &mut layout.options;
    (options.down_after, options.crash_down_after) = (seconds(5), Some(millis(50)));
    options.fence_after = Some(FENCE_AFTER);
}

impl World {
    /// The master keeps its writer and a minority, with a replica if that is more than one. Returns the cure.
    fn cut_off_with_minority(&mut self) -> (NodeId, Action) {
        // Nobody fences for a peer that has never answered.
        self.run_for(seconds(1));
        let (master, layout) = (self.fleet.master(0), &self.fleet.layout);
        let most = layout.sentinels - layout.majority();
        let mut side: Vec<_> = (0..self.dice().number(1..=most)).collect();
        if side.len() > 1 {
            side.push(self.any_replica(0));
        }
        side.extend([master, self.fleet.groups[0].writer]);
        let mend = self.isolate(&side);
        self.run_for(FENCE_AFTER + FENCE_MARGIN + self.fleet.layout.round_trip());
        let takes_writes = self.fleet.server(master).takes_writes(self.now());
        assert!(!takes_writes, "the master is not fenced in time");
        (master, mend)
    }

    pub(super) fn expect_none(&self, event: &str) {
        assert!(self.emitted(event).next().is_none(), "there was a {event}");
    }
}

pub fn crash_with_proof(world: &mut World) {
    let old = world.crash_master(0);
    let within = millis(300) + world.fleet.layout.round_trip() * 20;
    world.expect_new_master(0, old, within);
}

pub fn no_crash(world: &mut World) {
    let (master, sentinels) = (world.fleet.master(0), world.fleet.ours().collect());
    match world.dice().number(0..=2) {
        0 => world.apply(Action::Stall(master)),
        1 => _ = world.command(master, "CLIENT KILL TYPE replica"),
        _ => {}
    }
    let gap = world.dice().any_scale_up_to(seconds(2));
    world.run_for(gap);
    world.command(master, "CLIENT KILL TYPE normal");
    let mut replicas = world.fleet.replicas(0).into_iter();
    if gap > world.fleet.layout.round_trip()
        && replicas.any(|it| world.fleet.server(it).is_in_sync())
    {
        // A firewall that resets only the Sentinels.
        world.apply(Action::Partition(sentinels, vec![master], Cut::BothWays));
    }
    world.run_for(seconds(2));
    world.expect_none("+sdown");
}

pub fn fenced_and_replaced(world: &mut World) {
    let (old, mend) = world.cut_off_with_minority();
    let taken = world.fleet.server(old).keys.len();
    let has_taken_more = |world: &World| {
        let server = world.fleet.server(old);
        server.is_master() && server.keys.len() > taken
    };
    let apart = seconds(7) + world.dice().up_to(seconds(5));
    world.after(apart, mend);
    assert!(
        !world.run_until(apart + seconds(5), has_taken_more),
        "a fenced master took a write"
    );
    assert!(!world.fleet.server(old).is_master(), "it was not demoted");
}

pub fn fenced_and_confirmed(world: &mut World) {
    let (master, mend) = world.cut_off_with_minority();
    let apart = world.dice().up_to(seconds(2));
    world.run_for(apart);
    world.apply(mend);
    let within = seconds(1) + world.fleet.layout.round_trip() * 4;
    let serves = |world: &World| world.fleet.server(master).takes_writes(world.now());
    assert!(
        world.run_until(within, serves),
        "the fence outlives its cause"
    );
    world.run_for(seconds(6));
    world.expect_none("+sdown");
    assert_eq!(world.fleet.lost_writes(0), 0);
}

pub fn no_fence(world: &mut World) {
    let gone = match world.dice().number(0..=2) {
        0 => (1..world.fleet.layout.sentinels).collect(),
        1 => world.fleet.replicas(0),
        _ => vec![0, world.any_replica(0)],
    };
    world.isolate(&gone);
    world.run_for(seconds(4));
    world.expect_none("+fenced");
}
