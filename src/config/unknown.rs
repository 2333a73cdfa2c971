//! Telling a slip of the pen from a directive that only a data server needs.

use super::arguments::{has_odd_space, shown};
use super::words::Word;
use super::{directives, statement};

/// Longer than any directive, and short enough to compare quickly.
const MAX_NAME_BYTES: usize = 64;

/// Directives of data servers that look like slips for ours.
const LOOKALIKES: &[&str] = &["rename-command"];

pub(super) fn general_names() -> impl Iterator<Item = &'static str> {
    let table = directives::GENERAL.iter().map(|&(name, _)| name);
    table.chain(["dir", "include", "user", "sentinel"])
}

pub(super) fn sentinel_names() -> impl Iterator<Item = &'static str> {
    statement::names().chain(directives::SENTINEL.iter().map(|&(name, _)| name))
}

/// Whether the word can follow `sentinel`.
pub fn is_sentinel_directive(word: &[u8]) -> bool {
    statement::name_of(word).is_some() || directives::find(directives::SENTINEL, word).is_some()
}

/// The word in lower case, if it has the form of a directive's name.
fn as_name(word: &[u8]) -> Option<String> {
    let is_name = word.len() <= MAX_NAME_BYTES
        && word.first().is_some_and(u8::is_ascii_alphabetic)
        && word
            .iter()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte));
    is_name.then(|| String::from_utf8_lossy(word).to_ascii_lowercase())
}

fn nearest(name: &str, known: impl Iterator<Item = &'static str>) -> (usize, &'static str) {
    let name = name.replace('_', "-");
    let distances = known.map(|known| (strsim::osa_distance(&name, known), known));
    distances.min().unwrap_or_default()
}

/// The name under which an unknown line is ignored, or why it is an error.
///
/// A line that is not a directive at all may be the tail of a password, so the error does not repeat it.
pub(super) fn judge_directive(word: &[u8], values: &[Word<'_>]) -> Result<String, String> {
    let Some(name) = as_name(word) else {
        return Err(if has_odd_space(word) {
            "the line holds a no-break or other special space where a plain one is needed"
        } else if word.contains(&b'=') || word.ends_with(b":") {
            "a directive and its value have a space between them, and no '=' or ':'"
        } else {
            "the line starts with neither a directive nor the '#' of a comment"
        }
        .into());
    };
    if LOOKALIKES.contains(&name.as_str()) {
        return Ok(name);
    }
    if is_sentinel_directive(word) {
        return Err(format!(
            "unknown directive '{name}'; did you mean 'sentinel {name}'?"
        ));
    }
    let (distance, known) = nearest(&name, general_names());
    if distance <= if known.len() < 6 { 1 } else { 2 } {
        Err(format!(
            "unknown directive '{name}'; did you mean '{known}'?"
        ))
    } else if values.is_empty() && name != "save" {
        Err("the line holds one word, but a directive needs a value".into())
    } else {
        Ok(name)
    }
}

/// The error for an unknown word after `sentinel`.
pub(super) fn unknown_statement(word: &[u8]) -> String {
    match as_name(word) {
        Some(name) if general_names().any(|known| known == name) => {
            format!("unknown directive 'sentinel {name}'; did you mean '{name}' alone?")
        }
        Some(name) => {
            let (_, known) = nearest(&name, sentinel_names());
            format!("unknown directive 'sentinel {name}'; did you mean 'sentinel {known}'?")
        }
        None if has_odd_space(word) => {
            "the line holds a no-break or other special space where a plain one is needed".into()
        }
        None => {
            let name = word.split(|byte| b"=: ".contains(byte)).next();
            let name = shown(name.unwrap_or_default());
            format!("'sentinel' takes a directive's name and then a space; check {name}")
        }
    }
}
