//! `--check`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::support::*;

/// A Sentinel that is not started. Its own lines begin at line 5.
fn prepare(fleet: &Fleet, lines: &str) -> Node {
    let lines = ["MASTER", "SPARE"].iter().fold(
        lines.replace(" ID", &format!(" {:040}", 1)),
        |lines, name| {
            let addr = fleet.spare_addr();
            lines.replace(name, &format!("{} {}", addr.ip(), addr.port()))
        },
    );
    fleet.prepare_sentinel(Flavor::Ours, &lines.lines().collect::<Vec<_>>())
}

fn check(sentinel: &Node, options: &[&str]) -> Finished {
    invoke(
        &[
            &[sentinel.config_path().to_str().unwrap(), "--check"],
            options,
        ]
        .concat(),
        "",
    )
}

#[test]
fn a_sound_config_passes_untouched_and_also_while_its_sentinel_runs() {
    let fleet = Fleet::new();
    let sentinel = prepare(
        &fleet,
        "sentinel monitor m MASTER 2\nlogfile log\npidfile pid",
    );
    let before = sentinel.config();
    let report = check(&sentinel, &["--strict"]);
    report.assert(0, &["note: ", "crash-down-after", "fence-after"]);
    assert!(report.text.ends_with(".md.\n0 errors, 0 warnings\n"));
    assert_eq!(
        (
            sentinel.config(),
            fs::read_dir(sentinel.dir()).unwrap().count()
        ),
        (before, 1)
    );

    sentinel.start();
    check(&sentinel, &["--strict"]).assert(0, &["0 errors, 0 warnings"]);
}

#[test]
fn every_error_is_listed_with_its_file_and_line() {
    let fleet = Fleet::new();
    let lines = "requirepas hunter2\ninclude part.conf\nuser ann on +nonsense\nlogfile nowhere/log\n\
                 sentinel state-config-file nowhere/state\ntls-port 1\ntls-cert-file missing.crt\ntls-key-file missing.key";
    let sentinel = prepare(&fleet, lines);
    fs::write(
        sentinel.dir().join("part.conf"),
        "\nsentinel monitor m 127.0.0.1 port 2\n",
    )
    .unwrap();
    let report = check(&sentinel, &["--maxclients", "many"]);
    let places = [5, 7, 8, 9, 11].map(|line| format!("node.conf:{line}: error: "));
    report.assert(1, &places.each_ref().map(String::as_str));
    report.assert(
        1,
        &["part.conf:2: error: ", "command line: error: ", "7 errors"],
    );
    assert!(!report.text.contains("hunter2"));

    fs::remove_file(sentinel.config_path()).unwrap();
    check(&sentinel, &[]).assert(1, &["cannot read the config file"]);
}

#[test]
fn what_would_stop_the_listeners_is_an_error() {
    let fleet = Fleet::new();
    for (lines, error) in [
        ("port 0", "not listen anywhere"),
        ("port 7\ntls-port 7", "same as 'port'"),
        (
            "port 7\nsentinel http-listen 0.0.0.0:7",
            "a port of its own",
        ),
        ("unixsocket nowhere/socket", "cannot create"),
    ] {
        check(&prepare(&fleet, lines), &[]).assert(1, &[error]);
    }
}

#[test]
fn risky_settings_are_warnings_and_fail_only_a_strict_check() {
    let fleet = Fleet::new();
    for (lines, warning) in [
        ("bind 0.0.0.0", "there is no password"),
        (
            "user default on nopass +@all\nrequirepass x",
            "'requirepass' protects nothing",
        ),
        (
            "sentinel http-listen 0.0.0.0:1",
            "anyone who reaches the HTTP port",
        ),
        (
            "requirepass x\nsentinel http-listen 0.0.0.0:1",
            "HTTP carries passwords",
        ),
        ("sentinel auth-pass m x", "the file holds a password"),
        ("sentinel deny-scripts-reconfig no", "any client"),
        (
            "sentinel announce-hostnames yes",
            "'sentinel announce-hostnames yes' needs",
        ),
        ("sentinel monitor n MASTER 1", "with a quorum of 1"),
        (
            "sentinel known-sentinel n 127.0.0.1 1\nsentinel monitor n MASTER 2",
            "the quorum is not below",
        ),
        (
            "sentinel resolve-hostnames yes\nsentinel known-sentinel n peer.test 1\nsentinel monitor n MASTER 2",
            "the master has a loopback address",
        ),
        ("SENTINEL Down-After-Milliseconds m 100", "below 500 ms"),
        ("sentinel parallel-syncs m 0", "with 0"),
        ("sentinel auth-user m ann", "the user is not used"),
        ("sentinel forget-after m 5000", "below a minute"),
    ] {
        let sentinel = prepare(&fleet, &format!("sentinel monitor m MASTER 2\n{lines}"));
        fs::set_permissions(sentinel.config_path(), Permissions::from_mode(0o644)).unwrap();
        let expected = format!(
            "node.conf:{}: warning: {warning}",
            5 + lines.lines().count()
        );
        check(&sentinel, &[]).assert(0, &[&expected]);
        check(&sentinel, &["--strict"]).assert(2, &[&expected]);
    }
}

