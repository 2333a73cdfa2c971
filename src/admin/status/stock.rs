//! A snapshot from what the commands of a stock Sentinel reveal.

use std::time::SystemTime;

use anyhow::Result;

use crate::admin::connection::Connection;
use crate::admin::replies::{Fields, bytes, items, text};
use crate::diagnosis::{Instance, Master, Peer, Replica, Sentinel, Server, Snapshot};
use crate::resp::Frame;

/// Stock's limits for a replica that it would promote, at its default periods.
const MAX_SILENCE_MS: u64 = 5_000;
const MAX_INFO_AGE_MS: u64 = 30_000;
const STALE_AFTER_PERIODS: u64 = 10;

pub fn fetch(connection: &mut Connection) -> Result<Snapshot> {
    let info = Fields::of_info(&connection.require(&[b"INFO"])?);
    let version = info.get("valkey_version").or(info.get("redis_version"));
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let mut snapshot = Snapshot {
        taken_at_ms: since_1970.as_millis().try_into()?,
        sentinel: Sentinel {
            id: text(&connection.call(&[b"SENTINEL", b"MYID"])?),
            version: version.cloned().unwrap_or_default(),
            stock: true,
            tilt: info.text("sentinel_tilt") == "1",
            ..Sentinel::default()
        },
        ..Snapshot::default()
    };
    for record in items(&connection.require(&[b"SENTINEL", b"MASTERS"])?) {
        snapshot.masters.push(fetch_master(connection, record)?);
    }
    snapshot.masters.sort_by(|a, b| a.name.cmp(&b.name));
    snapshot.diagnose();
    Ok(snapshot)
}

fn fetch_master(connection: &mut Connection, record: &Frame) -> Result<Master> {
    // As it came, since stock takes names that are not text.
    let name = items(record).get(1).map_or(&[][..], bytes);
    let record = Fields::of_record(record);
    let mut list = |subcommand: &[u8]| {
        let reply = connection.require(&[b"SENTINEL", subcommand, name])?;
        anyhow::Ok(
            items(&reply)
                .iter()
                .map(Fields::of_record)
                .collect::<Vec<_>>(),
        )
    };
    let replicas = list(b"REPLICAS")?;
    let peers = list(b"SENTINELS")?;
    // The name, then the age and the text of each server's INFO, the master's first. Without it we only know less.
    let cache = connection.call(&[b"SENTINEL", b"INFO-CACHE", name])?;
    let entry = items(&cache)
        .get(1)
        .and_then(|servers| items(servers).first());
    let info = entry
        .and_then(|entry| items(entry).get(1))
        .map(Fields::of_info)
        .unwrap_or_default();

    let peers = peers.iter().map(|peer| Peer {
        paused: false,
        instance: instance(peer),
        opinion: None,
    });
    let peers: Vec<_> = peers.collect();
    Ok(Master {
        name: record.text("name").into(),
        server: Server {
            instance: instance(&record),
            offset: info.number("master_repl_offset"),
            append_only: info.number("aof_enabled").map(|enabled: u8| enabled == 1),
            requires_replicas: (info.text("role") == "master")
                .then(|| info.get("min_slaves_good_slaves").is_some()),
            ..Server::default()
        },
        agreed_down: record.has_flag("o_down"),
        failover_state: record.get("failover-state").cloned(),
        config_epoch: record.number("config-epoch").unwrap_or(0),
        quorum: record.number("quorum").unwrap_or(0),
        usable_sentinels: 1 + peers.iter().filter(|peer| peer.instance.is_up()).count(),
        replicas: replicas
            .iter()
            .map(|fields| replica(fields, &record, &info))
            .collect(),
        peers,
        ..Master::default()
    })
}

fn instance(record: &Fields) -> Instance {
    Instance {
        address: record.address("ip", "port").to_string(),
        id: record.get("runid").filter(|id| !id.is_empty()).cloned(),
        connected: !record.has_flag("disconnected"),
        down_for_ms: record.number("s-down-time"),
        problem: None,
    }
}

fn replica(record: &Fields, master: &Fields, master_info: &Fields) -> Replica {
    let instance = instance(record);
    let has_reported = instance.id.is_some();
    let master_offset = master_info.number::<u64>("master_repl_offset");
    let offset = record.number("slave-repl-offset").filter(|_| has_reported);
    let furthest = offset.max(acknowledged_offset(record, master_info));
    Replica {
        belongs_to: None,
        follows: has_reported.then(|| record.address("master-host", "master-port").to_string()),
        link_up: record.text("master-link-status") == "ok",
        lag_bytes: master_offset
            .zip(furthest)
            .map(|(master, own)| master.saturating_sub(own)),
        priority: record.number("slave-priority").unwrap_or(0),
        unfit: unfitness(record, master).map(String::from),
        server: Server {
            instance,
            offset,
            ..Server::default()
        },
    }
}

/// From the master's own INFO, where both offsets are of one moment.
fn acknowledged_offset(replica: &Fields, master_info: &Fields) -> Option<u64> {
    let start = format!("ip={},port={},", replica.text("ip"), replica.text("port"));
    let line = master_info
        .values()
        .find_map(|line| line.strip_prefix(&start))?;
    line.split(',')
        .find_map(|part| part.strip_prefix("offset="))?
        .parse()
        .ok()
}

fn unfitness(replica: &Fields, master: &Fields) -> Option<&'static str> {
    let exceeds = |field, limit: u64| {
        replica
            .number(field)
            .is_some_and(|millis: u64| millis > limit)
    };
    let down_after: u64 = master.number("down-after-milliseconds").unwrap_or(0);
    let longest_outage = down_after
        .saturating_mul(STALE_AFTER_PERIODS)
        .saturating_add(master.number("s-down-time").unwrap_or(0));
    let checks = [
        (replica.has_flag("s_down"), "it is down"),
        (
            replica.has_flag("disconnected"),
            "it is disconnected, or refuses the password",
        ),
        (
            exceeds("last-ok-ping-reply", MAX_SILENCE_MS),
            "it has not answered PING lately",
        ),
        (replica.text("slave-priority") == "0", "its priority is 0"),
        (
            replica.text("runid").is_empty() || exceeds("info-refresh", MAX_INFO_AGE_MS),
            "it has not answered INFO lately",
        ),
        (
            exceeds("master-link-down-time", longest_outage),
            "it lost the master too long ago",
        ),
    ];
    checks
        .into_iter()
        .find_map(|(fails, reason)| fails.then_some(reason))
}
