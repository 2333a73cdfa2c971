//! Turns, back-pressure, buffers and time-outs.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Wake, Waker};

use super::super::clients::lifecycle::OUTPUT_HIGH_WATER;
use super::super::dispatch::MAX_REQUESTS_PER_TURN;
use super::super::handlers::pubsub::{MAX_SUBSCRIBED_NAMES, MAX_SUBSCRIPTIONS};
use super::*;
use crate::config::OutputLimit;

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

#[test]
fn a_turn_is_short() {
    let mut bench = Bench::new();
    let client = bench.connect();
    bench.send(client, &"ping\n".repeat(MAX_REQUESTS_PER_TURN + 1));
    assert_eq!(
        bench.server.output(client),
        b"+PONG\r\n".repeat(MAX_REQUESTS_PER_TURN)
    );
    assert_eq!(
        bench.read(client),
        "+PONG|".repeat(MAX_REQUESTS_PER_TURN + 1)
    );

    bench.send(client, "client kill id 9\nping");
    assert_eq!(bench.server.output(client), b":0\r\n");
    assert_eq!(bench.state(client), ClientState::Backlogged);
}

#[test]
fn a_client_that_does_not_read_is_not_served_and_loses_nothing() {
    let mut bench = Bench::new();
    let client = bench.connect();
    let reply = bench.call(client, "sentinel masters");
    bench.send(client, &"sentinel masters\n".repeat(900));
    assert_eq!(bench.state(client), ClientState::Waiting);
    assert!(bench.server.output(client).len() < OUTPUT_HIGH_WATER + 2 * reply.len());
    assert_eq!(bench.read(client), reply.repeat(900));
}

#[test]
fn output_survives_being_taken_in_pieces() {
    let mut bench = Bench::new();
    let client = bench.connect();
    let mut taken = Vec::<u8>::new();
    for number in 10..40 {
        bench.send(client, &format!("ping {number}"));
        taken.extend(&bench.server.output(client)[..5]);
        bench.server.consume_output(client, bench.now, 5);
    }
    taken.extend(bench.server.output(client));
    assert_eq!(
        taken,
        (10..40)
            .flat_map(|number| format!("$2\r\n{number}\r\n").into_bytes())
            .collect::<Vec<_>>()
    );
}

#[test]
fn an_idle_client_holds_no_buffer() {
    let mut bench = Bench::new();
    let client = bench.connect();
    bench.server.receive(client, bench.now, b"sentinel mas");
    bench.call(client, "ters\nsentinel flushconfig\nping");
    bench.finish_save(Ok(()));
    assert_eq!(bench.read(client), "+OK|+PONG|");
    let idle = &bench.server.clients[&client];
    assert_eq!((idle.input.is_some(), idle.outbox.capacity()), (false, 0));
}

#[test]
fn a_slow_subscriber_is_dropped_at_the_hard_limit_or_after_the_soft_period() {
    for (events, survives_for) in [(40, None), (10, Some(5_000))] {
        let mut bench = Bench::new();
        bench.server.settings.pubsub_output = OutputLimit {
            hard: 2000,
            soft: 500,
            soft_period: Duration::from_secs(5),
        };
        let slow = bench.connect();
        let quick = bench.connect();
        let operator = bench.connect();
        bench.call(slow, "subscribe +set");
        bench.call(quick, "subscribe +set");
        for _ in 0..events {
            bench.send(operator, "sentinel set m quorum 2");
            assert!(bench.read(quick).ends_with("quorum 2|"));
        }
        if let Some(millis) = survives_for {
            bench.pass(millis);
            assert_eq!(bench.state(slow), ClientState::Reading);
            bench.pass(1200);
        }
        assert_eq!(
            (bench.state(slow), bench.state(quick)),
            (ClientState::Closed, ClientState::Reading)
        );
        assert_eq!(
            bench
                .log
                .iter()
                .filter(|line| line.contains("client-output-buffer-limit"))
                .count(),
            1
        );
    }
}

