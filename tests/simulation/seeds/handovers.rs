//! Planned failovers over distance, with lost packets, slow commands and replicas that lag. None may lose a write.

use super::shapes::with_spare_replica;
use super::stories::{Story, story};
use crate::world::actions::Action;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::network::NodeId;
use crate::world::{Trap, World, millis, seconds};

pub const STORIES: &[Story] = &[
    story("handover afar", 2, far_apart, handover_afar),
    story("handover with loss", 1, far_and_patient, handover_with_loss),
    story("slow command", 2, patient, slow_command),
    story("handover with lag", 1, patient, handover_with_lag),
];

fn far_apart(layout: &mut Layout, dice: &mut Dice) {
    with_spare_replica(layout, dice);
    layout.spread_out(dice);
    layout.options.down_after = (layout.latency * 14).max(millis(800));
}

fn patient(layout: &mut Layout, dice: &mut Dice) {
    with_spare_replica(layout, dice);
    layout.options.down_after = seconds(5);
}

fn far_and_patient(layout: &mut Layout, dice: &mut Dice) {
    patient(layout, dice);
    layout.spread_out(dice);
}

impl World {
    /// Asks for a failover under writes. Returns the old master.
    fn hand_over(&mut self, form: &str) -> NodeId {
        let (leader, old) = (self.any_of_ours(), self.fleet.master(0));
        let round_trip = self.fleet.layout.round_trip();
        self.apply(Action::Hurry(0, round_trip * 16));
        self.run_for(round_trip * 3);
        assert_eq!(self.tell(leader, "FAILOVER", 0, form), "+OK");
        old
    }

    fn any_form(&mut self) -> &'static str {
        self.dice().pick(&["", "COORDINATED"])
    }

    fn expect_lossless(&mut self, old: NodeId) {
        self.expect_failover(0, old);
        self.converge();
        let lost = self.fleet.lost_writes(0);
        assert_eq!(lost, 0, "a planned failover lost acknowledged writes");
        self.expect_none("+failover-forced");
    }
}

pub fn handover_afar(world: &mut World) {
    let form = world.any_form();
    let old = world.hand_over(form);
    world.expect_lossless(old);
    world.expect_none("+sdown");
}

/// Packets to and from the old master are lost from the promotion on.
pub fn handover_with_loss(world: &mut World) {
    let form = world.any_form();
    let old = world.hand_over(form);
    world.trap = Some(Trap {
        event: "+promoted-slave",
        fatal: false,
        spring: Box::new(move |world, _| {
            world.apply(Action::Loss(old, 30));
            world.after(seconds(1), Action::Loss(old, 0));
        }),
    });
    world.expect_lossless(old);
}

/// The old master is blocked for seconds once the promotion has been sent.
pub fn slow_command(world: &mut World) {
    let form = world.any_form();
    let steps = ["+failover-state-wait-promotion", "+promoted-slave"];
    let (event, lasts) = (world.dice().pick(&steps), world.dice().up_to(seconds(4)));
    let old = world.fleet.master(0);
    world.trap = Some(Trap {
        event,
        fatal: false,
        spring: Box::new(move |world, _| {
            world.apply(Action::Stall(old));
            world.after(seconds(1) + lasts, Action::Thaw(old));
        }),
    });
    world.hand_over(form);
    world.expect_lossless(old);
}

/// The preferred replica cannot catch up, and another has every write.
pub fn handover_with_lag(world: &mut World) {
    let (preferred, form) = (world.any_replica(0), world.any_form());
    world.fleet.server_mut(preferred).settings.priority = 1;
    world.apply(Action::Throttle(preferred, seconds(30)));
    world.write_some();
    let old = world.hand_over(form);
    world.after(seconds(5), Action::Throttle(preferred, seconds(0)));
    world.expect_lossless(old);
}
