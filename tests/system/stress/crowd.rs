//! Clients that ask too much of a Sentinel.

use std::io::Write;
use std::net::TcpStream;

use redis_sentinel_rs::resp::{Limits, MAX_LINE_BYTES};

use crate::support::*;

const WORD_BYTES: usize = Limits::AfterAuth.max_word_bytes();

/// A request, and part of the error that it must get.
pub type Excess = (Vec<u8>, &'static str);

/// A request just past each limit on a request, and on what one can store.
pub fn excesses() -> Vec<Excess> {
    let long = |bytes: usize| "x".repeat(bytes);
    let line = |text: String| encode(&text.split(' ').collect::<Vec<_>>());
    let repeated =
        |count: usize, word: fn(usize) -> String| (0..count).map(word).collect::<String>();
    let full_word = format!("${WORD_BYTES}\r\n{}\r\n", long(WORD_BYTES));
    let full_words = full_word.repeat(Limits::MAX_REQUEST_BYTES / WORD_BYTES - 1);
    vec![
        (long(MAX_LINE_BYTES + 1).into(), "too big inline request"),
        (
            format!("*{}", "1".repeat(MAX_LINE_BYTES + 1)).into(),
            "too big mbulk count",
        ),
        (
            format!("*{}\r\n", Limits::AfterAuth.max_words() + 1).into(),
            "invalid multibulk length",
        ),
        (
            format!("*1\r\n${}\r\n", WORD_BYTES + 1).into(),
            "invalid bulk length",
        ),
        (
            format!("*9\r\n{full_words}${WORD_BYTES}\r\n").into(),
            "too big request",
        ),
        (line(format!("PSUBSCRIBE {}", long(1025))), "1024"),
        (
            line(format!("SUBSCRIBE{}", repeated(1025, |n| format!(" c{n}")))),
            "1024",
        ),
        (line(format!("SENTINEL RESET {}", long(1025))), "1024"),
        (line(format!("CLIENT SETNAME {}", long(1025))), "1024"),
        (
            line(format!(
                "CLIENT TRACKING ON BCAST{}",
                repeated(65, |n| format!(" PREFIX {n}:"))
            )),
            "64",
        ),
        (
            line(format!("COMMAND DOCS{}", " sentinel".repeat(1025))),
            "1024",
        ),
        (
            line(format!("SENTINEL MONITOR {} 127.0.0.1 1 2", long(513))),
            "512",
        ),
        (
            line(format!("SENTINEL SET mymaster auth-pass {}", long(16_385))),
            "16384",
        ),
        (
            line(format!(
                "SENTINEL SET mymaster{}",
                repeated(65, |n| format!(" rename-command a{n} b"))
            )),
            "64",
        ),
        (line(format!("ACL SETUSER {}", long(257))), "256"),
        (line(format!("ACL SETUSER u{}", " on".repeat(4097))), "4096"),
    ]
}

#[track_caller]
pub fn assert_refused(sentinel: &Node, (request, error): &Excess) {
    let mut client = sentinel.client();
    client.send_raw(request).unwrap();
    let reply = client.read().unwrap();
    assert!(
        reply.error().contains(error),
        "expected {error:?} in {reply:?}"
    );
}

fn connect(sentinel: &Node) -> TcpStream {
    let socket = TcpStream::connect(sentinel.addr()).unwrap();
    socket.set_write_timeout(Some(PATIENCE)).unwrap();
    socket
}

pub fn idle(sentinel: &Node) -> Client {
    let mut client = Client::connect(sentinel.addr()).unwrap();
    assert_eq!(client.call("PING"), "PONG");
    client
}

/// Hears every event through many patterns, and reads none.
pub fn deaf_subscriber(sentinel: &Node) -> Client {
    let mut client = sentinel.client();
    let patterns: String = (1..=16)
        .map(|stars| format!(" {}", "*".repeat(stars)))
        .collect();
    assert_eq!(
        client.call(&format!("PSUBSCRIBE{patterns}")).items()[0],
        "psubscribe"
    );
    client
}

/// Asks for megabytes of replies, and reads none.
pub fn deaf_asker(sentinel: &Node) -> TcpStream {
    let mut socket = connect(sentinel);
    socket.write_all(&b"COMMAND DOCS\r\n".repeat(1000)).unwrap();
    socket
}

/// Sends most of the largest request, and never the rest.
pub fn hoarder(sentinel: &Node) -> TcpStream {
    let mut socket = connect(sentinel);
    let mut request = encode(&vec![vec![b'x'; WORD_BYTES - 100]; 4]);
    request.pop();
    // It may be closed for this.
    let _ = socket.write_all(&request);
    socket
}

/// Makes the Sentinel publish half a megabyte for each pattern of a deaf subscriber.
pub fn make_noise(sentinel: &Node) {
    let name = "n".repeat(16_000);
    sentinel.ok(&format!(
        "SENTINEL SET mymaster{}",
        format!(" rename-command {name} {name}").repeat(16)
    ));
}
