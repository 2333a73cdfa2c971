//! A server in the role of a replica.

use super::Instant;
use super::report::{DEFAULT_PRIORITY, Role};
use super::server::Server;

/// How far a replica has got in following the one that was promoted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Repointing {
    Sent { at: Instant },
    Syncing,
    Done,
}

pub(super) struct Replica {
    pub server: Server,
    /// Forgotten by `SENTINEL RESET`. It shows nowhere, but can still be promoted if the master dies before it
    /// has listed its replicas again.
    pub hidden: bool,
    pub repointing: Option<Repointing>,
    /// When it began to name the master that it names now.
    pub following_since: Instant,
    /// The master was at this address until a switch.
    pub former_master: bool,
    /// It has not been seen following the new master since a switch.
    pub left_behind: bool,
    /// When it was first seen in a wrong role that it still has.
    pub astray_since: Option<Instant>,
    /// It would have been told to follow the master by now, if a majority had confirmed that master.
    pub majority_awaited_until: Option<Instant>,
}

impl Replica {
    pub fn new(mut server: Server, now: Instant) -> Self {
        server.role = Role::Replica;
        server.role_since = now;
        // As in stock, what a former master said as a replica no longer counts.
        (server.was_replica_at, server.priority) = (None, DEFAULT_PRIORITY);
        Self {
            server,
            hidden: false,
            repointing: None,
            following_since: now,
            former_master: false,
            left_behind: false,
            astray_since: None,
            majority_awaited_until: None,
        }
    }
}
