//! One stand-in's replication state, and its `INFO`.

use std::fmt::{self, Write};
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::Instant;

const ID_DIGITS: usize = 40;
const BACKLOG_BYTES: usize = 1024 * 1024;

/// The `INFO` of a real server, cut around the run id and the replication section.
pub struct InfoTemplate {
    head: String,
    middle: String,
    tail: String,
}

impl InfoTemplate {
    pub fn cut(info: &str) -> Option<Self> {
        let (head, rest) = info.split_once("run_id:")?;
        let (middle, rest) = rest.get(ID_DIGITS..)?.split_once("# Replication\r\n")?;
        let (_, tail) = rest.split_once("\r\n\r\n")?;
        Some(Self {
            head: format!("{head}run_id:"),
            middle: format!("{middle}# Replication\r\n"),
            tail: format!("\r\n{tail}"),
        })
    }
}

#[derive(Clone)]
struct History {
    id: String,
    offset: usize,
    /// The history that this one branched from, and the first offset that they do not share.
    parent: Option<(String, usize)>,
}

pub struct Server {
    pub addr: SocketAddr,
    run_id: String,
    history: History,
    upstream: Option<Upstream>,
}

struct Upstream {
    addr: SocketAddr,
    down_since: Option<Instant>,
}

impl Server {
    pub fn master(addr: SocketAddr) -> Self {
        Self {
            addr,
            run_id: random_id(),
            history: History {
                id: random_id(),
                offset: 0,
                parent: None,
            },
            upstream: None,
        }
    }

    pub fn is_master(&self) -> bool {
        self.upstream.is_none()
    }

    pub fn is_in_sync_with(&self, master: &Self) -> bool {
        let upstream = self.upstream.as_ref();
        upstream.is_some_and(|link| link.addr == master.addr && link.down_since.is_none())
    }

    /// Becomes a replica whose link is down.
    pub fn point_at(&mut self, addr: SocketAddr) {
        let down_since = Some(Instant::now());
        self.upstream = Some(Upstream { addr, down_since });
    }

    pub fn sync_with(&mut self, master: &Self) {
        self.history = master.history.clone();
        self.upstream = Some(Upstream {
            addr: master.addr,
            down_since: None,
        });
    }

    pub fn promote(&mut self) {
        if self.upstream.take().is_some() {
            let parent = std::mem::replace(&mut self.history.id, random_id());
            self.history.parent = Some((parent, self.history.offset + 1));
        }
    }

    pub fn advance(&mut self, bytes: usize) {
        self.history.offset += bytes;
    }

    pub fn write_info(&self, out: &mut String, real: &InfoTemplate, partner: &Self) -> fmt::Result {
        out.extend([&real.head, &self.run_id, &real.middle].map(String::as_str));
        let History { id, offset, parent } = &self.history;
        match &self.upstream {
            Some(upstream) => upstream.write_info(out, *offset)?,
            None => out.push_str("role:master\r\n"),
        }
        if partner.is_in_sync_with(self) {
            let (ip, port) = (partner.addr.ip(), partner.addr.port());
            write!(
                out,
                "connected_slaves:1\r\nslave0:ip={ip},port={port},state=online,offset={offset},lag=0\r\n"
            )?;
        } else {
            out.push_str("connected_slaves:0\r\n");
        }
        let (parent_id, branched_at) = parent
            .as_ref()
            .map_or(("", -1), |(id, offset)| (id, *offset as i64));
        let backlog = BACKLOG_BYTES.min(*offset);
        write!(
            out,
            "master_failover_state:no-failover\r\nmaster_replid:{id}\r\n\
             master_replid2:{parent_id:0>ID_DIGITS$}\r\nmaster_repl_offset:{offset}\r\n\
             second_repl_offset:{branched_at}\r\nrepl_backlog_active:1\r\n\
             repl_backlog_size:{BACKLOG_BYTES}\r\nrepl_backlog_first_byte_offset:{}\r\n\
             repl_backlog_histlen:{backlog}\r\n{}",
            offset - backlog + 1,
            real.tail
        )
    }
}

impl Upstream {
    fn write_info(&self, out: &mut String, offset: usize) -> fmt::Result {
        let (ip, port) = (self.addr.ip(), self.addr.port());
        let (status, last_io) = self.down_since.map_or(("up", 0), |_| ("down", -1));
        write!(
            out,
            "role:slave\r\nmaster_host:{ip}\r\nmaster_port:{port}\r\nmaster_link_status:{status}\r\n\
             master_last_io_seconds_ago:{last_io}\r\nmaster_sync_in_progress:0\r\n\
             slave_read_repl_offset:{offset}\r\nslave_repl_offset:{offset}\r\n"
        )?;
        if let Some(since) = self.down_since {
            let seconds = since.elapsed().as_secs();
            write!(out, "master_link_down_since_seconds:{seconds}\r\n")?;
        }
        out.write_str("slave_priority:100\r\nslave_read_only:1\r\nreplica_announced:1\r\n")
    }
}

fn random_id() -> String {
    let state = RandomState::new();
    let [a, b, c] = [0, 1, 2].map(|part| state.hash_one(part));
    format!("{a:016x}{b:016x}{:08x}", c as u32)
}
