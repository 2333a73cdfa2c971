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
        // What came after its parent is a branch that the data has not taken, and counts as the oldest.
        if let Some(at) = report.parent.and_then(|(it, _)| self.generation(it)) {
            let abandoned = self.histories.len() - 1 - at;
            self.histories.rotate_right(abandoned);
        }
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
        let position = own.max(report.parent.and_then(on));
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sentinel::context::Instant;

    fn master(history: &str, parent: Option<&str>, offset: u64) -> Report {
        let id = |letter: &str| letter.repeat(40);
        let parent = id(parent.unwrap_or("0"));
        let text = format!(
            "role:master\r\nmaster_replid:{}\r\nmaster_replid2:{parent}\r\nmaster_repl_offset:{offset}\r\nsecond_repl_offset:{offset}\r\n",
            id(history)
        );
        Report::parse(text.as_bytes(), Instant::ORIGIN, Instant::ORIGIN).unwrap()
    }

    #[test]
    fn a_branch_that_the_master_has_not_taken_counts_only_up_to_where_it_left() {
        let restarted_empty = master("b", None, 900);
        let promoted_in_vain = master("c", Some("a"), 600);
        let mut lineage = Lineage::default();
        lineage.extend(&master("a", None, 700));
        lineage.extend(&promoted_in_vain);
        lineage.extend(&restarted_empty);
        lineage.extend(&master("d", Some("a"), 700));
        let in_order = [
            restarted_empty,
            master("a", None, 500),
            promoted_in_vain,
            master("a", None, 650),
        ];
        assert!(in_order.is_sorted_by(|a, b| lineage.position(a) < lineage.position(b)));
    }
}
