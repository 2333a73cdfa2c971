//! Where the Sentinel listens, and whom it lets in.

use std::fs;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::support::*;

const NO_LINES: &[&str] = &[];

fn answers(addr: impl Into<SocketAddr>) -> bool {
    Client::connect(addr.into()).is_ok_and(|mut client| client.call("PING") == "PONG")
}

/// Starts with exactly these lines, so the defaults of the others apply.
fn start_bare(fleet: &Fleet, config: &str) -> Node {
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, NO_LINES);
    fs::write(sentinel.config_path(), config).unwrap();
    sentinel.spawn(&mut sentinel.command());
    sentinel.wait_for_log("Sentinel ID is");
    sentinel
}

fn refusal(fleet: &Fleet, lines: &[String]) -> String {
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, lines);
    sentinel.spawn(&mut sentinel.command());
    assert!(!sentinel.wait_for_exit().success());
    sentinel.log()
}

#[test]
fn by_default_it_listens_on_port_26379_of_every_address() {
    isolated(|| {
        let fleet = Fleet::new();
        start_bare(&fleet, "");
        assert!(answers((Ipv4Addr::LOCALHOST, 26379)));
        assert!(answers((Ipv4Addr::new(127, 0, 0, 2), 26379)));
        let mut client = Client::connect((Ipv6Addr::LOCALHOST, 26379).into()).unwrap();
        assert!(
            client
                .call("CLIENT INFO")
                .text()
                .contains(" laddr=[::1]:26379 ")
        );
    });
}

#[test]
fn it_listens_where_bind_says_and_skips_an_optional_address() {
    isolated(|| {
        let fleet = Fleet::new();
        let sentinel = start_bare(&fleet, "port 7000\nbind localhost ::1\n");
        assert!(answers((Ipv4Addr::LOCALHOST, 7000)) && answers((Ipv6Addr::LOCALHOST, 7000)));
        assert!(!answers((Ipv4Addr::new(127, 0, 0, 2), 7000)));
        drop(sentinel);

        run(Command::new("ip").args(["address", "delete", "::1/128", "dev", "lo"]));
        let sentinel = start_bare(&fleet, "port 7001\nbind 127.0.0.1 -::1\n");
        assert!(answers((Ipv4Addr::LOCALHOST, 7001)));
        assert_eq!(sentinel.logged("Not listening on [::1]:7001"), 1);
        assert!(refusal(&fleet, &["bind ::1".into()]).contains("cannot listen on [::1]:"));
    });
}

#[test]
fn a_port_in_use_or_no_port_at_all_is_an_error() {
    let fleet = Fleet::new();
    let taken = fleet.spare_addr();
    let _holder = TcpListener::bind(taken).unwrap();
    let log = refusal(
        &fleet,
        &[
            format!("bind -{}", taken.ip()),
            format!("port {}", taken.port()),
        ],
    );
    assert!(
        log.contains(&format!("cannot listen on {taken}: Address already in use")),
        "{log}"
    );
    assert!(refusal(&fleet, &["port 0".into()]).contains("not listen anywhere"));
}

#[test]
fn a_unix_socket_has_its_mode_survives_a_crash_and_is_removed_on_exit() {
    let fleet = Fleet::new();
    let path = fleet.dir().join("socket");
    let lines = [
        format!("unixsocket {}", path.display()),
        "unixsocketperm 660".into(),
    ];
    let sentinel = fleet.sentinel(Flavor::Ours, &lines);
    sentinel.restart();
    sentinel.ok("PING");
    assert_eq!(
        fs::metadata(&path).unwrap().permissions().mode() & 0o777,
        0o660
    );
    assert!(refusal(&fleet, &lines).contains("another process is listening there"));

    let info = Client::connect_unix(&path)
        .unwrap()
        .call("CLIENT INFO")
        .text();
    assert!(
        info.contains(&format!(" addr={}:0 ", path.display())) && info.contains(" flags=U "),
        "{info}"
    );
    sentinel.stop();
    assert!(!path.exists());

    fs::write(&path, "precious").unwrap();
    assert!(refusal(&fleet, &lines).contains("something other than a socket"));
    assert_eq!(fs::read_to_string(&path).unwrap(), "precious");
}

#[test]
fn a_health_check_gets_every_reply_and_then_the_end() {
    let fleet = Fleet::new();
    let sentinel = fleet.sentinel(Flavor::Ours, NO_LINES);
    for (request, expected) in [
        ("PING\r\nQUIT\r\nPING\r\n", "+PONG\r\n+OK\r\n"),
        ("SENTINEL FLUSHCONFIG\nPING\n", "+OK\r\n+PONG\r\n"),
    ] {
        let mut socket = TcpStream::connect(sentinel.addr()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(request.as_bytes()).unwrap();
        socket.shutdown(Shutdown::Write).unwrap();
        let mut replies = String::new();
        socket.read_to_string(&mut replies).unwrap();
        assert_eq!(replies, expected);
    }
}

#[test]
fn an_idle_client_is_closed_and_a_subscriber_is_not() {
    let fleet = Fleet::new();
    let sentinel = fleet.sentinel(Flavor::Ours, &["timeout 1"]);
    let mut subscriber = sentinel.client();
    subscriber.call("SUBSCRIBE +sdown");
    assert!(sentinel.client().is_closed());
    assert_eq!(subscriber.call("PING").texts(), ["pong", ""]);
}

#[test]
fn keepalive_and_backlog_reach_the_sockets() {
    let fleet = Fleet::new();
    let sentinel = fleet.sentinel(Flavor::Ours, &["tcp-keepalive 50", "tcp-backlog 77"]);
    let mut client = sentinel.client();
    client.call("PING");
    let sockets = |state| {
        run(Command::new("ss").args(["-Hnto", "state", state, "src", &sentinel.addr().to_string()]))
    };
    assert_eq!(sockets("listening").split_whitespace().nth(1), Some("77"));
    wait_until(
        "the keepalive timer runs, in seconds rather than minutes",
        || {
            let socket = sockets("established");
            socket.contains("timer:(keepalive,") && !socket.contains("min")
        },
    );
}
