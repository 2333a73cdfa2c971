use super::*;

#[test]
fn lines_load_in_any_case_order_and_quoting() {
    let loaded = Setup::new(
        "  SENTINEL Auth-Pass m 'two words'\n\
         \tsentinel known-slave m replica.test 6379\n\
         sentinel known-sentinel m 127.0.1.3 26379\n\
         sentinel\n\
         Sentinel MONITOR \"m\" master.test 6379 2\n\
         sentinel primary-reboot-down-after-period m 7\n\
         PORT 1\nport 2\n\
         sentinel resolve-hostnames YES",
    )
    .load();
    let master = &loaded.sentinel.masters[0];
    assert_eq!(master.address, Address::new("master.test", 6379));
    assert_eq!(master.options.auth_password, Some(Secret::new("two words")));
    assert_eq!(master.options.reboot_down_after, millis(7));
    assert_eq!(master.replicas, [Address::new("replica.test", 6379)]);
    assert_eq!(master.peers[0].id, None);
    assert_eq!(loaded.settings.port, 2);
    assert_eq!(loaded.warnings, []);
}

#[test]
fn values_of_every_kind_reach_the_settings() {
    let settings = Setup::new(
        "bind '* -::1'\nunixsocketperm 0770\ntimeout 5\ntcp-keepalive 0\nrequirepass ''\n\
         client-output-buffer-limit pubsub 1MB 2k 3 slave 0 0 0\n\
         tls-port 7\ntls-replication yes\ntls-protocols 'tlsv1.3 TLSv1'\n\
         sentinel http-listen [::1]:80\n",
    )
    .load()
    .settings;
    let bind: Vec<_> = settings
        .bind
        .iter()
        .map(|address| (address.ip().unwrap().to_string(), address.optional))
        .collect();
    assert_eq!(bind, [("0.0.0.0".into(), false), ("::1".into(), true)]);
    assert_eq!(settings.unix_socket_mode, Some(0o770));
    assert_eq!(
        (settings.timeout, settings.tcp_keepalive),
        (Some(millis(5000)), None)
    );
    assert_eq!(settings.access.requirepass, None);
    let OutputLimit {
        hard,
        soft,
        soft_period,
    } = settings.pubsub_output_limit;
    assert_eq!((hard, soft, soft_period), (1 << 20, 2000, millis(3000)));
    assert_eq!(settings.tls.protocols, [TlsVersion::V1_0, TlsVersion::V1_3]);
    assert_eq!(settings.announced_port(), 7);
    assert_eq!(settings.http_listen, "[::1]:80".parse().ok());
}

#[test]
fn every_error_is_reported_with_its_line_and_cause() {
    let cases = [
        ("port 65536", "a number from 0 to 65535, not '65536'"),
        ("port 1 # mine", "a comment needs a line of its own"),
        ("port = 1", "leave out the '='"),
        ("port=1", "no '=' or ':'"),
        ("port\u{a0}1", "no-break"),
        ("daemonize maybe", "yes or no, not 'maybe'"),
        ("bind 127.0.1.1,127.0.1.2", "with spaces between"),
        ("dir /nowhere", "not a directory"),
        ("logfile \"open", "unbalanced quotes"),
        ("include /nowhere.conf", "cannot read /nowhere.conf"),
        ("requirepas x", "did you mean 'requirepass'"),
        ("tls_cert_file x", "did you mean 'tls-cert-file'"),
        (
            "sentinal monitor n 127.0.1.1 1 1",
            "did you mean 'sentinel'",
        ),
        ("monitor n 127.0.1.1 1 1", "did you mean 'sentinel monitor'"),
        ("sentinel port 1", "did you mean 'port' alone"),
        (
            "sentinel auth-password m x",
            "did you mean 'sentinel auth-pass'",
        ),
        ("sentinel myid short", "40 characters"),
        ("sentinel current-epoch -1", "a number from 0"),
        ("sentinel monitor n 127.0.1.1 1 0", "a number from 1"),
        ("sentinel monitor n 127.0.1.1:1 1", "NAME HOST PORT QUORUM"),
        ("sentinel monitor a,b 127.0.1.1 1 1", "commas"),
        (
            "sentinel monitor \"a\\nb\" 127.0.1.1 1 1",
            "control characters",
        ),
        (
            "sentinel monitor m 127.0.1.9 1 1",
            "other values than at /etc/main.conf:1",
        ),
        (
            "sentinel monitor named host.test 1 1",
            "resolve-hostnames yes",
        ),
        (
            "sentinel known-replica m host.test 1",
            "resolve-hostnames yes",
        ),
        (
            "sentinel parallel-syncs other 1",
            "defines the master 'other'",
        ),
        (
            "sentinel notification-script m /none",
            "missing or not executable",
        ),
    ];
    let text = cases.map(|(line, _)| line).join("\n");
    let errors = Setup::new(&format!("{MONITOR}{text}")).errors();
    assert_eq!(errors.lines().count(), cases.len(), "{errors}");
    for (index, (error, (_, cause))) in errors.lines().zip(cases).enumerate() {
        assert_has(error, &format!("/etc/main.conf:{}: ", index + 2));
        assert_has(error, cause);
    }
}

