//! The words after a directive's name, as typed values.

use std::ffi::OsStr;
use std::ops::RangeInclusive;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::words::Word;

/// On failure, a clause that follows the directive's name: "takes yes or no, not 'maybe'".
pub(super) type Parsed<T> = Result<T, String>;

/// The most characters of a value that a message repeats.
const MAX_SHOWN: usize = 80;

/// A value for a message, with anything invisible spelt out. Never call it on a word that may be a password.
pub(super) fn shown(word: &[u8]) -> String {
    let text = String::from_utf8_lossy(word);
    let text: String = text.chars().take(MAX_SHOWN).collect();
    format!("'{}'", text.escape_debug())
}

/// Exactly as many words as `usage` names.
pub(super) fn exactly<'a, const N: usize>(
    words: &'a [Word<'_>],
    usage: &str,
) -> Parsed<[&'a [u8]; N]> {
    if let Ok(words) = <&[Word<'_>; N]>::try_from(words) {
        return Ok(words.each_ref().map(|word| &**word));
    }
    let hint = if words.iter().skip(N).any(|word| word.starts_with(b"#")) {
        "; a comment needs a line of its own"
    } else if words.iter().any(|word| has_odd_space(word)) {
        "; the line holds a no-break or other special space where a plain one is needed"
    } else if words.first().is_some_and(|word| **word == *b"=") {
        "; leave out the '='"
    } else if words.len() > N {
        "; a value with spaces needs straight quotes"
    } else {
        ""
    };
    Err(format!("takes {usage}{hint}"))
}

pub(super) fn has_odd_space(word: &[u8]) -> bool {
    String::from_utf8_lossy(word)
        .chars()
        .any(|c| !c.is_ascii() && (c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')))
}

pub(super) fn text(word: &[u8]) -> Parsed<&str> {
    std::str::from_utf8(word).map_err(|_| "takes UTF-8 text".into())
}

pub(super) fn path(word: &[u8]) -> Option<PathBuf> {
    (!word.is_empty()).then(|| OsStr::from_bytes(word).into())
}

pub(super) fn choice<T: Copy>(word: &[u8], choices: &[(&str, T)]) -> Parsed<T> {
    let chosen = choices
        .iter()
        .find(|(name, _)| word.eq_ignore_ascii_case(name.as_bytes()));
    chosen.map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
        format!("takes {}, not {}", names.join(" or "), shown(word))
    })
}

pub(super) fn flag(word: &[u8]) -> Parsed<bool> {
    choice(word, &[("yes", true), ("no", false)])
}

pub(super) fn number<T>(word: &[u8], range: RangeInclusive<T>) -> Parsed<T>
where
    T: std::str::FromStr + PartialOrd + std::fmt::Display,
{
    let value = text(word).ok().and_then(|text| text.parse().ok());
    value.filter(|value| range.contains(value)).ok_or_else(|| {
        let (low, high) = range.into_inner();
        format!("takes a number from {low} to {high}, not {}", shown(word))
    })
}

/// A number of bytes, with an optional unit: `k`, `m` and `g` count in thousands, `kb`, `mb` and `gb` in 1024s.
pub(super) fn size(word: &[u8]) -> Parsed<u64> {
    let (digits, unit) = word.split_at(word.iter().take_while(|c| c.is_ascii_digit()).count());
    let unit = match unit.to_ascii_lowercase().as_slice() {
        b"" | b"b" => Some(1),
        b"k" => Some(1_000),
        b"m" => Some(1_000_000),
        b"g" => Some(1_000_000_000),
        b"kb" => Some(1 << 10),
        b"mb" => Some(1 << 20),
        b"gb" => Some(1 << 30),
        _ => None,
    };
    unit.and_then(|unit| number(digits, 0..=u64::MAX).ok()?.checked_mul(unit))
        .ok_or_else(|| format!("takes a size such as 32mb, not {}", shown(word)))
}
