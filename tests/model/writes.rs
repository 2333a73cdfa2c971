//! Sets of client writes. Writes are numbered as they are made, so a set also gives their order in a server's data.

/// A write moves an offset by one, if its master has a backlog.
pub type Offset = u8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Writes(u8);

impl Writes {
    pub const NONE: Self = Self(0);

    pub fn only(number: u8) -> Self {
        Self(1 << number)
    }

    pub fn count(self) -> Offset {
        self.0.count_ones() as Offset
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn includes(self, other: Self) -> bool {
        other.without(self) == Self::NONE
    }

    /// Oldest first.
    pub fn each(self) -> impl Iterator<Item = Self> {
        let numbers = 0..(u8::BITS - self.0.leading_zeros()) as u8;
        numbers
            .map(Self::only)
            .filter(move |&write| self.includes(write))
    }
}
