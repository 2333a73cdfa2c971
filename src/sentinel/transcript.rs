//! The text of a server's last INFO, kept only for `SENTINEL INFO-CACHE`.
//!
//! It would be most of the memory that a server costs. All servers say nearly the same, so each text is
//! compressed against the first one that was seen.

use std::rc::Rc;

use lz4_flex::block::{compress_with_dict, decompress_with_dict};

const MAX_KEPT_BYTES: usize = 256 * 1024;
const MAX_SAMPLE_BYTES: usize = 8 * 1024;

#[derive(Debug)]
pub struct Transcript {
    sample: Rc<[u8]>,
    packed: Box<[u8]>,
    length: usize,
}

impl Transcript {
    pub(super) fn new(text: &[u8], sample: &mut Option<Rc<[u8]>>) -> Self {
        let start = |most: usize| &text[..text.len().min(most)];
        let sample = Rc::clone(sample.get_or_insert_with(|| start(MAX_SAMPLE_BYTES).into()));
        let text = start(MAX_KEPT_BYTES);
        // A copy of just the right size, as shrinking in place would leave a hole behind each.
        let packed = compress_with_dict(text, &sample).as_slice().into();
        Self {
            sample,
            packed,
            length: text.len(),
        }
    }

    pub fn text(&self) -> Vec<u8> {
        decompress_with_dict(&self.packed, self.length, &self.sample).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
                assert_eq!(Transcript::new(text, &mut sample).text(), text);
            }
        }
    }
}
