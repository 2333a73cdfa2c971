//! Lets the requests of a crowd of clients gather, so that they share a wake-up.
//!
//! Going to sleep and being woken costs about as much as answering a look-up, and the client that does the waking
//! pays too. A lone client, or a few, are never kept waiting.

use std::cell::Cell;
use std::time::Duration;

use super::clock;
use crate::sentinel::Instant;

/// This many different clients within one window are a crowd.
const CROWD: u32 = 24;
const WINDOW: Duration = Duration::from_millis(2);
/// A wake-up that has served this many was shared well enough.
const FULL_BATCH: u32 = 12;
const PAUSE: Duration = Duration::from_micros(100);

thread_local! {
    /// The runtime's hook cannot borrow anything from its thread.
    static CENSUS: Cell<Census> = Cell::default();
}

#[derive(Clone, Copy, Default)]
struct Census {
    window_start: Instant,
    clients: u32,
    clients_before: u32,
    batch: u32,
}

impl Census {
    fn count(&mut self, last_served: Instant, now: Instant) {
        if now - self.window_start >= WINDOW {
            let is_adjacent = now - self.window_start < WINDOW * 2;
            self.clients_before = if is_adjacent { self.clients } else { 0 };
            (self.window_start, self.clients) = (now, 0);
        }
        self.clients += u32::from(last_served < self.window_start);
        self.batch += 1;
    }

    fn wants_pause(&mut self, now: impl FnOnce() -> Instant) -> bool {
        let batch = std::mem::take(&mut self.batch);
        (1..FULL_BATCH).contains(&batch)
            && self.clients.max(self.clients_before) >= CROWD
            && now() - self.window_start < WINDOW * 2
    }
}

pub fn count_client(last_served: &mut Instant, now: Instant) {
    let mut census = CENSUS.get();
    census.count(std::mem::replace(last_served, now), now);
    CENSUS.set(census);
}

/// Called when the event loop has nothing left to do.
pub fn let_gather() {
    let mut census = CENSUS.get();
    if census.wants_pause(clock::now) {
        std::thread::sleep(PAUSE);
    }
    CENSUS.set(census);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the loop ever pauses, when `clients` take turns `gap` microseconds apart, `batch` to a wake-up.
    fn pauses(clients: usize, gap: u64, batch: usize) -> bool {
        let (mut census, mut last_served) = (Census::default(), vec![Instant::ORIGIN; clients]);
        (1..1000).any(|request| {
            let now = Instant::ORIGIN + Duration::from_micros(1_000_000 + request as u64 * gap);
            census.count(
                std::mem::replace(&mut last_served[request % clients], now),
                now,
            );
            request % batch == 0 && census.wants_pause(|| now)
        })
    }

    #[test]
    fn only_a_crowd_that_trickles_in_is_kept_waiting() {
        assert!(pauses(50, 20, 1));
        assert!(!pauses(8, 20, 1), "a few busy clients");
        assert!(!pauses(50, 500, 1), "many idle clients");
        assert!(!pauses(50, 20, 25), "a loop that is busy");
    }
}
