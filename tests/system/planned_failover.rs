//! `SENTINEL FAILOVER` on a master that is taking writes.

use nix::sys::signal::Signal;

use crate::steps::*;
use crate::support::*;

const PLAIN: &str = "SENTINEL FAILOVER mymaster";
const COORDINATED: &str = "SENTINEL FAILOVER mymaster COORDINATED";

/// Writes pause for up to half of down-after, which a loaded machine may need.
fn plan() -> Plan {
    Group::plan().down_after(10_000)
}

fn full_syncs(group: &Group) -> i64 {
    group
        .servers
        .iter()
        .map(|server| server.info().number("sync_full"))
        .sum()
}

#[track_caller]
fn await_switch(group: &Group, old: &Node) -> Node {
    let new = group.wait_for_new_master(old);
    group.wait_until_led_by(&new);
    new
}

#[track_caller]
fn assert_nothing_lost(writer: Writer, master: &Node) {
    let report = writer.finish(master);
    assert_eq!(report.lost, 0, "{report:?}");
}

#[track_caller]
fn assert_unchanged(group: &Group) {
    assert_eq!(masters(group), group.servers[..1]);
    assert_eq!(group.agreed_master().as_ref(), Some(&group.servers[0]));
}

/// Each Sentinel in turn leads a switch under three writers.
fn loses_nothing(servers: Flavor, command: &str) {
    // A pause does not hold back the master's PING to its replicas. One that falls between the
    // promotion and the demotion loses no write, but costs a full sync.
    let group = plan()
        .servers(servers)
        .server_line("repl-ping-replica-period 3600")
        .start();
    let writers = [group.writer(), group.writer(), group.writer()];
    let initial_syncs = full_syncs(&group);
    let mut master = group.servers[0].clone();

    for sentinel in &group.sentinels {
        assert_eq!(sentinel.call(command), "OK");
        master = await_switch(&group, &master);
        writers.iter().for_each(Writer::wait_for_progress);
    }

    for writer in writers {
        assert_nothing_lost(writer, &master);
    }
    assert_eq!(full_syncs(&group), initial_syncs);
    assert_eq!(group.logged("+sdown") + group.logged("may be lost"), 0);
}

#[test]
fn a_plain_failover_of_redis_loses_nothing() {
    loses_nothing(Flavor::Redis, PLAIN);
}

#[test]
fn a_plain_failover_of_valkey_loses_nothing() {
    loses_nothing(Flavor::Valkey, PLAIN);
}

#[test]
fn a_coordinated_failover_of_redis_loses_nothing() {
    loses_nothing(Flavor::Redis, COORDINATED);
}

#[test]
fn a_coordinated_failover_of_valkey_loses_nothing() {
    loses_nothing(Flavor::Valkey, COORDINATED);
}

fn coordinates_in_a_mixed_quorum(flavors: [Flavor; 3]) {
    let group = plan()
        .servers(Flavor::Valkey)
        .sentinels(&flavors)
        .quorum(3)
        .start();
    let writer = group.writer();

    group.sentinels[0].ok(COORDINATED);

    assert_nothing_lost(writer, &await_switch(&group, &group.servers[0]));
    assert_eq!(group.logged("+try-failover"), 1);
}

#[test]
fn stock_sentinels_elect_us_for_a_coordinated_failover() {
    coordinates_in_a_mixed_quorum([Flavor::Ours, Flavor::Redis, Flavor::Valkey]);
}

#[test]
fn we_elect_valkey_for_a_coordinated_failover() {
    coordinates_in_a_mixed_quorum([Flavor::Valkey, Flavor::Ours, Flavor::Ours]);
}

#[test]
fn a_coordinated_failover_is_refused_in_the_words_of_valkey() {
    let refusals = |flavor| {
        let group = plan()
            .servers(Flavor::Valkey)
            .replicas(1)
            .sentinels(&[flavor])
            .start();
        let sentinel = &group.sentinels[0];
        let lonely = group.fleet.server(Flavor::Valkey, &["hz 1"]);
        sentinel.ok(&format!("SENTINEL MONITOR lonely {} 1", lonely.ip_port()));
        sentinel.wait_until_knows("lonely", 0, 0);
        pipeline(
            sentinel,
            [
                "SENTINEL FAILOVER unknown COORDINATED",
                "SENTINEL FAILOVER lonely COORDINATED",
                "SENTINEL FAILOVER mymaster SIDEWAYS",
                COORDINATED,
                COORDINATED,
                PLAIN,
            ],
        )
    };

    assert_eq!(refusals(Flavor::Ours), refusals(Flavor::Valkey));
}

