//! What requests are answered with.

use super::super::{COMMANDS, Refusal, Task};
use super::*;
use crate::config::LogLevel;

#[test]
fn a_look_up_is_answered_in_both_protocols_without_waking_the_driver() {
    let mut bench = Bench::new();
    let client = bench.connect();
    let request = b"*3\r\n$8\r\nSENTINEL\r\n$23\r\nGET-master-addr-by-name\r\n$1\r\nm\r\n";
    bench.server.receive(client, bench.now, request);
    assert!(!bench.server.wants_poll());
    assert_eq!(bench.read(client), "*2|$9|127.0.0.1|$4|6379|");
    assert_eq!(
        bench.call(client, "sentinel get-master-addr-by-name x"),
        "*-1|"
    );
    assert_eq!(
        bench.call(client, "hello 3"),
        "%6|$6|server|$5|redis|$7|version|$5|7.2.4|$5|proto|:3|$2|id|:1|$4|mode|$8|sentinel|$7|modules|*0|"
    );
    assert_eq!(
        bench.call(client, "sentinel get-primary-addr-by-name x"),
        "_|"
    );
}

#[test]
fn the_record_of_a_master_that_is_down() {
    let mut bench = Bench::new();
    let client = bench.connect();
    bench.pass(30_500);
    bench.call(client, "hello 3");
    assert_eq!(
        bench.call(client, "sentinel master m"),
        "%21|$4|name|$1|m|$2|ip|$9|127.0.0.1|$4|port|$4|6379|$5|runid|$0||$5|flags|$26|s_down,master,disconnected|\
         $21|link-pending-commands|$1|0|$13|link-refcount|$1|1|$14|last-ping-sent|$5|30500|\
         $18|last-ok-ping-reply|$5|30500|$15|last-ping-reply|$5|30500|$11|s-down-time|$3|500|\
         $23|down-after-milliseconds|$5|30000|$12|info-refresh|$1|0|$13|role-reported|$6|master|\
         $18|role-reported-time|$5|30500|$12|config-epoch|$1|0|$10|num-slaves|$1|0|$19|num-other-sentinels|$1|0|\
         $6|quorum|$1|2|$16|failover-timeout|$6|180000|$14|parallel-syncs|$1|1|"
    );
}

#[test]
fn before_auth_nothing_is_revealed_or_changed() {
    let mut bench = Bench::with_password("secret");
    let client = bench.connect();
    for command in COMMANDS.iter().filter(|command| !command.is_open()) {
        let rows = command
            .subcommands
            .iter()
            .map(|row| (format!("{} {}", command.name, row.name), row.arity, 2));
        let own = command
            .subcommands
            .is_empty()
            .then(|| (command.name.to_owned(), command.arity, 1));
        for (names, arity, words) in rows.chain(own) {
            let request = names + &" m".repeat(usize::from(arity.unsigned_abs()) - words);
            assert_eq!(
                bench.call(client, &request),
                "-NOAUTH Authentication required.|",
                "{request}"
            );
        }
    }
    assert!(
        bench
            .call(client, "hello 3 auth default wrong setname x")
            .starts_with("-WRONGPASS")
    );
    assert_eq!(
        bench.call(client, "auth secret\nclient getname"),
        "+OK|$-1|"
    );
    assert_eq!((bench.saves, bench.server.poll_task()), (0, None));
}

#[test]
fn a_request_behind_auth_has_the_higher_limits() {
    let mut bench = Bench::with_password("secret");
    let patient = bench.connect();
    let hasty = bench.connect();
    assert_eq!(bench.call(patient, "auth secret\n*11\r"), "+OK|");
    assert_eq!(
        bench.call(hasty, "*11\r"),
        "-ERR Protocol error: unauthenticated multibulk length|"
    );
    assert_eq!(
        (bench.state(patient), bench.state(hasty)),
        (ClientState::Reading, ClientState::Closed)
    );
}

#[test]
fn a_malformed_request_ends_only_its_own_connection() {
    let mut bench = Bench::new();
    let bad = bench.connect();
    let good = bench.connect();
    assert_eq!(
        bench.call(bad, "ping\n*2\r\n$1\r\na\r\n:1\r\nping"),
        "+PONG|-ERR Protocol error: expected '$', got ':'|"
    );
    assert_eq!(bench.state(bad), ClientState::Closed);
    assert_eq!(bench.call(good, "*1\r\n$4\r\nPING\r"), "+PONG|");
}

#[test]
fn the_body_of_an_http_request_is_not_executed() {
    let mut bench = Bench::new();
    for start in ["POST / HTTP/1.1", "PUT / HTTP/1.1\nHost: example"] {
        let client = bench.connect();
        bench.call(client, &format!("{start}\n\nsentinel remove m"));
        assert_eq!(bench.state(client), ClientState::Closed);
    }
    assert_eq!(bench.server.sentinel.masters().len(), 1);
    assert_eq!(
        bench
            .log
            .iter()
            .filter(|line| line.contains("HTTP request"))
            .count(),
        1
    );
}

