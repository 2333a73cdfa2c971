//! Lines that another line overrides here, and the edit that keeps stock from tripping over them.
//!
//! No line can take back one of an included file, and we never write those. So once a master that is defined there has
//! failed over, only an edit lets stock load the files.

use std::collections::HashMap;

use super::Notes;
use crate::config::{Line, Origin};

/// The kind of a line that stock takes only once, and the words that say what it is about.
type Subject<'a> = (&'static str, Vec<&'a [u8]>);

pub(super) fn examine(notes: &mut Notes, lines: &[&Line]) {
    let mut lines = lines.to_vec();
    // As in loading, the main file wins over an included one, and otherwise the later line.
    lines.sort_by_key(|line| match (&line.origin, &notes.file) {
        (Origin::Line(path, _), Origin::File(main)) => u8::from(path == main),
        _ => 2,
    });
    let in_force: HashMap<_, _> = lines
        .iter()
        .filter_map(|&line| Some((subject(line)?, line)))
        .collect();
    for line in lines {
        let Some(subject) = subject(line) else {
            continue;
        };
        let winner = in_force.get(&subject).copied().unwrap_or(line);
        let master = in_force.get(&("master", vec![line.word(2)]));
        let is_the_master = |master: &&Line| master.words.get(3..5) == line.words.get(3..5);
        let (trouble, other) = if !std::ptr::eq(winner, line) {
            ("refuse a second line about the same thing as", winner)
        } else if let Some(master) = master.copied().filter(is_the_master)
            && subject.0 == "replica"
        {
            ("list as its own replica the master at", master)
        } else {
            continue;
        };
        let edit = edit(line, other).map(|edit| format!("; comment this line out: {edit}"));
        let other = &other.origin;
        let edit = edit.unwrap_or_default();
        notes.at(
            line,
            format!("on rollback, a stock Sentinel would {trouble} {other}{edit}"),
        );
    }
}

fn subject(line: &Line) -> Option<Subject<'_>> {
    let (kind, positions): (_, &[usize]) = match (line.name(0).as_str(), line.name(1).as_str()) {
        ("user", _) => ("user", &[1]),
        ("sentinel", "monitor") => ("master", &[2]),
        ("sentinel", "known-replica" | "known-slave") => ("replica", &[2, 3, 4]),
        // Stock knows a peer by its id, and skips a line with none.
        ("sentinel", "known-sentinel") => ("peer", &[2, 5]),
        ("sentinel", "rename-command") => ("command", &[2, 3]),
        _ => return None,
    };
    let words = positions
        .iter()
        .map(|&at| line.words.get(at).map(Vec::as_slice));
    Some((kind, words.collect::<Option<_>>()?))
}

/// A shell command that makes a comment of `line`. It moves no line, so several can be run in any order.
fn edit(line: &Line, kept: &Line) -> Option<String> {
    let Origin::Line(path, number) = &line.origin else {
        return None;
    };
    // A file that is included twice holds both lines in one, and the command line lacks what the file has saved.
    if [&line.origin, &Origin::CommandLine].contains(&&kept.origin) {
        return None;
    }
    // `sed` would replace a symbolic link with a copy.
    let path = path.canonicalize().ok()?;
    let path = shlex::try_quote(path.to_str()?).ok()?;
    Some(format!("sed -i '{number}s/^/# /' {path}"))
}
