//! Past a limit, one client is refused and the others notice nothing.

use std::io::{ErrorKind, Write};
use std::net::TcpStream;
use std::process::Command;

use crate::support::*;

/// A Sentinel with masters `m0`, `m1` and so on, none of which exists.
fn sentinel(fleet: &Fleet, masters: usize, lines: &[&str]) -> Node {
    let nowhere = fleet.spare_addr();
    let monitor = |index| {
        format!(
            "sentinel monitor m{index} {} {} 2",
            nowhere.ip(),
            nowhere.port()
        )
    };
    let lines: Vec<_> = (0..masters)
        .map(monitor)
        .chain(lines.iter().map(|&line| line.into()))
        .collect();
    fleet.sentinel(Flavor::Ours, &lines)
}

fn counter(client: &mut Client, name: &str) -> i64 {
    Record::from_info(&client.call("INFO").text()).number(name)
}

#[test]
fn maxclients_refuses_the_next_client_until_one_leaves() {
    let fleet = Fleet::new();
    let sentinel = sentinel(&fleet, 0, &["maxclients 2"]);
    let admitted = || {
        let mut client = sentinel.client();
        client
            .try_call("PING")
            .is_ok_and(|reply| reply == "PONG")
            .then_some(client)
    };
    let (mut first, second) = (wait_for("room", admitted), wait_for("room", admitted));
    let rejected = counter(&mut first, "rejected_connections");
    let mut third = sentinel.client();
    assert_eq!(
        third.read_raw().unwrap(),
        b"-ERR max number of clients reached\r\n"
    );
    assert!(third.is_closed());
    assert_eq!(counter(&mut first, "rejected_connections"), rejected + 1);
    drop(second);
    wait_for("room again", admitted);
}

#[test]
fn a_request_is_refused_when_it_announces_too_much() {
    let fleet = Fleet::new();
    let sentinel = sentinel(&fleet, 0, &[]);
    let mut bystander = sentinel.client();
    let largest = "x".repeat(1 << 20);
    assert_eq!(bystander.call_args(&["PING", &largest]), largest.as_str());
    let word = format!("${}\r\n{largest}\r\n", largest.len());
    for (request, error) in [
        ("*16385\r\n".into(), "invalid multibulk length"),
        ("*1\r\n$1048577\r\n".into(), "invalid bulk length"),
        (
            format!("*5\r\n{}$1048576\r\n", word.repeat(3)),
            "too big request",
        ),
    ] {
        let mut client = sentinel.client();
        client.send_raw(request.as_bytes()).unwrap();
        assert_eq!(
            client.read().unwrap().error(),
            format!("ERR Protocol error: {error}")
        );
        assert!(client.is_closed());
        assert_eq!(bystander.call("PING"), "PONG");
    }
}

#[test]
fn client_query_buffer_limit_lowers_the_bound_on_a_request() {
    let fleet = Fleet::new();
    let sentinel = sentinel(&fleet, 0, &["client-query-buffer-limit 1mb"]);
    let word = "x".repeat(1 << 20);
    assert!(
        sentinel
            .client()
            .try_call_args(&["PING", &word, &word])
            .is_err()
    );
    sentinel.wait_for_log("passed client-query-buffer-limit");
}

#[test]
fn long_names_and_patterns_are_errors_that_leave_the_connection_open() {
    let fleet = Fleet::new();
    let mut client = sentinel(&fleet, 1, &[]).client();
    for (command, limit) in [
        ("CLIENT SETNAME", 1024),
        ("CLIENT TRACKING ON BCAST PREFIX", 1024),
        ("SENTINEL RESET", 1024),
        ("SENTINEL CONFIG GET", 1024),
        ("SENTINEL SET m0 auth-pass", 16384),
        ("PSUBSCRIBE", 1024),
    ] {
        let refusal = client.call(&format!("{command} {}", "x".repeat(limit + 1)));
        assert!(
            refusal.error().contains(&format!("{limit} bytes")),
            "{refusal:?}"
        );
        assert!(
            !client
                .call(&format!("{command} {}", "x".repeat(limit)))
                .is_error(),
            "{command}"
        );
    }
}