#[test]
fn a_coordinated_failover_needs_a_majority() {
    let group = plan().option("failover-timeout", 2_000).start();
    group.sentinels[1].kill();
    group.sentinels[2].kill();
    let writer = group.writer();

    group.sentinels[0].ok(COORDINATED);

    group.sentinels[0].wait_for_log("-failover-abort-not-elected");
    assert_unchanged(&group);
    assert_eq!(group.logged("+writes-paused"), 0);
    assert_nothing_lost(writer, &group.servers[0]);
}

#[test]
fn a_named_replica_takes_over_whatever_its_rank() {
    let mut group = plan().start_servers();
    set_priority(&group.servers[1], 1);
    group.start_sentinels();
    let writer = group.writer();

    group.sentinels[0].ok(&format!("{PLAIN} TO {}", group.servers[2].ip_port()));
    assert_eq!(await_switch(&group, &group.servers[0]), group.servers[2]);
    group.wait_until_settled();
    group.sentinels[1].ok(&format!("{COORDINATED} TO {}", group.servers[0].ip_port()));
    assert_eq!(await_switch(&group, &group.servers[2]), group.servers[0]);

    assert_nothing_lost(writer, &group.servers[0]);
}

#[test]
fn a_named_replica_that_cannot_take_over_is_refused_with_the_reason() {
    let mut group = Group::plan()
        .replicas(4)
        .sentinels(&[Flavor::Ours])
        .down_after(3_000)
        .start_servers();
    set_priority(&group.servers[1], 0);
    group.start_sentinels();
    hurry(&group);
    let sentinel = &group.sentinels[0];
    let [master, barred, dead, unlinked, _] = &group.servers[..] else {
        unreachable!()
    };
    let stranger = group.fleet.server(Flavor::Redis, &["hz 1"]);
    stop_replication(unlinked);
    dead.kill();
    sentinel.wait_until_sees_down(MASTER_NAME, dead);

    for (target, reason) in [
        (barred, "priority is 0"),
        (dead, "down"),
        (unlinked, "not replicating"),
        (master, "is the master"),
        (&stranger, "replica"),
    ] {
        let reply = sentinel.call(&format!("{PLAIN} TO {}", target.ip_port()));
        assert!(
            reply.error().contains(reason),
            "{reply:?} should say `{reason}`"
        );
    }

    assert_unchanged(&group);
    assert_eq!(group.logged("+new-epoch"), 0);
}

/// What a shutdown hook does: it pauses the master itself, for longer than the test lasts.
#[test]
fn a_master_that_someone_else_has_paused_hands_over() {
    let group = plan().start();
    let old = &group.servers[0];
    let writer = group.writer();
    old.ok("CLIENT PAUSE 120000 WRITE");
    wait_until("the leader's hello is stuck in the pause", || {
        let name = format!("name=sentinel-{}-cmd", &group.sentinels[0].id()[..8]);
        old.ok("CLIENT LIST")
            .text()
            .lines()
            .any(|client| client.contains(&name) && client.contains("flags=b"))
    });

    group.sentinels[0].ok(PLAIN);

    let new = await_switch(&group, old);
    assert_nothing_lost(writer, &new);
    new.wait_until_copied_to(old);
}

#[test]
fn a_dead_master_is_replaced_on_request_without_waiting_for_down_after() {
    let group = Group::plan().down_after(300_000).start();
    let sentinel = &group.sentinels[0];
    group.servers[0].kill();
    wait_until("the loss is noticed", || {
        sentinel.master(MASTER_NAME).has_flag("disconnected")
    });

    sentinel.ok(PLAIN);

    assert_eq!(await_switch(&group, &group.servers[0]).ok("GET seed"), "1");
}

#[test]
fn a_coordinated_failover_of_a_dead_master_is_refused() {
    let group = Group::plan().quorum(99).start();
    group.servers[0].kill();
    group.sentinels[0].wait_for_log("+sdown master");

    assert!(group.sentinels[0].call(COORDINATED).is_error());

    assert_eq!(group.logged("+try-failover"), 0);
}

#[test]
fn a_hung_master_is_replaced_on_request() {
    let group = Group::plan().quorum(99).start();
    group.servers[0].freeze();

    group.sentinels[0].ok(PLAIN);

    let new = group.wait_for_new_master(&group.servers[0]);
    group.servers[0].thaw();
    group.wait_until_led_by(&new);
}

