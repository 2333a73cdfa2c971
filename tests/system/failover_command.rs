//! `--failover`, as a shutdown hook and an operator use it.

use std::thread;

use crate::support::*;

/// The pause lasts half of down-after, which must be enough on a busy machine.
fn plan() -> Plan {
    Group::plan().down_after(6_000)
}

fn fail_over(sentinel: &Node, options: &[&str], password: &str) -> Finished {
    let via = sentinel.addr().to_string();
    let arguments = [&["--failover", MASTER_NAME, "--via", &via], options];
    invoke(&arguments.concat(), password)
}

#[test]
fn it_returns_when_all_name_the_new_master_and_a_repeat_does_nothing() {
    let group = plan()
        .sentinels(&[Flavor::Ours, Flavor::Redis, Flavor::Valkey])
        .start();
    let (sentinel, old) = (&group.sentinels[0], group.servers[0].addr().to_string());
    let writer = group.writer();

    let finished = fail_over(sentinel, &["--from", &old], "");

    let new = group.agreed_master().expect("all agree without a wait");
    assert_ne!(new, group.servers[0]);
    let last_line = format!("The master is {}, as named by 3 of 3", new.addr());
    finished.assert(0, &[" ms  writes-paused", " ms  promoted", &last_line]);
    assert_eq!(writer.finish(&new).lost, 0);

    fail_over(sentinel, &["--from", &old], "").assert(0, &["Nothing to do"]);
    let stranger = group.fleet.spare_addr().to_string();
    fail_over(sentinel, &["--from", &stranger], "")
        .assert(0, &["neither the master nor", "Nothing to do"]);
    fail_over(&group.sentinels[1], &[], "").assert(1, &["no lossless failover"]);
    assert_eq!(group.logged("+try-failover"), 1);
}

#[test]
fn valkey_can_lead_it() {
    let group = plan()
        .servers(Flavor::Valkey)
        .sentinels(&[Flavor::Valkey, Flavor::Ours, Flavor::Ours])
        .start();
    let writer = group.writer();

    fail_over(&group.sentinels[0], &[], "").assert(0, &["as named by 3 of 3"]);

    let new = group.agreed_master().expect("all agree without a wait");
    assert_eq!(writer.finish(&new).lost, 0);
}

#[test]
fn a_silent_peer_is_left_out_and_one_that_refuses_is_an_error() {
    let group = plan().sentinel_line("requirepass secret").start();
    let [leader, peer, hung] = &group.sentinels[..] else {
        unreachable!()
    };
    fail_over(leader, &[], "").assert(1, &["REDISCLI_AUTH"]);
    hung.freeze();

    let finished = fail_over(leader, &["--timeout", "2"], "secret");

    let left_out = format!("{} is left out: no reply within 2 s", hung.addr());
    finished.assert(0, &[&left_out, "as named by 2 of 3"]);
    assert!(!finished.text.contains("secret"));

    hung.kill();
    group.wait_for_rest();
    leader.ok("ACL SETUSER hook on >own +sentinel|master +sentinel|sentinels +sentinel|failover");
    let refused = format!("{} cannot confirm that: it refused the user", peer.addr());
    fail_over(leader, &["--user", "hook"], "own").assert(1, &["the master is now", &refused]);
}

#[test]
fn it_gives_up_with_the_reason_rather_than_lose_writes() {
    let group = plan().replicas(1).start();
    let (sentinel, master) = (&group.sentinels[0], &group.servers[0]);
    master.ok("ACL SETUSER default -client|pause");
    fail_over(sentinel, &[], "").assert(
        1,
        &[
            "abandoned",
            "is still the master: the master refuses CLIENT PAUSE",
        ],
    );

    sentinel.ok("SENTINEL PAUSE mymaster 60000");
    fail_over(sentinel, &[], "").assert(1, &["SENTINEL RESUME"]);

    group.servers[1].kill();
    wait_until("the replica is missed", || {
        sentinel.replicas(MASTER_NAME)[0].has_flag("disconnected")
    });
    fail_over(sentinel, &[], "").assert(1, &["no replica can take over"]);
    fail_over(master, &[], "").assert(1, &["not a Sentinel"]);
    invoke(
        &["--failover", "other", "--via", &sentinel.addr().to_string()],
        "",
    )
    .assert(1, &["No such master"]);
    assert_eq!(group.agreed_master().as_ref(), Some(master));
}

