//! `--status`, against our Sentinel and against stock.

use std::io::Write;
use std::net::TcpListener;

use crate::support::*;

fn status(sentinel: &Node, options: &[&str], password: &str) -> Finished {
    invoke(
        &[&["--status", &sentinel.addr().to_string()], options].concat(),
        password,
    )
}

fn codes(master: &serde_json::Value) -> Vec<&str> {
    let findings = master["findings"].as_array().unwrap().iter();
    findings
        .map(|finding| finding["code"].as_str().unwrap())
        .collect()
}

#[test]
fn every_kind_of_sentinel_gives_the_same_picture_and_exit_code() {
    let group = Group::plan()
        .sentinels(&[Flavor::Ours, Flavor::Redis, Flavor::Valkey])
        .server_line("appendonly yes")
        .down_after(2_000)
        .start();
    let addresses = group.servers.iter().map(|server| server.addr().to_string());
    let addresses: Vec<_> = addresses.collect();
    for sentinel in &group.sentinels {
        let table = status(sentinel, &[], "");
        table.assert(
            0,
            &[
                "OK: 1 of 1 master can fail over",
                "3 of 3 Sentinels usable, 2 needed",
            ],
        );
        table.assert(0, &[&addresses[0], &addresses[1], &addresses[2], " B "]);
        let snapshot = status(sentinel, &["--json"], "").json();
        assert_eq!(snapshot["sentinel"]["id"], sentinel.id());
        assert_eq!(snapshot["sentinel"]["stock"], sentinel.flavor().is_stock());
        let master = &snapshot["masters"][0];
        assert_eq!(master["address"], addresses[0]);
        assert_eq!(master["peers"].as_array().unwrap().len(), 2);
        let expected = ["unbounded-write-loss", "options-unused"];
        assert_eq!(
            codes(master),
            expected[..if sentinel.flavor().is_stock() { 1 } else { 2 }]
        );
    }
    for (replica, code, finding) in [
        (1, 1, "warning: replica-ineligible"),
        (2, 2, "error: no-eligible-replica"),
    ] {
        group.servers[replica].kill();
        for sentinel in &group.sentinels {
            sentinel.wait_until_sees_down(MASTER_NAME, &group.servers[replica]);
            status(sentinel, &[], "").assert(code, &[finding, "it is down", "Remedy: "]);
        }
    }
}

#[test]
fn the_lag_of_a_replica_that_fell_behind_shows() {
    let group = Group::plan()
        .replicas(1)
        .sentinels(&[Flavor::Ours, Flavor::Redis])
        .down_after(60_000)
        .start();
    group.tell_sentinels("SENTINEL DEBUG info-period 200");
    group.servers[1].freeze();
    group.servers[0].ok(&format!("SET big {}", "x".repeat(50_000)));
    for sentinel in &group.sentinels {
        wait_until("the lag shows", || {
            let snapshot = status(sentinel, &["--json"], "").json();
            snapshot["masters"][0]["replicas"][0]["lag_bytes"].as_u64() >= Some(50_000)
        });
    }
}

#[test]
fn many_masters_arrive_whole_and_in_order() {
    let fleet = Fleet::new();
    let nowhere = fleet.spare_addr();
    let names: Vec<_> = (0..500).map(|number| format!("shard-{number}")).collect();
    let lines = names.iter().map(|name| {
        format!(
            "sentinel monitor {name} {} {} 2",
            nowhere.ip(),
            nowhere.port()
        )
    });
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &lines.collect::<Vec<_>>());
    let web = Web::serve(&fleet, &sentinel);
    assert_ne!(sentinel.ok("SENTINEL STATUS").items()[0].integer(), 0);
    assert!(
        !sentinel.ok("SENTINEL STATUS 99999").items()[1]
            .text()
            .contains("no-masters")
    );
    for snapshot in [
        status(&sentinel, &["--json"], "").json(),
        web.get("/status.json").json(),
    ] {
        let masters = snapshot["masters"].as_array().unwrap().iter();
        assert!(masters.map(|master| &master["name"]).eq(&names));
    }
}

#[test]
fn it_logs_in_over_tls_or_a_unix_socket_and_says_what_is_missing() {
    let fleet = Fleet::new();
    let authority = Certificate::authority(fleet.dir(), "authority");
    let (own, socket) = (authority.issue("own"), fleet.dir().join("socket"));
    let lines = [
        "requirepass secret",
        "user watcher on >peek +sentinel|status",
        "user idle on >idle",
    ];
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &lines);
    sentinel.append_config(&[format!("unixsocket {}", socket.display())]);
    authority.secure(&sentinel, &own);
    sentinel.start();

    let [ca, cert, key, socket] = [&authority.cert_file, &own.cert_file, &own.key_file, &socket]
        .map(|path| path.to_str().unwrap());
    let tls = ["--tls", "--cacert", ca, "--cert", cert, "--key", key];
    status(&sentinel, &tls, "secret").assert(1, &["no-masters"]);
    status(&sentinel, &[], "secret").assert(3, &["--tls"]);
    status(&sentinel, &tls[..3], "secret").assert(3, &["No status from"]);
    status(&sentinel, &tls[..1], "secret").assert(3, &["name its authority with --cacert"]);
    status(&sentinel, &["--tls", "--cacert", key], "").assert(3, &["--cacert"]);

    invoke(&["--user", "watcher", "--status", socket], "peek").assert(1, &["no-masters"]);
    invoke(&["--status", socket, "--user", "idle"], "idle").assert(3, &["NOPERM"]);
    invoke(&["--status", socket], "").assert(3, &["REDISCLI_AUTH"]);
    invoke(&["--status", socket], "guess").assert(3, &["WRONGPASS"]);
}

#[test]
fn whatever_is_no_sentinel_gives_the_exit_code_for_unknown() {
    let fleet = Fleet::new();
    let server = fleet.server(Flavor::Redis, &[""; 0]);
    status(&server, &[], "").assert(3, &["not a Sentinel"]);
    status(&server, &["--colour"], "").assert(3, &["--colour"]);
    server.freeze();
    status(&server, &["--timeout", "1"], "").assert(3, &["no reply within 1 s"]);
    invoke(&["--status", "no-port"], "").assert(3, &["HOST:PORT"]);

    let addr = fleet.spare_addr().to_string();
    invoke(&["--status", &addr], "").assert(3, &["refused"]);
    let listener = TcpListener::bind(&addr).unwrap();
    let impostor = std::thread::spawn(move || {
        let (mut socket, _) = listener.accept().unwrap();
        socket.write_all(b"-ERR \x1b[2Jgone\r\n").unwrap();
        socket
    });
    invoke(&["--status", &addr], "").assert(3, &[r"\u{1b}[2Jgone"]);
    impostor.join().unwrap();
}

#[test]
fn the_manual_page_and_the_completions_have_every_flag() {
    let help = invoke(&["--help"], "").text;
    let rows = help
        .lines()
        .filter(|line| line.trim_start().starts_with('-'));
    let flags = rows.filter_map(|row| row.split_whitespace().find(|word| word.starts_with("--")));
    let flags: Vec<_> = flags.collect();
    assert!(flags.contains(&"--cacert"));
    invoke(&["--completions", "bash"], "").assert(0, &flags);
    let manual = include_str!("../../packaging/redis-sentinel.1").replace(r"\-", "-");
    for flag in flags {
        assert!(manual.contains(flag), "the manual page lacks {flag}");
    }
}
