//! `fence-after`: a master that is cut off takes no writes, for as long as there is cause and no longer.

use std::io;

use crate::doctor::Diagnosis;
use crate::support::*;

fn plan() -> Plan {
    Group::plan().down_after(4_000).option("fence-after", 1_000)
}

/// The master and the first Sentinel are on one side. Returns once that has fenced it.
fn cut_off(group: &Group) -> Partition {
    let others: Vec<_> = group.servers[1..]
        .iter()
        .chain(&group.sentinels[1..])
        .collect();
    let partition = Partition::between(&[&group.servers[0], &group.sentinels[0]], &others);
    group.sentinels[0].wait_for_log("+fenced master");
    partition
}

fn write(server: &Node) -> io::Result<Value> {
    server
        .endpoint()
        .connect(millis(300))?
        .try_call("SET doomed 1")
}

fn takes_writes(server: &Node) -> bool {
    write(server).is_ok_and(|reply| !reply.is_error())
}

#[test]
fn a_master_that_is_replaced_acknowledges_nothing_from_the_fence_to_its_demotion() {
    isolated(|| {
        let group = plan().start();
        let (old, sentinel) = (&group.servers[0], &group.sentinels[0]);
        let web = Web::serve(&group.fleet, sentinel);
        group.wait_until_settled();
        let partition = cut_off(&group);
        let mut waiting = old.client();
        waiting.send("SET doomed 1").unwrap();
        Diagnosis::showing(sentinel, &["error fenced"]);
        wait_until("the metric shows it", || {
            web.metric("master_fenced{master=\"mymaster\"}") == Some(1.0)
        });
        wait_until("the others fail over", || {
            !group.sentinels[1].names(MASTER_NAME, old)
        });
        assert!(!takes_writes(old));

        partition.heal();

        assert!(!waiting.read().is_ok_and(|reply| !reply.is_error()));
        let new = group.wait_for_new_master(old);
        old.wait_until_follows(&new);
        sentinel.wait_for_log("-fenced");
        new.ok("SET later 1");
        new.wait_until_copied_to(old);
    });
}

#[test]
fn a_master_that_is_confirmed_serves_its_waiting_clients_and_looks_down_to_nobody() {
    isolated(|| {
        let group = plan().down_after(60_000).start();
        let partition = cut_off(&group);
        let mut waiting = group.servers[0].client();
        waiting.send("SET kept 1").unwrap();

        partition.heal();

        assert_eq!(waiting.read().unwrap(), "OK");
        group.sentinels[0].wait_for_log("-fenced");
        assert_eq!(group.logged("+sdown"), 0);
    });
}

#[test]
fn the_fence_ends_with_its_sentinel_or_on_an_operators_word() {
    let ends: [fn(&Node); 3] = [
        Node::kill,
        |sentinel| _ = sentinel.ok("SENTINEL PAUSE mymaster 600000 LOCAL"),
        |sentinel| _ = sentinel.ok("SENTINEL SET mymaster fence-after 0"),
    ];
    isolated(|| {
        for end in ends {
            let group = plan().start();
            let _partition = cut_off(&group);
            assert!(!takes_writes(&group.servers[0]));
            end(&group.sentinels[0]);
            wait_until("it takes writes", || takes_writes(&group.servers[0]));
        }
    });
}

#[test]
fn there_is_no_fence_if_only_sentinels_or_only_replicas_are_gone() {
    for sentinels_go in [true, false] {
        let group = plan().start();
        let gone = if sentinels_go {
            &group.sentinels
        } else {
            &group.servers
        };
        gone[1..].iter().for_each(Node::kill);
        holds_for(seconds(3), "there is no fence", || {
            group.logged("+fenced") == 0
        });
    }
}

#[test]
fn doctor_says_if_the_servers_rule_a_fence_out() {
    let group = plan()
        .server_line("user default on nopass ~* &* +@all -client|pause")
        .start();
    Diagnosis::showing(
        &group.sentinels[0],
        &["warning cannot-fence", "CLIENT PAUSE"],
    );
}

#[test]
fn doctor_says_what_a_fence_would_cost_a_master_with_maxmemory() {
    let group = plan().server_line("maxmemory 1gb").start();
    Diagnosis::showing(&group.sentinels[0], &["info fence-cost", "maxmemory"]);
}

#[test]
fn there_is_no_fence_if_every_other_host_has_stopped_cleanly() {
    let group = plan().start();
    let others = group.servers[1..].iter().chain(&group.sentinels[1..]);
    others.for_each(Node::kill);
    holds_for(seconds(3), "there is no fence", || {
        group.logged("+fenced") == 0
    });
}

#[test]
fn a_network_that_says_it_is_unreachable_is_a_partition() {
    isolated(|| {
        let group = plan().start();
        let _partition = cut_off(&group);
        let sentinel = &group.sentinels[0];
        for far in group.servers[1..].iter().chain(&group.sentinels[1..]) {
            let route = ["route", "add", "unreachable", &far.ip(), "table", "local"];
            run(std::process::Command::new("ip").args(route));
        }
        sentinel.wait_for_log("cannot be reached");
        holds_for(seconds(3), "the fence stays", || {
            sentinel.logged("-fenced") == 0
        });
    });
}
