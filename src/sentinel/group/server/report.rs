//! What a server says about itself in INFO. What it leaves out is `None`.

use std::time::Duration;

use crate::config::{Address, RunId};
use crate::resp::Frame;
use crate::sentinel::context::Instant;
use crate::sentinel::link::host_and_port;

/// The most replicas that one master learns of.
pub const MAX_REPLICAS: usize = 512;
pub const DEFAULT_PRIORITY: u32 = 100;
/// A server that is told to follow this port reaches nobody, and keeps its data and its offset.
pub const NO_PORT: u16 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Master,
    Replica,
}

impl Role {
    pub fn wire_name(self) -> &'static str {
        match self {
            Self::Master => "master",
            Self::Replica => "slave",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplicationLink {
    Up,
    DownFor(Duration),
    NeverUp,
    /// The server does not say for how long.
    Down,
}

impl ReplicationLink {
    pub fn is_up(self) -> bool {
        self == Self::Up
    }

    pub fn down_millis(self) -> i64 {
        match self {
            Self::Up | Self::Down => 0,
            Self::DownFor(span) => span.as_millis().try_into().unwrap_or(i64::MAX),
            Self::NeverUp => -1000,
        }
    }
}

/// The part of a report that only a replica has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Upstream {
    pub address: Address,
    pub link: ReplicationLink,
    /// How long ago anything came from its master.
    pub heard_ago: Option<Duration>,
    pub priority: u32,
    pub announced: bool,
    /// `replica-read-only` is off.
    pub takes_writes: bool,
}

/// A master's line about one of its replicas.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listed {
    pub address: Address,
    /// The offset that it has confirmed.
    pub offset: Option<u64>,
    pub lag: Option<u64>,
    /// One that is not has a lag of 0, whether the master hears it or not.
    pub is_online: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Report {
    /// When it was asked for. It describes some moment between then and `received`.
    pub(crate) requested: Instant,
    pub(crate) received: Instant,
    pub(crate) run_id: Option<RunId>,
    /// `None` for a master.
    pub(crate) upstream: Option<Upstream>,
    pub(crate) replicas: Vec<Listed>,
    pub(crate) requires_replicas: bool,
    pub(crate) history: Option<RunId>,
    /// The history that this one branched from, and the last offset that they share.
    pub(crate) parent: Option<(RunId, u64)>,
    pub(crate) offset: Option<u64>,
    /// Unlike `offset`, it stays with the data while a full sync is awaited.
    pub(crate) stream_offset: Option<u64>,
    /// The lowest offset from which a replica could resume without a full sync.
    pub(crate) backlog_start: Option<u64>,
    pub(crate) keys: Option<u64>,
    pub(crate) uptime: Option<Duration>,
    /// Whether this process found no data to load.
    pub(crate) started_empty: Option<bool>,
    /// How many commands it has answered with `READONLY`.
    pub(crate) refused_writes: Option<u64>,
    pub(crate) loading: bool,
    pub(crate) has_append_log: Option<bool>,
    /// Its append-only file holds commands, so it is not a new one.
    pub(crate) has_logged_commands: bool,
    /// Its last snapshot, or its last write to the append-only file, failed.
    pub(crate) has_failed_to_save: bool,
    pub(crate) is_shutting_down: bool,
    /// Its own `FAILOVER` command is under way.
    pub(crate) is_failing_over: bool,
    /// Major and minor, of the Redis that it is or stands in for.
    pub(crate) version: Option<(u8, u8)>,
    pub(crate) last_fork: Option<Duration>,
    pub(crate) has_memory_limit: bool,
    /// It has keys, and each of them expires.
    pub(crate) has_only_expiring_keys: bool,
}

impl Report {
    pub(crate) fn role(&self) -> Role {
        if self.upstream.is_some() {
            Role::Replica
        } else {
            Role::Master
        }
    }

    pub(crate) fn is_master(&self) -> bool {
        self.upstream.is_none()
    }

    /// Whether a reply to `ROLE` shows another role, or a replica that is not listed here.
    pub(crate) fn is_outdated_by(&self, role: &[Frame]) -> bool {
        let is_new = |replica: &Frame| match replica {
            Frame::Array(parts) => match parts.as_slice() {
                [Frame::BulkString(host), Frame::BulkString(port), ..] => host_and_port(host, port)
                    .is_some_and(|(host, port)| {
                        let mut listed = self.replicas.iter().map(|listed| &listed.address);
                        !listed.any(|address| address.port == port && address.host == host)
                    }),
                _ => false,
            },
            _ => false,
        };
        match role {
            [Frame::BulkString(name), _, Frame::Array(replicas)] if &name[..] == b"master" => {
                !self.is_master() || replicas.iter().take(MAX_REPLICAS).any(is_new)
            }
            [Frame::BulkString(name), ..] => {
                self.is_master() && matches!(&name[..], b"slave" | b"replica")
            }
            _ => false,
        }
    }

    /// How far it has got in `history`, which is its own or the one that it branched from.
    pub(crate) fn offset_in(&self, history: Option<RunId>) -> Option<u64> {
        let branch = self.parent.filter(|&(parent, _)| Some(parent) == history);
        let own = self.offset.filter(|_| self.history == history);
        own.or(branch.map(|(_, offset)| offset))
    }

    /// It has paused its writes itself, and still answers a new connection.
    pub(crate) fn holds_up_writes(&self) -> bool {
        self.is_shutting_down || self.is_failing_over
    }

    pub(crate) fn has_keys(&self) -> bool {
        self.keys.is_some_and(|keys| keys > 0)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.keys == Some(0)
    }

    /// It is a replica of nowhere.
    pub(crate) fn is_detached(&self) -> bool {
        self.upstream
            .as_ref()
            .is_some_and(|it| it.address.port == NO_PORT)
    }

    pub(crate) fn is_linked(&self) -> bool {
        self.upstream
            .as_ref()
            .is_some_and(|upstream| upstream.link.is_up())
    }
}
