//! The words of a request, borrowed from the bytes in which they arrived.

use std::ops::Range;

#[derive(Clone, Copy, Debug, Default)]
pub struct Args<'a> {
    bytes: &'a [u8],
    spans: &'a [Range<usize>],
}

impl<'a> Args<'a> {
    pub(super) fn new(bytes: &'a [u8], spans: &'a [Range<usize>]) -> Self {
        Self { bytes, spans }
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    pub fn get(&self, index: usize) -> Option<&'a [u8]> {
        self.bytes.get(self.spans.get(index)?.clone())
    }

    /// For a word that the command's arity guarantees. An absent one reads as empty.
    pub fn at(&self, index: usize) -> &'a [u8] {
        self.get(index).unwrap_or_default()
    }

    /// Whether the word is this keyword, in any letter case.
    pub fn is(&self, index: usize, keyword: &str) -> bool {
        self.at(index).eq_ignore_ascii_case(keyword.as_bytes())
    }

    pub fn skip(&self, count: usize) -> Self {
        Self::new(self.bytes, self.spans.get(count..).unwrap_or_default())
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &'a [u8]> + Clone + use<'a> {
        let args = *self;
        (0..args.len()).map(move |index| args.at(index))
    }
}
