//! The lines of `INFO` that matter to a Sentinel, in a real server's order.

use std::fmt::{self, Write};

use redis_sentinel_rs::sentinel::Instant;

use super::replication::{Stage, Upstream};
use super::{SERVER_PORT, Server};
use crate::world::wire::{put_bulk, put_number};

impl Server {
    pub fn info(&self, now: Instant) -> String {
        let mut text = String::with_capacity(1024);
        self.write_info(&mut text, now)
            .expect("a string takes any write");
        text
    }

    /// Of a replica's reply, a Sentinel reads only the first word.
    pub(super) fn put_role(&self, out: &mut Vec<u8>) {
        if !self.is_master() {
            put_number(out, b'*', 1);
            return put_bulk(out, b"slave");
        }
        let replicas = self
            .clients
            .iter()
            .filter_map(|client| client.downstream.as_ref());
        let online = replicas.filter(|replica| replica.is_online());
        put_number(out, b'*', 3);
        put_bulk(out, b"master");
        put_number(out, b':', self.history.offset);
        put_number(out, b'*', online.clone().count() as u64);
        for replica in online {
            put_number(out, b'*', 3);
            for word in [
                &replica.host,
                &SERVER_PORT.to_string(),
                &replica.acknowledged.to_string(),
            ] {
                put_bulk(out, word.as_bytes());
            }
        }
    }

    fn write_info(&self, out: &mut String, now: Instant) -> fmt::Result {
        write!(
            out,
            "# Server\r\nrun_id:{}\r\nuptime_in_seconds:{}\r\n",
            self.run_id,
            seconds(self.started, now)
        )?;
        let (loading, append_only) = (
            u8::from(self.loading.is_some()),
            u8::from(self.settings.append_only),
        );
        write!(out, "loading:{loading}\r\n")?;
        if !self.settings.before_redis_7 {
            write!(out, "rdb_last_load_keys_loaded:{}\r\n", self.keys_loaded)?;
        }
        write!(out, "aof_enabled:{append_only}\r\n")?;
        match &self.upstream {
            Some(upstream) => self.write_upstream(out, upstream, now)?,
            None => out.push_str("role:master\r\n"),
        }
        let replicas = self
            .clients
            .iter()
            .filter_map(|client| client.downstream.as_ref());
        write!(out, "connected_slaves:{}\r\n", replicas.clone().count())?;
        for (index, replica) in replicas.enumerate() {
            let state = replica.state();
            let (host, offset) = (&replica.host, replica.acknowledged);
            // One that is not online has no lag, whether it is heard or not.
            let lag = match replica.is_online() {
                true => seconds(replica.acknowledged_at, now),
                false => 0,
            };
            write!(
                out,
                "slave{index}:ip={host},port={SERVER_PORT},state={state},offset={offset},lag={lag}\r\n"
            )?;
        }
        for index in self.clients.len()..self.phantom_replicas {
            write!(
                out,
                "slave{index}:ip=127.0.3.2,port={index},state=online,offset=0,lag=0\r\n"
            )?;
        }
        let (parent, branched_at) = match &self.history.parent {
            Some((id, offset)) => (id.as_str(), *offset as i64 + 1),
            None => ("0000000000000000000000000000000000000000", -1),
        };
        write!(
            out,
            "master_replid:{}\r\nmaster_replid2:{parent}\r\n",
            self.history.id
        )?;
        write!(
            out,
            "master_repl_offset:{}\r\nsecond_repl_offset:{branched_at}\r\n",
            self.history.offset
        )?;
        let first_byte = self.backlog.as_ref().map_or(0, |backlog| {
            backlog
                .front()
                .map_or(self.history.offset, |oldest| oldest.0)
                + 1
        });
        write!(
            out,
            "repl_backlog_active:{}\r\nrepl_backlog_first_byte_offset:{first_byte}\r\n",
            u8::from(self.backlog.is_some())
        )?;
        out.push_str("\r\n# Keyspace\r\n");
        if !self.keys.is_empty() {
            write!(out, "db0:keys={},expires=0,avg_ttl=0\r\n", self.keys.len())?;
        }
        Ok(())
    }

    fn write_upstream(&self, out: &mut String, upstream: &Upstream, now: Instant) -> fmt::Result {
        let (host, port) = (&upstream.address.host, upstream.address.port);
        let status = if upstream.is_up() { "up" } else { "down" };
        write!(
            out,
            "role:slave\r\nmaster_host:{host}\r\nmaster_port:{port}\r\nmaster_link_status:{status}\r\n"
        )?;
        let syncing = u8::from(upstream.stage == Stage::Loading);
        let offset = self.replica_offset();
        let last_io = match upstream.is_up() {
            true => seconds(upstream.last_heard, now) as i64,
            false => -1,
        };
        write!(
            out,
            "master_last_io_seconds_ago:{last_io}\r\nmaster_sync_in_progress:{syncing}\r\nslave_repl_offset:{offset}\r\n"
        )?;
        if !upstream.is_up() {
            let down_for = upstream
                .down_since
                .map_or(-1, |since| seconds(since, now) as i64);
            write!(out, "master_link_down_since_seconds:{down_for}\r\n")?;
        }
        write!(
            out,
            "slave_priority:{}\r\nreplica_announced:1\r\n",
            self.settings.priority
        )
    }
}

/// A server subtracts whole seconds of the wall clock, so the result can be nearly a second off either way.
fn seconds(earlier: Instant, later: Instant) -> u64 {
    later.since_origin().as_secs() - earlier.since_origin().as_secs()
}
