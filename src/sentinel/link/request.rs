//! What a pending reply answers.

use crate::sentinel::context::{Instant, MasterId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// Nothing depends on the reply.
    Notice,
    Auth,
    Ping,
    Info,
    Role,
    Hello,
    Subscribe,
    RoleChange(Part),
    /// Of writes, for this long.
    Pause {
        millis: u32,
    },
    Unpause,
    Identify,
    Poll(Subject, Topic),
    Probe(Probe),
}

/// What a peer is asked about a master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    Opinion,
    LastVote,
    Status,
    Paused,
    Forgotten,
    Appointment,
    Relay,
}

/// A command of an order to change roles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Begin,
    Follow,
    /// `REPLICAOF`, for a server that refuses `SLAVEOF`.
    FollowByNewName,
    Rewrite,
    KillClients,
    Commit,
    /// The last command of an order that is no transaction.
    End,
}

impl Part {
    pub fn label(self) -> &'static str {
        match self {
            Self::Begin => "MULTI",
            Self::Follow => "SLAVEOF",
            Self::FollowByNewName => "REPLICAOF",
            Self::Rewrite => "CONFIG REWRITE",
            Self::KillClients => "CLIENT KILL",
            Self::Commit => "EXEC",
            Self::End => "PING",
        }
    }
}

/// A question of an inspection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probe {
    Follow,
    FollowByNewName,
    KillClients,
    Pause,
    Snapshots,
    SyncDelay,
}

impl Probe {
    pub const ALL: [Self; 6] = [
        Self::Follow,
        Self::FollowByNewName,
        Self::KillClients,
        Self::Pause,
        Self::Snapshots,
        Self::SyncDelay,
    ];

    /// An order is probed with an argument that no server accepts. One that may give it complains of the argument.
    pub fn words(self) -> &'static [&'static str] {
        match self {
            Self::Follow => &["SLAVEOF", "sentinel-probe", "no-port"],
            Self::FollowByNewName => &["REPLICAOF", "sentinel-probe", "no-port"],
            Self::KillClients => &["CLIENT", "KILL", "TYPE", "sentinel-probe"],
            Self::Pause => &["CLIENT", "PAUSE", "sentinel-probe", "WRITE"],
            Self::Snapshots => &["CONFIG", "GET", "save"],
            Self::SyncDelay => &["CONFIG", "GET", "repl-diskless-sync*"],
        }
    }
}

/// A master at one address. Answers about it are void once it has switched or been reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Topic {
    pub master: MasterId,
    pub generation: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Pending {
    pub request: Request,
    pub sent: Instant,
}