#[test]
fn a_failover_that_is_under_way_is_awaited_and_not_repeated() {
    let group = Group::plan().replicas(1).down_after(60_000).start();
    let [master, replica] = &group.servers[..] else {
        unreachable!()
    };
    let sentinel = &group.sentinels[0];
    // The replica answers, but applies no write, so the handover has to wait for it.
    replica.ok("CLIENT PAUSE 60000 WRITE");
    master.ok("SET late 1");
    sentinel.ok("SENTINEL FAILOVER mymaster COORDINATED");
    fail_over(sentinel, &["--wait", "1"], "").assert(1, &["still running"]);

    let from = master.addr().to_string();
    let finished = thread::scope(|scope| {
        let hook = scope.spawn(|| fail_over(sentinel, &["--from", &from], ""));
        wait_until("the hook is waiting", || {
            let clients = sentinel.ok("CLIENT LIST").text();
            let mut lines = clients.lines();
            lines.any(|line| line.contains("cmd=sentinel|master ") && line.contains(" name= "))
        });
        replica.ok("CLIENT UNPAUSE");
        hook.join().unwrap()
    });

    finished.assert(0, &["Another failover has replaced", "3 of 3"]);
    assert_eq!(group.logged("+try-failover"), 1);
}

#[test]
fn an_attempt_that_a_peers_failover_overtakes_is_no_failure() {
    let group = plan().replicas(1).start();
    let (sentinel, old, new) = (&group.sentinels[0], &group.servers[0], &group.servers[1]);
    let (peer, id) = (group.sentinels[1].addr(), group.sentinels[1].id());
    group.sentinels[1..].iter().for_each(Node::kill);

    let finished = thread::scope(|scope| {
        let running = scope.spawn(|| fail_over(sentinel, &[], ""));
        sentinel.wait_for_log("+try-failover");
        sentinel.ok(&format!(
            "SENTINEL is-master-down-by-addr {} 9 {id}",
            old.ip_port()
        ));
        holds_for(millis(100), "it waits for the rival", || {
            !running.is_finished()
        });
        new.ok("REPLICAOF NO ONE");
        let (sender, master) = (
            format!("{},{}", peer.ip(), peer.port()),
            new.ip_port().replace(' ', ","),
        );
        sentinel.ok(&format!(
            "PUBLISH __sentinel__:hello {sender},{id},9,{MASTER_NAME},{master},9"
        ));
        running.join().unwrap()
    });

    finished.assert(0, &[&format!("The master is {}", new.addr())]);
}

/// Runs `trouble` on the old master between the promotion and the demotion, which a hung peer holds apart.
fn fail_over_with(trouble: impl FnOnce(&Group)) -> (Group, Finished) {
    let group = plan().server_line("enable-debug-command yes").start();
    let (leader, events) = (&group.sentinels[0], group.sentinels[0].events());
    group.sentinels[2].freeze();
    let finished = thread::scope(|scope| {
        let running = scope.spawn(|| fail_over(leader, &["--timeout", "2"], ""));
        events.wait_for("+promoted-slave");
        trouble(&group);
        running.join().unwrap()
    });
    group.sentinels[2].thaw();
    (group, finished)
}

#[test]
fn a_slow_read_lets_no_waiting_write_through() {
    let (_, finished) = fail_over_with(|group| {
        let [mut writer, mut reader] = [(); 2].map(|()| group.servers[0].client());
        writer.send("SET late 1").unwrap();
        reader.send("DEBUG SLEEP 4").unwrap();
        assert!(!writer.read().is_ok_and(|reply| reply == "OK"));
    });
    finished.assert(0, &[" ms  demoted"]);
}

#[test]
fn it_exits_with_2_if_the_old_master_took_a_write_after_the_promotion() {
    let mut reply = None;
    let (group, finished) = fail_over_with(|group| {
        let mut client = group.servers[0].client();
        client
            .send_raw(b"CLIENT UNPAUSE\r\nSET late 1\r\n")
            .unwrap();
        reply = client.read().and_then(|_| client.read()).ok();
    });
    // On a very busy machine the demotion can come first, and then nothing is lost.
    let is_lost = reply.is_some_and(|reply| reply == "OK");
    assert_eq!(group.logged("writes may be lost"), usize::from(is_lost));
    match is_lost {
        true => finished.assert(2, &["but writes may be lost: someone else ended"]),
        false => finished.assert(0, &[" ms  demoted"]),
    }
}
