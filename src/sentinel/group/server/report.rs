//! What a server says about itself in INFO. What it leaves out is `None`.

use std::time::Duration;

use crate::config::{self, Address, RunId};
use crate::resp::Frame;
use crate::sentinel::context::Instant;
use crate::sentinel::link::{address, host_and_port, number};

/// The most replicas that one master learns of.
pub const MAX_REPLICAS: usize = 512;
pub const DEFAULT_PRIORITY: u32 = 100;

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
}

/// A master's line about one of its replicas.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listed {
    pub address: Address,
    /// The offset that it has confirmed.
    pub offset: Option<u64>,
    pub lag: Option<u64>,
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
    /// Its last snapshot, or its last write to the append-only file, failed.
    pub(crate) has_failed_to_save: bool,
}

/// The values of the lines that matter, as they stand.
#[derive(Default)]
struct Fields<'a> {
    run_id: &'a [u8],
    role: &'a [u8],
    loading: &'a [u8],
    aof_enabled: &'a [u8],
    aof_base_size: &'a [u8],
    keys_loaded: &'a [u8],
    unsaved_changes: &'a [u8],
    uptime: &'a [u8],
    last_io_seconds: &'a [u8],
    master_host: &'a [u8],
    master_port: &'a [u8],
    link_status: &'a [u8],
    link_down_seconds: &'a [u8],
    priority: &'a [u8],
    announced: &'a [u8],
    replica_offset: &'a [u8],
    master_offset: &'a [u8],
    replid: &'a [u8],
    replid2: &'a [u8],
    second_offset: &'a [u8],
    backlog_first_byte: &'a [u8],
    has_failed_to_save: bool,
    replicas: Vec<Listed>,
    requires_replicas: bool,
    has_keyspace: bool,
    has_errorstats: bool,
    readonly_errors: &'a [u8],
    /// The sum over the databases that are listed.
    listed_keys: Option<u64>,
}

impl Report {
    /// `None` unless the text names a role that a data server can have.
    pub fn parse(text: &[u8], requested: Instant, received: Instant) -> Option<Self> {
        let fields = Fields::read(text);
        let upstream = match fields.role {
            b"master" => None,
            b"slave" | b"replica" => Some(fields.upstream()),
            _ => return None,
        };
        let shared_up_to = number::<u64>(fields.second_offset).map(|next| next.saturating_sub(1));
        Some(Self {
            requested,
            received,
            run_id: RunId::parse(fields.run_id),
            history: history_id(fields.replid),
            parent: history_id(fields.replid2).zip(shared_up_to),
            offset: number(fields.replica_offset).or(number(fields.master_offset)),
            backlog_start: number::<u64>(fields.backlog_first_byte)
                .and_then(|first| first.checked_sub(1)),
            upstream,
            keys: fields.keys(),
            uptime: number(fields.uptime).map(Duration::from_secs),
            started_empty: fields.started_empty(),
            refused_writes: named_number(fields.readonly_errors, b"count=")
                .or(fields.has_errorstats.then_some(0)),
            loading: fields.loading == b"1",
            has_append_log: number::<u8>(fields.aof_enabled).map(|flag| flag == 1),
            has_failed_to_save: fields.has_failed_to_save,
            requires_replicas: fields.requires_replicas,
            replicas: fields.replicas,
        })
    }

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

    pub(crate) fn has_keys(&self) -> bool {
        self.keys.is_some_and(|keys| keys > 0)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.keys == Some(0)
    }

    pub(crate) fn is_linked(&self) -> bool {
        self.upstream
            .as_ref()
            .is_some_and(|upstream| upstream.link.is_up())
    }
}