#[test]
fn events_reach_channels_and_patterns_and_hide_passwords() {
    let mut bench = Bench::new();
    let old = bench.connect();
    let new = bench.connect();
    let operator = bench.connect();
    assert_eq!(
        bench.call(old, "subscribe +set"),
        "*3|$9|subscribe|$4|+set|:1|"
    );
    bench.call(new, "hello 3\npsubscribe [-+]set -*");
    bench.send(operator, "sentinel set m auth-pass secret");
    let text = "$4|+set|$40|master m 127.0.0.1 6379 auth-pass ******|";
    assert_eq!(bench.read(old), format!("*3|$7|message|{text}"));
    assert_eq!(bench.read(new), format!(">4|$8|pmessage|$7|[-+]set|{text}"));

    bench.call(new, "punsubscribe\npsubscribe +s*");
    bench.server.disconnect(old);
    bench.send(operator, "sentinel set m auth-pass other");
    assert_eq!(bench.read(new), format!(">4|$8|pmessage|$3|+s*|{text}"));
    assert!(
        bench
            .call(new, "info stats")
            .contains("|pubsub_channels:0|pubsub_patterns:1|")
    );
}

#[test]
fn a_change_with_one_bad_option_changes_nothing() {
    let mut bench = Bench::new();
    let client = bench.connect();
    let config = bench.server.sentinel.config();
    let periods = *bench.server.sentinel.periods();
    for request in [
        "sentinel set m quorum 1 parallel-syncs 0",
        "sentinel set m quorum 1 restart-guard maybe",
        "sentinel set m quorum 4294967297",
        "sentinel config set announce-port 1 loglevel debug announce-ip a,b",
        "sentinel debug ping-period 5 info-period 0",
        "sentinel monitor a,b 127.0.0.1 1 1",
        "sentinel failover m to 127.0.0.1 1",
    ] {
        assert!(bench.call(client, request).starts_with('-'), "{request}");
    }
    assert_eq!(
        (
            bench.server.sentinel.config(),
            *bench.server.sentinel.periods()
        ),
        (config, periods)
    );
    assert_eq!((bench.saves, bench.server.poll_task()), (0, None));
}

#[test]
fn our_own_options_and_the_log_level_can_be_set() {
    let mut bench = Bench::new();
    let client = bench.connect();
    bench.send(
        client,
        "sentinel set m restart-guard no forget-after 9000\nsentinel config set loglevel debug",
    );
    let options = &bench.server.sentinel.config().masters[0].options;
    assert_eq!(
        (options.restart_guard, options.forget_after),
        (false, Some(Duration::from_secs(9)))
    );
    assert_eq!(
        bench.server.poll_task(),
        Some(Task::SetLogLevel(LogLevel::Debug))
    );
}

#[test]
fn the_counters_are_true() {
    let mut bench = Bench::new();
    bench.server.settings.max_clients = 1;
    let client = bench.connect();
    assert_eq!(
        bench.server.connect(bench.now, origin("127.0.0.1:1")),
        Err(Refusal::TooManyClients)
    );
    assert_eq!(
        bench.call(client, "ping\nauth a b c"),
        "+PONG|-ERR syntax error|"
    );
    bench.pass(1000);
    let info = bench.call(client, "info");
    for line in [
        "uptime_in_seconds:1",
        "connected_clients:1",
        "total_connections_received:1",
        "rejected_connections:1",
        "total_commands_processed:2",
        "instantaneous_ops_per_sec:2",
        "total_net_input_bytes:21",
        "total_net_output_bytes:26",
        "total_error_replies:1",
        "total_reads_processed:2",
        "total_writes_processed:1",
    ] {
        assert!(info.contains(&format!("|{line}|")), "{line} in {info}");
    }
}

#[test]
fn protected_mode_admits_only_this_machine_until_there_is_a_password() {
    for (mut bench, remote) in [
        (Bench::new(), Some(Refusal::ProtectedMode)),
        (Bench::with_password("secret"), None),
    ] {
        bench.server.settings.protected_mode = true;
        let mut refusal = |origin| bench.server.connect(bench.now, origin).err();
        assert_eq!(refusal(origin("192.0.2.1:1")), remote);
        assert_eq!(refusal(origin("[2001:db8::1]:1")), remote);
        for local in [
            origin("127.0.0.2:1"),
            origin("[::1]:1"),
            Origin::unix("socket".into()),
        ] {
            assert_eq!(refusal(local), None);
        }
    }
}

#[test]
fn every_command_has_help() {
    for command in COMMANDS
        .iter()
        .flat_map(|command| command.subcommands.iter().chain([command]))
    {
        assert!(command.summary.ends_with('.'), "{}", command.name);
    }
}