#[test]
fn the_idle_timeout_spares_subscribers_and_active_clients() {
    let mut bench = Bench::new();
    bench.server.settings.idle_timeout = Some(Duration::from_secs(3));
    let clients @ [_, subscriber, active] = [bench.connect(), bench.connect(), bench.connect()];
    bench.call(subscriber, "subscribe +set");
    bench.pass(2500);
    bench.call(active, "ping");
    bench.pass(2500);
    assert_eq!(
        clients.map(|client| bench.state(client)),
        [
            ClientState::Closed,
            ClientState::Reading,
            ClientState::Reading
        ]
    );
}

#[test]
fn a_client_that_quits_without_reading_is_let_go() {
    let mut bench = Bench::new();
    let client = bench.connect();
    bench.send(client, "quit");
    bench.pass(9_000);
    assert_eq!(bench.state(client), ClientState::Waiting);
    bench.pass(2_500);
    assert_eq!(bench.state(client), ClientState::Closed);
}

#[test]
fn a_pause_holds_requests_back_until_it_ends() {
    let mut bench = Bench::new();
    let client = bench.connect();
    let operator = bench.connect();
    let wakes = Arc::new(Wakes::default());
    assert_eq!(bench.call(operator, "client pause 300"), "+OK|");
    assert_eq!(bench.call(client, "ping"), "");
    bench.server.set_waker(client, &Waker::from(wakes.clone()));
    bench.pass(299);
    assert_eq!(
        (bench.read(client).as_str(), wakes.0.load(Ordering::Relaxed)),
        ("", 0)
    );
    bench.pass(1);
    assert_eq!(
        (bench.read(client).as_str(), wakes.0.load(Ordering::Relaxed)),
        ("+PONG|", 1)
    );

    bench.call(operator, "client pause 9223372036854775807 write");
    assert_eq!(
        bench.call(client, "ping\npublish __sentinel__:hello x"),
        "+PONG|"
    );
    bench.call(operator, "client unpause");
    assert_eq!(bench.read(client), ":1|");
}

#[test]
fn a_paused_client_can_leave_but_cannot_send_without_bound() {
    let mut bench = Bench::new();
    let leaving = bench.connect();
    let talking = bench.connect();
    bench.call(leaving, "client pause 100000\nping");
    assert_eq!(bench.state(leaving), ClientState::Reading);
    bench.server.end_input(leaving, bench.now);
    bench.send(talking, &"ping\n".repeat(20_000));
    assert_eq!(
        (bench.state(leaving), bench.state(talking)),
        (ClientState::Closed, ClientState::Waiting)
    );
}

#[test]
fn subscriptions_are_bounded_for_one_client_and_for_all() {
    let mut bench = Bench::new();
    let names = |first: usize| {
        (first..first + MAX_SUBSCRIPTIONS)
            .map(|name| format!(" {name}"))
            .collect::<String>()
    };
    for first in (0..MAX_SUBSCRIBED_NAMES).step_by(MAX_SUBSCRIPTIONS) {
        let client = bench.connect();
        assert!(
            bench
                .call(client, &format!("subscribe{}", names(first)))
                .ends_with("|:1024|")
        );
        assert_eq!(
            bench.call(client, "psubscribe a"),
            "-ERR a client may have at most 1024 subscriptions|"
        );
    }
    let client = bench.connect();
    assert!(
        bench
            .call(client, "subscribe 0 new")
            .starts_with("-ERR all clients together")
    );
    assert_eq!(
        bench.call(client, "subscribe 1"),
        "*3|$9|subscribe|$1|1|:1|"
    );
}

#[test]
fn clients_stand_back_when_the_driver_is_late() {
    let mut bench = Bench::new();
    bench.pass(1000);
    assert!(!bench.server.is_overdue(bench.server.next_deadline()));
    bench.now = bench.now + Duration::from_millis(200);
    assert!(bench.server.is_overdue(bench.now));
    bench.poll();
    assert!(!bench.server.is_overdue(bench.now));
}
