//! Reads replies from servers and peers.
//!
//! `redis-protocol` has no limits and starts over on a partial frame, so it sees only frames that are known to be
//! complete and within bounds.

use bytes::Bytes;
use redis_protocol::resp2::decode::decode_range;
use redis_protocol::resp2::types::RangeFrame;

use super::{Frame, MAX_LINE_BYTES, parse_integer};

pub const MAX_REPLY_BYTES: usize = 16 * 1024 * 1024;
/// How many arrays may enclose a value.
pub const MAX_REPLY_DEPTH: usize = 8;
/// In all the arrays of one reply together.
pub const MAX_REPLY_ELEMENTS: usize = 256 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReplyError {
    #[error("a reply is larger than {MAX_REPLY_BYTES} bytes")]
    TooBig,
    #[error("a line of a reply is longer than {MAX_LINE_BYTES} bytes")]
    LineTooLong,
    #[error("a reply nests more than {MAX_REPLY_DEPTH} arrays")]
    TooDeep,
    #[error("a reply has more than {MAX_REPLY_ELEMENTS} elements")]
    TooManyElements,
    #[error("the other end does not speak the Redis protocol: a reply starts with '{}'", .0.escape_ascii())]
    UnknownType(u8),
    #[error("a reply is malformed")]
    Malformed,
}

/// Keeps its place in an unfinished reply, so no byte is examined twice. The caller keeps the bytes.
#[derive(Debug, Default)]
pub struct ReplyDecoder {
    /// Where the next element starts. It lies beyond the input while a bulk string is arriving.
    at: usize,
    /// No line ends between `at` and here.
    searched: usize,
    in_bulk: bool,
    /// How many elements each open array still lacks, outermost first.
    lacking: [u32; MAX_REPLY_DEPTH],
    depth: usize,
    elements: usize,
}

impl ReplyDecoder {
    /// Gives the reply at the start of `input` and its size in bytes.
    ///
    /// After `None`, call again with the same bytes and those that have arrived since.
    pub fn decode(&mut self, input: &[u8]) -> Result<Option<(Frame, usize)>, ReplyError> {
        if !self.scan(input)? {
            return Ok(None);
        }
        let size = std::mem::take(self).at;
        let bytes = input.get(..size).ok_or(ReplyError::Malformed)?;
        if bytes == b"+PONG\r\n" {
            return Ok(Some((
                Frame::SimpleString(Bytes::from_static(b"PONG")),
                size,
            )));
        }
        let (ranges, _) = decode_range(bytes)
            .ok()
            .flatten()
            .ok_or(ReplyError::Malformed)?;
        let frame = match ranges {
            RangeFrame::Integer(value) => Frame::Integer(value),
            ranges => build(ranges, &Bytes::copy_from_slice(bytes)),
        };
        Ok(Some((frame, size)))
    }

    fn scan(&mut self, input: &[u8]) -> Result<bool, ReplyError> {
        loop {
            let element_ended = if self.in_bulk {
                match input.get(self.at - 2..self.at) {
                    None => return Ok(false),
                    Some(b"\r\n") => self.in_bulk = false,
                    Some(_) => return Err(ReplyError::Malformed),
                }
                true
            } else {
                let Some((kind, text)) = self.line(input)? else {
                    return Ok(false);
                };
                self.open(kind, text)?
            };
            if self.at > MAX_REPLY_BYTES {
                return Err(ReplyError::TooBig);
            }
            if element_ended && self.close_arrays() {
                return Ok(true);
            }
        }
    }

    fn line<'a>(&mut self, input: &'a [u8]) -> Result<Option<(u8, &'a [u8])>, ReplyError> {
        let kind = match input.get(self.at) {
            None => return Ok(None),
            Some(&kind @ (b'+' | b'-' | b':' | b'$' | b'*')) => kind,
            Some(&other) => return Err(ReplyError::UnknownType(other)),
        };
        let from = self.searched.max(self.at);
        let end = memchr::memchr(b'\n', input.get(from..).unwrap_or_default())
            .map(|offset| from + offset);
        self.searched = end.unwrap_or(input.len());
        if self.searched - self.at > MAX_LINE_BYTES {
            return Err(ReplyError::LineTooLong);
        }
        let Some(end) = end else { return Ok(None) };
        let text = input[self.at + 1..end]
            .strip_suffix(b"\r")
            .ok_or(ReplyError::Malformed)?;
        self.at = end + 1;
        Ok(Some((kind, text)))
    }

    /// Whether the line is a whole element.
    fn open(&mut self, kind: u8, text: &[u8]) -> Result<bool, ReplyError> {
        if !matches!(kind, b'$' | b'*') || text == b"-1" {
            return Ok(true);
        }
        let length = parse_integer(text).and_then(|length| usize::try_from(length).ok());
        let length = length.ok_or(ReplyError::Malformed)?;
        if kind == b'$' {
            self.at = self.at.saturating_add(length).saturating_add(2);
            self.in_bulk = true;
        } else if length > 0 {
            self.elements = self.elements.saturating_add(length);
            let length = u32::try_from(length)
                .ok()
                .filter(|_| self.elements <= MAX_REPLY_ELEMENTS);
            *self
                .lacking
                .get_mut(self.depth)
                .ok_or(ReplyError::TooDeep)? = length.ok_or(ReplyError::TooManyElements)?;
            self.depth += 1;
        }
        Ok(kind == b'*' && length == 0)
    }

    /// Counts one finished element. Whether that finishes the reply.
    fn close_arrays(&mut self) -> bool {
        while let Some(lacking) = self.lacking[..self.depth].last_mut() {
            *lacking -= 1;
            if *lacking > 0 {
                return false;
            }
            self.depth -= 1;
        }
        true
    }
}

