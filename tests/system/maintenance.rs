//! `SENTINEL PAUSE`, `RESUME` and `FORGET`, and `forget-after`.

use crate::support::*;

#[track_caller]
fn nobody_fails_over_the_dead_master(group: &Group) {
    let master = &group.servers[0];
    master.kill();
    for sentinel in group.running_sentinels() {
        sentinel.wait_for_log("+odown");
    }
    holds_for(seconds(2), "the master stays", || {
        group.agreed_master().as_ref() == Some(master)
    });
}

#[test]
fn a_pause_reaches_the_peers_even_across_their_restart_and_resume_ends_it() {
    let group = Group::plan().replicas(1).start();
    let [first, second, third] = &group.sentinels[..] else {
        unreachable!()
    };
    let reply = first.ok("SENTINEL PAUSE mymaster 600000");
    assert_eq!(
        reply,
        "OK Paused on 3 of 3 Sentinels. No leader can be elected"
    );
    third.wait_for_log("+failover-paused");
    third.restart();
    wait_eq("the restarted peer is paused again", 2, || {
        third.logged("+failover-paused")
    });
    nobody_fails_over_the_dead_master(&group);
    assert_eq!(second.ok("SENTINEL DOCTOR mymaster").items()[1], "no");

    assert_eq!(
        second.ok("SENTINEL RESUME mymaster"),
        "OK Resumed on 3 of 3 Sentinels"
    );
    group.wait_for_new_master(&group.servers[0]);
}

#[test]
fn a_pause_ends_by_itself() {
    let group = Group::plan().replicas(1).sentinels(&[Flavor::Ours]).start();
    let sentinel = &group.sentinels[0];
    let events = sentinel.events();
    sentinel.ok("SENTINEL PAUSE mymaster 3000");
    group.crash_master();
    assert!(events.wait_for("-failover-paused").at <= events.wait_for("+try-failover").at);
}

#[test]
fn the_reply_says_whether_stock_peers_could_still_elect() {
    let group = Group::plan()
        .replicas(1)
        .sentinels(&[Flavor::Ours, Flavor::Redis, Flavor::Valkey])
        .start();
    let sentinel = &group.sentinels[0];
    let reply = sentinel.ok("SENTINEL PAUSE mymaster 600000");
    assert_eq!(
        reply,
        "PARTIAL Paused on 1 of 3 Sentinels. The rest could still elect a leader and fail over"
    );
    assert!(
        sentinel
            .ok("SENTINEL RESUME mymaster")
            .text()
            .starts_with("PARTIAL Resumed on 1 of 3")
    );
    let diagnosis = format!("{:?}", sentinel.ok("SENTINEL DOCTOR mymaster"));
    assert!(!diagnosis.contains("refused"), "{diagnosis}");
}

#[test]
fn a_paused_majority_holds_back_a_stock_peer_and_not_the_operator() {
    let group = Group::plan()
        .replicas(1)
        .sentinels(&[Flavor::Ours, Flavor::Ours, Flavor::Redis])
        .start();
    let sentinel = &group.sentinels[0];
    let reply = sentinel.ok("SENTINEL PAUSE mymaster 600000");
    assert_eq!(
        reply,
        "OK Paused on 2 of 3 Sentinels. No leader can be elected"
    );
    nobody_fails_over_the_dead_master(&group);
    sentinel.ok("SENTINEL FAILOVER mymaster");
    group.wait_for_new_master(&group.servers[0]);
}

#[test]
fn a_local_pause_stays_local_and_bad_requests_change_nothing() {
    let group = Group::plan()
        .replicas(0)
        .sentinels(&[Flavor::Ours; 2])
        .start();
    let sentinel = &group.sentinels[0];
    for (request, error) in [
        ("PAUSE mymaster 0", "from 1 to"),
        ("PAUSE mymaster -5", "from 1 to"),
        ("PAUSE mymaster 604800001", "from 1 to"),
        ("PAUSE mymaster soon", "not an integer"),
        ("PAUSE mymaster 5 everywhere", "syntax"),
        ("PAUSE nobody 5", "No such master"),
        ("RESUME nobody", "No such master"),
        ("STATUS -1", "invalid cursor"),
    ] {
        let reply = sentinel.call(&format!("SENTINEL {request}"));
        assert!(reply.error().contains(error), "{request}: {reply:?}");
    }
    assert_eq!(sentinel.ok("SENTINEL PAUSE mymaster 600000 local"), "OK");
    sentinel.wait_for_log("+failover-paused");
    holds_for(millis(500), "only one is paused", || {
        group.logged("+failover-paused") == 1
    });
}