impl<'a> Fields<'a> {
    fn read(text: &'a [u8]) -> Self {
        let mut fields = Self::default();
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', text).chain([text.len()]) {
            let line = &text[start..end];
            start = end + 1;
            fields.has_keyspace |= line.starts_with(b"# Keyspace");
            fields.has_errorstats |= line.starts_with(b"# Errorstats");
            if let Some(b'a' | b'd' | b'e' | b'l' | b'm' | b'r' | b's' | b'u') = line.first()
                && let Some(colon) = memchr::memchr(b':', line)
            {
                fields.note(&line[..colon], line[colon + 1..].trim_ascii_end());
            }
        }
        fields
    }

    fn note(&mut self, key: &[u8], value: &'a [u8]) {
        let is_numbered = |prefix: &[u8]| {
            key.strip_prefix(prefix)
                .and_then(<[u8]>::first)
                .is_some_and(u8::is_ascii_digit)
        };
        match key {
            b"run_id" => self.run_id = value,
            b"min_slaves_good_slaves" => self.requires_replicas = true,
            b"role" => self.role = value,
            b"loading" => self.loading = value,
            b"aof_enabled" => self.aof_enabled = value,
            b"aof_base_size" => self.aof_base_size = value,
            b"rdb_last_load_keys_loaded" => self.keys_loaded = value,
            b"rdb_changes_since_last_save" => self.unsaved_changes = value,
            b"uptime_in_seconds" => self.uptime = value,
            b"master_last_io_seconds_ago" => self.last_io_seconds = value,
            b"errorstat_READONLY" => self.readonly_errors = value,
            b"master_host" => self.master_host = value,
            b"master_port" => self.master_port = value,
            b"master_link_status" => self.link_status = value,
            b"master_link_down_since_seconds" => self.link_down_seconds = value,
            b"slave_priority" => self.priority = value,
            b"replica_announced" => self.announced = value,
            b"slave_repl_offset" => self.replica_offset = value,
            b"master_repl_offset" => self.master_offset = value,
            b"master_replid" => self.replid = value,
            b"master_replid2" => self.replid2 = value,
            b"second_repl_offset" => self.second_offset = value,
            b"repl_backlog_first_byte_offset" => self.backlog_first_byte = value,
            b"rdb_last_bgsave_status" | b"aof_last_write_status" => {
                self.has_failed_to_save |= value == b"err"
            }
            _ if is_numbered(b"db") => {
                let keys = named_number(value, b"keys=").unwrap_or(0);
                self.listed_keys = Some(keys.saturating_add(self.listed_keys.unwrap_or(0)));
            }
            _ if is_numbered(b"slave") && self.replicas.len() < MAX_REPLICAS => {
                self.replicas.extend(listed_replica(value))
            }
            _ => {}
        }
    }

    /// Redis lists no empty database. Kvrocks lists one with `keys=0` until someone has counted them.
    fn keys(&self) -> Option<u64> {
        match self.listed_keys {
            _ if self.loading == b"1" => None,
            None => self.has_keyspace.then_some(0),
            Some(keys) => (keys > 0).then_some(keys),
        }
    }

    fn started_empty(&self) -> Option<bool> {
        let keys = self.keys()?;
        let (loaded, has_append_log) = (number::<u64>(self.keys_loaded), self.aof_enabled == b"1");
        let is_more_than_written =
            number(self.unsaved_changes).is_some_and(|changes: u64| keys > changes);
        let has_log_base = number(self.aof_base_size).is_some_and(|size: u64| size > 0);
        match loaded {
            _ if keys == 0 => Some(true),
            // The count leaves out what the commands in an append-only file bring back.
            Some(0) if !has_append_log => Some(true),
            Some(1..) => Some(false),
            _ => (has_log_base || is_more_than_written).then_some(false),
        }
    }

    fn upstream(&self) -> Upstream {
        let link = match (self.link_status, number(self.link_down_seconds)) {
            (b"up", _) => ReplicationLink::Up,
            (_, Some(seconds)) => ReplicationLink::DownFor(Duration::from_secs(seconds)),
            _ if self.link_down_seconds == b"-1" => ReplicationLink::NeverUp,
            _ => ReplicationLink::Down,
        };
        let host = std::str::from_utf8(self.master_host)
            .ok()
            .filter(|host| config::is_valid_host(host));
        Upstream {
            address: Address::new(host.unwrap_or("?"), number(self.master_port).unwrap_or(0)),
            link,
            heard_ago: number(self.last_io_seconds).map(Duration::from_secs),
            priority: number(self.priority).unwrap_or(DEFAULT_PRIORITY),
            announced: self.announced != b"0",
        }
    }
}

/// Reads `ip=HOST,port=PORT,…`, or the `HOST,PORT,STATE` of old servers.
fn listed_replica(value: &[u8]) -> Option<Listed> {
    let mut parts = value.split(|&byte| byte == b',');
    // Valkey's second connection for a full sync may show an address that the replica does not announce.
    if parts.clone().any(|part| part == b"type=rdb-channel") {
        return None;
    }
    let (host, port) = (parts.next()?, parts.next()?);
    let address = address(
        host.strip_prefix(b"ip=").unwrap_or(host),
        port.strip_prefix(b"port=").unwrap_or(port),
    )?;
    Some(Listed {
        address,
        offset: named_number(value, b"offset="),
        lag: named_number(value, b"lag="),
    })
}

/// Reads one of `name=1,other=2`.
fn named_number(list: &[u8], name: &[u8]) -> Option<u64> {
    let mut parts = list.split(|&byte| byte == b',');
    parts.find_map(|part| number(part.strip_prefix(name)?))
}

fn history_id(text: &[u8]) -> Option<RunId> {
    RunId::parse(text).filter(|_| text.iter().any(|&digit| digit != b'0'))
}
