//! Who gets into a Sentinel that is full.

use super::{Bench, ClientId, ClientState, origin};

const FULL: &str = "-ERR max number of clients reached|";
const GREETING: &str = "client setname sentinel-aaaaaaaa-cmd";
const PEERS_HOST: &str = "127.0.0.2:50000";
const ELSEWHERE: &str = "127.0.0.3:50000";

/// Knows one peer, and has no room for another client.
fn full() -> Bench {
    let mut bench = Bench::with_password("secret");
    let only = bench.connect();
    let hello = format!("127.0.0.2,26379,{},0,m,127.0.0.1,6379,0", "a".repeat(40));
    bench.call(
        only,
        &format!("auth secret\npublish __sentinel__:hello {hello}"),
    );
    bench.server.limit_clients(1);
    bench
}

fn knock(bench: &mut Bench, from: &str) -> ClientId {
    bench.server.connect(bench.now, origin(from)).unwrap()
}

fn enter(bench: &mut Bench, peer: ClientId) {
    let opening = format!("auth secret\n{GREETING}\nping");
    assert_eq!(bench.call(peer, &opening), "+OK|+OK|+PONG|");
}

#[test]
fn only_a_connection_that_opens_as_a_known_peer_stays() {
    let rebuilt = "client setname sentinel-bbbbbbbb-cmd";
    let mut bench = full();
    for (from, password, request, stays) in [
        (PEERS_HOST, "secret", GREETING, true),
        (ELSEWHERE, "secret", GREETING, true),
        (PEERS_HOST, "secret", rebuilt, true),
        (ELSEWHERE, "secret", rebuilt, false),
        (ELSEWHERE, "secret", "client setname sentinel--cmd", false),
        (PEERS_HOST, "wrong", GREETING, false),
        (PEERS_HOST, "secret", "subscribe +switch-master", false),
        (PEERS_HOST, "secret", "auth secret", false),
    ] {
        let client = knock(&mut bench, from);
        bench.call(client, &format!("auth {password}"));
        let reply = bench.call(client, request);
        assert_eq!(reply, if stays { "+OK|" } else { FULL }, "{request}");
        assert_eq!(bench.state(client) != ClientState::Closed, stays);
    }
}

#[test]
fn silent_connections_keep_no_peer_out_and_are_turned_away() {
    let mut bench = full();
    let mut silent: Vec<_> = (0..50).map(|_| knock(&mut bench, ELSEWHERE)).collect();
    let peer = knock(&mut bench, PEERS_HOST);
    silent.extend((0..50).map(|_| knock(&mut bench, ELSEWHERE)));
    assert_eq!(bench.state(silent[90]), ClientState::Waiting);

    enter(&mut bench, peer);
    bench.pass(3_000);

    assert!(silent.into_iter().all(|client| bench.read(client) == FULL));
    bench.server.limit_clients(0);
    assert_eq!(bench.call(peer, "ping"), "+PONG|");
}

#[test]
fn the_connections_that_a_peer_has_left_do_not_pile_up() {
    let mut bench = full();
    let connections = [(); 4].map(|()| {
        bench.pass(1_000);
        let peer = knock(&mut bench, PEERS_HOST);
        enter(&mut bench, peer);
        peer
    });
    let closed = connections.map(|peer| bench.state(peer) == ClientState::Closed);
    assert_eq!(closed, [true, true, false, false]);
}
