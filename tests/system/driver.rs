//! The event loop's dealings with the system: signals, stalls, descriptors and busy links.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::{fs, thread};

use nix::sys::signal::Signal;
use redis_sentinel_rs::resp::{Frame, ReplyReader};

use crate::support::*;

/// Starts the Sentinel through another program, which gets its command line as further arguments.
pub fn start_through(sentinel: &Node, wrapper: &[&str]) {
    let plain = sentinel.command();
    let mut command = Command::new(wrapper[0]);
    sentinel.spawn(
        command
            .args(&wrapper[1..])
            .arg(plain.get_program())
            .args(plain.get_args()),
    );
    sentinel.wait_until_listening();
}

#[track_caller]
fn wait_until_all_are_linked(client: &mut Client) {
    wait_until("every master is linked", || {
        let masters = client.call("SENTINEL MASTERS");
        masters
            .items()
            .iter()
            .all(|master| &master.record()["flags"] == "master")
    });
}

#[test]
fn sigterm_sigint_and_shutdown_end_it_cleanly_and_other_signals_do_not() {
    let fleet = Fleet::new();
    for ending in [Some(Signal::SIGTERM), Some(Signal::SIGINT), None] {
        let sentinel = fleet.sentinel(Flavor::Ours, &[""]);
        let mut client = sentinel.client();
        sentinel.signal(Signal::SIGHUP);
        sentinel.signal(Signal::SIGPIPE);
        assert_eq!(client.call("PING"), "PONG");
        match ending {
            Some(signal) => sentinel.signal(signal),
            None => client.send("SHUTDOWN").unwrap(),
        }
        assert!(client.is_closed());
        assert_eq!(sentinel.logged("ready to exit"), 1);
        assert_eq!(sentinel.wait_for_exit().code(), Some(0));
    }
}

#[test]
fn a_change_right_before_shutdown_is_saved() {
    let fleet = Fleet::new();
    let sentinel = fleet.sentinel(Flavor::Ours, &[""]);
    let requests = "SENTINEL CONFIG SET announce-port 4321\r\nSHUTDOWN\r\n";
    sentinel.client().send_raw(requests.as_bytes()).unwrap();
    assert!(sentinel.wait_for_exit().success());
    assert!(sentinel.config().contains("sentinel announce-port 4321"));
}

#[test]
fn a_reply_that_arrived_during_a_stall_is_read_before_its_deadline_counts() {
    let fleet = Fleet::new();
    let server = fleet.server(Flavor::Redis, &[""]);
    let sentinel = fleet.sentinel(Flavor::Ours, &monitor_lines(MASTER_NAME, &server, 2, 1_500));
    sentinel.wait_until_knows(MASTER_NAME, 0, 0);
    let mut client = sentinel.client();
    let mut unanswered_for = || {
        client
            .call(&format!("SENTINEL MASTER {MASTER_NAME}"))
            .record()
            .number("last-ping-sent")
    };

    server.freeze();
    wait_until("a PING is unanswered", || unanswered_for() > 0);
    sentinel.freeze();
    server.thaw();
    // Past down-after, and short of what causes TILT.
    thread::sleep(millis(1_600));
    sentinel.thaw();

    wait_until("the reply is read", || unanswered_for() < 1_500);
    sentinel.stop();
    assert_eq!(sentinel.logged("+sdown"), 0);
}

#[test]
fn idle_clients_give_way_to_the_links_of_masters_added_later() {
    const MASTERS: usize = 120;
    let fleet = Fleet::new();
    let server = fleet.server(Flavor::Redis, &[""]);
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &[""]);
    // In a user namespace, not even root can raise the limit again.
    start_through(
        &sentinel,
        &["prlimit", "--nofile=450", "unshare", "--map-root-user"],
    );
    sentinel.wait_for_log("The open-file limit of 450");
    let mut operator = sentinel.client();
    let connect = || Client::connect(sentinel.addr()).unwrap();
    let served = |client: &mut Client| client.try_call("PING").is_ok_and(|reply| reply == "PONG");
    let mut idle: Vec<_> = (0..450)
        .map(|_| connect())
        .map_while(|mut client| served(&mut client).then_some(client))
        .collect();
    assert!(
        (450 - 2 * MASTERS..450).contains(&idle.len()),
        "{}",
        idle.len()
    );

    for index in 0..MASTERS {
        assert_eq!(
            operator.call(&format!("SENTINEL MONITOR m{index} {} 2", server.ip_port())),
            "OK"
        );
    }

    wait_until_all_are_linked(&mut operator);
    assert!(idle[0].is_closed());
    assert_eq!(sentinel.logged("Too many open files"), 0);
}

#[test]
fn a_script_inherits_no_descriptor_that_the_sentinel_was_started_with() {
    let fleet = Fleet::new();
    let script = fleet.script(
        "notify",
        "ls -l /proc/$$/fd/ > \"$0.$$\"\nmv \"$0.$$\" \"$0.fds\"",
    );
    let sentinel = fleet.prepare_sentinel(
        Flavor::Ours,
        &[
            format!(
                "sentinel monitor {MASTER_NAME} {} 2",
                fleet.server(Flavor::Redis, &[""]).ip_port()
            ),
            format!(
                "sentinel notification-script {MASTER_NAME} {}",
                script.display()
            ),
        ],
    );
    start_through(&sentinel, &["sh", "-c", "exec \"$0\" \"$@\" 7> inherited"]);

    let listing = wait_for("the script runs", || {
        fs::read_to_string(script.with_extension("fds")).ok()
    });
    assert!(
        listing.contains(" 1 -> ") && !listing.contains("inherited"),
        "{listing}"
    );
    assert!(
        fs::read_link(format!("/proc/{}/fd/7", sentinel.pid()))
            .unwrap()
            .ends_with("inherited")
    );
}

/// A server that says `PONG` to everything but `INFO`.
fn start_mock(fleet: &Fleet, info: Vec<u8>) -> SocketAddr {
    let listener = TcpListener::bind(fleet.spare_addr()).unwrap();
    let address = listener.local_addr().unwrap();
    let serve = move |mut socket: TcpStream| -> io::Result<()> {
        let (mut reader, mut buffer) = (ReplyReader::default(), [0; 4096]);
        while let count @ 1.. = socket.read(&mut buffer)? {
            let mut requests = Vec::new();
            reader
                .read(&buffer[..count], |request| requests.push(request))
                .unwrap();
            for request in requests {
                let is = |name: &'static str| matches!(&request, Frame::Array(words) if words[0] == Frame::BulkString(name.into()));
                socket.write_all(if is("INFO") { &info } else { b"+PONG\r\n" })?;
            }
        }
        Ok(())
    };
    thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let serve = serve.clone();
            thread::spawn(move || serve(socket));
        }
    });
    address
}

#[test]
fn a_reply_that_is_too_large_is_named_as_the_cause() {
    let fleet = Fleet::new();
    let mock = start_mock(&fleet, b"$18000000\r\n".into());
    let line = format!("sentinel monitor m {} {} 2", mock.ip(), mock.port());
    let sentinel = fleet.sentinel(Flavor::Ours, &[line]);
    sentinel.wait_for_log("keeps losing the connection: a reply is larger than");
}
