//! The commands, one file or folder for each family. `table.rs` lists them.

pub(super) mod acl;
pub(super) mod client;
pub(super) mod command;
pub(super) mod connection;
pub(super) mod info;
pub(super) mod pubsub;
pub(super) mod sentinel;
