//! Writes replies to clients, in the protocol version that each has chosen.

use std::fmt::Display;
use std::io::Write;

/// Enough for a run id.
const SHORT_BYTES: usize = 40;
const SHORT_BULK_BYTES: usize = "$40\r\n".len() + SHORT_BYTES + "\r\n".len();

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

impl Protocol {
    pub fn version(self) -> i64 {
        match self {
            Self::Resp2 => 2,
            Self::Resp3 => 3,
        }
    }
}

/// Appends to a buffer. Text is either counted or stripped of line breaks, so it cannot pass for another reply.
pub struct Reply<'a> {
    out: &'a mut Vec<u8>,
    pub protocol: Protocol,
}

impl<'a> Reply<'a> {
    pub fn new(out: &'a mut Vec<u8>, protocol: Protocol) -> Self {
        Self { out, protocol }
    }

    pub fn ok(&mut self) {
        self.encoded(b"+OK\r\n");
    }

    pub fn status(&mut self, text: impl Display) {
        self.line(b'+', text);
    }

    /// The text starts with its code, such as `ERR`.
    pub fn error(&mut self, text: impl Display) {
        self.line(b'-', text);
    }

    pub fn integer(&mut self, value: i64) {
        self.number(b':', value);
    }

    pub fn count(&mut self, value: usize) {
        self.header(b':', value);
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        let bytes = bytes.as_ref();
        self.header(b'$', bytes.len());
        self.encoded(bytes);
        self.encoded(b"\r\n");
    }

    /// A name and its value in a map. `SENTINEL MASTERS` writes thousands, so a short one is put together on the
    /// stack and appended whole. Inlined, so that the name's part is worked out at compile time.
    #[inline(always)]
    pub fn field(&mut self, name: &str, value: impl AsRef<[u8]>) {
        let name = name.as_bytes();
        let value = value.as_ref();
        if name.len() > SHORT_BYTES || value.len() > SHORT_BYTES {
            self.bulk(name);
            return self.bulk(value);
        }
        let mut field = [0; 2 * SHORT_BULK_BYTES];
        let name_end = put_short_bulk(&mut field, name);
        let end = name_end + put_short_bulk(&mut field[name_end..], value);
        self.encoded(&field[..end]);
    }

    /// Like [`Self::field`], with the number as a bulk string.
    #[inline(always)]
    pub fn number_field(&mut self, name: &str, value: impl itoa::Integer) {
        self.field(name, itoa::Buffer::new().format(value));
    }

    pub fn bulk_display(&mut self, value: impl Display) {
        self.bulk(value.to_string());
    }

    /// One bulk string made of the parts, with the separator between them.
    pub fn bulk_joined<'p>(&mut self, parts: impl IntoIterator<Item = &'p str>, separator: u8) {
        let start = self.out.len();
        for (index, part) in parts.into_iter().enumerate() {
            if index > 0 {
                self.out.push(separator);
            }
            self.encoded(part.as_bytes());
        }
        let length = self.out.len() - start;
        self.header(b'$', length);
        self.out[start..].rotate_left(length);
        self.encoded(b"\r\n");
    }

    pub fn bulk_array<T: AsRef<[u8]>>(
        &mut self,
        items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
    ) {
        let items = items.into_iter();
        self.array(items.len());
        items.for_each(|item| self.bulk(item));
    }

    pub fn double(&mut self, value: f64) {
        match self.protocol {
            Protocol::Resp2 => self.bulk_display(value),
            Protocol::Resp3 => self.line(b',', value),
        }
    }

    /// Text meant to be shown as it is.
    pub fn verbatim(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if self.protocol == Protocol::Resp2 {
            return self.bulk(text);
        }
        self.header(b'=', text.len() + 4);
        self.encoded(b"txt:");
        self.encoded(text);
        self.encoded(b"\r\n");
    }

    pub fn null(&mut self) {
        self.encoded(self.either(b"$-1\r\n".as_slice(), b"_\r\n"));
    }

    pub fn null_array(&mut self) {
        self.encoded(self.either(b"*-1\r\n".as_slice(), b"_\r\n"));
    }

    #[inline]
    pub fn array(&mut self, length: usize) {
        self.header(b'*', length);
    }

    pub fn map(&mut self, pairs: usize) {
        self.header(self.either(b'*', b'%'), self.either(pairs * 2, pairs));
    }

    pub fn set(&mut self, length: usize) {
        self.header(self.either(b'*', b'~'), length);
    }

    pub fn push(&mut self, length: usize) {
        self.header(self.either(b'*', b'>'), length);
    }

    /// For bytes that are already in wire form. Never for text from outside.
    #[inline]
    pub fn encoded(&mut self, bytes: &[u8]) {
        self.out.extend_from_slice(bytes);
    }

    fn either<T>(&self, resp2: T, resp3: T) -> T {
        match self.protocol {
            Protocol::Resp2 => resp2,
            Protocol::Resp3 => resp3,
        }
    }

    #[inline(always)]
    fn header(&mut self, kind: u8, length: usize) {
        match u8::try_from(length) {
            Ok(n @ 0..10) => self.encoded(&[kind, b'0' + n, b'\r', b'\n']),
            Ok(n @ 10..100) => self.encoded(&[kind, b'0' + n / 10, b'0' + n % 10, b'\r', b'\n']),
            _ => self.number(kind, length),
        }
    }

    fn number(&mut self, kind: u8, value: impl itoa::Integer) {
        self.out.push(kind);
        self.encoded(itoa::Buffer::new().format(value).as_bytes());
        self.encoded(b"\r\n");
    }

    fn line(&mut self, kind: u8, text: impl Display) {
        self.out.push(kind);
        let start = self.out.len();
        // Writing to a vector cannot fail.
        let _ = write!(self.out, "{text}");
        for byte in &mut self.out[start..] {
            if matches!(byte, b'\r' | b'\n') {
                *byte = b' ';
            }
        }
        self.encoded(b"\r\n");
    }
}

