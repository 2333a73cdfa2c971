//! Reads requests from clients, as arrays of bulk strings or as typed lines.

use std::ops::Range;

use super::{Args, parse_integer};
use crate::config::split_words;

/// The longest inline request, and the longest line that may pass for a length.
pub const MAX_LINE_BYTES: usize = 64 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limits {
    BeforeAuth,
    AfterAuth,
}

impl Limits {
    pub const fn max_words(self) -> usize {
        match self {
            Self::BeforeAuth => 10,
            Self::AfterAuth => 16 * 1024,
        }
    }

    pub const fn max_word_bytes(self) -> usize {
        match self {
            Self::BeforeAuth => 16 * 1024,
            Self::AfterAuth => 1024 * 1024,
        }
    }

    pub const MAX_REQUEST_BYTES: usize = 4 * 1024 * 1024;
}

/// After one of these the stream cannot be followed any further, so the connection ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("too big inline request")]
    InlineTooBig,
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("too big mbulk count string")]
    CountTooBig,
    #[error("too big bulk count string")]
    LengthTooBig,
    #[error("invalid multibulk length")]
    InvalidCount,
    #[error("invalid bulk length")]
    InvalidLength,
    #[error("unauthenticated multibulk length")]
    CountBeforeAuth,
    #[error("unauthenticated bulk length")]
    LengthBeforeAuth,
    #[error("expected '$', got '{}'", char::from(*.0))]
    ExpectedBulk(u8),
    #[error("invalid CRLF in request")]
    InvalidLineEnd,
    #[error("too big request")]
    RequestTooBig,
}

/// Keeps its place in an unfinished request, so no byte is examined twice, and copies nothing but typed lines.
#[derive(Debug, Default)]
pub struct RequestParser {
    progress: Progress,
    spans: Vec<Range<usize>>,
    unquoted: Vec<u8>,
}

#[derive(Debug, Default)]
struct Progress {
    /// Where the next line or word starts.
    at: usize,
    /// No line ends between `at` and here.
    searched: usize,
    words: Option<usize>,
    word_length: Option<usize>,
}

impl RequestParser {
    /// Gives the request at the start of `input` and its size in bytes. A blank request has no words.
    ///
    /// After `None`, call again with the same bytes and those that have arrived since.
    pub fn parse<'a>(
        &'a mut self,
        input: &'a [u8],
        limits: Limits,
    ) -> Result<Option<(Args<'a>, usize)>, ProtocolError> {
        if self.progress.words.is_none() {
            self.spans.clear();
        }
        let is_array = input.first() == Some(&b'*');
        let complete = if is_array {
            self.array(input, limits)?
        } else {
            self.line(input)?
        };
        if !complete {
            return Ok(None);
        }
        let size = std::mem::take(&mut self.progress).at;
        let bytes = if is_array { input } else { &self.unquoted };
        Ok(Some((Args::new(bytes, &self.spans), size)))
    }

    /// The bytes that it keeps allocated between requests.
    pub fn capacity(&self) -> usize {
        self.spans.capacity() * size_of::<Range<usize>>() + self.unquoted.capacity()
    }

    fn line(&mut self, input: &[u8]) -> Result<bool, ProtocolError> {
        let Some(end) = self
            .progress
            .find(input, b'\n', ProtocolError::InlineTooBig)?
        else {
            return Ok(false);
        };
        self.unquoted.clear();
        for word in split_words(&input[..end]).map_err(|_| ProtocolError::UnbalancedQuotes)? {
            let start = self.unquoted.len();
            self.unquoted.extend(word);
            self.spans.push(start..self.unquoted.len());
        }
        self.progress.at = end + 1;
        Ok(true)
    }

    fn array(&mut self, input: &[u8], limits: Limits) -> Result<bool, ProtocolError> {
        let progress = &mut self.progress;
        let Some(words) = progress.word_count(input, limits)? else {
            return Ok(false);
        };
        while self.spans.len() < words {
            let Some(length) = progress.word_length(input, limits)? else {
                return Ok(false);
            };
            let end = progress.at + length;
            match input.get(end..end + 2) {
                None => return Ok(false),
                Some(b"\r\n") => self.spans.push(progress.at..end),
                Some(_) => return Err(ProtocolError::InvalidLineEnd),
            }
            progress.at = end + 2;
            progress.word_length = None;
        }
        Ok(true)
    }
}

