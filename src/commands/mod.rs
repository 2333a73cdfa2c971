//! Serves clients: one table of commands, their handlers, and the state of each connection.
//!
//! Nothing here does I/O. The listener, or a simulator, hands bytes to [`Server::receive`] and takes bytes from
//! [`Server::output`].

mod acl;
mod call;
mod client;
mod command;
mod connection;
mod connections;
mod dispatch;
mod eviction;
mod host;
mod info;
mod outbox;
mod pubsub;
mod sentinel;
mod server;
mod session;
mod stats;
mod subscriptions;
mod table;
#[cfg(test)]
mod tests;

pub use acl::acl_catalogue;
pub use call::{Call, Failure, JobId, Outcome};
pub use connections::{ClientState, Refusal};
pub use host::{CpuTime, Host, NullHost, ProcessFacts};
pub use sentinel::OWN_SUBCOMMANDS;
pub use server::{Server, Settings, Task};
pub use session::{Client, ClientId, Origin};
pub use table::{COMMANDS, Command, Handler};

/// The Redis release whose Sentinel clients and tools should take us for.
pub const REDIS_VERSION: &str = "7.2.4";
/// The same, under a `valkey-` name.
pub const VALKEY_VERSION: &str = "9.0.0";
