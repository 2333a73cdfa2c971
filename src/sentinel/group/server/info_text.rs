//! Reading the text of INFO into a report.

use std::time::Duration;

use super::report::{DEFAULT_PRIORITY, Listed, MAX_REPLICAS, ReplicationLink, Report, Upstream};
use crate::config::{self, Address, RunId};
use crate::sentinel::context::Instant;
use crate::sentinel::link::{address, number};

/// The values of the lines that matter, as they stand.
#[derive(Default)]
struct Fields<'a> {
    run_id: &'a [u8],
    role: &'a [u8],
    loading: &'a [u8],
    aof_enabled: &'a [u8],
    aof_base_size: &'a [u8],
    aof_current_size: &'a [u8],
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
    read_only: &'a [u8],
    replica_offset: &'a [u8],
    master_offset: &'a [u8],
    replid: &'a [u8],
    replid2: &'a [u8],
    second_offset: &'a [u8],
    backlog_first_byte: &'a [u8],
    has_failed_to_save: bool,
    is_shutting_down: bool,
    failover_state: &'a [u8],
    version: &'a [u8],
    last_fork_micros: &'a [u8],
    maxmemory: &'a [u8],
    has_lasting_keys: bool,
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
            stream_offset: number(fields.master_offset),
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
            has_logged_commands: fields.has_logged_commands(),
            has_failed_to_save: fields.has_failed_to_save,
            is_shutting_down: fields.is_shutting_down,
            is_failing_over: !matches!(fields.failover_state, b"" | b"no-failover"),
            version: version(fields.version),
            last_fork: number(fields.last_fork_micros).map(Duration::from_micros),
            has_memory_limit: number(fields.maxmemory).is_some_and(|bytes: u64| bytes > 0),
            has_only_expiring_keys: fields.keys() > Some(0) && !fields.has_lasting_keys,
            requires_replicas: fields.requires_replicas,
            replicas: fields.replicas,
        })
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
            b"aof_current_size" => self.aof_current_size = value,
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
            b"slave_read_only" => self.read_only = value,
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
            b"shutdown_in_milliseconds" => self.is_shutting_down = true,
            b"master_failover_state" => self.failover_state = value,
            b"redis_version" => self.version = value,
            b"latest_fork_usec" => self.last_fork_micros = value,
            b"maxmemory" => self.maxmemory = value,
            _ if is_numbered(b"db") => {
                let keys = named_number(value, b"keys=").unwrap_or(0);
                self.has_lasting_keys |= named_number(value, b"expires=") != Some(keys);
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

    /// From Redis 7 on, even a new file begins with a snapshot.
    fn has_logged_commands(&self) -> bool {
        let size_of_snapshot = match version(self.version) >= Some((7, 0)) {
            true => number::<u64>(self.aof_base_size),
            false => None,
        };
        number(self.aof_current_size) > size_of_snapshot.or(Some(0))
    }

    fn started_empty(&self) -> Option<bool> {
        let keys = self.keys()?;
        let loaded = number::<u64>(self.keys_loaded);
        let has_append_log = self.aof_enabled == b"1";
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
            takes_writes: self.read_only == b"0",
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
    let host = parts.next()?;
    let port = parts.next()?;
    let address = address(
        host.strip_prefix(b"ip=").unwrap_or(host),
        port.strip_prefix(b"port=").unwrap_or(port),
    )?;
    Some(Listed {
        address,
        offset: named_number(value, b"offset="),
        lag: named_number(value, b"lag="),
        is_online: parts.all(|part| !part.starts_with(b"state=") || part == b"state=online"),
    })
}

/// Reads one of `name=1,other=2`.
fn named_number(list: &[u8], name: &[u8]) -> Option<u64> {
    let mut parts = list.split(|&byte| byte == b',');
    parts.find_map(|part| number(part.strip_prefix(name)?))
}

fn version(text: &[u8]) -> Option<(u8, u8)> {
    let mut parts = text.split(|&byte| byte == b'.').map(number);
    parts.next()?.zip(parts.next()?)
}

fn history_id(text: &[u8]) -> Option<RunId> {
    RunId::parse(text).filter(|_| text.iter().any(|&digit| digit != b'0'))
}
