//! Serves clients: one table of commands, their handlers, and the state of each connection.
//!
//! Nothing here does I/O. The listener, or a simulator, hands bytes to [`Server::receive`] and takes bytes from
//! [`Server::output`].

mod call;
mod clients;
mod dispatch;
mod handlers;
mod host;
mod server;
mod stats;
mod table;
#[cfg(test)]
mod tests;

pub use call::{Call, Failure, JobId, Outcome};
pub use clients::lifecycle::{ClientState, Refusal};
pub use clients::peer_places::connections_beyond_maxclients;
pub use clients::{Client, ClientId, Origin};
pub use handlers::acl::acl_catalogue;
pub use handlers::sentinel::OWN_SUBCOMMANDS;
pub use host::{CpuTime, Host, NullHost, ProcessFacts};
pub use server::{Server, Settings, Task};
pub use table::{COMMANDS, Command, Handler};

/// The Redis release whose Sentinel clients and tools should take us for.
pub const REDIS_VERSION: &str = "7.2.4";
/// The same, under a `valkey-` name.
pub const VALKEY_VERSION: &str = "9.0.0";