/// Writes a bulk string of at most `SHORT_BYTES` at the start of `out`, and gives its size.
#[inline(always)]
fn put_short_bulk(out: &mut [u8], bytes: &[u8]) -> usize {
    let length = bytes.len() as u8;
    let (header, start) = match length {
        0..10 => ([b'$', b'0' + length, b'\r', b'\n', 0], 4),
        _ => (
            [b'$', b'0' + length / 10, b'0' + length % 10, b'\r', b'\n'],
            5,
        ),
    };
    let end = start + bytes.len();
    out[..header.len()].copy_from_slice(&header);
    out[start..end].copy_from_slice(bytes);
    out[end..end + 2].copy_from_slice(b"\r\n");
    end + 2
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(protocol: Protocol, write: impl Fn(&mut Reply)) -> String {
        let mut out = Vec::new();
        write(&mut Reply::new(&mut out, protocol));
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn each_protocol_gets_its_own_types() {
        let write = |reply: &mut Reply| {
            reply.map(6);
            reply.set(100);
            reply.push(3);
            reply.null();
            reply.null_array();
            reply.verbatim("hi");
            reply.double(1.5);
        };
        assert_eq!(
            written(Protocol::Resp2, write),
            "*12\r\n*100\r\n*3\r\n$-1\r\n*-1\r\n$2\r\nhi\r\n$3\r\n1.5\r\n"
        );
        assert_eq!(
            written(Protocol::Resp3, write),
            "%6\r\n~100\r\n>3\r\n_\r\n_\r\n=6\r\ntxt:hi\r\n,1.5\r\n"
        );
    }

    #[test]
    fn a_field_of_any_length_is_two_bulk_strings() {
        for (name, value) in
            (0..120).flat_map(|length| [(length, 1), (1, length), (length, length)])
        {
            let name = "n".repeat(name);
            let value = "v".repeat(value);
            let expected = format!(
                "${}\r\n{name}\r\n${}\r\n{value}\r\n",
                name.len(),
                value.len()
            );
            assert_eq!(
                written(Protocol::Resp2, |reply| reply.field(&name, &value)),
                expected
            );
        }
    }

    #[test]
    fn joined_parts_are_one_string() {
        let wire = written(Protocol::Resp2, |reply| {
            reply.ok();
            reply.bulk_joined(["s_down", "master"], b',');
        });
        assert_eq!(wire, "+OK\r\n$13\r\ns_down,master\r\n");
    }

    #[test]
    fn text_cannot_forge_a_reply() {
        assert_eq!(
            written(Protocol::Resp2, |reply| reply.error("ERR a\r\n+OK")),
            "-ERR a  +OK\r\n"
        );
        assert_eq!(
            written(Protocol::Resp2, |reply| reply.status("a\n:1")),
            "+a :1\r\n"
        );
    }
}
