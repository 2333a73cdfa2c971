//! Sentinels that watch many masters, each with one replica.

use std::net::SocketAddr;
use std::thread;
use std::time::{Duration, Instant};

use crate::machine::yielding;
use crate::stand_in::Pair;
use crate::support::{Endpoint, Flavor, Fleet, Node, PATIENCE, millis};

const QUORUM: usize = 2;
pub const ADDRESS_LOOKUP: &[&str] = &["SENTINEL", "GET-MASTER-ADDR-BY-NAME", "m0"];

pub fn master_name(index: usize) -> String {
    format!("m{index}")
}

pub struct Watchers {
    pub sentinels: Vec<Node>,
    pairs: Vec<Pair>,
    down_after: Duration,
}

impl Watchers {
    /// Configured with the masters alone, and not started.
    pub fn prepare(
        fleet: &Fleet,
        flavors: &[Flavor],
        pairs: &[Pair],
        down_after: Duration,
    ) -> Self {
        let prepare = |&flavor| fleet.prepare_sentinel(flavor, &[""]);
        let watchers = Self {
            sentinels: flavors.iter().map(prepare).collect(),
            pairs: pairs.to_vec(),
            down_after,
        };
        for (index, sentinel) in watchers.sentinels.iter().enumerate() {
            sentinel.configure(&watchers.monitor_lines(index));
        }
        watchers
    }

    /// One running Sentinel that has found every replica.
    pub fn single(fleet: &Fleet, flavor: Flavor, pairs: &[Pair]) -> Node {
        let mut watchers = Self::prepare(fleet, &[flavor], pairs, PATIENCE);
        watchers.spawn();
        let discovered = watchers.await_discovery(Instant::now() + PATIENCE);
        discovered.expect("the Sentinel finds the replicas");
        watchers.sentinels.remove(0)
    }

    pub fn spawn(&self) {
        for sentinel in &self.sentinels {
            sentinel.spawn(&mut yielding(&sentinel.command()));
        }
    }

    /// Starts them again on the files that they would have had at the end of discovery.
    pub fn restart_knowing_all(&self) {
        for (index, sentinel) in self.sentinels.iter().enumerate() {
            sentinel.kill();
            sentinel.configure(&[self.monitor_lines(index), self.known_lines(index)].concat());
        }
        self.spawn();
    }

    fn monitor_lines(&self, sentinel: usize) -> Vec<String> {
        let mut lines = vec![format!("sentinel myid {}", id(sentinel))];
        let down_after = self.down_after.as_millis();
        for (index, pair) in self.pairs.iter().enumerate() {
            let (name, master) = (master_name(index), ip_port(pair.master));
            lines.extend([
                format!("sentinel monitor {name} {master} {QUORUM}"),
                format!("sentinel down-after-milliseconds {name} {down_after}"),
            ]);
        }
        lines
    }

    fn known_lines(&self, sentinel: usize) -> Vec<String> {
        let mut lines = Vec::new();
        for (index, pair) in self.pairs.iter().enumerate() {
            let (name, replica) = (master_name(index), ip_port(pair.replica));
            lines.push(format!("sentinel known-replica {name} {replica}"));
            for peer in (0..self.sentinels.len()).filter(|&peer| peer != sentinel) {
                let (addr, id) = (self.sentinels[peer].ip_port(), id(peer));
                lines.push(format!("sentinel known-sentinel {name} {addr} {id}"));
            }
        }
        lines
    }

    /// When every Sentinel knew the replica and all other Sentinels of every master.
    pub fn await_discovery(&self, deadline: Instant) -> Option<Instant> {
        let complete = format!(",slaves=1,sentinels={}", self.sentinels.len());
        self.await_info(deadline, |info| {
            info.matches(&complete).count() == self.pairs.len()
        })
    }

    pub fn await_end_of_tilt(&self, deadline: Instant) -> Option<Instant> {
        self.await_info(deadline, |info| info.contains("sentinel_tilt:0"))
    }

    /// Asks one Sentinel at a time, and the less often the longer the reply is.
    fn await_info(&self, deadline: Instant, holds: impl Fn(&str) -> bool) -> Option<Instant> {
        let pause = millis(self.pairs.len() as u64 / 20).max(millis(10));
        let info = |sentinel: Endpoint, limit| sentinel.connect(limit)?.try_call("INFO sentinel");
        for sentinel in &self.sentinels {
            loop {
                assert!(sentinel.is_running(), "{sentinel:?} has ended");
                let limit = deadline.checked_duration_since(Instant::now())?;
                if info(sentinel.endpoint(), limit).is_ok_and(|info| holds(&info.text())) {
                    break;
                }
                thread::sleep(pause);
            }
        }
        Some(Instant::now())
    }
}

fn id(sentinel: usize) -> String {
    (sentinel + 1).to_string().repeat(40)
}

fn ip_port(addr: SocketAddr) -> String {
    format!("{} {}", addr.ip(), addr.port())
}
