//! The bound on all clients together.

use super::{Bench, ClientId, ClientState};
use crate::commands::Task;

const LIMIT: usize = 1 << 20;

fn limited() -> Bench {
    let mut bench = Bench::new();
    bench.server.settings.client_memory_limit = LIMIT;
    bench
}

/// Leaves this many bytes of a request unfinished.
fn hoard(bench: &mut Bench, client: ClientId, bytes: usize) {
    bench.send(client, &format!("*1\r\n$1000000\r\n{}", "x".repeat(bytes)));
}

#[test]
fn the_client_that_holds_the_most_is_closed_first() {
    let mut bench = limited();
    let [idle, small, large, last] = [(); 4].map(|()| bench.connect());
    hoard(&mut bench, small, 200_000);
    hoard(&mut bench, large, 600_000);
    assert_eq!(bench.state(large), ClientState::Reading);
    hoard(&mut bench, last, 400_000);

    let closed =
        [idle, small, large, last].map(|client| bench.state(client) == ClientState::Closed);
    assert_eq!(closed, [false, false, true, false]);
    assert!(
        bench
            .call(idle, "info stats")
            .contains("|evicted_clients:1|")
    );
    assert!(
        bench
            .log
            .iter()
            .any(|line| line.contains("maxmemory-clients"))
    );
}

#[test]
fn unread_events_count() {
    let mut bench = limited();
    let [deaf, operator] = [(); 2].map(|()| bench.connect());
    bench.call(deaf, "subscribe +set");
    for _ in 0..LIMIT / 10_000 {
        bench.send(
            operator,
            &format!("sentinel set m auth-user {}", "u".repeat(10_000)),
        );
    }
    assert_eq!(
        [deaf, operator].map(|client| bench.state(client)),
        [ClientState::Closed, ClientState::Reading]
    );
}

#[test]
fn an_exempt_client_stays_and_pushes_nobody_out() {
    let mut bench = limited();
    let clients = [(); 3].map(|()| bench.connect());
    for &client in &clients[1..] {
        bench.call(client, "client no-evict on");
        hoard(&mut bench, client, 900_000);
    }
    assert_eq!(
        clients.map(|client| bench.state(client)),
        [ClientState::Reading; 3]
    );
}

#[test]
fn memory_is_released_once_after_clients_let_go_of_it() {
    let mut bench = Bench::new();
    let clients = [(); 3].map(|()| bench.connect());
    clients
        .into_iter()
        .for_each(|client| hoard(&mut bench, client, 900_000));
    bench.pass(10_000);
    assert_eq!(bench.server.poll_task(), None);
    clients
        .into_iter()
        .for_each(|client| bench.server.disconnect(client));
    bench.pass(20_000);
    assert_eq!(
        [bench.server.poll_task(), bench.server.poll_task()],
        [Some(Task::ReleaseMemory), None]
    );
}
