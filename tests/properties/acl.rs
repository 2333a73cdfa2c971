use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use redis_sentinel_rs::acl::{Acl, CATEGORIES, CommandInfo, Word};
use redis_sentinel_rs::commands::acl_catalogue;

const KEYWORDS: &[&str] = &[
    "on",
    "OFF",
    "nopass",
    "resetpass",
    "reset",
    "allkeys",
    "resetkeys",
    "allchannels",
    "resetchannels",
    "allcommands",
    "nocommands",
    "clearselectors",
    "sanitize-payload",
    "alldbs",
    "db=1,2",
    "",
];

fn command_rule() -> impl Strategy<Value = String> {
    let commands: Vec<_> = acl_catalogue()
        .rows()
        .iter()
        .map(CommandInfo::full_name)
        .collect();
    let category = prop_oneof![
        Just("all"),
        select(&CATEGORIES[12..19]),
        select(&CATEGORIES[12..19])
    ];
    let name = prop_oneof![
        select(commands),
        category.prop_map(|name| format!("@{name}"))
    ];
    (select(&["+", "-"][..]), name).prop_map(|(sign, name)| format!("{sign}{name}"))
}

/// Rules that are often valid, and that hold the bytes which matter to a file.
fn rule() -> impl Strategy<Value = Word> {
    let prefix = select(
        &[
            "&", "~", "%R~", "%w~", ">", "<", "#", "+ping|", "(&", "(+info|", "",
        ][..],
    );
    let text = vec(select(&b"aab**()) \n\r\"\\\0\xff"[..]), 0..4);
    prop_oneof![
        select(KEYWORDS).prop_map(Word::from),
        command_rule().prop_map(Word::from),
        command_rule().prop_map(|rule| format!("({rule} &a*)").into()),
        (prefix, text).prop_map(|(prefix, text)| [prefix.as_bytes(), &text].concat()),
    ]
}

/// Stock's way: each rule in turn switches a set of commands on or off.
fn switched_on(rows: &[CommandInfo], rules: &[String]) -> BTreeSet<String> {
    let mut allowed = BTreeSet::new();
    for (sign, name) in rules.iter().map(|rule| rule.split_at(1)) {
        let names = |row: &&CommandInfo| match name.strip_prefix('@') {
            Some(category) => category == "all" || row.categories.contains(&category),
            None => row.full_name() == name,
        };
        for named in rows.iter().filter(names) {
            let covered = |row: &&CommandInfo| {
                row.command == named.command
                    && (named.subcommand.is_none() || row.subcommand == named.subcommand)
            };
            for row in rows.iter().filter(covered) {
                match sign {
                    "+" => allowed.insert(row.full_name()),
                    _ => allowed.remove(&row.full_name()),
                };
            }
        }
    }
    allowed
}

proptest! {
    #![proptest_config(crate::seeded(500))]

    #[test]
    fn a_saved_user_loads_as_it_was(calls in vec(vec(rule(), 1..4), 0..12)) {
        let mut acl = Acl::new(acl_catalogue(), None);
        for rules in calls {
            let before = acl.file_text();
            if acl.set_user(b"u", &rules).is_err() {
                prop_assert_eq!(acl.file_text(), before);
            }
        }
        let mut loaded = Acl::new(acl_catalogue(), None);
        prop_assert_eq!(loaded.load_file("users.acl", &acl.file_text()), Ok(()));
        prop_assert_eq!(loaded.users().collect::<Vec<_>>(), acl.users().collect::<Vec<_>>());
    }

    #[test]
    fn command_rules_act_in_order(rules in vec(command_rule(), 0..10)) {
        let mut acl = Acl::new(acl_catalogue(), None);
        acl.set_user(b"u", &rules).unwrap();
        let rows = acl.catalogue().rows();
        let allowed = rows.iter().filter(|row| acl.check("u", row.command, row.subcommand, std::iter::empty()).is_ok());
        prop_assert_eq!(allowed.map(CommandInfo::full_name).collect::<BTreeSet<_>>(), switched_on(rows, &rules));
    }

    #[test]
    fn a_password_is_never_kept_or_reported_in_clear(before in vec(rule(), 0..4), after in vec(rule(), 0..4)) {
        let rules = [before, vec![b">hunter2".to_vec()], after].concat();
        let mut acl = Acl::new(acl_catalogue(), None);
        let shown = match acl.set_user(b"u", &rules) {
            Ok(()) => String::from_utf8_lossy(&acl.file_text()).into_owned(),
            Err(error) => error.without_secrets(),
        };
        prop_assert!(!shown.contains("hunter2"), "{}", shown);
    }
}
