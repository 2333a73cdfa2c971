//! Sends the same requests to our binary, Redis and Valkey, in both protocol versions. Each of our replies must
//! equal a reference's in type, order and text, once ids and times are masked.
//!
//! The requests are in the text files here. [`script`] explains their syntax.

mod masks;
mod script;

use std::collections::BTreeSet;

use crate::support::*;

/// The order of every list of Sentinels here.
const FLAVORS: [Flavor; 3] = [Flavor::Ours, Flavor::Redis, Flavor::Valkey];

/// Three Sentinels that know nothing of each other. Their master `m` does not exist.
fn strangers(fleet: &Fleet, lines: &[&str]) -> [Node; 3] {
    let nowhere = fleet.spare_addr();
    let monitor = format!("sentinel monitor m {} {} 2", nowhere.ip(), nowhere.port());
    FLAVORS.map(|flavor| fleet.sentinel(flavor, &[&[monitor.as_str()], lines].concat()))
}

fn compare(text: &str, lines: &[&str]) {
    for protocol in [2, 3] {
        let fleet = Fleet::new();
        script::run(text, protocol, &strangers(&fleet, lines));
    }
}

#[test]
fn malformed_requests() {
    compare(include_str!("protocol.txt"), &[]);
}

#[test]
fn connection_and_subscription_commands() {
    compare(include_str!("connection.txt"), &[]);
}

#[test]
fn authentication() {
    compare(
        include_str!("auth.txt"),
        &[
            "user default on >secret ~* &* +@all",
            "user idle off >secret +@all",
        ],
    );
}

#[test]
fn client_commands() {
    compare(include_str!("client.txt"), &[]);
}

#[test]
fn command_commands() {
    compare(include_str!("command.txt"), &[]);
}

#[test]
fn sentinel_commands() {
    compare(include_str!("sentinel.txt"), &[]);
}

#[test]
fn scripts() {
    compare(
        include_str!("scripts.txt"),
        &["sentinel deny-scripts-reconfig no"],
    );
}

#[test]
fn records_of_a_healthy_group_and_of_a_dead_one() {
    let group = Group::plan()
        .replicas(1)
        .sentinels(&FLAVORS)
        .option("parallel-syncs", 3)
        .server_line("replica-priority 0")
        .start();
    let sentinels: &[Node; 3] = group.sentinels.as_slice().try_into().unwrap();
    let records = include_str!("records.txt");
    script::run(records, 2, sentinels);
    script::run(records, 3, sentinels);

    // No agreement, so that no election changes the records while they are compared.
    group.tell_sentinels("SENTINEL SET mymaster quorum 4");
    group.servers.iter().for_each(Node::kill);
    for sentinel in sentinels {
        wait_until("all is seen to be down", || {
            let servers = [
                sentinel.master(MASTER_NAME),
                sentinel.replicas(MASTER_NAME).remove(0),
            ];
            servers.iter().all(|server| server.has_flag("s_down"))
                && sentinel
                    .peers(MASTER_NAME)
                    .iter()
                    .all(|peer| peer.has_flag("master_down"))
        });
    }
    script::run(records, 2, sentinels);
    script::run(records, 3, sentinels);
}

#[test]
fn a_second_failover_is_refused() {
    let groups = FLAVORS.map(|flavor| Group::plan().replicas(1).sentinels(&[flavor]).start());
    let request = r#"2x raw "SENTINEL FAILOVER mymaster\nSENTINEL FAILOVER mymaster\n""#;
    script::run(
        request,
        2,
        &groups.each_ref().map(|group| group.sentinels[0].clone()),
    );
}

#[test]
fn every_command_of_either_reference_is_served_and_described_alike() {
    let fleet = Fleet::new();
    let sentinels = strangers(&fleet, &[]);
    let [ours, redis, valkey] = sentinels
        .each_ref()
        .map(|node| BTreeSet::from_iter(node.call("COMMAND LIST").texts()));
    let stock = &redis | &valkey;
    assert_eq!(stock.difference(&ours).collect::<Vec<_>>(), [""; 0]);
    let requests: String = stock
        .iter()
        .map(|name| format!("outline COMMAND INFO {name}\n"))
        .collect();
    script::run(&requests, 2, &sentinels);
    script::run(&requests, 3, &sentinels);
}

#[test]
fn info_has_the_fields_of_redis_in_order_and_none_that_valkey_lacks_too() {
    let fleet = Fleet::new();
    let names = |node: Node| -> Vec<String> {
        node.call("INFO")
            .text()
            .lines()
            .map(|line| line.split(':').next().unwrap().to_owned())
            .collect()
    };
    let [mut ours, redis, valkey] = strangers(&fleet, &[]).map(names);
    ours.retain(|name| redis.contains(name) || !valkey.contains(name));
    assert_eq!(ours, redis);
}

#[test]
fn info_describes_listeners_pauses_and_tilts_as_valkey_does() {
    let fleet = Fleet::new();
    let [ours, valkey] = [Flavor::Ours, Flavor::Valkey].map(|flavor| {
        let node = fleet.sentinel(flavor, &["unixsocket node.sock"]);
        let before = node.info();
        node.ok("CLIENT PAUSE 600000 WRITE");
        let paused = node.info();
        assert!((1..=600_000).contains(&paused.number("paused_timeout_milliseconds")));
        let tcp = format!("name=tcp,bind={},port={}", node.ip(), node.port());
        assert_eq!(before["listener0"], tcp);
        let names = [
            "listener1",
            "paused_reason",
            "paused_actions",
            "sentinel_total_tilt",
        ];
        [before, paused].map(|info| names.map(|name| info[name].to_owned()))
    });
    assert_eq!(ours, valkey);
}

#[test]
fn shutdown_safe_ends_it_as_it_does_valkey() {
    let fleet = Fleet::new();
    for flavor in [Flavor::Ours, Flavor::Valkey] {
        let sentinel = fleet.sentinel(flavor, &[""]);
        assert!(sentinel.try_call("SHUTDOWN NOSAVE SAFE").is_err());
        assert!(sentinel.wait_for_exit().success());
    }
}

#[test]
fn shutdown_closes_without_a_reply() {
    for request in ["SHUTDOWN", "SHUTDOWN NOSAVE NOW FORCE"] {
        let fleet = Fleet::new();
        let sentinels = strangers(&fleet, &[]);
        script::run(request, 2, &sentinels);
        assert!(
            sentinels
                .iter()
                .all(|sentinel| sentinel.wait_for_exit().success())
        );
    }
}
