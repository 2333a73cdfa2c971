//! The parts of the `redis-sentinel` binary.
//!
//! This library is internal. It exists so that the tests can drive the same code as the daemon, and any of it
//! may change in any release. The stable interface is the binary's: commands, events, directives and flags.

pub mod acl;
pub mod admin;
pub mod commands;
pub mod config;
pub mod daemon;
pub mod diagnosis;
pub mod glob;
pub mod resp;
pub mod sentinel;
