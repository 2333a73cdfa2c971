//! The core's notion of time, which its driver supplies.

use std::ops::{Add, Sub};
use std::time::Duration;

/// A moment on a monotonic clock that keeps counting while the machine is suspended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant {
    micros: u64,
}

impl Instant {
    pub const ORIGIN: Self = Self { micros: 0 };
    pub(crate) const NEVER: Self = Self { micros: u64::MAX };

    pub fn since_origin(self) -> Duration {
        Duration::from_micros(self.micros)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    /// Saturates, because periods come from users.
    fn add(self, span: Duration) -> Self {
        let micros = span
            .as_secs()
            .saturating_mul(1_000_000)
            .saturating_add(span.subsec_micros().into());
        Self {
            micros: self.micros.saturating_add(micros),
        }
    }
}

impl Sub for Instant {
    type Output = Duration;

    /// Zero if `earlier` is the later one.
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_micros(self.micros.saturating_sub(earlier.micros))
    }
}

pub const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// The pause before asking again about something that has been awaited for `waited`: quick at first, then slower.
pub fn widening_pause(waited: Duration, shortest: Duration, longest: Duration) -> Duration {
    (waited / 2).max(shortest).min(longest)
}
