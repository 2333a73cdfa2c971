//! `min-replicas-to-failover`, with two replicas and clients that wait for one.

use redis_sentinel_rs::config::Address;

use super::fleet_with;
use crate::world::actions::{Action, Cut};
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::network::NodeId;
use crate::world::server::Keeps;
use crate::world::trace::Detail;
use crate::world::{World, millis, seconds};

fn guarded_with(change: impl FnOnce(&mut Layout)) -> World {
    let mut world = fleet_with(|layout| {
        layout.wait_for(1, 2);
        change(layout);
    });
    world.await_appointments();
    world
}

fn guarded() -> World {
    guarded_with(|_| {})
}

impl World {
    fn cut(&mut self, one: NodeId, other: NodeId) {
        self.apply(Action::Partition(vec![one], vec![other], Cut::BothWays));
    }

    fn is_in_sync_within(&mut self, server: NodeId, limit: u64) -> bool {
        self.run_until(millis(limit), |world| {
            world.fleet.server(server).is_in_sync()
        })
    }
}

#[test]
fn a_failover_has_the_usual_events_and_takes_milliseconds() {
    let mut world = guarded();
    let [master] = world.servers();
    world.crash(master);
    let (_, agreed) = world.await_event("+odown");
    let (leader, ended) = world.await_event("+failover-end");
    assert!(ended - agreed < millis(60), "{:?}", ended - agreed);
    world.expect_events("crash-leader-confirmed", leader);
    world.converge();
}

#[test]
fn a_replica_that_missed_the_last_writes_does_not_make_it_wait() {
    let mut world = guarded();
    let [master, one, other] = world.servers();
    world.cut(master, one);
    world.cut(master, other);
    world.run_for(seconds(5));
    world.crash(master);
    let (_, agreed) = world.await_event("+odown");
    assert!(world.await_event("+promoted-slave").1 - agreed < millis(60));
}

#[test]
fn nobody_is_detached_while_too_few_servers_answer() {
    let mut world = guarded();
    let [master, fed, hidden] = world.servers();
    world.apply(Action::Partition(
        vec![0, 1, 2],
        vec![master, hidden],
        Cut::BothWays,
    ));
    world.await_event("+failover-held");
    assert!(!world.run_until(seconds(20), |world| !world.fleet.server(fed).is_in_sync()));
    let held = &world.emitted("+failover-held").next().unwrap().event.text;
    let [master, hidden] = [master, hidden].map(|it| world.fleet.address(it));
    assert!(
        held.ends_with(&format!("waiting for {master}, {hidden}")),
        "{held}"
    );
    world.heal();
    world.await_event("-failover-held");
}

#[test]
fn the_replicas_of_an_attempt_that_was_given_up_are_attached_again() {
    let mut world = guarded();
    let [master, one, other] = world.servers();
    world.apply(Action::Partition(
        vec![0, 1, 2],
        vec![master],
        Cut::BothWays,
    ));
    world.at_event("+elected-leader", move |world, _| {
        world.apply(Action::Stall(other))
    });
    world.await_event("-failover-abort-no-good-slave");
    assert!(!world.fleet.server(one).is_in_sync());

    assert!(world.is_in_sync_within(one, 1500));

    assert!(!world.run_until(seconds(20), |world| !world.fleet.server(one).is_in_sync()));
    world.heal();
    world.converge();
}

#[test]
fn a_replica_that_restarts_gets_its_role_and_a_full_sync_even_in_a_pause() {
    let mut world = guarded();
    let [master, replica] = world.servers();
    world.tell(0, "PAUSE", 0, "60000");
    let full_syncs = world.fleet.server(master).full_syncs_served;
    world.restart(replica, Keeps::Everything);
    assert!(world.is_in_sync_within(replica, 500));
    assert_eq!(world.fleet.server(master).full_syncs_served, full_syncs + 1);
    assert!(!world.saw("+try-failover") && !world.saw("+switch-master"));
}

#[test]
fn a_master_that_restarts_is_replaced_at_once() {
    let mut world = guarded_with(|layout| layout.options.down_after = seconds(30));
    let [master] = world.servers();
    let crashed = world.now();
    world.restart(master, Keeps::Nothing);
    assert!(world.await_event("+switch-master").1 - crashed < millis(100));
    world.converge();
}

