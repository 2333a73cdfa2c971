//! Reading the replies of servers and peers.

use std::str::FromStr;

use crate::config::{self, Address};
use crate::resp::Frame;

/// How much of an outsider's words goes into a log line.
const MAX_QUOTED_CHARS: usize = 200;

/// Whether an error tells of the server's state, not of what it allows.
pub fn is_passing(error: &str) -> bool {
    ["LOADING", "BUSY", "MASTERDOWN"]
        .iter()
        .any(|code| error.starts_with(code))
}

pub fn is_pong(reply: &Frame) -> bool {
    matches!(reply, Frame::SimpleString(text) if text.starts_with(b"PONG"))
}

pub fn error_of(reply: &Frame) -> Option<&str> {
    match reply {
        Frame::Error(text) => Some(text),
        _ => None,
    }
}

pub fn bulk_of(reply: &Frame) -> Option<&[u8]> {
    match reply {
        Frame::BulkString(bytes) => Some(bytes),
        _ => None,
    }
}

/// The value of `name` in a reply that lists names and values in turn.
pub fn field_of<'a>(record: &'a [Frame], name: &[u8]) -> Option<&'a [u8]> {
    let pair = record
        .chunks_exact(2)
        .find(|pair| bulk_of(&pair[0]) == Some(name))?;
    bulk_of(&pair[1])
}

/// An "unknown command" error repeats the arguments, password and all.
pub fn quoted_without_arguments(error: &str) -> String {
    quoted(error.split(", with args").next().unwrap_or(error))
}

pub fn quoted(words: &str) -> String {
    words.trim().chars().take(MAX_QUOTED_CHARS).collect()
}

pub fn host_and_port<'a>(host: &'a [u8], port: &[u8]) -> Option<(&'a str, u16)> {
    let host = std::str::from_utf8(host)
        .ok()
        .filter(|host| config::is_valid_host(host))?;
    Some((host, number(port).filter(|&port| port != 0)?))
}

pub fn address(host: &[u8], port: &[u8]) -> Option<Address> {
    host_and_port(host, port).map(|(host, port)| Address::new(host, port))
}

pub fn number<T: FromStr>(text: &[u8]) -> Option<T> {
    std::str::from_utf8(text).ok()?.parse().ok()
}
