use super::*;

fn acl() -> Acl {
    let row = |command, subcommand, categories| CommandInfo {
        command,
        subcommand,
        categories,
    };
    let rows = [
        row("ping", None, &["fast", "connection"][..]),
        row("info", None, &["slow", "dangerous"]),
        row("publish", None, &["pubsub", "fast"]),
        row("subscribe", None, &["pubsub", "slow"]),
        row("psubscribe", None, &["pubsub", "slow"]),
        row("client", None, &["slow"]),
        row("client", Some("id"), &["connection"]),
        row("client", Some("kill"), &["admin", "connection"]),
    ];
    Acl::new(Catalogue::new(rows), None)
}

fn set(acl: &mut Acl, rules: &str) -> Result<(), AclError> {
    acl.set_user(b"u", &rules.split(' ').collect::<Vec<_>>())
}

fn with(rules: &str) -> Acl {
    let mut acl = acl();
    set(&mut acl, rules).unwrap();
    acl
}

fn check(acl: &Acl, request: &str) -> Result<(), Denial> {
    let mut words = request.split(' ');
    let mut names = words.next().unwrap().split('|');
    acl.check(
        "u",
        names.next().unwrap(),
        names.next(),
        words.map(str::as_bytes),
    )
}

fn described(acl: &Acl) -> String {
    String::from_utf8(acl.user(b"u").unwrap().words().join(&b' ')).unwrap()
}

#[test]
fn the_last_rule_that_applies_decides() {
    for (rules, request, allowed) in [
        ("on", "ping", false),
        ("+@all -@admin", "client|kill", false),
        ("+@all -@admin", "client|id", true),
        ("+@all -@admin +client|kill", "client|kill", true),
        ("+client|kill -client", "client|kill", false),
        ("+@slow", "client|id", true),
        ("+PING -@fast", "ping", false),
        ("+info|server", "info SERVER", true),
        ("+info|server", "info clients", false),
        ("+info|server", "info", false),
        ("+info|server -@slow", "info server", false),
        ("+ping reset", "ping", false),
    ] {
        assert_eq!(
            check(&with(rules), request).is_ok(),
            allowed,
            "{rules}: {request}"
        );
    }
}

#[test]
fn channels_match_by_glob_and_patterns_by_letter() {
    let acl = with("+@pubsub &+s*");
    assert_eq!(check(&acl, "subscribe +sdown +slave"), Ok(()));
    assert_eq!(
        check(&acl, "subscribe +sdown -sdown"),
        Err(Denial::Channel(b"-sdown".to_vec()))
    );
    assert_eq!(check(&acl, "publish +sdown anything"), Ok(()));
    assert_eq!(check(&acl, "psubscribe +s*"), Ok(()));
    assert!(check(&acl, "psubscribe +sd*").is_err());
}

#[test]
fn one_selector_must_allow_the_whole_request() {
    let acl = with("&a (+subscribe &b) (+subscribe &c)");
    assert_eq!(check(&acl, "subscribe c"), Ok(()));
    assert!(check(&acl, "subscribe a").is_err());
    assert!(check(&acl, "subscribe b c").is_err());
    assert_eq!(
        check(&acl, "client|id"),
        Err(Denial::Command("client|id".into()))
    );
}

#[test]
fn any_password_of_an_enabled_user_authenticates() {
    let mut acl = with("on >one >two >three <three");
    for (password, accepted) in [("one", true), ("two", true), ("three", false), ("", false)] {
        assert_eq!(
            acl.authenticate(b"u", password.as_bytes()).is_some(),
            accepted,
            "{password}"
        );
    }
    assert_eq!(acl.authenticate(b"nobody", b"one"), None);
    set(&mut acl, "off").unwrap();
    assert_eq!(acl.authenticate(b"u", b"one"), None);
}

#[test]
fn requirepass_closes_the_default_user() {
    let mut acl = Acl::new(Catalogue::default(), Some(b"secret"));
    assert!(!acl.default_is_open());
    assert!(acl.authenticate(b"default", b"secret").is_some());
    acl.set_user(b"default", &["nopass"]).unwrap();
    assert!(acl.default_is_open());
    assert!(!acl.remove_user(b"default"));
}