fn stock_starts(flavor: Flavor, sentinel: &Node) -> bool {
    let text = sentinel.config();
    sentinel.spawn(&mut flavor.sentinel_command(&sentinel.config_path()));
    let starts = wait_for("stock answers or exits", || {
        let answers = sentinel.try_call("PING").is_ok();
        (answers || !sentinel.is_running()).then_some(answers)
    });
    sentinel.kill();
    fs::write(sentinel.config_path(), text).unwrap();
    starts
}

#[test]
fn the_rollback_warnings_agree_with_what_stock_does() {
    let fleet = Fleet::new();
    let cases = [
        "sentinel restart-guard m no",
        "sentinel forget-after m 3600000",
        "sentinel http-listen 127.0.0.1:1",
        "sentinel state-config-file state",
        "sentinel primary-reboot-down-after-period m 0",
        "sentinel master-reboot-down-after-period m 0",
        "sentinel known-replica m SPARE\nsentinel known-slave m SPARE",
        "sentinel rename-command m a b\nsentinel rename-command m a b",
        "sentinel monitor n MASTER 2\nsentinel monitor n MASTER 2",
        "sentinel known-sentinel m SPARE ID\nsentinel known-sentinel m MASTER ID",
        "sentinel known-sentinel m SPARE\nsentinel known-sentinel m SPARE",
        "user ann on +sentinel|doctor",
        "user ann on +sentinel|masters",
        "rename-command CONFIG x",
        "rename-command SHUTDOWN x",
        "loglevel nothing",
        "log-format json",
        "maxmemory 1gb",
        "colour blue",
        "a byte-order mark",
    ];
    for lines in cases {
        let is_marked = lines.ends_with("mark");
        let sentinel = prepare(
            &fleet,
            &format!(
                "sentinel monitor m MASTER 2\n{}",
                if is_marked { "" } else { lines }
            ),
        );
        if is_marked {
            fs::write(
                sentinel.config_path(),
                format!("\u{feff}{}", sentinel.config()),
            )
            .unwrap();
        }
        let report = check(&sentinel, &[]);
        assert_eq!(report.code, 0, "{report:?}");
        let predicted = [
            !report.text.contains("on rollback"),
            !report.text.contains("on rollback, a stock"),
        ];
        assert_eq!(
            Flavor::STOCK.map(|flavor| stock_starts(flavor, &sentinel)),
            predicted,
            "{lines}: {report:?}"
        );
    }
}

#[test]
fn the_printed_edits_let_stock_start_after_an_included_master_has_failed_over() {
    let mut group = Group::plan().replicas(1).quorum(1).start_servers();
    let (old, new) = (group.servers[0].clone(), group.servers[1].clone());
    let sentinel = group
        .fleet
        .prepare_sentinel(Flavor::Ours, &["include conf.d/*.conf"]);
    let folder = sentinel.dir().join("conf.d");
    fs::create_dir(&folder).unwrap();
    let mut lines = group.sentinel_lines();
    lines.push(format!("sentinel known-replica mymaster {}", new.ip_port()));
    fs::write(folder.join("Ann's masters.conf"), lines.join("\n")).unwrap();
    sentinel.start();
    group.sentinels.push(sentinel.clone());
    group.wait_until_settled();
    group.crash_master();
    sentinel.stop();
    for flavor in Flavor::STOCK {
        assert!(!stock_starts(flavor, &sentinel));
    }

    let report = check(&sentinel, &[]).text;
    for (_, edit) in report
        .lines()
        .filter_map(|line| line.split_once("comment this line out: "))
    {
        run(Command::new("sh").args(["-c", edit]));
    }

    assert!(!check(&sentinel, &[]).text.contains("on rollback"));
    let saved = sentinel.config();
    for flavor in [Flavor::Redis, Flavor::Valkey, Flavor::Ours] {
        fs::write(sentinel.config_path(), &saved).unwrap();
        sentinel.start_as(flavor);
        let master = sentinel.master(MASTER_NAME);
        assert_eq!(master.addr(), new.addr().to_string(), "{report}");
        assert_eq!(master.number("config-epoch"), 1);
        assert_eq!(master.number("down-after-milliseconds"), 1_000);
        let replicas = sentinel.replicas(MASTER_NAME);
        let replicas: Vec<_> = replicas.iter().map(Record::addr).collect();
        assert_eq!(replicas, [old.addr().to_string()], "{report}");
        sentinel.kill();
    }
}
