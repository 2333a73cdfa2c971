//! Sentinels that crash, stall or move.

use std::thread::sleep;

use crate::support::*;

#[test]
fn sentinels_killed_after_a_failover_carry_on_from_their_files() {
    let group = Group::plan().start();
    let second = group.crash_master();
    let ids: Vec<_> = group.sentinels.iter().map(Node::id).collect();
    let epoch = group.sentinels[0]
        .master(MASTER_NAME)
        .number("config-epoch");
    for sentinel in &group.sentinels {
        let line = format!("sentinel monitor mymaster {} 2", second.ip_port());
        wait_until("the switch is saved", || sentinel.config().contains(&line));
    }
    group.sentinels.iter().for_each(Node::kill);

    // One at a time, so that the file is all it can know from.
    for (sentinel, id) in group.sentinels.iter().zip(&ids) {
        sentinel.start();
        assert_eq!(&sentinel.id(), id);
        assert!(sentinel.names(MASTER_NAME, &second));
        let record = sentinel.master(MASTER_NAME);
        let saved =
            ["config-epoch", "num-slaves", "num-other-sentinels"].map(|field| record.number(field));
        assert_eq!(saved, [epoch, 2, 2]);
        sentinel.kill();
    }

    group.sentinels.iter().for_each(Node::start);
    group.crash_master();
    assert!(
        group.sentinels[0]
            .master(MASTER_NAME)
            .number("config-epoch")
            > epoch
    );
}

#[test]
fn a_vote_is_not_given_again_after_a_crash() {
    let group = Group::plan().replicas(0).sentinels(&[Flavor::Ours]).start();
    let sentinel = &group.sentinels[0];
    let (first, second) = ("a".repeat(40), "b".repeat(40));
    let vote = |epoch: u64, candidate: &str| {
        let master = group.servers[0].ip_port();
        sentinel
            .ok(&format!(
                "SENTINEL IS-MASTER-DOWN-BY-ADDR {master} {epoch} {candidate}"
            ))
            .items()[1]
            .text()
    };
    wait_eq("the first vote", first.clone(), || vote(7, &first));

    sentinel.restart();

    assert_ne!(vote(7, &second), second);
    wait_eq("a vote in the next epoch", second.clone(), || {
        vote(8, &second)
    });
}

#[test]
fn a_peer_that_lost_its_file_replaces_its_former_self() {
    let group = Group::plan().start();
    let reborn = &group.sentinels[2];
    reborn.kill();
    reborn.configure(&group.sentinel_lines());

    reborn.start();

    let id = reborn.id();
    for sentinel in &group.sentinels[..2] {
        wait_until("the new id is known", || {
            sentinel
                .view_of(MASTER_NAME, reborn)
                .is_some_and(|peer| peer["runid"] == id)
        });
        let reachable = sentinel
            .peers(MASTER_NAME)
            .into_iter()
            .filter(|peer| peer.number("port") != 0);
        assert_eq!(reachable.count(), 2);
    }
    group.crash_master();
}

#[test]
fn a_peer_that_moved_is_known_once_at_its_new_address() {
    let group = Group::plan().start();
    let mut lines = group.sentinel_lines();
    lines.push(format!("sentinel myid {}", group.sentinels[2].id()));
    group.sentinels[2].kill();

    let moved = group.fleet.sentinel(Flavor::Ours, &lines);

    for sentinel in &group.sentinels[..2] {
        sentinel.wait_for_log("+sentinel-address-switch");
        sentinel.wait_until_knows(MASTER_NAME, 2, 2);
        assert!(sentinel.view_of(MASTER_NAME, &moved).is_some());
    }
}

#[test]
fn a_stalled_sentinel_watches_without_acting_until_tilt_ends() {
    let group = Group::plan()
        .replicas(2)
        .sentinels(&[Flavor::Ours])
        .down_after(60_000)
        .start();
    let (sentinel, master) = (&group.sentinels[0], &group.servers[0]);
    let events = sentinel.events();
    sentinel.ok(&format!("SENTINEL SET {MASTER_NAME} crash-down-after 50"));

    sentinel.freeze();
    // TILT lasts while a server has yet to be heard afresh.
    group.servers[2].freeze();
    sleep(millis(2_500));
    sentinel.thaw();
    events.wait_for("+tilt");
    master.kill();

    let question = format!("SENTINEL IS-MASTER-DOWN-BY-ADDR {} 0 *", master.ip_port());
    holds_for(
        seconds(4),
        "it tells peers `not down` and promotes nobody",
        || {
            sentinel.ok(&question).items()[0].integer() == 0
                && sentinel.logged("+try-failover") == 0
        },
    );
    assert_eq!(&sentinel.info()["sentinel_tilt"], "1");

    group.servers[2].thaw();
    events.wait_for("-tilt");
    sentinel.ok(&format!(
        "SENTINEL SET {MASTER_NAME} down-after-milliseconds 1000"
    ));
    group.wait_for_new_master(master);
}
