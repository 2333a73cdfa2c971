//! The text of a server's last INFO, kept only for `SENTINEL INFO-CACHE`.
//!
//! It would be most of the memory that a server costs. All servers say nearly the same, line for line, so only what
//! sets a text apart from the first one that was seen is kept. A general compressor takes several times as long.

use std::rc::Rc;

const MAX_KEPT_BYTES: usize = 256 * 1024;
const MAX_SAMPLE_BYTES: usize = 16 * 1024;
/// How far ahead in the sample a field is looked for. A replica has a dozen that a master lacks.
const LINES_AHEAD: usize = 16;

#[derive(Debug)]
pub struct InfoCache {
    sample: Rc<[u8]>,
    /// Pieces. Each has where a run of the sample starts and its length, as two bytes each, then text of its own
    /// up to and including a line feed, or to the end.
    packed: Box<[u8]>,
}

impl InfoCache {
    pub(crate) fn new(text: &[u8], sample: &mut Option<Rc<[u8]>>) -> Self {
        let start = |most: usize| &text[..text.len().min(most)];
        let sample = Rc::clone(sample.get_or_insert_with(|| start(MAX_SAMPLE_BYTES).into()));
        let mut rest = start(MAX_KEPT_BYTES);
        let mut at = 0;
        let mut packed = Vec::with_capacity(1024);
        while !rest.is_empty() {
            let found = find_field(&sample[at..], rest);
            at += found.unwrap_or(0);
            let shared = found.map_or(0, |_| shared_length(&sample[at..], rest));
            let own = first_line(&rest[shared..]);
            packed.extend(
                [at, shared]
                    .map(|count| (count as u16).to_le_bytes())
                    .as_flattened(),
            );
            packed.extend_from_slice(own);
            // The sample's line is used up, unless the text has gone on to another field.
            let same_field = rest[..shared].rsplit(|&byte| byte == b'\n').next();
            let same_field = same_field.unwrap_or_default();
            rest = &rest[shared + own.len()..];
            at += shared;
            if same_field.contains(&b':') {
                at += first_line(&sample[at..]).len();
            } else {
                at -= same_field.len();
            }
        }
        // A copy of just the right size, as shrinking in place would leave a hole behind each.
        let packed = packed.as_slice().into();
        Self { sample, packed }
    }

    pub fn text(&self) -> Vec<u8> {
        let mut text = Vec::new();
        let mut rest = &*self.packed;
        while let Some((&[a, b, c, d], tail)) = rest.split_first_chunk() {
            let [at, shared] = [[a, b], [c, d]].map(|pair| usize::from(u16::from_le_bytes(pair)));
            let own = first_line(tail);
            text.extend_from_slice(&self.sample[at..at + shared]);
            text.extend_from_slice(own);
            rest = &tail[own.len()..];
        }
        text
    }
}

fn first_line(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(b'\n', text).map_or(text.len(), |end| end + 1)]
}

/// Where one of the first lines of `sample` has the field that `text` starts with.
fn find_field(sample: &[u8], text: &[u8]) -> Option<usize> {
    let field = &text[..=memchr::memchr2(b':', b'\n', text)?];
    let later_lines = memchr::memchr_iter(b'\n', sample).map(|end| end + 1);
    std::iter::once(0)
        .chain(later_lines.take(LINES_AHEAD))
        .find(|&at| sample[at..].starts_with(field))
}

fn shared_length(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let whole = 8 * words.take_while(|(a, b)| a == b).count();
    let bytes = a[whole..].iter().zip(&b[whole..]);
    whole + bytes.take_while(|(a, b)| a == b).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_little_of_a_text_that_is_like_the_sample() {
        let info = |role: &str, uptime: u32| {
            let fields = |kind: &str| {
                (0..100)
                    .map(|n| format!("{kind}_{n}:0\r\n"))
                    .collect::<String>()
            };
            format!(
                "uptime:{uptime}\r\n{}{role}{}",
                fields("memory"),
                fields("stats")
            )
            .into_bytes()
        };
        let master = info("role:master\r\nslave0:a\r\n", 1);
        let replica = info("role:slave\r\nmaster_host:b\r\nmaster_port:1\r\n", 22);
        for (first, second) in [(&master, &replica), (&replica, &master)] {
            let mut sample = Some(first.as_slice().into());
            let info_cache = InfoCache::new(second, &mut sample);
            assert_eq!(&info_cache.text(), second);
            assert!(info_cache.packed.len() < 80, "{}", info_cache.packed.len());
        }
    }

    #[test]
    fn gives_back_each_text_whatever_the_sample() {
        let long: Vec<u8> = (0..20_000u32)
            .flat_map(|n| format!("field{n}:{}\r\n", n % 7).into_bytes())
            .take(100_000)
            .collect();
        let texts: [&[u8]; 5] = [b"role:master\r\n", b"", b"x", b"role:slave\r\n\xff", &long];
        for first in texts {
            let mut sample = None;
            for text in [first].into_iter().chain(texts) {
                assert_eq!(InfoCache::new(text, &mut sample).text(), text);
            }
        }
    }
}