#[test]
fn forget_drops_only_the_dead_and_the_rest_can_elect_again() {
    let group = Group::plan()
        .sentinels(&[Flavor::Ours; 4])
        .quorum(2)
        .start();
    let [first, second, third, fourth] = &group.sentinels[..] else {
        unreachable!()
    };
    let (id, replica) = (third.id(), &group.servers[2]);
    for (target, error) in [
        (id.clone(), "not down"),
        (replica.addr().to_string(), "not down"),
        (group.servers[0].addr().to_string(), "the master itself"),
        ("[::1]:1".into(), "no such peer or replica"),
        ("third".into(), "host:port"),
    ] {
        let reply = first.call(&format!("SENTINEL FORGET mymaster {target}"));
        assert!(reply.error().contains(error), "{target}: {reply:?}");
    }

    let dead = [third, fourth, replica];
    dead.iter().for_each(|node| node.kill());
    for sentinel in [first, second] {
        dead.iter()
            .for_each(|node| sentinel.wait_until_sees_down(MASTER_NAME, node));
        assert!(sentinel.call("SENTINEL CKQUORUM mymaster").is_error());
        sentinel.ok(&format!("SENTINEL FORGET mymaster {id}"));
        sentinel.ok(&format!("SENTINEL FORGET mymaster {}", replica.addr()));
        assert_eq!(
            (
                sentinel.peers(MASTER_NAME).len(),
                sentinel.replicas(MASTER_NAME).len()
            ),
            (2, 1)
        );
        assert!(
            !sentinel.config().contains(&id),
            "the reply waits for the save"
        );
    }
    assert_eq!(group.crash_master(), group.servers[1]);
}

/// Kills all but `left` Sentinels, and checks how many peers the first keeps for good.
#[track_caller]
fn peers_kept(plan: Plan, left: usize, kept: usize) {
    let group = plan.replicas(0).start();
    let sentinel = &group.sentinels[0];
    group.sentinels[left..].iter().for_each(Node::kill);
    for dead in &group.sentinels[left..] {
        sentinel.wait_until_sees_down(MASTER_NAME, dead);
    }
    sentinel.ok("SENTINEL SET mymaster forget-after 100");
    wait_eq("peers are forgotten", kept, || {
        sentinel.peers(MASTER_NAME).len()
    });
    holds_for(seconds(3), "no more are forgotten", || {
        sentinel.peers(MASTER_NAME).len() == kept
    });
}

#[test]
fn forget_after_stops_at_three_voters() {
    peers_kept(Group::plan().sentinels(&[Flavor::Ours; 5]).quorum(2), 3, 2);
    peers_kept(Group::plan(), 2, 2);
}

#[test]
fn forget_after_stops_at_the_quorum() {
    peers_kept(Group::plan().sentinels(&[Flavor::Ours; 5]).quorum(4), 3, 3);
}

#[test]
fn forget_after_does_nothing_without_a_majority() {
    peers_kept(Group::plan().sentinels(&[Flavor::Ours; 4]).quorum(2), 2, 3);
}

#[test]
fn forget_after_drops_a_dead_replica_only_where_it_is_set() {
    let group = Group::plan().sentinels(&[Flavor::Ours; 2]).start();
    let [forgetful, default] = &group.sentinels[..] else {
        unreachable!()
    };
    forgetful.kill();
    forgetful.append_config(&["sentinel forget-after mymaster 200"]);
    forgetful.start();
    forgetful.ok("SENTINEL DEBUG info-period 200");
    group.servers[2].kill();
    forgetful.wait_for_log("+forget");
    forgetful.wait_until_knows(MASTER_NAME, 1, 1);
    assert_eq!(default.replicas(MASTER_NAME).len(), 2);
    assert!(!default.config().contains("forget-after"));
}
