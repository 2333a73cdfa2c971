//! The replication histories that a master's data has passed through, so that servers can be compared.
//!
//! A server takes a new replication id when it is promoted or restarted. Offsets compare only within one id.

use super::report::Report;
use crate::config::RunId;

const MAX_HISTORIES: usize = 32;

/// How much of the data a server holds. More is greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    pub generation: usize,
    pub offset: u64,
}

#[derive(Clone, Default)]
pub(super) struct Lineage {
    /// Oldest first.
    histories: Vec<RunId>,
    pub had_keys: bool,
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
        self.had_keys |= report.has_keys;
        let Some(history) = report.history.filter(|&history| !self.is_newest(history)) else {
            return;
        };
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

    /// A server on a branch of its own holds as much as it had when it branched. `None` if it shares nothing.
    pub fn position(&self, report: &Report) -> Option<Position> {
        let on = |(history, offset)| {
            Some(Position {
                generation: self.generation(history)?,
                offset,
            })
        };
        report
            .history
            .and_then(|history| on((history, report.offset)))
            .or_else(|| report.parent.and_then(on))
    }

    /// False as long as there is nothing to compare with.
    pub fn is_unrelated(&self, report: &Report) -> bool {
        !self.is_empty() && report.history.is_some() && self.position(report).is_none()
    }
}
