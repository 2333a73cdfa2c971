//! The most data wins, and a handover is lossless or says that it was not.

use std::time::Duration;

use super::fleet_with;
use crate::seeds::{handovers, holdings};
use crate::world::actions::{Action, Cut};
use crate::world::network::NodeId;
use crate::world::server::Keeps;
use crate::world::{World, millis, seconds};

fn patient_fleet() -> World {
    fleet_with(|layout| layout.options.down_after = seconds(5))
}

fn fleet_with_crash_down_after() -> World {
    fleet_with(|layout| {
        let options = &mut layout.options;
        (options.down_after, options.crash_down_after) = (seconds(5), Some(millis(50)));
    })
}

/// Returns the master, the replica that has its last writes, and the preferred one, which lacks them.
fn with_lagging_preferred(world: &mut World) -> [NodeId; 3] {
    let [master, ahead, preferred] = world.servers();
    world.fleet.server_mut(preferred).settings.priority = 1;
    world.apply(Action::Partition(
        vec![master],
        vec![preferred],
        Cut::BothWays,
    ));
    world.command(master, "SET 7 x");
    world.run_for(millis(10));
    [master, ahead, preferred]
}

fn has_logged(world: &World, text: &str) -> bool {
    world.trace.lines.iter().any(|line| line.contains(text))
}

#[test]
fn the_preferred_replica_catches_up_and_takes_over() {
    holdings::preferred_lags(&mut patient_fleet());
}

#[test]
fn a_preferred_replica_that_cannot_reach_the_one_ahead_gives_way() {
    let mut world = patient_fleet();
    let [master, ahead, preferred] = with_lagging_preferred(&mut world);
    world.apply(Action::Partition(
        vec![ahead],
        vec![preferred],
        Cut::BothWays,
    ));
    world.crash(master);
    let (_, elected) = world.await_event("+elected-leader");
    let (_, promoted) = world.await_event("+promoted-slave");
    assert!(promoted - elected < millis(1500));
    world.run_for(millis(10));
    assert_eq!(world.fleet.master(0), ahead);
    assert!(world.fleet.server(ahead).takes_writes(world.now()));
}

#[test]
fn the_replica_that_is_ahead_is_not_announced_once_it_has_restarted() {
    let mut world = patient_fleet();
    let [master, ahead, preferred] = with_lagging_preferred(&mut world);
    let others = vec![preferred];
    world.apply(Action::Partition(vec![ahead], others, Cut::BothWays));
    world.crash(master);
    assert!(world.run_until(seconds(10), |it| it.followed(preferred, ahead)));
    world.restart(ahead, Keeps::Nothing);
    world.await_event("+promoted-slave");
    assert_eq!(world.fleet.master(0), preferred);
}

#[test]
fn a_preferred_replica_in_a_full_sync_is_passed_over() {
    holdings::preferred_syncs(&mut fleet_with(|layout| {
        for server in layout.servers_mut() {
            (server.backlog_entries, server.transfer_time) = (5, seconds(4));
        }
    }));
}

#[test]
fn a_crash_waits_for_a_busy_replica_and_says_so() {
    let mut world = fleet_with_crash_down_after();
    holdings::best_replica_is_busy(&mut world);
    assert!(has_logged(&world, "may hold the most. Waiting up to"));
    assert!(!world.saw("-failover-abort-no-good-slave"));
}

#[test]
fn an_operator_need_not_wait_for_a_busy_replica() {
    let mut world = fleet_with_crash_down_after();
    let [master, busy, other] = world.servers();
    world.apply(Action::Stall(busy));
    let crashed = world.crash(master);
    world.run_for(seconds(1));
    assert_eq!(world.tell(0, "FAILOVER", 0, ""), "+OK");
    assert!(world.await_event("+promoted-slave").1 - crashed < seconds(3));
    assert_eq!(world.fleet.master(0), other);
}

#[test]
fn a_crash_waits_for_a_master_that_its_replicas_trail() {
    holdings::restart_with_lag(&mut fleet_with_crash_down_after());
}

#[test]
fn lost_handshakes_do_not_make_a_kill_of_all_clients_a_crash() {
    let mut world = fleet_with_crash_down_after();
    let [master] = world.servers();
    world.command(master, "CLIENT KILL TYPE replica");
    world.command(master, "CLIENT KILL TYPE normal");
    let sentinels = world.fleet.ours().collect();
    world.apply(Action::Partition(sentinels, vec![master], Cut::OneWay));
    world.run_for(millis(200));
    assert!(!world.saw("+sdown"));
}

#[test]
fn a_healed_network_is_noticed_though_the_servers_refuse_our_greeting() {
    for phase in 0..20 {
        let mut world = fleet_with(|layout| {
            layout.options.quorum = 1;
            for server in layout.servers_mut() {
                server.refused = &[&["CLIENT", "SETNAME"]];
            }
        });
        let servers = world.servers::<3>().to_vec();
        let sentinels: Vec<_> = world.fleet.ours().collect();
        let cut = Action::Partition(sentinels.clone(), servers.clone(), Cut::BothWays);
        world.apply(cut);
        world.run_for(millis(1500));
        world.crash(servers[0]);
        world.run_for(seconds(2) + millis(37) * phase);
        world.apply(Action::Start(servers[0], Keeps::Everything));
        world.apply(Action::Mend(sentinels, servers));
        world.run_for(seconds(2));
        assert!(!world.saw("+promoted-slave"), "phase {phase}");
    }
}