#[test]
fn without_the_right_to_pause_a_plain_failover_demotes_at_once_and_warns() {
    let group = start_with_minimal_acl(plan());
    let old = &group.servers[0];
    let writer = group.writer();

    group.sentinels[0].ok(PLAIN);

    let new = group.wait_for_new_master(old);
    wait_within(
        WELL_BEFORE_STOCK_CONVERTS,
        "the old master is demoted",
        || old.points_at(&new),
    );
    assert_eq!(group.logged("writes may be lost"), 1);
    writer.finish(&new);
}

#[test]
fn without_the_right_to_pause_a_coordinated_failover_changes_nothing() {
    let group = start_with_minimal_acl(plan());
    let writer = group.writer();

    group.sentinels[0].ok(COORDINATED);

    group.sentinels[0].wait_for_log("-failover-abort-would-lose-writes");
    group.sentinels[0].wait_for_log("NOPERM");
    assert_unchanged(&group);
    assert_nothing_lost(writer, &group.servers[0]);
}

/// Starts a failover to a replica that gets none of the writes, and returns during the pause.
fn pause_with_a_lagging_replica(group: &Group, command: &str) -> (Writer, Partition) {
    let writer = group.writer();
    let partition = Partition::between(&[&group.servers[0]], &[&group.servers[1]]);
    writer.wait_for_progress();
    group.sentinels[0].ok(command);
    group.sentinels[0].wait_for_log("+writes-paused");
    (writer, partition)
}

#[test]
fn the_promotion_waits_for_a_replica_that_lags() {
    isolated(|| {
        let group = Group::plan().replicas(1).down_after(20_000).start();
        let (writer, partition) = pause_with_a_lagging_replica(&group, PLAIN);

        holds_for(millis(300), "the replica is not promoted yet", || {
            !group.servers[1].is_master()
        });
        partition.heal();

        assert_nothing_lost(writer, &await_switch(&group, &group.servers[0]));
    });
}

#[test]
fn a_plain_failover_goes_on_by_force_if_the_replica_never_catches_up() {
    isolated(|| {
        let group = Group::plan().replicas(1).down_after(4_000).start();
        let (_writer, _partition) = pause_with_a_lagging_replica(&group, PLAIN);

        let new = group.wait_for_new_master(&group.servers[0]);

        wait_within(
            WELL_BEFORE_STOCK_CONVERTS,
            "the old master is demoted",
            || group.servers[0].points_at(&new),
        );
        assert!(group.logged("writes may be lost") > 0);
    });
}

#[test]
fn a_coordinated_failover_gives_up_if_the_replica_never_catches_up() {
    isolated(|| {
        let group = Group::plan().replicas(1).down_after(4_000).start();
        let (writer, _partition) = pause_with_a_lagging_replica(&group, COORDINATED);

        group.sentinels[0].wait_for_log("-failover-abort-would-lose-writes");

        assert_nothing_lost(writer, &group.servers[0]);
        assert_unchanged(&group);
    });
}

#[test]
fn writes_resume_by_themselves_if_the_leader_dies_during_the_pause() {
    isolated(|| {
        let group = Group::plan().replicas(1).down_after(8_000).start();
        let (writer, _partition) = pause_with_a_lagging_replica(&group, PLAIN);

        group.sentinels[0].kill();

        assert_nothing_lost(writer, &group.servers[0]);
        assert_unchanged(&group);
        assert_eq!(
            group.logged("+sdown master"),
            0,
            "the pause ends short of down-after"
        );
    });
}

#[test]
fn a_leader_that_is_told_to_stop_finishes_the_handover_first() {
    isolated(|| {
        let group = Group::plan().replicas(1).down_after(20_000).start();
        let leader = &group.sentinels[0];
        let (writer, partition) = pause_with_a_lagging_replica(&group, PLAIN);

        leader.signal(Signal::SIGTERM);
        leader.wait_for_log("Received SIGTERM");
        partition.heal();

        assert!(leader.wait_for_exit().success());
        assert_eq!(leader.logged("no write was lost"), 1);
        assert_nothing_lost(writer, &await_switch(&group, &group.servers[0]));
    });
}

#[test]
fn clients_that_can_stay_and_write_on_the_old_master_are_a_loss() {
    let group = plan().server_line("replica-read-only no").start();
    group.servers[0].ok("ACL SETUSER default -client|kill -client|unpause");

    group.sentinels[0].ok(PLAIN);

    group.sentinels[0].wait_for_log("writes may be lost: the old master refuses CLIENT KILL");
    group.sentinels[0].wait_for_log("refused CLIENT UNPAUSE");
}
