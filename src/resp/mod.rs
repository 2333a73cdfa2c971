//! Bounded parsing and encoding of the Redis protocol.

mod args;
mod incoming;
mod outgoing;
mod reply;
mod request;

pub use args::Args;
pub use incoming::{
    MAX_REPLY_BYTES, MAX_REPLY_DEPTH, MAX_REPLY_ELEMENTS, ReplyDecoder, ReplyError, ReplyReader,
};
pub use outgoing::encode_command;
/// A reply from a monitored server or a peer. Links always speak RESP2.
pub use redis_protocol::resp2::types::BytesFrame as Frame;
pub use reply::{Protocol, Reply};
pub use request::{Limits, MAX_LINE_BYTES, ProtocolError, RequestParser};

/// Reads a decimal integer in its one canonical form: no sign but `-`, no leading zero, no spaces.
pub fn parse_integer(text: &[u8]) -> Option<i64> {
    let (sign, digits) = match text {
        b"0" => return Some(0),
        [b'-', digits @ ..] => (-1, digits),
        digits => (1, digits),
    };
    if matches!(digits, [] | [b'0', ..]) {
        return None;
    }
    digits.iter().try_fold(0_i64, |value, &byte| {
        let digit = byte.is_ascii_digit().then(|| i64::from(byte - b'0'))?;
        value.checked_mul(10)?.checked_add(sign * digit)
    })
}

#[cfg(test)]
mod tests {
    use super::parse_integer;

    #[test]
    fn integers_have_one_spelling() {
        for value in [0, 7, -7, 26379, i64::MAX, i64::MIN] {
            assert_eq!(parse_integer(value.to_string().as_bytes()), Some(value));
        }
        for text in [
            "",
            "-",
            "-0",
            "01",
            "+1",
            " 1",
            "1 ",
            "1x",
            "9223372036854775808",
        ] {
            assert_eq!(parse_integer(text.as_bytes()), None, "{text:?}");
        }
    }
}