/// Unlike the crate's own conversion, this survives an error that quotes bytes which are not UTF-8.
fn build(ranges: RangeFrame, bytes: &Bytes) -> Frame {
    match ranges {
        RangeFrame::SimpleString((start, end)) => Frame::SimpleString(bytes.slice(start..end)),
        RangeFrame::BulkString((start, end)) => Frame::BulkString(bytes.slice(start..end)),
        RangeFrame::Error((start, end)) => Frame::Error(
            String::from_utf8_lossy(&bytes[start..end])
                .into_owned()
                .into(),
        ),
        RangeFrame::Integer(value) => Frame::Integer(value),
        RangeFrame::Array(items) => {
            Frame::Array(items.into_iter().map(|item| build(item, bytes)).collect())
        }
        RangeFrame::Null => Frame::Null,
    }
}

/// A decoder that keeps the bytes of an unfinished reply, and no buffer otherwise.
#[derive(Debug, Default)]
pub struct ReplyReader {
    decoder: ReplyDecoder,
    unfinished: Vec<u8>,
}

impl ReplyReader {
    pub fn is_empty(&self) -> bool {
        self.unfinished.is_empty()
    }

    /// Hands over each reply that `bytes` complete. After an error the stream cannot be read on.
    pub fn read(
        &mut self,
        bytes: &[u8],
        mut on_reply: impl FnMut(Frame),
    ) -> Result<(), ReplyError> {
        let mut joined = std::mem::take(&mut self.unfinished);
        let input = if joined.is_empty() {
            bytes
        } else {
            joined.extend_from_slice(bytes);
            &joined
        };
        let mut rest = input;
        while let Some((frame, size)) = self.decoder.decode(rest)? {
            rest = &rest[size..];
            on_reply(frame);
        }
        self.unfinished = if rest.len() == joined.len() && rest.len() == input.len() {
            joined
        } else {
            rest.to_vec()
        };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(input: &[u8]) -> Result<Option<Frame>, ReplyError> {
        Ok(ReplyDecoder::default()
            .decode(input)?
            .map(|(frame, _)| frame))
    }

    #[test]
    fn reads_nested_replies_a_byte_at_a_time() {
        let mut reader = ReplyReader::default();
        let mut frames = Vec::new();
        for byte in b"*4\r\n:1\r\n*1\r\n$3\r\na\r\n\r\n*0\r\n*-1\r\n+PONG\r\n" {
            reader.read(&[*byte], |frame| frames.push(frame)).unwrap();
        }
        let inner = Frame::Array(vec![Frame::BulkString("a\r\n".into())]);
        let outer = Frame::Array(vec![
            Frame::Integer(1),
            inner,
            Frame::Array(vec![]),
            Frame::Null,
        ]);
        assert_eq!(frames, [outer, Frame::SimpleString("PONG".into())]);
        assert_eq!(reader.unfinished.capacity(), 0);
    }

    #[test]
    fn an_error_need_not_be_utf8() {
        assert_eq!(
            decode(b"-ERR \xff\r\n"),
            Ok(Some(Frame::Error("ERR \u{fffd}".into())))
        );
    }

    #[test]
    fn refuses_before_the_excess_arrives() {
        assert_eq!(decode(b"$16777216\r\n"), Err(ReplyError::TooBig));
        assert_eq!(decode(b"$9223372036854775807\r\n"), Err(ReplyError::TooBig));
        assert_eq!(
            decode(b"*262144\r\n*1\r\n"),
            Err(ReplyError::TooManyElements)
        );
        assert_eq!(decode(&b"*1\r\n".repeat(MAX_REPLY_DEPTH)), Ok(None));
        assert_eq!(
            decode(&b"*1\r\n".repeat(MAX_REPLY_DEPTH + 1)),
            Err(ReplyError::TooDeep)
        );
        assert_eq!(
            decode(&[b'+'; MAX_LINE_BYTES + 1]),
            Err(ReplyError::LineTooLong)
        );
    }

    #[test]
    fn refuses_what_is_not_the_protocol() {
        assert_eq!(decode(b"HTTP/1.1"), Err(ReplyError::UnknownType(b'H')));
        for input in [&b"$-2\r\n"[..], b"*x\r\n", b":x\r\n", b"+a\n", b"$1\r\nabc"] {
            assert_eq!(decode(input), Err(ReplyError::Malformed));
        }
    }
}
