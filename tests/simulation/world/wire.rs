//! Just enough of the protocol for the models and the checks to read requests and write replies.

use bytes::{Buf, Bytes};
use redis_sentinel_rs::config::{Address, RunId};
use redis_sentinel_rs::resp::Frame;

const MAX_WORDS: usize = 8;
pub const HELLO_CHANNEL: &str = "__sentinel__:hello";

/// One request, borrowed from the bytes of a write.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    words: [&'a [u8]; MAX_WORDS],
    pub bytes: &'a [u8],
}

impl<'a> Request<'a> {
    /// Empty past the last word.
    pub fn word(&self, index: usize) -> &'a [u8] {
        self.words[index]
    }

    pub fn text(&self, index: usize) -> &'a str {
        std::str::from_utf8(self.words[index]).expect("requests are text")
    }

    pub fn number(&self, index: usize) -> u64 {
        self.text(index).parse().expect("a number")
    }

    pub fn starts_with(&self, words: &[&str]) -> bool {
        words
            .iter()
            .zip(self.words)
            .all(|(wanted, word)| word.eq_ignore_ascii_case(wanted.as_bytes()))
    }

    pub fn is(&self, name: &str) -> bool {
        self.starts_with(&[name])
    }

    pub fn address(&self, index: usize) -> Address {
        Address::new(
            self.text(index),
            self.text(index + 1).parse().expect("a port"),
        )
    }

    /// What `SLAVEOF` or `REPLICAOF` asks for.
    pub fn role_change(&self) -> Option<RoleChange> {
        (self.is("SLAVEOF") || self.is("REPLICAOF")).then(|| {
            match self.word(1).eq_ignore_ascii_case(b"NO") {
                true => RoleChange::Promote,
                false => RoleChange::Follow(self.address(1)),
            }
        })
    }
}

pub enum RoleChange {
    Promote,
    Follow(Address),
}

/// Panics on anything but whole arrays of bulk strings, which is all that a Sentinel may send.
pub fn requests(mut rest: &[u8]) -> impl Iterator<Item = Request<'_>> {
    std::iter::from_fn(move || {
        let start = rest;
        if rest.is_empty() {
            return None;
        }
        let mut words = [&[][..]; MAX_WORDS];
        for word in &mut words[..header(&mut rest, b'*')] {
            let length = header(&mut rest, b'$');
            *word = &rest[..length];
            rest = &rest[length + 2..];
        }
        Some(Request {
            words,
            bytes: &start[..start.len() - rest.len()],
        })
    })
}

fn header(rest: &mut &[u8], kind: u8) -> usize {
    assert_eq!(rest[0], kind, "a malformed request was sent");
    let (mut length, mut at) = (0, 1);
    while rest[at] != b'\r' {
        length = length * 10 + usize::from(rest[at] - b'0');
        at += 1;
    }
    *rest = &rest[at + 2..];
    length
}

/// Panics on anything but whole replies.
pub fn replies(mut rest: Bytes) -> impl Iterator<Item = Frame> {
    std::iter::from_fn(move || (!rest.is_empty()).then(|| reply(&mut rest)))
}

fn reply(rest: &mut Bytes) -> Frame {
    let end = rest
        .iter()
        .position(|&byte| byte == b'\r')
        .expect("a whole line");
    let line = std::str::from_utf8(&rest[1..end]).expect("a line of text");
    let number = || line.parse::<i64>().expect("a number");
    let (frame, length) = match rest[0] {
        b'+' => (Frame::SimpleString(rest.slice(1..end)), end),
        b'-' => (Frame::Error(line.to_owned().into()), end),
        b':' => (Frame::Integer(number()), end),
        _ if line == "-1" => (Frame::Null, end),
        b'$' => {
            let last = end + 2 + number() as usize;
            (Frame::BulkString(rest.slice(end + 2..last)), last)
        }
        _ => {
            let count = number();
            rest.advance(end + 2);
            return Frame::Array((0..count).map(|_| reply(rest)).collect());
        }
    };
    rest.advance(length + 2);
    frame
}

/// Whether a reply to `PING` counts as a sign of life.
pub fn shows_life(reply: &Frame) -> bool {
    match reply {
        Frame::SimpleString(text) => text.starts_with(b"PONG"),
        Frame::Error(text) => text.starts_with("LOADING") || text.starts_with("MASTERDOWN"),
        _ => false,
    }
}

/// The payload of a message to a subscriber.
pub fn published(reply: &Frame) -> Option<&[u8]> {
    let Frame::Array(parts) = reply else {
        return None;
    };
    match &parts[..] {
        [Frame::BulkString(kind), _, Frame::BulkString(payload)] if kind == "message" => {
            Some(payload)
        }
        _ => None,
    }
}

/// A reply to `is-master-down-by-addr`: whether the master is down, and whom the sender voted for in which epoch.
pub fn opinion(reply: &Frame) -> Option<(bool, Option<(RunId, u64)>)> {
    let Frame::Array(parts) = reply else {
        return None;
    };
    let [
        Frame::Integer(down),
        Frame::BulkString(leader),
        Frame::Integer(epoch),
    ] = &parts[..]
    else {
        return None;
    };
    Some((
        *down == 1,
        RunId::parse(leader).map(|leader| (leader, *epoch as u64)),
    ))
}

pub fn encode(words: &[&str]) -> Vec<u8> {
    let mut out = Vec::with_capacity(64);
    put_strings(&mut out, words);
    out
}

pub fn put_strings(out: &mut Vec<u8>, words: &[&str]) {
    put_number(out, b'*', words.len() as u64);
    words.iter().for_each(|word| put_bulk(out, word.as_bytes()));
}

pub fn put_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, b'$', bytes.len() as u64);
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}

/// An integer, or the header of an array or a string.
pub fn put_number(out: &mut Vec<u8>, kind: u8, number: u64) {
    out.push(kind);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(b"\r\n");
}

/// A status or an error, with its leading sign.
pub fn put_line(out: &mut Vec<u8>, line: &str) {
    out.extend_from_slice(line.as_bytes());
    out.extend_from_slice(b"\r\n");
}

pub fn info_field<'a>(info: &'a str, name: &str) -> Option<&'a str> {
    info.lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}

pub struct Hello<'a> {
    pub sender: (&'a str, u16),
    pub id: RunId,
    pub current_epoch: u64,
    pub name: &'a str,
    pub master: (&'a str, u16),
    pub config_epoch: u64,
}

impl<'a> Hello<'a> {
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        let mut fields = std::str::from_utf8(payload).ok()?.split(',');
        let mut next = || fields.next();
        let port = |text: &str| text.parse().ok().filter(|&port: &u16| port != 0);
        let epoch = |text: &str| text.parse().ok().filter(|&epoch: &u64| epoch < 1 << 32);
        let hello = Self {
            sender: (next()?, port(next()?)?),
            id: RunId::parse(next()?.as_bytes())?,
            current_epoch: epoch(next()?)?,
            name: next()?,
            master: (next()?, port(next()?)?),
            config_epoch: epoch(next()?)?,
        };
        next().is_none().then_some(hello)
    }
}
