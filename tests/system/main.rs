//! The binary among real servers and stock Sentinels, one module a topic.

#[path = "../support/mod.rs"]
pub mod support;

mod harness;
