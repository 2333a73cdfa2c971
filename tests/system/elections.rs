//! Elections that stock takes six minutes to repeat. With the default failover-timeout, finishing
//! within a test's patience is the proof.

use std::collections::BTreeSet;

use crate::steps::*;
use crate::support::*;

/// Asks for a vote as a peer would, and returns whom the Sentinel names.
fn ask_for_vote(sentinel: &Node, master: &Node, epoch: i64, candidate: &str) -> String {
    let request = format!(
        "SENTINEL IS-MASTER-DOWN-BY-ADDR {} {epoch} {candidate}",
        master.ip_port()
    );
    sentinel.ok(&request).items()[1].text()
}

#[track_caller]
fn obtain_vote(sentinel: &Node, master: &Node, epoch: i64, candidate: &str) {
    // The reply carries no vote while a slow disk is still saving it.
    wait_eq("the vote is granted", candidate, || {
        ask_for_vote(sentinel, master, epoch, candidate)
    });
}

#[test]
fn a_split_vote_is_repeated_within_moments() {
    let group = Group::plan().start();
    for (index, voter) in group.sentinels.iter().enumerate() {
        obtain_vote(
            voter,
            &group.servers[0],
            1,
            &group.sentinels[(index + 1) % 3].id(),
        );
    }

    group.crash_master();

    assert_eq!(group.logged("+promoted-slave"), 1);
}

#[test]
fn a_vote_for_an_unknown_sentinel_holds_nobody_back() {
    let group = Group::plan().start();
    for voter in &group.sentinels {
        obtain_vote(voter, &group.servers[0], 1, &"f".repeat(40));
    }

    group.crash_master();
}

#[test]
fn elections_that_keep_failing_are_repeated_ever_more_slowly() {
    let group = Group::plan()
        .quorum(1)
        .option("failover-timeout", 1_500)
        .start();
    let events = group.sentinels[0].events();
    // These still answer, but have no vote to give.
    group.sentinels[1].ok("SENTINEL REMOVE mymaster");
    group.sentinels[2].ok("SENTINEL REMOVE mymaster");

    group.servers[0].kill();

    wait_until("eight attempts", || events.count("+try-failover") >= 8);
    let (aborts, attempts) = (
        events.named("-failover-abort-not-elected"),
        events.named("+try-failover"),
    );
    let pauses: Vec<_> = aborts
        .iter()
        .zip(&attempts[1..8])
        .map(|(abort, next)| next.at - abort.at)
        .collect();
    let (first, last) = (
        pauses[..3].iter().min().unwrap(),
        pauses[4..].iter().max().unwrap(),
    );
    assert!(*last > *first * 2, "{pauses:?}");
    assert_eq!(masters(&group), []);
}

/// The first Sentinel is elected and exits at `point`. The others may not stand yet.
fn leader_dies(leader: Flavor, point: &str) -> Group {
    let mut group = Group::plan()
        .sentinels(&[leader, Flavor::Ours, Flavor::Ours])
        .down_after(2_000)
        .start_servers();
    set_priority(&group.servers[1], 10);
    group.start_sentinels();
    let_only_one_stand(&group, &group.sentinels[0], 3);
    group.sentinels[0].ok(&format!("SENTINEL SIMULATE-FAILURE {point}"));
    group.servers[0].kill();
    assert_eq!(group.sentinels[0].wait_for_exit().code(), Some(99));
    group
}

#[track_caller]
fn take_over(group: &Group) -> Node {
    group.tell_sentinels("SENTINEL SET mymaster quorum 2");
    let new = group.wait_for_new_master(&group.servers[0]);
    group.wait_until_led_by(&new);
    new
}

#[test]
fn the_next_in_turn_takes_over_from_a_leader_that_died() {
    let group = leader_dies(Flavor::Ours, "crash-after-election");

    assert_eq!(take_over(&group), group.servers[1]);
}

fn completes_the_promotion_of(leader: Flavor) {
    let group = leader_dies(leader, "crash-after-promotion");
    assert!(group.servers[1].is_master());
    // A choice made afresh would now fall on the other one.
    group.servers[2].ok("CONFIG SET replica-priority 1");

    assert_eq!(take_over(&group), group.servers[1]);

    assert_eq!(group.servers[2].logged("MASTER MODE enabled"), 0);
}

#[test]
fn a_promotion_left_half_done_is_completed_and_not_repeated() {
    completes_the_promotion_of(Flavor::Ours);
}

#[test]
fn a_promotion_that_stock_left_half_done_is_completed_and_not_repeated() {
    completes_the_promotion_of(Flavor::Redis);
}

#[test]
fn another_replica_is_promoted_if_the_first_died_with_the_leader() {
    let group = leader_dies(Flavor::Ours, "crash-after-promotion");

    group.servers[1].kill();

    assert_eq!(take_over(&group), group.servers[2]);
}

