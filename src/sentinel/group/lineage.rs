//! The replication histories that a master's data has passed through, so that servers can be compared.
//!
//! A server takes a new replication id when it is promoted or restarted. Offsets compare only within one id.

use super::server::Report;
use crate::config::RunId;

const MAX_HISTORIES: usize = 32;

/// How much of the data a server holds. More is greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    generation: usize,
    offset: u64,
}

#[derive(Default)]
pub struct Lineage {
    /// Oldest first.
    histories: Vec<RunId>,
    /// The master's own last word on how far it has got.
    reached: Option<(RunId, u64)>,
    /// A master that we have not heard yet may carry on an older history than the newest.
    is_order_unknown: bool,
}

impl Lineage {
    pub fn is_empty(&self) -> bool {
        self.histories.is_empty()
    }

    pub fn contains(&self, history: RunId) -> bool {
        self.generation(history).is_some()
    }

    pub fn is_newest(&self, history: RunId) -> bool {
        self.histories.last() == Some(&history)
    }

    fn generation(&self, history: RunId) -> Option<usize> {
        self.histories.iter().rposition(|&known| known == history)
    }

    /// Takes the history in `report` as the newest.
    pub fn extend(&mut self, report: &Report) {
        let Some(history) = report.history else {
            return;
        };
        self.is_order_unknown = false;
        let offset = report.offset.filter(|_| report.is_master());
        self.reached = offset.and_then(|offset| place_of(report, offset));
        if self.is_newest(history) {
            return;
        }
        self.histories.extend(
            report
                .parent
                .map(|(parent, _)| parent)
                .filter(|&parent| !self.contains(parent)),
        );
        self.histories.retain(|&known| known != history);
        self.histories.push(history);
        self.histories
            .drain(..self.histories.len().saturating_sub(MAX_HISTORIES));
    }

    /// The master has got to `offset` since its last `report`.
    pub fn advance(&mut self, report: &Report, offset: u64) {
        self.reached = place_of(report, offset);
    }

    /// Another server has become the master. `report` is its last.
    pub fn note_switch(&mut self, report: Option<&Report>) {
        let history = report.and_then(|report| report.history);
        self.is_order_unknown = !history.is_some_and(|history| self.is_newest(history));
    }

    /// A server on a branch of its own holds as much as it had when it branched. `None` says nothing about its
    /// data: a server that loads an append-only file, for one, has all of it under a random id.
    pub fn position(&self, report: &Report) -> Option<Position> {
        let on = |(history, offset)| {
            Some(Position {
                generation: self.generation(history)?,
                offset,
            })
        };
        let own = report.history.zip(report.offset).and_then(on);
        let position = own.or_else(|| report.parent.and_then(on));
        position.filter(|_| !self.is_order_unknown)
    }

    /// Where the master last said that it was.
    pub fn masters_position(&self) -> Option<Position> {
        let (history, offset) = self.reached?;
        let generation = self.generation(history)?;
        Some(Position { generation, offset })
    }

    pub fn is_shared_by(&self, report: &Report) -> bool {
        let parent = report.parent.map(|(parent, _)| parent);
        let mut histories = report.history.into_iter().chain(parent);
        histories.any(|history| self.contains(history))
    }
}

/// Until a master takes a write under a new id, it holds no more than where it branched.
fn place_of(master: &Report, offset: u64) -> Option<(RunId, u64)> {
    let branch = master.parent.filter(|&(_, branched)| branched == offset);
    branch.or(master.history.map(|history| (history, offset)))
}
