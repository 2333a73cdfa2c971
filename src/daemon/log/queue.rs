//! Lines on their way to the log's thread. Adding one never waits for the disk.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::format::Record;

/// The most memory that waiting lines may take. Past it, lines are dropped and counted.
const MAX_QUEUED_BYTES: usize = 8 << 20;

pub(super) struct Queue {
    state: Mutex<State>,
    filled: Condvar,
    emptied: Condvar,
}

struct State {
    records: Vec<Record>,
    bytes: usize,
    dropped: u64,
    is_writing: bool,
}

impl Queue {
    pub const fn new() -> Self {
        Self {
            state: Mutex::new(State {
                records: Vec::new(),
                bytes: 0,
                dropped: 0,
                is_writing: false,
            }),
            filled: Condvar::new(),
            emptied: Condvar::new(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn push(&self, record: Record) {
        let mut state = self.lock();
        if state.bytes >= MAX_QUEUED_BYTES {
            state.dropped += 1;
            return;
        }
        state.bytes += size_of::<Record>() + record.message.as_str().len();
        state.records.push(record);
        let writer_sleeps = state.records.len() == 1 && !state.is_writing;
        drop(state);
        if writer_sleeps {
            self.filled.notify_one();
        }
    }

    /// Waits for lines, and hands over all that there are with the number that were dropped after them.
    pub fn drain(&self, write: impl FnOnce(Vec<Record>, u64)) {
        let waited = self
            .filled
            .wait_while(self.lock(), |state| state.records.is_empty());
        let mut state = waited.unwrap_or_else(PoisonError::into_inner);
        let records = std::mem::take(&mut state.records);
        let dropped = std::mem::take(&mut state.dropped);
        state.bytes = 0;
        state.is_writing = true;
        drop(state);
        write(records, dropped);
        self.lock().is_writing = false;
        self.emptied.notify_all();
    }

    pub fn wait_until_empty(&self, patience: Duration) {
        let is_busy = |state: &mut State| state.is_writing || !state.records.is_empty();
        drop(
            self.emptied
                .wait_timeout_while(self.lock(), patience, is_busy),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::LogLevel;

    #[test]
    fn a_full_queue_counts_what_it_drops_and_then_recovers() {
        let queue = Queue::new();
        let push = || {
            queue.push(Record {
                time: std::time::SystemTime::UNIX_EPOCH,
                level: LogLevel::Notice,
                message: Default::default(),
            });
        };
        let room = MAX_QUEUED_BYTES.div_ceil(size_of::<Record>());
        (0..room + 5).for_each(|_| push());
        queue.drain(|records, dropped| assert_eq!((records.len(), dropped), (room, 5)));
        push();
        queue.drain(|records, dropped| assert_eq!((records.len(), dropped), (1, 0)));
    }
}
