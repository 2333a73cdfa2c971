//! Users and their rights, on our own and beside the references.

use std::fs;

use crate::support::*;

/// The line of the manual that defines this user.
fn documented_user(name: &str) -> &'static str {
    let mut lines = include_str!("../../docs/security.md").lines();
    lines
        .find(|line| line.starts_with(&format!("user {name} on")))
        .unwrap()
}

fn logged_in(sentinel: &Node, user_and_password: &str) -> Client {
    let mut client = Client::connect(sentinel.addr()).unwrap();
    assert_eq!(client.call(&format!("AUTH {user_and_password}")), "OK");
    client
}

fn accepts(sentinel: &Node, user_and_password: &str) -> bool {
    !Client::connect(sentinel.addr())
        .unwrap()
        .call(&format!("AUTH {user_and_password}"))
        .is_error()
}

fn with_references(fleet: &Fleet) -> [Node; 3] {
    [Flavor::Ours, Flavor::Redis, Flavor::Valkey].map(|flavor| fleet.sentinel(flavor, &[""]))
}

/// Whether the user may run each command that Redis 7.0 has, by full name.
fn verdicts(sentinel: &Node, user: &str, commands: &[Value]) -> Vec<(String, bool)> {
    let mut client = sentinel.client();
    let verdict = |command: &Value| {
        let (name, arity) = (command.items()[0].text(), command.items()[1].integer());
        let mut words: Vec<_> = name.split('|').collect();
        // Where there may be more words, Valkey sometimes wants one more than Redis.
        words.resize(
            arity.unsigned_abs() as usize + usize::from(arity < -2),
            "news",
        );
        let reply = client.call(&format!("ACL DRYRUN {user} {}", words.join(" ")));
        assert!(!reply.is_error(), "{name} on {sentinel:?}: {reply:?}");
        (name, reply == "OK")
    };
    commands.iter().map(verdict).collect()
}

/// Valkey 9.1.0 spells out two defaults in each user's rules. Redis 7.0 and Valkey 9.1.2 leave them out.
fn without_spelt_out_defaults(reply: Value) -> Value {
    match reply {
        Value::Array(items) => {
            Value::Array(items.into_iter().map(without_spelt_out_defaults).collect())
        }
        Value::Bulk(rules) if rules.starts_with("user ") => Value::Bulk(
            rules
                .replace(" sanitize-payload", "")
                .replace(" alldbs", ""),
        ),
        other => other,
    }
}