impl Progress {
    fn word_count(&mut self, input: &[u8], limits: Limits) -> Result<Option<usize>, ProtocolError> {
        if self.words.is_none()
            && let Some((_, count)) = self.header(input, ProtocolError::CountTooBig)?
        {
            let count = count.and_then(|count| usize::try_from(count.max(0)).ok());
            self.words = match count {
                Some(count) if count <= limits.max_words() => Some(count),
                Some(_) if limits == Limits::BeforeAuth => {
                    return Err(ProtocolError::CountBeforeAuth);
                }
                _ => return Err(ProtocolError::InvalidCount),
            };
        }
        Ok(self.words)
    }

    fn word_length(
        &mut self,
        input: &[u8],
        limits: Limits,
    ) -> Result<Option<usize>, ProtocolError> {
        if self.word_length.is_none()
            && let Some((kind, length)) = self.header(input, ProtocolError::LengthTooBig)?
        {
            if kind != b'$' {
                return Err(ProtocolError::ExpectedBulk(kind));
            }
            let length = match length.and_then(|length| usize::try_from(length).ok()) {
                Some(length) if length <= limits.max_word_bytes() => length,
                Some(_) if limits == Limits::BeforeAuth => {
                    return Err(ProtocolError::LengthBeforeAuth);
                }
                _ => return Err(ProtocolError::InvalidLength),
            };
            if self.at + length > Limits::MAX_REQUEST_BYTES {
                return Err(ProtocolError::RequestTooBig);
            }
            self.word_length = Some(length);
        }
        Ok(self.word_length)
    }

    /// Takes a line such as `$5`, giving its first byte and its number, if it has one.
    #[inline(always)]
    fn header(
        &mut self,
        input: &[u8],
        too_big: ProtocolError,
    ) -> Result<Option<(u8, Option<i64>)>, ProtocolError> {
        let digit = |byte: u8| i64::from(byte - b'0');
        // Nearly every header has one or two digits, and a search would cost more than the rest of a look-up.
        let (header, size) = match *input.get(self.at..).unwrap_or_default() {
            [kind @ (b'*' | b'$'), ones @ b'0'..=b'9', b'\r', b'\n', ..] => {
                ((kind, Some(digit(ones))), 4)
            }
            [
                kind @ (b'*' | b'$'),
                tens @ b'1'..=b'9',
                ones @ b'0'..=b'9',
                b'\r',
                b'\n',
                ..,
            ] => ((kind, Some(digit(tens) * 10 + digit(ones))), 5),
            _ => {
                let Some(end) = self.find(input, b'\r', too_big)? else {
                    return Ok(None);
                };
                match input.get(end + 1) {
                    None => return Ok(None),
                    Some(b'\n') => {}
                    Some(_) => return Err(ProtocolError::InvalidLineEnd),
                }
                let number = input.get(self.at + 1..end).and_then(parse_integer);
                ((input[self.at], number), end + 2 - self.at)
            }
        };
        self.at += size;
        Ok(Some(header))
    }

