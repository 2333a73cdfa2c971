//! What a look-up costs a Sentinel, and how long a client waits for it.

use std::time::Duration;

use super::USUAL_RUNS;
use super::watched::{ADDRESS_LOOKUP, Watchers};
use crate::floor;
use crate::load::ClientPool;
use crate::machine::processor_time;
use crate::options::Options;
use crate::results::{Results, Sample, Sheet, Subject, percentile};
use crate::stand_in::StandIns;
use crate::support::{Fleet, Node, encode, millis};

pub const TOPIC: &str = "Look-ups, 100 masters";
pub const ADDRESS_COST: &str = "Address, 50 clients: processor µs each";
pub const PIPELINED_COST: &str = "Address, pipelined by 32: processor µs each";
pub const MASTERS_COST: &str = "SENTINEL MASTERS, 50 clients: processor µs each";

const MASTERS: usize = 100;
const SPAN: Duration = millis(400);

struct Workload {
    request: &'static [&'static str],
    clients: usize,
    depth: usize,
    /// The name of the figure for processor time.
    cost: Option<&'static str>,
    /// The names of the figures for latency, with their percentiles.
    latencies: &'static [(&'static str, f64)],
}

const WORKLOADS: [Workload; 4] = [
    Workload {
        request: ADDRESS_LOOKUP,
        clients: 1,
        depth: 1,
        cost: None,
        latencies: &[
            ("Address, 1 client: latency p50, µs", 50.0),
            ("Address, 1 client: latency p99, µs", 99.0),
            ("Address, 1 client: latency p99.9, µs", 99.9),
        ],
    },
    Workload {
        request: ADDRESS_LOOKUP,
        clients: 50,
        depth: 1,
        cost: Some(ADDRESS_COST),
        latencies: &[
            ("Address, 50 clients: latency p50, µs", 50.0),
            ("Address, 50 clients: latency p99, µs", 99.0),
            ("Address, 50 clients: latency p99.9, µs", 99.9),
        ],
    },
    Workload {
        request: ADDRESS_LOOKUP,
        clients: 50,
        depth: 32,
        cost: Some(PIPELINED_COST),
        latencies: &[],
    },
    Workload {
        request: &["SENTINEL", "MASTERS"],
        clients: 50,
        depth: 1,
        cost: Some(MASTERS_COST),
        latencies: &[
            ("SENTINEL MASTERS, 50 clients: latency p50, µs", 50.0),
            ("SENTINEL MASTERS, 50 clients: latency p99, µs", 99.0),
        ],
    },
];

pub fn run(options: &Options, results: &mut Results) {
    let fleet = Fleet::new();
    let flavors = options.flavors();
    // Each has masters of its own, or they would find each other.
    let servers = StandIns::start(&fleet, MASTERS * flavors.len());
    let sentinels: Vec<(Subject, Node)> = flavors
        .into_iter()
        .zip(servers.pairs.chunks(MASTERS))
        .map(|(flavor, pairs)| (flavor.into(), Watchers::single(&fleet, flavor, pairs)))
        .collect();

    for workload in &WORKLOADS {
        let floor = floor::imitate(&fleet, &sentinels[0].1, workload.request);
        let subjects = [&sentinels[..], &[(Subject::Floor, floor)]].concat();
        // They take turns, so that a slow spell of the machine falls on all alike.
        for _ in 0..options.runs(USUAL_RUNS) {
            for (subject, node) in &subjects {
                workload.measure(node, &mut results.sheet(TOPIC, *subject));
            }
        }
        for (subject, _) in subjects {
            let headline = workload.cost.unwrap_or_else(|| workload.latencies[0].0);
            results.sheet(TOPIC, subject).show(headline);
        }
    }
    servers.assert_faithful();
}

impl Workload {
    fn measure(&self, node: &Node, sheet: &mut Sheet) {
        let request = encode(self.request);
        let mut pool =
            ClientPool::connect(node.addr(), self.clients, &request).expect("it answers");
        let before = processor_time(node);
        let batches = pool.repeat(&request, self.depth, SPAN).expect("it answers");
        let spent = Sample::micros(processor_time(node) - before);

        if let Some(name) = self.cost {
            sheet.add(name, spent.value / (batches.len() * self.depth) as f64);
        }
        for &(name, percent) in self.latencies {
            sheet.add(name, Sample::micros(percentile(&batches, percent)));
        }
    }
}
