//! Files that exist outside the tests: the example, and what stock and earlier releases saved.

use super::*;

const EXAMPLE: &str = include_str!("../../../sentinel.conf.example");
const MANUAL: &str = concat!(
    include_str!("../../../docs/configuration.md"),
    include_str!("../../../docs/security.md")
);

fn directive_names() -> Vec<String> {
    let general = unknown::general_names().map(String::from);
    let sentinel = unknown::sentinel_names().map(|name| format!("sentinel {name}"));
    general.chain(sentinel).collect()
}

#[test]
fn the_example_loads_cleanly_and_keeps_to_loopback() {
    let loaded = Setup::new(EXAMPLE).load();
    assert_eq!((loaded.warnings, loaded.ignored), (vec![], vec![]));
    assert_eq!(
        loaded
            .sentinel
            .masters
            .into_iter()
            .map(Arc::unwrap_or_clone)
            .collect::<Vec<_>>(),
        [MasterConfig::new(
            "mymaster",
            Address::new("127.0.0.1", 6379),
            2
        )]
    );
    let bind = loaded.settings.bind;
    assert!(
        !bind.is_empty()
            && bind
                .iter()
                .all(|address| address.ip().unwrap().is_loopback())
    );
    // Scripts take the master's address from any line with this word.
    assert_eq!(EXAMPLE.matches("monitor").count(), 1);
}

#[test]
fn every_directive_is_in_the_example_and_in_the_manual() {
    for name in directive_names() {
        let starts_line = |line: &str| {
            line.trim_start_matches(['#', ' '])
                .starts_with(&format!("{name} "))
        };
        assert!(
            EXAMPLE.lines().any(starts_line),
            "{name} is not in the example"
        );
        assert!(
            name == "sentinel" || MANUAL.contains(&format!("`{name}")),
            "{name} is not in the manual"
        );
    }
}

#[test]
fn every_commented_line_of_the_example_loads() {
    let names = directive_names();
    let is_directive = |line: &&str| {
        names
            .iter()
            .any(|name| line.starts_with(&format!("{name} ")))
    };
    let lines: Vec<_> = EXAMPLE
        .lines()
        .filter_map(|line| line.strip_prefix("# "))
        .filter(is_directive)
        .collect();
    assert!(lines.len() > 60);
    for line in lines {
        let setup = Setup::new(&format!("{EXAMPLE}{line}"))
            .file("/usr/local/bin/notify", "")
            .file("/usr/local/bin/repoint-clients", "")
            .file("/var/lib/redis/file", "");
        assert_eq!(setup.warnings(), "", "{line}");
    }
}

#[test]
fn files_saved_by_stock_load_whole() {
    let saved = [
        (
            include_str!("../../../tests/fixtures/saved-by-redis-7.0.conf"),
            6381,
            6380,
        ),
        (
            include_str!("../../../tests/fixtures/saved-by-valkey-9.1.conf"),
            6380,
            6381,
        ),
    ];
    for (text, master_port, replica_port) in saved {
        let local = |port| Address::new("127.0.0.1", port);
        let Loaded {
            settings,
            sentinel,
            warnings,
            ignored,
        } = Setup::new(text).load();
        assert_eq!(
            (warnings, ignored),
            (vec![], vec!["latency-tracking-info-percentiles".into()])
        );
        assert_eq!(
            settings.access.requirepass,
            Some(Secret::new("sentinel-secret"))
        );
        assert_eq!(settings.access.users.len(), 2);
        assert_has(text, &format!("myid {}", sentinel.id.unwrap()));
        let options = SentinelOptions {
            announce_ip: Some("127.0.0.1".into()),
            announce_port: Some(26379),
            resolve_hostnames: true,
            peer_user: Some("default".into()),
            peer_password: Some(Secret::new("sentinel-secret")),
            ..SentinelOptions::default()
        };
        assert_eq!(
            (sentinel.options, sentinel.current_epoch),
            (options, epoch(1))
        );

        let [master] = &sentinel.masters[..] else {
            panic!("one master")
        };
        let options = MasterOptions {
            down_after: millis(5000),
            failover_timeout: millis(60_000),
            parallel_syncs: 2,
            auth_user: Some("default".into()),
            auth_password: Some(Secret::new("server-secret")),
            reboot_down_after: millis(3000),
            renamed_commands: [("SCRIPT".into(), "EVALSCRIPT".into())].into(),
            ..MasterOptions::new(2)
        };
        assert_eq!(
            (&master.address, &master.options),
            (&local(master_port), &options)
        );
        assert_eq!(
            (master.config_epoch, master.leader_epoch),
            (epoch(1), epoch(1))
        );
        assert_eq!(master.replicas, [local(6379), local(replica_port)]);
        let peers = master
            .peers
            .iter()
            .map(|peer| (peer.address.port, peer.id.is_some()));
        assert_eq!(peers.collect::<Vec<_>>(), [(26380, true), (26381, true)]);
    }
}

/// What both files of the first format say.
fn check_first_format(setup: &Setup) {
    let loaded = setup.load();
    let master = setup.master();
    assert_eq!(loaded.settings.log.level, LogLevel::Verbose);
    let users = loaded.settings.access.users.iter();
    assert_eq!(
        users.map(|user| &user.name).collect::<Vec<_>>(),
        [b"watcher"]
    );
    assert_eq!(loaded.sentinel.id, RunId::parse(&[b'1'; 40]));
    assert_eq!(
        (loaded.sentinel.current_epoch, loaded.sentinel.masters.len()),
        (epoch(4), 1)
    );
    assert_eq!(
        (master.address.port, master.options.down_after),
        (6380, millis(5000))
    );
    assert_eq!(
        (master.config_epoch, master.leader_epoch),
        (epoch(3), epoch(4))
    );
    assert_eq!(
        (master.replicas[0].port, master.peers[0].id),
        (6379, RunId::parse(&[b'2'; 40]))
    );
}

#[test]
fn a_config_file_of_the_first_format_loads_whole() {
    let text = include_str!("../../../tests/fixtures/format-1.conf");
    let mut setup = Setup::new(text);
    check_first_format(&setup);
    let options = setup.master().options;
    assert_eq!(options.auth_password, Some(Secret::new(b"two words\n\xff")));
    assert_eq!(
        (options.restart_guard, options.forget_after),
        (false, Some(millis(86_400_000)))
    );
    assert_eq!(setup.run(|_| {}), text);
}

#[test]
fn a_state_file_of_the_first_format_loads_whole() {
    let text = include_str!("../../../tests/fixtures/format-1.state");
    let mut setup = Setup::new(
        "sentinel state-config-file /state\nuser former on\n\
         sentinel monitor mymaster 127.0.0.1 6379 2\nsentinel monitor retired 127.0.0.1 7000 2\n",
    )
    .file("/state", text);
    check_first_format(&setup);
    assert_eq!(setup.run(|_| {}), text);
}

#[test]
fn an_appointment_of_the_first_format_loads_whole() {
    let text = include_str!("../../../tests/fixtures/format-1-appointment.conf");
    let mut setup = Setup::new(text);
    let saved = setup.master().appointment.expect("it has one");
    let appointment = Appointment::parse(saved.as_bytes()).expect("it is well formed");
    let ends: Vec<_> = appointment.terms.iter().map(|term| term.end).collect();
    assert_eq!(ends, [End::Unknown, End::At(5120), End::Open]);
    assert_eq!(appointment.address, Address::new("127.0.0.1", 6380));
    assert_eq!(setup.run(|_| {}), text);
}
