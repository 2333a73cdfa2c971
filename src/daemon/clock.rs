//! The time that the core is told.

use nix::time::{ClockId, clock_gettime};

use crate::sentinel::Instant;

/// Linux's plain monotonic clock stops while the machine is suspended, which would hide the gap from TILT.
#[cfg(any(target_os = "linux", target_os = "android"))]
const CLOCK: ClockId = ClockId::CLOCK_BOOTTIME;
#[cfg(not(any(target_os = "linux", target_os = "android")))]
const CLOCK: ClockId = ClockId::CLOCK_MONOTONIC;

pub fn now() -> Instant {
    let since_boot = clock_gettime(CLOCK).expect("the kernel has a monotonic clock");
    Instant::ORIGIN + since_boot.into()
}