#[test]
fn offsets_are_read_while_the_votes_are_counted() {
    let mut world = fleet_with(|layout| layout.latency = millis(20));
    world.crash(world.fleet.master(0));
    let (_, elected) = world.await_event("+elected-leader");
    assert_eq!(world.await_event("+selected-slave").1, elected);
}

#[test]
fn a_handover_outlasts_distance_a_slow_command_lost_packets_and_a_lagging_replica() {
    let mut afar = fleet_with(|layout| {
        (layout.latency, layout.options.down_after) = (millis(75), millis(1000))
    });
    handovers::handover_afar(&mut afar);
    handovers::slow_command(&mut patient_fleet());
    handovers::handover_with_loss(&mut patient_fleet());
    handovers::handover_with_lag(&mut patient_fleet());
}

#[test]
fn a_handover_says_so_if_the_pause_did_not_last_until_the_demotion() {
    type Trouble = fn(&mut World, NodeId);
    let outlasts_the_lease: Trouble = |world, old| {
        world.apply(Action::Stall(old));
        world.after(seconds(15), Action::Thaw(old));
    };
    let ends_the_pause: Trouble = |world, old| {
        world.command(old, "CLIENT UNPAUSE");
        world.command(old, "SET 7 x");
    };
    for (trouble, cause) in [
        (outlasts_the_lease, "the old master has not confirmed"),
        (ends_the_pause, "someone else ended"),
    ] {
        let mut world = patient_fleet();
        let [old] = world.servers();
        world.at_event("+promoted-slave", move |world, _| trouble(world, old));
        world.tell(0, "FAILOVER", 0, "COORDINATED");
        world.await_event("+failover-end");
        let warning = format!("writes may be lost: {cause}");
        assert!(world.tell(0, "HISTORY", 0, "").contains(&warning));
        assert!(has_logged(&world, &warning) && !has_logged(&world, "no write was lost"));
    }
}

#[test]
fn two_handovers_at_once_are_not_both_called_lossless() {
    let mut world = patient_fleet();
    let [_, first, second] = world.servers();
    for (sentinel, heir) in [(0, first), (1, second)] {
        let address = world.fleet.address(heir);
        let to = format!("TO {} {}", address.host, address.port);
        assert_eq!(world.tell(sentinel, "FAILOVER", 0, &to), "+OK");
    }
    world.run_for(seconds(2));
    assert!(has_logged(&world, "writes may be lost"));
    assert!(!has_logged(&world, "no write was lost"));
}

fn expect_no_pause(world: &mut World, master: NodeId, span: Duration) {
    let is_paused = |world: &World| !world.fleet.server(master).takes_writes(world.now());
    assert!(!world.run_until(span, is_paused));
}

#[test]
fn writes_go_on_until_a_replica_could_catch_up() {
    let mut world = fleet_with(|layout| layout.options.down_after = seconds(30));
    let [master, replicas @ ..] = world.servers::<3>();
    world.fleet.server_mut(master).settings.transfer_time = seconds(5);
    for replica in replicas {
        world.restart(replica, Keeps::Nothing);
    }
    world.run_for(millis(1500));
    assert_eq!(world.tell(0, "FAILOVER", 0, "COORDINATED"), "+OK");
    expect_no_pause(&mut world, master, seconds(3));
    world.await_event("+failover-end");
    assert!(has_logged(&world, "no write was lost"));
}

#[test]
fn a_forced_failover_does_not_keep_the_master_paused_for_a_replica_that_hangs() {
    let mut world = fleet_with(|layout| layout.options.down_after = seconds(30));
    let [master, replicas @ ..] = world.servers::<3>();
    let cut = Action::Partition(vec![master], replicas.to_vec(), Cut::BothWays);
    world.apply(cut);
    world.command(master, "SET 7 x");
    world.at_event("+failover-forced", move |world, _| {
        replicas
            .iter()
            .for_each(|&it| world.apply(Action::Stall(it)));
    });
    world.tell(0, "FAILOVER", 0, "");
    world.await_event("+failover-forced");
    world.run_for(millis(4200));
    expect_no_pause(&mut world, master, seconds(10));
}

#[test]
fn a_replica_that_is_ahead_and_cannot_be_paused_is_announced_soon() {
    let mut world = patient_fleet();
    let [master, ahead, preferred] = with_lagging_preferred(&mut world);
    world.fleet.server_mut(ahead).settings.refused = &[&["CLIENT", "PAUSE"]];
    let cut = Action::Partition(vec![ahead], vec![preferred], Cut::BothWays);
    world.apply(cut);
    world.crash(master);
    let (_, elected) = world.await_event("+elected-leader");
    assert!(world.await_event("+promoted-slave").1 - elected < millis(400));
    assert_eq!(world.fleet.master(0), ahead);
}

impl World {
    fn followed(&self, replica: NodeId, master: NodeId) -> bool {
        self.fleet.followed_by(replica) == Some(master)
    }
}