#[test]
fn no_error_repeats_a_password() {
    for line in [
        "requirepass hunter2 hunter2",
        "requirepass \"hunter2",
        "requirepass=hunter2",
        "requirepass\u{a0}hunter2",
        "requirepas hunter2",
        "hunter2",
        "sentinel auth-pass hunter2",
        "sentinel auth-pass hunter2 m",
        "sentinel auth-pas m hunter2",
        "sentinel sentinel-pass=hunter2",
        "user a >hunter2\nuser a >hunter22",
        "user a >hunter2\naclfile users",
    ] {
        assert_lacks(&Setup::new(&format!("{MONITOR}{line}")).errors(), "hunter2");
    }
}

#[test]
fn directives_of_data_servers_are_named_and_ignored() {
    let setup =
        Setup::new("save ''\nmasterauth x\nSAVE 1 1\nfrom-the-future 1\nrename-command a b");
    assert_eq!(
        setup.load().ignored,
        ["from-the-future", "masterauth", "save"]
    );
    assert_has(&setup.warnings(), ":5: 'rename-command' has no effect");
}

#[test]
fn a_number_with_a_unit_is_read_as_stock_reads_it_with_a_warning() {
    let setup = Setup::new(&format!("{MONITOR}sentinel failover-timeout m 30s"));
    assert_eq!(setup.master().options.failover_timeout, millis(30));
    assert_has(&setup.warnings(), "'30s' is read as 30");
}

#[test]
fn repeats_merge_and_epochs_only_rise() {
    let id = "a".repeat(40);
    let loaded = Setup::new(&format!(
        "{MONITOR}{MONITOR}sentinel config-epoch m 7\nsentinel config-epoch m 3\n\
         sentinel known-replica m ::1 1\nsentinel known-slave m ::1 1\n\
         sentinel known-sentinel m ::1 2 {id}\nsentinel known-sentinel m ::1 3 {id}\n\
         sentinel known-sentinel m ::1 3\nsentinel known-sentinel m ::1 0 {id}\n"
    ))
    .load();
    let [master] = &loaded.sentinel.masters[..] else {
        panic!("one master")
    };
    assert_eq!(
        (master.config_epoch, loaded.sentinel.current_epoch),
        (epoch(7), epoch(7))
    );
    assert_eq!(master.replicas.len(), 1);
    let peer = KnownPeer {
        address: Address::new("::1", 3),
        id: RunId::parse(id.as_bytes()),
    };
    assert_eq!(master.peers, [peer]);
}

#[test]
fn settings_go_by_position_and_the_state_by_layer() {
    let setup = Setup::new(&format!(
        "{MONITOR}port 1\ntimeout 1\nsentinel parallel-syncs m 1\nuser u on\ndir /etc\ninclude d/*.conf\n"
    ))
    .file("/etc/d/a.conf", "port 2\nsentinel parallel-syncs m 2\nuser u off\nsentinel auth-user m a")
    .file("/etc/d/b.conf", "port 3\nsentinel monitor m 127.0.1.9 1 1\nsentinel announce-port 3")
    .option("timeout 4")
    .option("sentinel announce-port 4");
    let loaded = setup.load();
    let master = setup.master();
    assert_eq!(
        (loaded.settings.port, loaded.settings.timeout),
        (3, Some(millis(4000)))
    );
    assert_eq!(loaded.settings.access.users[0].rules, words("on"));
    assert_eq!(loaded.sentinel.options.announce_port, Some(4));
    assert_eq!(
        (master.address.port, master.options.parallel_syncs),
        (6379, 1)
    );
    assert_eq!(master.options.auth_user.as_deref(), Some("a"));
}

#[test]
fn includes_are_bounded() {
    assert_has(&Setup::new("include /etc/*").errors(), "includes itself");
    let chain = (0..20).fold(Setup::new("include /0"), |setup, n| {
        setup.file(&format!("/{n}"), &format!("include /{}", n + 1))
    });
    assert_has(
        &chain.errors(),
        "/15:1: 'include' is nested more than 16 deep",
    );
    let fan = (0..10).fold(Setup::new("include /0"), |setup, n| {
        setup.file(
            &format!("/{n}"),
            &format!("include /{}\n", n + 1).repeat(10),
        )
    });
    assert_has(&fan.file("/10", "").errors(), "more than 65536 files");
}

#[test]
fn a_masters_lists_are_bounded() {
    let lines =
        (0..=MAX_LISTED_PER_MASTER).map(|n| format!("sentinel known-replica m ::1 {}\n", n + 1));
    let errors = Setup::new(&format!("{MONITOR}{}", lines.collect::<String>())).errors();
    assert_has(&errors, ":4098: 'sentinel known-replica' is one too many");
}

#[test]
fn an_error_on_the_command_line_says_so() {
    assert_has(
        &Setup::new("").option("prot 1").errors(),
        "command line: unknown directive 'prot'",
    );
}

#[test]
fn two_peers_at_one_address_both_count() {
    let line = |digit: &str| format!("sentinel known-sentinel m ::1 2 {}\n", digit.repeat(40));
    let setup = Setup::new(&format!("{MONITOR}{}{}", line("a"), line("b")));
    assert_eq!(setup.master().peers.len(), 2);
}