#[test]
fn descriptions_leave_out_what_later_rules_replace() {
    for (rules, description) in [
        ("off", "off resetchannels -@all"),
        (
            "on nopass allkeys allchannels allcommands",
            "on nopass ~* &* +@all",
        ),
        (
            "+client|id +ping -client +ping",
            "off resetchannels -@all -client +ping",
        ),
        ("%R~a %W~b %w~a &c &c", "off ~a %W~b resetchannels &c -@all"),
        ("~a %R~* %W~*", "off ~* resetchannels -@all"),
        (
            "(+ping &x) ()",
            "off resetchannels -@all (resetchannels &x -@all +ping) (resetchannels -@all)",
        ),
        ("db=0,1", "off resetchannels db=0,1 -@all"),
    ] {
        assert_eq!(described(&with(rules)), description);
    }
}

#[test]
fn channels_can_be_granted_by_default() {
    let mut acl = acl();
    acl.grant_channels_by_default();
    set(&mut acl, "resetchannels reset (+ping)").unwrap();
    assert_eq!(described(&acl), "off &* -@all (&* -@all +ping)");
}

#[test]
fn a_bad_rule_changes_nothing() {
    let mut acl = with("on +ping");
    let before = described(&acl);
    for (rule, expected) in [
        ("+get", RuleError::UnknownCommand),
        ("+client|nope", RuleError::UnknownCommand),
        ("-ping|x", RuleError::UnknownCommand),
        ("+client|id|x", RuleError::FirstArgOfSubcommand),
        ("+ping|a\nb", RuleError::Syntax),
        ("&a\nuser", RuleError::Syntax),
        ("(&a) +ping)", RuleError::Syntax),
        ("(on)", RuleError::Syntax),
        ("<absent", RuleError::NoSuchPassword),
        ("#abc", RuleError::BadHash),
    ] {
        let error = AclError::Rule {
            rule: rule.into(),
            cause: expected,
        };
        assert_eq!(acl.set_user(b"u", &["off", rule]), Err(error));
        assert_eq!(described(&acl), before);
    }
}

#[test]
fn users_and_rules_are_bounded() {
    let mut acl = acl();
    assert_eq!(
        acl.set_user(b"u", &vec!["on"; MAX_RULES + 1]),
        Err(AclError::TooManyRules)
    );
    assert_eq!(
        set(&mut acl, &format!("&{}", "x".repeat(MAX_USER_BYTES))),
        Err(AclError::TooManyRules)
    );
    assert_eq!(
        acl.set_user(&[b'n'; MAX_USER_NAME_BYTES + 1], &["on"]),
        Err(AclError::BadName)
    );
    let large = [format!("&{}", "x".repeat(MAX_USER_BYTES / 2))];
    let refusal =
        (0..MAX_USERS).find_map(|n| acl.set_user(format!("u{n}").as_bytes(), &large).err());
    assert_eq!(refusal, Some(AclError::TooManyUsers));
    assert!(acl.file_text().len() < MAX_TOTAL_BYTES + MAX_USER_BYTES);
}

#[test]
fn a_file_loads_whole_or_not_at_all() {
    let mut acl = with("on");
    let error = acl
        .load_file(
            "f",
            b"user a on\nuser b hunter2\nuser a\nnonsense\nuser c +get",
        )
        .unwrap_err();
    assert!(
        error.starts_with("f:2: Syntax error. f:3: Duplicate user 'a' found. f:4 should start"),
        "{error}"
    );
    assert!(
        error.contains("f:5: Error in applying operation '+get'") && !error.contains("hunter2")
    );
    assert!(acl.user(b"u").is_some() && acl.user(b"a").is_none());

    acl.load_file(
        "f",
        "# ours\r\nuser a on  >pw\r\n\r\nuser default off".as_bytes(),
    )
    .unwrap();
    assert!(acl.user(b"u").is_none() && !acl.default_is_open());
    assert!(acl.authenticate(b"a", b"pw").is_some());
}

#[test]
fn the_log_groups_repeats_and_stays_bounded() {
    let mut acl = acl();
    acl.log.set_capacity(3);
    for (user, second) in [("a", 0), ("b", 1), ("a", 2), ("b", 100)] {
        acl.record(
            Denial::Auth("AUTH".into()),
            user.as_bytes(),
            String::new(),
            Duration::from_secs(second),
        );
    }
    acl.record(
        Denial::Channel(vec![b'x'; 100_000]),
        b"c",
        "é".repeat(100_000),
        Duration::from_secs(100),
    );
    let entries: Vec<_> = acl
        .log
        .entries()
        .map(|entry| (entry.id, entry.count))
        .collect();
    assert_eq!(entries, [(3, 1), (2, 1), (0, 2)]);
    assert!(
        acl.log
            .entries()
            .all(|entry| entry.object.len() + entry.client_info.len() < 4096)
    );
    assert_eq!(
        acl.denials(),
        Denials {
            auth: 4,
            channel: 1,
            ..Denials::default()
        }
    );
}