#[test]
fn a_master_that_restarts_as_a_master_is_replaced_before_it_is_copied() {
    let mut world = guarded_with(|layout| {
        layout
            .servers_mut()
            .for_each(|it| it.sync_delay = seconds(5))
    });
    let [master] = world.servers();
    world.fleet.server_mut(master).configured_master = None;
    world.restart(master, Keeps::Nothing);
    world.await_event("+switch-master");
    world.converge();
}

#[test]
fn at_the_first_start_the_configured_master_gets_its_role() {
    let mut layout = Layout::default();
    layout.wait_for(1, 2);
    let mut world = World::new(layout, Dice::new(1), Detail::Decisions);
    let servers: [NodeId; 3] = world.servers();
    for server in servers {
        world.fleet.server_mut(server).configured_master = Some(Address::new("127.0.0.1", 0));
        world.apply(Action::Start(server, Keeps::Nothing));
    }
    world.start_sentinels();
    assert!(world.is_in_sync_within(servers[1], 1500) && world.is_in_sync_within(servers[2], 100));
    assert!(world.fleet.server(servers[0]).is_master());
}

#[test]
fn after_a_stop_of_everything_the_last_master_is_awaited() {
    let mut world =
        guarded_with(|layout| layout.servers_mut().for_each(|it| it.append_only = true));
    world.tell(0, "FAILOVER", 0, "");
    world.await_event("+failover-end");
    world.run_for(seconds(1));
    let last = world.fleet.master(0);
    let keys = world.fleet.server(last).keys.len();
    let everyone = [&[0, 1, 2], &world.servers::<3>()[..]].concat();
    everyone.iter().for_each(|&node| _ = world.crash(node));
    for node in everyone.into_iter().filter(|&node| node != last) {
        world.apply(Action::Start(node, Keeps::Everything));
    }
    world.await_event("+failover-held");
    world.run_for(seconds(60));
    world.heal();
    world.converge();
    assert!(world.fleet.master(0) == last && world.fleet.server(last).keys.len() >= keys);
}

#[test]
fn a_replica_of_priority_0_passes_its_writes_on_and_is_never_announced() {
    let mut world = guarded_with(|layout| layout.groups[0][1].priority = 0);
    let [master, _, behind] = world.servers();
    world.cut(master, behind);
    world.run_for(seconds(1));
    world.crash(master);
    world.converge();
    assert_eq!(world.fleet.master(0), behind);
    assert_eq!(world.emitted("+switch-master").count(), 3);
}

#[test]
fn a_promotion_by_hand_stands_only_if_it_loses_no_confirmed_write() {
    for lags in [false, true] {
        let mut world = guarded_with(|layout| layout.options.down_after = seconds(5));
        let [master, by_hand, other] = world.servers();
        if lags {
            world.cut(master, by_hand);
        }
        world.run_for(seconds(1));
        world.crash(master);
        world.run_for(millis(100));
        world.command(by_hand, "SLAVEOF NO ONE");
        world.await_event("+switch-master");
        world.converge();
        assert_eq!(world.fleet.master(0), if lags { other } else { by_hand });
    }
}

#[test]
fn a_master_made_by_hand_that_has_confirmed_writes_is_kept() {
    let mut world = guarded();
    let [master, by_hand, other] = world.servers();
    world.apply(Action::Stall(master));
    world.run_for(millis(10));
    world.command(by_hand, "SLAVEOF NO ONE");
    world.command(other, &format!("SLAVEOF {}", world.host_and_port(by_hand)));
    world.run_for(millis(10));
    world.apply(Action::Thaw(master));
    world.await_event("+switch-master");
    world.converge();
    assert_ne!(world.fleet.master(0), master);
}

#[test]
fn a_plain_failover_is_coordinated_and_loses_nothing() {
    let mut world = guarded();
    world.apply(Action::Hurry(0, seconds(1)));
    world.tell(0, "FAILOVER", 0, "");
    world.await_event("+failover-end");
    world.converge();
    assert_eq!(world.emitted("+vote-for-leader").count(), 3);
    assert_eq!(world.fleet.lost_writes(0), 0);
    assert!(!world.saw("+sdown"));
}

