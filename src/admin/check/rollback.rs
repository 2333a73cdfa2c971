//! Lines that load here and that a stock Sentinel would refuse.

use std::collections::BTreeSet;
use std::io::Read;

use super::{Notes, repeats};
use crate::commands::{COMMANDS, OWN_SUBCOMMANDS};
use crate::config::{Line, Origin, Problem};

const OWN_DIRECTIVES: [&str; 8] = [
    "appointment",
    "crash-down-after",
    "fence-after",
    "forget-after",
    "http-listen",
    "min-replicas-to-failover",
    "restart-guard",
    "state-config-file",
];

/// Which stock Sentinels refuse a line, and what in it.
enum Refusal {
    All(String),
    Redis(String),
}

pub(super) fn examine(notes: &mut Notes) {
    let config = notes.config;
    let faulty: BTreeSet<_> = config.errors.iter().map(|error| &error.origin).collect();
    let sound: Vec<_> = config
        .lines
        .iter()
        .filter(|line| !faulty.contains(&line.origin))
        .collect();
    for &line in &sound {
        match refusal(line) {
            Some(Refusal::All(what)) => notes.at(
                line,
                format!("on rollback, a stock Sentinel would refuse {what}"),
            ),
            Some(Refusal::Redis(what)) => notes.at(
                line,
                format!("on rollback, Redis 7.0 would refuse {what}; Valkey 9 accepts it"),
            ),
            None => {}
        }
    }
    repeats::examine(notes, &sound);
    examine_encodings(notes);
}

fn refusal(line: &Line) -> Option<Refusal> {
    let directive = line.name(0);
    let second = line.name(1);
    match (directive.as_str(), second.as_str()) {
        ("sentinel", own) if OWN_DIRECTIVES.contains(&own) => {
            Some(Refusal::All(format!("'sentinel {own}'")))
        }
        ("sentinel", "primary-reboot-down-after-period") | ("loglevel", "nothing") => {
            Some(Refusal::Redis(format!("'{directive} {second}'")))
        }
        ("sentinel", _) => None,
        ("rename-command", renamed) => COMMANDS
            .iter()
            .all(|command| command.name != renamed)
            .then(|| Refusal::All("to rename a command that it lacks".into())),
        ("user", _) => (2..line.words.len())
            .map(|at| line.name(at))
            .find(|rule| names_own_subcommand(rule))
            .map(|rule| Refusal::All(format!("the rule {rule}"))),
        (name, _) => {
            let lines = include_str!("stock-directives.txt").lines().skip(1);
            match lines
                .flat_map(str::split_whitespace)
                .find(|known| known.trim_start_matches('+') == name)
            {
                None => Some(Refusal::All(format!(
                    "'{name}', unless it is newer than Valkey 9; here the line is ignored"
                ))),
                Some(known) if known.starts_with('+') => Some(Refusal::Redis(format!("'{name}'"))),
                Some(_) => None,
            }
        }
    }
}

fn names_own_subcommand(rule: &str) -> bool {
    let command = rule.trim_matches(['(', ')']).strip_prefix(['+', '-']);
    let subcommand = command.and_then(|command| command.strip_prefix("sentinel|"));
    subcommand.is_some_and(|subcommand| OWN_SUBCOMMANDS.contains(&subcommand))
}

fn examine_encodings(notes: &mut Notes) {
    let files = notes
        .config
        .lines
        .iter()
        .filter_map(|line| match &line.origin {
            Origin::Line(path, _) => Some(path),
            _ => None,
        });
    for path in files.collect::<BTreeSet<_>>() {
        let mut start = [0; 3];
        let read = std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start));
        let is_marked = matches!(
            start,
            [0xef, 0xbb, 0xbf] | [0xff, 0xfe, _] | [0xfe, 0xff, _]
        );
        if read.is_ok() && (is_marked || start.contains(&0)) {
            let message = "on rollback, a stock Sentinel would not read UTF-16 or a byte-order mark; save the file as plain UTF-8";
            notes
                .problems
                .push(Problem::new(&Origin::Line(path.clone(), 1), message));
        }
    }
}
