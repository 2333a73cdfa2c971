//! The Sentinels as acceptors, reduced to what a leader can get from them. `acceptors.rs` checks the reduction.
//!
//! A majority's save is one action here. If it succeeds at all, no later leader had read before it began, and to
//! finish it early only lets the roles arrive sooner. Epochs are numbered in the order in which their leaders read.

use crate::appointment::Appointment;
use crate::protocol::{Epoch, MAX_EPOCH};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SavedBy {
    Majority,
    Minority,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Sentinels {
    /// The last in which a leader was elected and read a majority.
    pub epoch: Epoch,
    /// The newest that a majority has saved.
    pub agreed: Appointment,
    /// Those that a leader may meet instead, by epoch.
    pub others: [Option<Appointment>; MAX_EPOCH + 1],
}

impl Sentinels {
    pub fn at_first_start() -> Self {
        Self {
            epoch: 0,
            agreed: Appointment::first(),
            others: [None; MAX_EPOCH + 1],
        }
    }

    pub fn readable(&self) -> impl Iterator<Item = &Appointment> {
        self.others.iter().flatten().chain([&self.agreed])
    }

    pub fn majority_would_save(&self, epoch: Epoch) -> bool {
        epoch == self.epoch
    }

    pub fn save(&mut self, appointment: Appointment, by: SavedBy) {
        let other = match by {
            SavedBy::Majority => std::mem::replace(&mut self.agreed, appointment),
            SavedBy::Minority => appointment,
        };
        self.others[usize::from(other.epoch)] = Some(other);
    }

    /// Any majority has the agreed appointment, or a newer one.
    pub fn hide_outdated(&mut self) {
        self.others[..usize::from(self.agreed.epoch)].fill(None);
    }
}
