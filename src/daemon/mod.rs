//! Everything with a side effect.

pub mod cli;
pub mod log;
pub mod process;
pub mod store;