#[test]
fn a_slow_leader_that_is_still_at_work_is_not_overtaken() {
    let mut group = Group::plan()
        .sentinels(&[Flavor::Redis, Flavor::Ours, Flavor::Ours])
        .down_after(2_000)
        .start_servers();
    // Stock never hears that the promotion was refused, and waits out failover-timeout.
    set_priority(&group.servers[1], 1);
    group.servers[1].ok("ACL SETUSER default -slaveof -replicaof");
    group.start_sentinels();
    let_only_one_stand(&group, &group.sentinels[0], 3);
    group.servers[0].kill();
    group.sentinels[0].wait_for_log("+failover-state-wait-promotion");

    group.tell_sentinels("SENTINEL SET mymaster quorum 2");

    holds_for(seconds(4), "nobody else stands", || {
        group.logged("+try-failover") == 1
    });
    group.sentinels[0].kill();
    assert_eq!(
        group.wait_for_new_master(&group.servers[0]),
        group.servers[2]
    );
}

#[test]
fn votes_are_counted_by_master_and_epoch() {
    let fleet = Fleet::new();
    let [first, second] = [(); 2].map(|()| fleet.server(Flavor::Redis, &["hz 1"]));
    let mut lines = [
        monitor_lines("first", &first, 2, 30_000),
        monitor_lines("second", &second, 2, 30_000),
    ]
    .concat();
    lines.extend([
        "sentinel config-epoch second 3".into(),
        "sentinel current-epoch 3".into(),
    ]);
    let sentinel = fleet.sentinel(Flavor::Ours, &lines);
    let (one, other) = ("a".repeat(40), "b".repeat(40));
    obtain_vote(&sentinel, &first, 9, &one);

    assert_ne!(
        ask_for_vote(&sentinel, &second, 3, &other),
        other,
        "not above its config epoch"
    );
    obtain_vote(&sentinel, &second, 5, &other);
    assert_ne!(
        ask_for_vote(&sentinel, &second, 5, &one),
        one,
        "not above its last vote"
    );
    assert_ne!(
        ask_for_vote(&sentinel, &first, 8, &other),
        other,
        "not above its last vote"
    );
}

const MANY: usize = 12;

/// Kills many masters together, twice. Only our Sentinels stand.
fn many_masters_fail_together(flavors: [Flavor; 3]) {
    let fleet = Fleet::new();
    let family = |_| {
        let master = fleet.server(Flavor::Redis, &["hz 2"]);
        let replica = |priority| {
            fleet.server(
                Flavor::Redis,
                &[
                    format!("replicaof {}", master.ip_port()),
                    format!("replica-priority {priority}"),
                ],
            )
        };
        [master.clone(), replica(1), replica(2)]
    };
    let families: Vec<_> = (0..MANY).map(family).collect();
    let names: Vec<_> = (0..MANY).map(|index| format!("master{index}")).collect();
    let all = || names.iter().zip(&families);
    for [master, replicas @ ..] in &families {
        // After a full sync the stream starts up to a second late, and a replica that trails loses to one that does not.
        replicas
            .iter()
            .for_each(|replica| replica.wait_until_follows(master));
        master.ok("SET seed 1");
    }
    for [master, replicas @ ..] in &families {
        replicas
            .iter()
            .for_each(|replica| master.wait_until_copied_to(replica));
    }
    let sentinels = flavors.map(|flavor| {
        let quorum = if flavor == Flavor::Ours { 2 } else { 99 };
        let lines: Vec<_> = all()
            .flat_map(|(name, family)| monitor_lines(name, &family[0], quorum, 3_000))
            .collect();
        fleet.sentinel(flavor, &lines)
    });
    for sentinel in &sentinels {
        names
            .iter()
            .for_each(|name| sentinel.wait_until_knows(name, 2, 2));
    }

    let mut epochs = vec![0; MANY];
    for round in 0..2 {
        families.iter().for_each(|family| family[round].kill());
        wait_until("all have a new master", || {
            all().all(|(name, family)| {
                let new = &family[round + 1];
                sentinels
                    .iter()
                    .all(|sentinel| sentinel.master(name).addr() == new.addr().to_string())
            })
        });
        let later: Vec<_> = names
            .iter()
            .map(|name| sentinels[0].master(name).number("config-epoch"))
            .collect();
        assert!(
            later
                .iter()
                .zip(&epochs)
                .all(|(later, earlier)| later > earlier),
            "{epochs:?}, then {later:?}"
        );
        let distinct = later.iter().collect::<BTreeSet<_>>().len();
        assert!(
            distinct < MANY,
            "elections that start together share an epoch: {later:?}"
        );
        epochs = later;
    }
    assert_eq!(
        sentinels
            .iter()
            .map(|sentinel| sentinel.logged("+promoted-slave"))
            .sum::<usize>(),
        2 * MANY
    );
}

#[test]
fn many_masters_that_fail_together_are_all_replaced() {
    many_masters_fail_together([Flavor::Ours; 3]);
}

#[test]
fn many_masters_that_fail_together_are_all_replaced_with_the_votes_of_stock() {
    many_masters_fail_together([Flavor::Ours, Flavor::Redis, Flavor::Valkey]);
}