#[test]
fn replies_are_those_of_a_reference() {
    let requests = "
        ACL WHOAMI; ACL LIST; ACL GETUSER default; ACL GETUSER nobody; ACL CAT; ACL CAT nope; ACL CAT a b; ACL CAT hash
        ACL SETUSER a; ACL GETUSER a; ACL SETUSER b on >p >q <q ~k* %R~r &c &d* +@all -@admin (+ping &x); ACL GETUSER b
        ACL SETUSER c +ping|x +client -client|kill +@pubsub -subscribe; ACL LIST; ACL USERS; ACL SETUSER
        ACL SETUSER a +get; ACL SETUSER a +client|nope; ACL SETUSER a +client|kill|x; ACL SETUSER a +ping|
        ACL SETUSER a -ping|x; ACL SETUSER a +@nope; ACL SETUSER a nope; ACL SETUSER a <nope; ACL SETUSER a #abc
        ACL SETUSER a ~* ~a; ACL SETUSER a &* &a; ACL SETUSER a %X~a; ACL SETUSER a (+ping; ACL SETUSER a (on)
        ACL SETUSER a (+nope +ping); ACL DELUSER default; ACL DELUSER a default; ACL DELUSER a a nobody; ACL USERS
        ACL GENPASS 0; ACL GENPASS 4097; ACL GENPASS x; ACL GENPASS 1 2; ACL SAVE; ACL LOAD; ACL NOPE; ACL
        ACL LOG; ACL LOG x; ACL LOG -1; ACL LOG 1 2; ACL LOG reset
        ACL DRYRUN nobody ping; ACL DRYRUN b nope; ACL DRYRUN b PING; ACL DRYRUN b shutdown; ACL DRYRUN b client
        ACL DRYRUN b client nope; ACL DRYRUN b client kill; ACL DRYRUN b subscribe c z; ACL DRYRUN b psubscribe dd
        ACL DRYRUN b publish c; ACL DRYRUN c auth x; ACL DRYRUN c ping X; ACL DRYRUN c command
        AUTH b q; AUTH b p; ACL WHOAMI; ACL LIST; SENTINEL MASTERS; SUBSCRIBE z; PSUBSCRIBE c*; PUBLISH z z; PING";
    let fleet = Fleet::new();
    let sentinels = with_references(&fleet);
    for hello in ["HELLO 2", "HELLO 3"] {
        let mut clients = sentinels.each_ref().map(Node::client);
        for client in &mut clients {
            for request in [hello, "ACL DELUSER a b c", "ACL LOG RESET"] {
                assert!(!client.call(request).is_error());
            }
        }
        for request in requests
            .split([';', '\n'])
            .filter(|request| !request.trim().is_empty())
        {
            let [ours, redis, valkey] = clients.each_mut().map(|client| client.call(request));
            let valkey = without_spelt_out_defaults(valkey);
            assert!(
                ours == redis || ours == valkey,
                "{request}\n{ours:?}\n{redis:?}\n{valkey:?}"
            );
        }
    }
}

#[test]
fn every_command_is_allowed_or_denied_as_by_a_reference() {
    let fleet = Fleet::new();
    let sentinels = with_references(&fleet);
    let mut commands = Vec::new();
    for command in sentinels[1].ok("COMMAND").items() {
        match command.items()[9].items() {
            [] => commands.push(command.clone()),
            subcommands => commands.extend_from_slice(subcommands),
        }
    }
    assert!(commands.len() > 50);
    let by_category = [
        "admin",
        "dangerous",
        "fast",
        "slow",
        "connection",
        "pubsub",
        "read",
    ]
    .map(|name| format!("&* +@{name}"));
    let mixed = [
        "+@all -@dangerous +sentinel|get-master-addr-by-name &n*",
        "+@all -@slow +client|id",
        "+sentinel -sentinel|set +@connection -client",
        "+subscribe (+publish &news) (+psubscribe &n*)",
    ];
    for rules in by_category.iter().map(String::as_str).chain(mixed) {
        let [ours, redis, valkey] = sentinels.each_ref().map(|sentinel| {
            sentinel.ok(&format!("ACL SETUSER u reset {rules}"));
            verdicts(sentinel, "u", &commands)
        });
        let differing: Vec<_> = ours
            .iter()
            .filter(|verdict| !redis.contains(verdict) && !valkey.contains(verdict))
            .collect();
        assert!(differing.is_empty(), "{rules}: {differing:?}");
    }
}

#[test]
fn saved_users_load_here_and_in_both_references() {
    let rules =
        r#"on >pw %R~k"ey &+s* &a'b\ -@all +@pubsub +ping|x +client -client|kill (+info &c)"#;
    for place in ["", "aclfile users.acl"] {
        let fleet = Fleet::new();
        let sentinel = fleet.prepare_sentinel(Flavor::Ours, &[place]);
        fs::write(sentinel.dir().join("users.acl"), "").unwrap();
        sentinel.start();
        sentinel.ok(&format!("ACL SETUSER app {rules}"));
        assert_eq!(sentinel.call("ACL SAVE").is_error(), place.is_empty());
        let saved = sentinel.ok("ACL GETUSER app");
        sentinel.restart();
        assert_eq!(sentinel.ok("ACL GETUSER app"), saved);
        assert_eq!(sentinel.config().contains("user app"), place.is_empty());

        sentinel.stop();
        let written = sentinel.config();
        for flavor in Flavor::STOCK {
            fs::write(sentinel.config_path(), &written).unwrap();
            sentinel.start_as(flavor);
            let mut app = logged_in(&sentinel, "app pw");
            assert!(!app.call("INFO").is_error() && app.call("CLIENT KILL ID 1").is_error());
            assert!(!app.call(r"SUBSCRIBE a'b\").is_error());
            sentinel.stop();
        }
    }
}

#[test]
fn nothing_is_revealed_or_changed_before_auth() {
    let fleet = Fleet::new();
    let sentinel = fleet.sentinel(Flavor::Ours, &["requirepass secret"]);
    let mut client = Client::connect(sentinel.addr()).unwrap();
    for request in [
        "PING",
        "INFO",
        "ROLE",
        "ACL LIST",
        "ACL SETUSER default nopass",
        "SENTINEL MYID",
        "SUBSCRIBE a",
        "CLIENT LIST",
        "HELLO 3",
        "SHUTDOWN",
    ] {
        assert!(
            client.call(request).error().starts_with("NOAUTH"),
            "{request}"
        );
    }
    assert!(client.call("AUTH wrong").error().starts_with("WRONGPASS"));
    assert_eq!(client.call("AUTH secret"), "OK");
}

#[test]
fn requirepass_can_be_edited_after_a_save() {
    let fleet = Fleet::new();
    let sentinel = fleet.sentinel(Flavor::Ours, &["requirepass first"]);
    sentinel.ok("ACL SETUSER other");
    sentinel.stop();
    fs::write(
        sentinel.config_path(),
        sentinel.config().replace("first", "second"),
    )
    .unwrap();
    sentinel.start();
    assert!(accepts(&sentinel, "second") && !accepts(&sentinel, "first"));
}

#[test]
fn a_requirepass_without_effect_is_pointed_out() {
    for overruling in ["user default on nopass +@all", "aclfile users.acl"] {
        for flavor in [Flavor::Ours, Flavor::Redis] {
            let fleet = Fleet::new();
            let sentinel = fleet.prepare_sentinel(flavor, &["requirepass secret", overruling]);
            fs::write(sentinel.dir().join("users.acl"), "user other on\n").unwrap();
            sentinel.start();
            assert_eq!(
                Client::connect(sentinel.addr()).unwrap().call("PING"),
                "PONG",
                "{flavor:?}, {overruling}"
            );
            if flavor == Flavor::Ours {
                sentinel.wait_for_log("requirepass does not protect");
            }
        }
    }
}

#[test]
fn a_bad_user_line_is_named_without_its_secrets() {
    for (lines, message) in [
        (
            &["user a on hunter2"][..],
            "node.conf:5: user 'a': Syntax error",
        ),
        (&["user a on >hunter2 +get"], "'+get': Unknown command"),
        (&["aclfile absent.acl"], "absent.acl"),
    ] {
        let fleet = Fleet::new();
        let sentinel = fleet.prepare_sentinel(Flavor::Ours, lines);
        sentinel.spawn(&mut sentinel.command());
        assert_eq!(sentinel.wait_for_exit().code(), Some(1));
        assert!(
            sentinel.logged(message) > 0 && sentinel.logged("hunter2") == 0,
            "{message}"
        );
    }
}

#[test]
fn connections_close_when_their_user_or_their_channel_is_taken_away() {
    let fleet = Fleet::new();
    let sentinel = fleet.sentinel(
        Flavor::Ours,
        &["user a on nopass &x &y +@all", "user b on nopass +@all"],
    );
    let [mut on_x, mut on_y] = ["x", "y"].map(|channel| {
        let mut client = logged_in(&sentinel, "a any");
        client.call(&format!("SUBSCRIBE {channel}"));
        client
    });
    sentinel.ok("ACL SETUSER a resetchannels &y");
    assert!(on_x.is_closed());
    assert!(!on_y.call("PING").is_error());

    let mut remover = logged_in(&sentinel, "b any");
    assert_eq!(remover.call("ACL DELUSER a b").integer(), 2);
    assert!(on_y.is_closed() && remover.is_closed());
    sentinel.restart();
    assert_eq!(sentinel.ok("ACL USERS").texts(), ["default"]);
}

#[test]
fn an_acl_file_is_reloaded_whole_or_not_at_all() {
    let fleet = Fleet::new();
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &["aclfile users.acl"]);
    let file = sentinel.dir().join("users.acl");
    fs::write(&file, "user stays on >a +@all\nuser goes on >b +@all\n").unwrap();
    sentinel.start();
    let (mut stays, mut goes) = (
        logged_in(&sentinel, "stays a"),
        logged_in(&sentinel, "goes b"),
    );

    fs::write(&file, "user new on >c\nuser broken +nope\n").unwrap();
    assert!(stays.call("ACL LOAD").error().contains("users.acl:2: "));
    assert!(goes.call("PING") == "PONG" && !accepts(&sentinel, "new c"));

    fs::write(&file, "user stays on >a +acl\r\nuser new on >c\r\n").unwrap();
    // The request behind it waits for the load.
    stays.send_raw(b"ACL LOAD\r\nPING\r\n").unwrap();
    assert_eq!(stays.read().unwrap(), "OK");
    assert!(stays.read().unwrap().error().starts_with("NOPERM"));
    assert!(goes.is_closed() && accepts(&sentinel, "new c"));

    fs::remove_file(&file).unwrap();
    assert!(stays.call("ACL LOAD").error().contains("No such file"));
    assert_eq!(stays.call("ACL SAVE"), "OK");
    assert!(fs::read_to_string(&file).unwrap().contains("user new on #"));
    fs::remove_file(&file).unwrap();
    fs::create_dir(&file).unwrap();
    assert!(stays.call("ACL SAVE").is_error());
}

#[test]
fn refusals_are_logged_as_valkey_logs_them() {
    let fleet = Fleet::new();
    let [ours, valkey] = [Flavor::Ours, Flavor::Valkey].map(|flavor| {
        let sentinel = fleet.sentinel(flavor, &["user u on >p +subscribe", "acllog-max-len 3"]);
        let mut client = logged_in(&sentinel, "u p");
        for request in [
            "ROLE",
            "SENTINEL MYID",
            "SUBSCRIBE x",
            "AUTH nobody p",
            "SUBSCRIBE x",
        ] {
            assert!(client.call(request).is_error());
        }
        let varies = |name: &str| {
            ["age-", "client-", "timestamp-"]
                .iter()
                .any(|start| name.starts_with(start))
        };
        let mut fields = Vec::new();
        for pair in sentinel
            .ok("ACL LOG")
            .items()
            .iter()
            .flat_map(|entry| entry.items().chunks(2))
        {
            fields.push((
                pair[0].text(),
                (!varies(&pair[0].text())).then(|| pair[1].clone()),
            ));
        }
        let info = sentinel.info();
        (
            fields,
            ["auth", "cmd", "channel"]
                .map(|kind| info.number(&format!("acl_access_denied_{kind}"))),
        )
    });
    assert_eq!(ours, valkey);
    assert_eq!((ours.0.len(), ours.1), (30, [1, 2, 2]));
}

#[test]
fn generated_passwords_have_the_length_asked_for() {
    let fleet = Fleet::new();
    let sentinel = fleet.sentinel(Flavor::Ours, &[""]);
    let generate = |bits| sentinel.ok(&format!("ACL GENPASS {bits}")).text();
    assert_eq!(
        ["", "1", "5", "4096"].map(|bits| generate(bits).len()),
        [64, 1, 2, 1024]
    );
    assert_ne!(generate(""), generate(""));
}

#[test]
fn a_failover_needs_only_the_documented_rights() {
    let group = Group::plan()
        .server_line(documented_user("sentinel"))
        .option("auth-user", "sentinel")
        .option("auth-pass", "PASSWORD")
        .sentinel_line(documented_user("peer"))
        .sentinel_line(documented_user("app"))
        .sentinel_line("requirepass admin")
        .sentinel_line("sentinel sentinel-user peer")
        .sentinel_line("sentinel sentinel-pass PEER-PASSWORD")
        .start();
    let mut app = logged_in(&group.sentinels[0], "app APP-PASSWORD");
    group.servers[0].kill();
    let promoted = group.wait_for_new_master(&group.servers[0]);
    group.wait_until_led_by(&promoted);
    let named = app.call(&format!("SENTINEL GET-MASTER-ADDR-BY-NAME {MASTER_NAME}"));
    assert_eq!(named.texts().join(" "), promoted.ip_port());
    for sentinel in &group.sentinels {
        assert_eq!(sentinel.ok("ACL LOG"), Value::Array(Vec::new()));
    }
}
