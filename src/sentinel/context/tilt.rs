//! What a stall of this process does to its trust in its own timing.

use std::time::Duration;

use super::Context;
use super::time::{Instant, millis};
use crate::config::LogLevel;

/// After a gap this long, replies may be waiting unread, and their senders must not be blamed for it.
const HICCUP: Duration = millis(200);
const TIME_TO_READ: Duration = millis(10);

/// TILT lasts until the ticks have been regular for this long, which also lets the hellos in that had piled up.
const CALM: Duration = millis(500);

#[derive(Default)]
pub struct Tilt {
    since: Option<Instant>,
    count: u64,
    reading_until: Instant,
}

impl Tilt {
    pub fn since(&self) -> Option<Instant> {
        self.since
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn is_on(&self) -> bool {
        self.since.is_some()
    }
}

impl Context {
    /// Takes note of the time between two ticks. True if that enters TILT.
    pub fn note_tick_gap(&mut self, gap: Duration) -> bool {
        if gap > HICCUP {
            self.tilt.reading_until = self.now + TIME_TO_READ;
        }
        let stalled = gap > self.periods.tilt_trigger;
        if stalled {
            self.tilt.since = Some(self.now);
            self.tilt.count += 1;
            self.event(LogLevel::Warning, "+tilt", "#tilt mode entered".into());
        }
        stalled
    }

    /// True if TILT has just ended. `is_all_heard` says whether everyone has been heard afresh since the stall.
    pub fn end_tilt_if_due(&mut self, is_all_heard: bool) -> bool {
        let is_over = is_all_heard && self.now >= self.tilt.reading_until + CALM;
        let is_due = |since: &mut Instant| is_over || self.now - *since >= self.periods.tilt;
        let ended = self.tilt.since.take_if(is_due).is_some();
        if ended {
            self.event(LogLevel::Warning, "-tilt", "#tilt mode exited".into());
        }
        ended
    }

    /// From when the replies that piled up during the last gap between ticks have been read.
    pub fn caught_up_at(&self) -> Instant {
        self.tilt.reading_until
    }

    pub fn may_act(&self) -> bool {
        !self.tilt.is_on() && self.now >= self.caught_up_at()
    }
}
