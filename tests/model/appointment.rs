//! What the Sentinels save.

use crate::protocol::{Address, Epoch};
use crate::server::{FIRST_ID, FIRST_PARENT, IDS, Id, Place};
use crate::writes::Offset;

/// The end of an ID that has none.
const NO_END: Offset = Offset::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Appointment {
    pub epoch: Epoch,
    pub master: Address,
    pub run_id: u8,
    /// The ID that the process takes if it is promoted. A Sentinel knows it only once it has read it there.
    pub new_id: Id,
    pub ends: Ends,
}

impl Appointment {
    pub fn first() -> Self {
        let mut ends = Ends::default();
        ends.end_at(FIRST_PARENT);
        ends.add_without_end(FIRST_ID);
        Self {
            epoch: 0,
            master: 0,
            run_id: 0,
            new_id: FIRST_ID,
            ends,
        }
    }

    pub fn is_renewal(&self) -> bool {
        self.epoch != self.new_id
    }
}

/// Of two at one offset, that under the ID listed later is the greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub offset: Offset,
    pub order: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Entry {
    order: u8,
    /// `None` if it is unknown.
    end: Option<Offset>,
}

/// The listed replication IDs, each with its end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ends([Option<Entry>; IDS]);

impl Ends {
    pub fn lists(&self, id: Id) -> bool {
        self.0[usize::from(id)].is_some()
    }

    pub fn position(&self, place: Place) -> Option<Position> {
        let entry = self.0[usize::from(place.id)]?;
        Some(Position {
            offset: place.offset.min(entry.end?),
            order: entry.order,
        })
    }

    pub fn add_without_end(&mut self, id: Id) {
        self.list(id);
    }

    pub fn end_at(&mut self, place: Place) {
        self.list(place.id).end = Some(place.offset);
    }

    pub fn lower_to(&mut self, offset: Offset) {
        self.replace_ends_above(offset, Some(offset));
    }

    pub fn make_unknown_above(&mut self, bound: Offset) {
        self.replace_ends_above(bound, None);
    }

    pub fn drop_unknown(&mut self) {
        self.0 = self.0.map(|entry| entry.filter(|it| it.end.is_some()));
    }

    fn list(&mut self, id: Id) -> &mut Entry {
        let last = self.0.iter().flatten().map(|entry| entry.order).max();
        self.0[usize::from(id)].get_or_insert(Entry {
            order: last.unwrap_or(0) + 1,
            end: Some(NO_END),
        })
    }

    fn replace_ends_above(&mut self, limit: Offset, replacement: Option<Offset>) {
        for entry in self.0.iter_mut().flatten() {
            if entry.end.is_some_and(|end| end > limit) {
                entry.end = replacement;
            }
        }
    }
}
