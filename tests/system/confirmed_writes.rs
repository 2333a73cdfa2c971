//! What an operator sees of `min-replicas-to-failover`. `make test-servers` plays its failures on each version.

use crate::confirmed_steps::*;
use crate::doctor::Diagnosis;
use crate::support::*;

const COVERED: &str = "master_covered_wait_count{master=\"mymaster\"}";
const HELD: &str = "master_failover_held{master=\"mymaster\"}";

fn status(sentinel: &Node) -> Finished {
    invoke(&["--status", &sentinel.addr().to_string()], "")
}

#[test]
fn the_covered_count_follows_the_replicas_and_the_peers() {
    let mut group = start_guarded(Group::plan().server_line("appendonly yes"));
    let sentinel = group.sentinels[0].clone();
    let web = Web::serve(&group.fleet, &sentinel);
    wait_eq("WAIT 1 is covered", Some(1.0), || web.metric(COVERED));
    assert!(status(&sentinel).text.contains("WAIT 1 is covered"));

    group.add_replica_of(&group.servers[0].clone());
    Diagnosis::showing(&sentinel, &["info wait-covered", "WAIT 2", "3 replicas"]);

    group.sentinels[1].ok("SENTINEL SET mymaster min-replicas-to-failover 3");
    Diagnosis::showing(
        &sentinel,
        &[
            "warning wait-uncovered",
            "min-replicas-to-failover 3, not 2",
        ],
    );
    wait_eq("no count is covered", Some(0.0), || web.metric(COVERED));
    status(&sentinel).assert(1, &["NO WAIT count is covered"]);

    group.tell_sentinels("SENTINEL SET mymaster min-replicas-to-failover 4");
    Diagnosis::showing(&sentinel, &["wait-uncovered", "asks for 4 servers"]);
    group.servers[1].ok("CONFIG SET repl-diskless-sync no");
    Diagnosis::showing(&sentinel, &["warning disk-sync"]);
}

#[test]
fn a_stock_peer_is_named_as_the_reason_that_nothing_is_covered() {
    for stock in Flavor::STOCK {
        let group = Group::plan()
            .sentinels(&[Flavor::Ours, Flavor::Ours, stock])
            .start();
        group.sentinels[0].ok("SENTINEL SET mymaster min-replicas-to-failover 2");
        let peer = group.sentinels[2].addr().to_string();
        Diagnosis::showing(&group.sentinels[0], &["wait-uncovered", &peer, "stock"]);
    }
}

#[test]
fn peers_that_forbid_the_exchange_still_fail_over_and_cover_nothing() {
    let group = Group::plan().start();
    group.tell_sentinels("ACL SETUSER default -sentinel|appointment");
    group.tell_sentinels("SENTINEL SET mymaster min-replicas-to-failover 2");
    Diagnosis::showing(
        &group.sentinels[0],
        &["wait-uncovered", "forbids SENTINEL APPOINTMENT"],
    );
    group.crash_master();
}

#[test]
fn a_failover_that_is_held_names_the_servers_and_goes_on_once_the_option_is_off() {
    let group = start_guarded(Group::plan());
    let [master, gone, left] = &group.servers[..] else {
        unreachable!()
    };
    let sentinel = &group.sentinels[0];
    let web = Web::serve(&group.fleet, sentinel);
    group.wait_until_settled();
    let (events, awaited) = (sentinel.events(), gone.addr().to_string());

    gone.kill();
    assert!(!Diagnosis::showing(sentinel, &["error too-few-vouch", &awaited]).can_fail_over);
    master.kill();
    events.wait_for_about("+failover-held", &awaited);
    Diagnosis::showing(sentinel, &["error failover-held", &awaited]);
    wait_eq("the metric shows it", Some(1.0), || web.metric(HELD));

    group.tell_sentinels("SENTINEL SET mymaster min-replicas-to-failover 0");

    sentinel.wait_for_log("may lose writes that WAIT confirmed, and the next one is likely to");
    assert_eq!(group.wait_for_new_master(master), *left);
    events.wait_for("-failover-held");
    sentinel.stop();
    assert!(!sentinel.config().contains("appointment"));
}

#[test]
fn a_deployment_starts_from_nothing_but_replicas_of_nowhere() {
    let fleet = Fleet::new();
    let lines = [NOWHERE, "repl-diskless-sync-delay 0"];
    let servers = [(); 3].map(|()| fleet.server(Flavor::Redis, &lines));
    let mut lines = monitor_lines(MASTER_NAME, &servers[0], 2, 30_000);
    let known = |it: &Node| format!("sentinel known-replica {MASTER_NAME} {}", it.ip_port());
    lines.extend(servers[1..].iter().map(known));
    lines.push(format!("sentinel min-replicas-to-failover {MASTER_NAME} 2"));

    let sentinels = [(); 3].map(|()| fleet.sentinel(Flavor::Ours, &lines));

    servers[1..]
        .iter()
        .for_each(|it| it.wait_until_follows(&servers[0]));
    Confirmers::start(&servers);
    Diagnosis::showing(&sentinels[2], &["wait-covered", "WAIT 1"]);
}

#[test]
fn the_tool_hands_over_without_a_loss() {
    let group = start_guarded(Group::plan().down_after(10_000));
    let (clients, writer) = (Confirmers::start(&group.servers), group.writer());
    let via = group.sentinels[0].addr().to_string();

    let report = invoke(&["--failover", MASTER_NAME, "--via", &via], "");

    report.assert(0, &["detached", "appointed", "demoted"]);
    assert_eq!(
        writer.finish(&assert_none_is_lost(&group, &clients)).lost,
        0
    );
}

#[test]
fn a_damaged_appointment_is_refused_in_a_file_and_from_a_peer() {
    let fleet = Fleet::new();
    let master = fleet.server(Flavor::Redis, &[""]);
    let sentinel = fleet.sentinel(Flavor::Ours, &monitor_lines(MASTER_NAME, &master, 2, 1000));
    assert_eq!(
        sentinel.call("SENTINEL APPOINTMENT mymaster 1,2,3").error(),
        "ERR Invalid appointment"
    );
    assert!(
        sentinel
            .call("SENTINEL SET mymaster min-replicas-to-failover -1")
            .is_error()
    );
    sentinel.stop();
    let check = || invoke(&[sentinel.config_path().to_str().unwrap(), "--check"], "");

    let replica = fleet.spare_addr();
    let known = format!(
        "sentinel known-replica mymaster {} {}",
        replica.ip(),
        replica.port()
    );
    sentinel.append_config(&["sentinel min-replicas-to-failover mymaster 2", &known]);
    check().assert(0, &["above the number of known replicas"]);

    sentinel.append_config(&["sentinel appointment mymaster 1,2,3"]);
    check().assert(1, &["is damaged"]);
}
