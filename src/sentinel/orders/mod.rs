//! The ways to act, once each. Each reports what the other side has confirmed, and when.

mod write_pause;

pub use write_pause::{Holder, LONG_LEASE, Pause, WritePauses, short_lease};