#[test]
fn the_one_way_round_is_to_set_the_option_to_0() {
    let mut world = guarded();
    let [master, gone, left] = world.servers();
    world.crash(master);
    world.crash(gone);
    world.await_event("+failover-held");
    assert!(
        world
            .tell(0, "FAILOVER", 0, "")
            .starts_with("-NOGOODSLAVE A confirmed write could be lost")
    );
    for sentinel in world.fleet.ours() {
        world.tell(sentinel, "RESET", 0, "");
    }
    world.run_for(seconds(60));
    assert!(!world.saw("+try-failover"));

    for sentinel in world.fleet.ours() {
        world.tell(sentinel, "SET", 0, "min-replicas-to-failover 0");
    }
    world.await_event("+switch-master");
    assert_eq!(world.fleet.master(0), left);
    assert!(
        world.fleet.daemon(0).on_disk.masters[0]
            .appointment
            .is_none()
    );
}

#[test]
fn a_reset_behind_a_partition_makes_no_majority() {
    let mut world = guarded_with(|layout| layout.options.quorum = 1);
    let [_, one, other] = world.servers();
    world.isolate(&[0, one, other]);
    world.tell(0, "RESET", 0, "");
    world.run_for(seconds(5));
    world.tell(0, "RESET", 0, "");
    world.run_for(seconds(60));
    assert!(!world.saw("+elected-leader"));
}

#[test]
fn beside_stock_peers_servers_still_get_their_roles_whoever_leads() {
    let mut world = guarded_with(|layout| layout.stock = 2);
    let [master] = world.servers();
    world.crash(0);
    world.crash(master);
    assert!(world.run_until(seconds(90), |world| world.fleet.master(0) != master));
    world.heal();
    assert!(world.is_in_sync_within(master, 9000));
    world.converge();
}

#[test]
fn the_id_that_a_master_takes_at_its_first_sync_is_known_before_it_fails_again() {
    let mut world = guarded();
    let [master, first, second] = world.servers();
    world.cut(master, first);
    world.cut(master, second);
    world.run_for(seconds(1));
    world.restart(master, Keeps::Everything);
    world.apply(Action::Mend(vec![master], vec![first]));
    world.await_event("+slave-reconf-done");
    assert_eq!(world.fleet.master(0), master);
    world.run_for(millis(20));

    world.crash(master);

    assert!(world.run_until(seconds(3), |world| world.fleet.master(0) == first));
}

#[test]
fn rivals_for_a_renewal_do_not_keep_splitting_the_vote() {
    for seed in 0..40 {
        let mut layout = Layout {
            latency: millis(40),
            introduced: false,
            ..Layout::default()
        };
        layout.options.quorum = 3;
        layout.wait_for(1, 2);
        let mut world = World::new(layout, Dice::new(seed), Detail::Decisions);
        world.start_servers();
        world.start_sentinels();
        world.await_appointments();
    }
}

#[test]
fn a_pause_holds_while_the_master_is_silent_and_not_once_it_is_back_without_a_role() {
    let mut world = guarded();
    let [master] = world.servers();
    world.tell(0, "PAUSE", 0, "600000");
    world.run_for(millis(10));
    world.crash(master);
    world.run_for(seconds(30));
    assert!(!world.saw("+try-failover"));

    world.apply(Action::Start(master, Keeps::Everything));

    assert!(world.converge() < seconds(2));
}

#[test]
fn a_replica_that_refuses_its_role_brings_on_few_elections() {
    let mut world = guarded_with(|layout| layout.options.failover_timeout = seconds(180));
    let [_, replica] = world.servers();
    world.fleet.server_mut(replica).settings.refused = &[&["SLAVEOF"], &["REPLICAOF"]];
    world.restart(replica, Keeps::Nothing);
    world.run_for(seconds(120));
    let elections = world.emitted("+new-epoch").count() / 3;
    assert!((1..=3).contains(&elections), "{elections}");
}

#[test]
fn servers_that_are_slow_to_rewrite_their_files_still_fail_over() {
    let mut world = guarded_with(|layout| {
        layout
            .servers_mut()
            .for_each(|it| it.rewrite_time = seconds(3))
    });
    let [master] = world.servers();
    let crashed = world.crash(master);
    assert!(world.await_event("+switch-master").1 - crashed < seconds(8));
    world.heal();
    world.converge();
}

#[test]
fn two_that_cannot_exchange_appointments_do_not_outbid_each_other_without_rest() {
    let mut world = fleet_with(|layout| {
        layout.stock = 1;
        layout.options.failover_timeout = seconds(180);
    });
    world.cut(0, 1);
    for sentinel in [0, 1] {
        world.tell(sentinel, "SET", 0, "min-replicas-to-failover 2");
    }
    world.run_for(seconds(120));
    let elections = world.emitted("+new-epoch").count() / 3;
    assert!((1..=4).contains(&elections), "{elections}");
}
