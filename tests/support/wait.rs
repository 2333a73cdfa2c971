//! Waiting for conditions.

use std::fmt::Debug;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// How long a condition may take. Only a failing test waits this long.
pub const PATIENCE: Duration = seconds(40);

const FIRST_PAUSE: Duration = millis(2);
const LONGEST_PAUSE: Duration = millis(50);

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// The first value that `probe` gives within `limit`.
pub fn poll<T>(limit: Duration, mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    let mut pause = FIRST_PAUSE;
    loop {
        let last_try = start.elapsed() >= limit;
        let found = probe();
        if found.is_some() || last_try {
            return found;
        }
        sleep(pause);
        pause = (pause * 2).min(LONGEST_PAUSE);
    }
}

#[track_caller]
pub fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    let Some(found) = poll(PATIENCE, probe) else {
        panic!("not within {PATIENCE:?}: {what}");
    };
    found
}

#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    wait_within(PATIENCE, what, condition);
}

/// For an outcome that must not have come from some slower fallback.
#[track_caller]
pub fn wait_within(limit: Duration, what: &str, mut condition: impl FnMut() -> bool) {
    let held = poll(limit, || condition().then_some(())).is_some();
    assert!(held, "not within {limit:?}: {what}");
}

/// Like [`wait_until`], and a failure shows the last value seen.
#[track_caller]
pub fn wait_eq<T: PartialEq<U> + Debug, U: Debug>(
    what: &str,
    expected: U,
    mut probe: impl FnMut() -> T,
) {
    if poll(PATIENCE, || (probe() == expected).then_some(())).is_none() {
        assert_eq!(probe(), expected, "not within {PATIENCE:?}: {what}");
    }
}

/// For what must not happen: checks `condition` throughout `span`.
#[track_caller]
pub fn holds_for(span: Duration, what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    let broken = poll(span, || (!condition()).then(|| start.elapsed()));
    assert!(
        broken.is_none(),
        "no longer true after {:?}: {what}",
        broken.unwrap_or_default()
    );
}
