//! What the core asks its driver to do.

use std::net::SocketAddr;

use crate::config::{LogLevel, SentinelConfig};

/// One attempt to connect, and the connection that comes of it. Never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(pub u64);

/// One run of a script.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ScriptId(pub u64);

/// Names the state as it was after some change, so that a caller can wait until that much is on disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct SaveTicket(pub(super) u64);

#[derive(Debug)]
pub enum Effect {
    /// Answered by `handle_connected`, `handle_closed` or `handle_unreachable`.
    /// The core gives up on a slow attempt by itself.
    Connect {
        connection: ConnectionId,
        address: SocketAddr,
    },
    /// Everything that is due on an established connection, as one write.
    Send {
        connection: ConnectionId,
        bytes: Vec<u8>,
    },
    /// What arrives on this connection from now on may wait for the next `handle_timeout`, to share a wake-up.
    ReadAtTicks {
        connection: ConnectionId,
    },
    /// Ends a connection or an attempt. Needs no answer; later inputs about it are ignored.
    Close {
        connection: ConnectionId,
    },
    /// Answered by `handle_resolved`. There is one look-up per name at a time.
    Resolve {
        host: String,
    },
    /// Answered by `handle_saved`. There is one save at a time.
    Save(Box<SentinelConfig>),
    /// To be logged, and published on the channel of its name.
    Event(Event),
    Log {
        level: LogLevel,
        text: String,
    },
    /// Answered by `handle_script_started` if it starts, and always by `handle_script_ended`. Scripts are to start in
    /// the order of these effects.
    RunScript {
        script: ScriptId,
        argv: Vec<String>,
    },
    KillScript {
        script: ScriptId,
    },
    /// Ends the process at once, as `SENTINEL SIMULATE-FAILURE` asked.
    Exit {
        code: u8,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub level: LogLevel,
    pub name: &'static str,
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ScriptEnd {
    Exited(i32),
    Signalled(i32),
    /// It could not be started, for this reason.
    NotStarted(String),
    /// The same, for a reason that will pass.
    Postponed(String),
}