    fn find(
        &mut self,
        input: &[u8],
        byte: u8,
        too_big: ProtocolError,
    ) -> Result<Option<usize>, ProtocolError> {
        let from = self.searched.max(self.at);
        let found =
            memchr::memchr(byte, input.get(from..).unwrap_or_default()).map(|offset| from + offset);
        self.searched = found.unwrap_or(input.len());
        if self.searched.saturating_sub(self.at) > MAX_LINE_BYTES {
            return Err(too_big);
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(input: &[u8], limits: Limits) -> Result<Option<(Vec<String>, usize)>, ProtocolError> {
        let text = |word| String::from_utf8_lossy(word).into_owned();
        let mut parser = RequestParser::default();
        let parsed = parser.parse(input, limits)?;
        Ok(parsed.map(|(args, size)| (args.iter().map(text).collect(), size)))
    }

    fn words(input: &[u8]) -> Vec<String> {
        let (words, size) = parse(input, Limits::AfterAuth).unwrap().unwrap();
        assert_eq!(size, input.len());
        words
    }

    #[test]
    fn reads_arrays_and_lines() {
        assert_eq!(
            words(b"*2\r\n$4\r\nPING\r\n$4\r\na\r\nb\r\n"),
            ["PING", "a\r\nb"]
        );
        assert_eq!(words(b"  PING \t x\r\n"), ["PING", "x"]);
        assert_eq!(
            words(b"a\"b c\" \"\\x41\\n\\q\" 'it\\'s\\n' ''\n"),
            ["ab c", "A\nq", "it's\\n", ""]
        );
        for blank in [&b"*0\r\n"[..], b"*-1\r\n", b"\r\n", b" \n"] {
            assert!(words(blank).is_empty());
        }
    }

    #[test]
    fn names_what_is_malformed() {
        let long = |start: &str| [start.as_bytes(), &[b'1'; MAX_LINE_BYTES + 1]].concat();
        for (input, error) in [
            (&b"*x\r\n"[..], ProtocolError::InvalidCount),
            (b"*16385\r\n", ProtocolError::InvalidCount),
            (b"*1\r\n:1\r\n", ProtocolError::ExpectedBulk(b':')),
            (b"*1\r\n\r\n", ProtocolError::ExpectedBulk(b'\r')),
            (b"*1\r\n$-1\r\n", ProtocolError::InvalidLength),
            (b"*1\r\n$1048577\r\n", ProtocolError::InvalidLength),
            (b"*1\r\n$1\r\nabc", ProtocolError::InvalidLineEnd),
            (b"PING \"a\r\n", ProtocolError::UnbalancedQuotes),
            (&long(""), ProtocolError::InlineTooBig),
            (&long("*"), ProtocolError::CountTooBig),
            (&long("*1\r\n$"), ProtocolError::LengthTooBig),
        ] {
            assert_eq!(parse(input, Limits::AfterAuth), Err(error));
        }
    }

    #[test]
    fn limits_are_lower_before_auth() {
        assert_eq!(parse(b"*10\r\n$16384\r\n", Limits::BeforeAuth), Ok(None));
        assert_eq!(
            parse(b"*11\r\n", Limits::BeforeAuth),
            Err(ProtocolError::CountBeforeAuth)
        );
        assert_eq!(
            parse(b"*1\r\n$16385\r\n", Limits::BeforeAuth),
            Err(ProtocolError::LengthBeforeAuth)
        );
    }

    #[test]
    fn a_request_is_refused_as_soon_as_it_announces_too_much() {
        let word = [b"$1048576\r\n", &[b'x'; 1 << 20][..], b"\r\n"].concat();
        let input = [b"*9\r\n", &word.repeat(3)[..], b"$1048576\r\n"].concat();
        assert_eq!(
            parse(&input, Limits::AfterAuth),
            Err(ProtocolError::RequestTooBig)
        );
    }

    #[test]
    fn bytes_already_examined_are_not_examined_again() {
        let mut parser = RequestParser::default();
        assert!(
            parser
                .parse(b"*2\r\n$1\r\na\r\n$1", Limits::AfterAuth)
                .unwrap()
                .is_none()
        );
        let (args, _) = parser
            .parse(b"*???????a??$1\r\nb\r\n", Limits::AfterAuth)
            .unwrap()
            .unwrap();
        assert_eq!(args.iter().collect::<Vec<_>>(), [b"a", b"b"]);
    }
}
