//! Decisions. Nothing here does I/O, reads a clock or draws on a global random source.

mod effect;
mod time;

pub use effect::{ConnectionId, Effect, Event, SaveTicket, ScriptEnd, ScriptId};
pub use time::Instant;