#[test]
fn a_client_that_does_not_read_is_held_back_and_then_gets_every_reply() {
    let fleet = Fleet::new();
    let sentinel = sentinel(&fleet, 0, &[]);
    let request = encode(&["PING", &"x".repeat(1000)]);
    let mut socket = TcpStream::connect(sentinel.addr()).unwrap();
    socket.set_write_timeout(Some(millis(300))).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut sent = 0;
    let stop = loop {
        match socket.write_all(&request) {
            Ok(()) => sent += 1,
            Err(error) => break error.kind(),
        }
        assert!(sent < 200_000, "the Sentinel reads without bound");
    };
    assert_eq!(stop, ErrorKind::WouldBlock);
    let mut bystander = sentinel.client();
    assert!(counter(&mut bystander, "client_recent_max_output_buffer") < 70_000);
    assert!(counter(&mut bystander, "client_recent_max_input_buffer") < 20_000);
    let mut client = Client::over(socket);
    for _ in 0..sent {
        assert_eq!(client.read().unwrap().text().len(), 1000);
    }
}

#[test]
fn a_subscriber_that_never_reads_is_dropped_and_another_misses_nothing() {
    let fleet = Fleet::new();
    let sentinel = sentinel(&fleet, 1, &["client-output-buffer-limit pubsub 1mb 0 0"]);
    let (mut slow, mut quick, mut operator) =
        (sentinel.client(), sentinel.client(), sentinel.client());
    let patterns: Vec<_> = (1..=100).map(|stars| "*".repeat(stars)).collect();
    slow.call(&format!("PSUBSCRIBE {}", patterns.join(" ")));
    quick.call("SUBSCRIBE +set");
    let user = "x".repeat(8000);
    wait_until("the slow subscriber is dropped", || {
        assert_eq!(
            operator.call(&format!("SENTINEL SET m0 auth-user {user}")),
            "OK"
        );
        assert!(quick.read().unwrap().texts()[2].ends_with(&user));
        counter(&mut operator, "client_output_buffer_limit_disconnections") == 1
    });
    assert_eq!(counter(&mut operator, "pubsub_patterns"), 0);
    sentinel.wait_for_log("passed client-output-buffer-limit");
}

#[test]
fn busy_clients_cannot_delay_the_timer_into_tilt() {
    let fleet = Fleet::new();
    let sentinel = sentinel(&fleet, 0, &[]);
    let mut clients: Vec<_> = (0..300).map(|_| sentinel.client()).collect();
    clients
        .iter_mut()
        .for_each(|client| assert_eq!(client.call("PING"), "PONG"));
    // Unoptimized, one turn for each of these takes longer than the two seconds that mean TILT.
    let work = format!(
        "CLIENT REPLY OFF\n{}CLIENT REPLY ON\n",
        "COMMAND DOCS\n".repeat(20)
    );
    clients
        .iter_mut()
        .for_each(|client| client.send_raw(work.as_bytes()).unwrap());
    clients
        .iter_mut()
        .for_each(|client| assert_eq!(client.read().unwrap(), "OK"));
    assert_eq!(counter(&mut clients[0], "sentinel_tilt"), 0);
}

#[test]
fn running_out_of_descriptors_only_delays_new_clients() {
    let fleet = Fleet::new();
    let sentinel = sentinel(&fleet, 0, &[]);
    let mut early = sentinel.client();
    assert_eq!(early.call("PING"), "PONG");
    let allow = |count: u32| {
        run(Command::new("prlimit")
            .arg(format!("--pid={}", sentinel.pid()))
            .arg(format!("--nofile={count}:")))
    };
    allow(3);
    let mut late = sentinel.client();
    late.send("PING").unwrap();
    sentinel.wait_for_log("Cannot accept clients for now: Too many open files");
    assert_eq!(early.call("PING"), "PONG");
    allow(256);
    assert_eq!(late.read().unwrap(), "PONG");
    assert_eq!(sentinel.logged("Cannot accept clients"), 1);
}
