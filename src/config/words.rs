//! Lines to words and back. Config files, ACL files and inline requests share these rules.

use std::borrow::Cow;

/// A quote is not closed, or a closing quote has more than a space after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unbalanced quotes")]
pub struct UnbalancedQuotes;

/// Splits a line at spaces. Double quotes take `\n`, `\r`, `\t`, `\b`, `\a` and `\xHH`; single quotes only `\'`.
pub fn split_words(line: &[u8]) -> Result<Vec<Vec<u8>>, UnbalancedQuotes> {
    let mut words = Vec::new();
    split_into(line, &mut words)?;
    Ok(words.into_iter().map(Cow::into_owned).collect())
}

/// A word, copied out of its line only if it was quoted.
pub(super) type Word<'a> = Cow<'a, [u8]>;

/// Replaces the contents of `words`, so that one buffer serves a whole file.
pub(super) fn split_into<'a>(
    line: &'a [u8],
    words: &mut Vec<Word<'a>>,
) -> Result<(), UnbalancedQuotes> {
    words.clear();
    let mut rest = line;
    while let Some(start) = rest.iter().position(|&byte| !is_space(byte)) {
        rest = &rest[start..];
        let end = rest
            .iter()
            .position(|byte| matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | b'"' | b'\''))
            .unwrap_or(rest.len());
        let mut word = Cow::Borrowed(&rest[..end]);
        rest = match &rest[end..] {
            [quote @ (b'"' | b'\''), quoted @ ..] => read_quoted(quoted, *quote, word.to_mut())?,
            unquoted => unquoted,
        };
        words.push(word);
    }
    Ok(())
}

/// Reads up to the closing quote and returns what follows it.
fn read_quoted<'a>(
    mut rest: &'a [u8],
    quote: u8,
    word: &mut Vec<u8>,
) -> Result<&'a [u8], UnbalancedQuotes> {
    loop {
        let (byte, width) = match rest {
            [] => return Err(UnbalancedQuotes),
            [first, after @ ..] if *first == quote => {
                let ends_word = after.first().is_none_or(|&next| is_space(next));
                return ends_word.then_some(after).ok_or(UnbalancedQuotes);
            }
            [b'\\', escaped, after @ ..] if quote == b'"' => unescape(*escaped, after),
            [b'\\', b'\'', ..] => (b'\'', 2),
            [first, ..] => (*first, 1),
        };
        word.push(byte);
        rest = &rest[width..];
    }
}

/// The byte that an escape stands for, and the length of the escape.
fn unescape(escaped: u8, after: &[u8]) -> (u8, usize) {
    let mut decoded = [0];
    match (escaped, after.get(..2)) {
        (b'x', Some(digits)) if hex::decode_to_slice(digits, &mut decoded).is_ok() => {
            (decoded[0], 4)
        }
        (b'n', _) => (b'\n', 2),
        (b'r', _) => (b'\r', 2),
        (b't', _) => (b'\t', 2),
        (b'b', _) => (0x08, 2),
        (b'a', _) => (0x07, 2),
        _ => (escaped, 2),
    }
}

fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

/// Appends a word so that [`split_words`] gives it back, in quotes only if it needs them.
pub fn push_word(out: &mut Vec<u8>, word: &[u8]) {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !matches!(byte, b'"' | b'\'' | b'\\');
    if !word.is_empty() && word.iter().all(is_plain) {
        out.extend_from_slice(word);
    } else {
        push_quoted(out, word);
    }
}

/// Appends a word in double quotes, as printable ASCII.
pub fn push_quoted(out: &mut Vec<u8>, word: &[u8]) {
    out.push(b'"');
    for &byte in word {
        match byte {
            b'\'' => out.push(byte),
            0x07 => out.extend_from_slice(b"\\a"),
            0x08 => out.extend_from_slice(b"\\b"),
            _ => out.extend(byte.escape_ascii()),
        }
    }
    out.push(b'"');
}

/// The line that [`split_words`] turns into these words.
pub fn join_words(words: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut line = Vec::new();
    for word in words {
        if !line.is_empty() {
            line.push(b' ');
        }
        push_word(&mut line, word.as_ref());
    }
    line
}

/// Appends these words as a line of a file.
pub(super) fn push_line<'a>(out: &mut Vec<u8>, words: impl IntoIterator<Item = &'a [u8]>) {
    out.extend(join_words(words));
    out.push(b'\n');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_at_spaces_outside_quotes() {
        let cases: &[(&str, &[&str])] = &[
            (" \t ", &[]),
            ("  a\tb  c\r\n", &["a", "b", "c"]),
            (r#"a "b c" 'd e' """#, &["a", "b c", "d e", ""]),
            (r#"pre"fix ed""#, &["prefix ed"]),
            (r#""\x41\n\"\\\q\xZZ""#, &["A\n\"\\qxZZ"]),
            (r"'it\'s \n' a\n", &[r"it's \n", r"a\n"]),
        ];
        for (line, expected) in cases {
            let expected: Vec<_> = expected.iter().map(|word| word.as_bytes()).collect();
            assert_eq!(split_words(line.as_bytes()).unwrap(), expected, "{line}");
        }
    }

    #[test]
    fn refuses_unbalanced_quotes() {
        for line in [r#""a"#, "'a", r#""a"b"#, "'a'b", r#""a\"#, r#""a\""#] {
            assert_eq!(
                split_words(line.as_bytes()),
                Err(UnbalancedQuotes),
                "{line}"
            );
        }
    }

    #[test]
    fn every_byte_survives_quoting_on_one_line() {
        let mut words: Vec<_> = (0..=255).map(|byte| vec![byte]).collect();
        words.extend([Vec::new(), (0..=255).collect()]);
        let line = join_words(&words);
        assert!(line.iter().all(|byte| (b' '..=b'~').contains(byte)));
        assert_eq!(split_words(&line).unwrap(), words);
    }
}
