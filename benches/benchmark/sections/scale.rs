//! Three Sentinels with many masters: they discover them, idle, and lose them all at once.

use std::collections::HashMap;
use std::ops::Range;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use nix::sys::signal::Signal;

use super::watched::{ADDRESS_LOOKUP, Watchers, master_name};
use crate::floor;
use crate::machine::{processor_time, resident_mib, time_without_a_core, yielding};
use crate::options::{GROWTH, Options};
use crate::prober::{Prober, latencies};
use crate::results::{Results, Sample, Sheet, Subject, percentile, rounded};
use crate::stand_in::{Pair, StandIns};
use crate::support::{Client, Flavor, Fleet, Node, PATIENCE, Record, millis, seconds};
use crate::switches::Switches;

pub const DISCOVERY: &str = "Discovery, ms";
pub const IDLE_USE: &str = "Idle processor use, % of a core";
pub const MEMORY: &str = "Resident memory, MiB";
pub const RECOVERY: &str = "All fail: all replaced, ms past down-after";
pub const LEFT_DOWN: &str = "All fail: masters left down";
pub const LOOKUP_P99: &str = "All fail: look-up p99, ms";
const SLOWEST_LOOKUP: &str = "All fail: slowest look-up, ms";
pub const RECOVERY_COST: &str = "All fail: processor time, ms";
const QUEUEING: &str = "All fail: waiting for a core, % of the time";
pub const TILTS: &str = "Times in TILT";

const RUNS_OF_OURS: usize = 3;
/// One run of stock takes about as long as three of ours.
const RUNS_OF_STOCK: usize = 1;
const SETTLING: Duration = seconds(2);
/// Lets the probes that are due at the end of a recovery go out.
const LAST_PROBES: Duration = millis(20);

#[derive(Clone, Copy)]
pub struct Size {
    masters: usize,
    real: bool,
}

impl Size {
    pub fn many(options: &Options) -> Self {
        Self {
            masters: options.masters,
            real: true,
        }
    }

    pub fn many_stand_ins(options: &Options) -> Self {
        Self {
            masters: options.masters,
            real: false,
        }
    }

    pub fn thousands(options: &Options) -> Self {
        Self {
            masters: options.masters * GROWTH,
            real: false,
        }
    }

    /// A Sentinel has two connections to each master and each replica.
    pub fn links(self) -> usize {
        self.masters * 4
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.real { "real" } else { "stand-in" };
        write!(f, "{} {kind} masters", rounded(self.masters as f64))
    }
}

pub fn run(size: Size, options: &Options, results: &mut Results) {
    for flavor in options.flavors() {
        let usual_runs = match flavor {
            Flavor::Ours => RUNS_OF_OURS,
            _ => RUNS_OF_STOCK,
        };
        for _ in 0..options.runs(usual_runs) {
            let what = format!("{size}, {}", Subject::from(flavor));
            results.attempt(what, |results| run_once(size, flavor, options, results));
        }
    }
}

fn run_once(size: Size, flavor: Flavor, options: &Options, results: &mut Results) {
    let (topic, fleet) = (size.to_string(), Fleet::new());
    let servers = Servers::start(&fleet, size);
    let (pairs, down_after) = (servers.pairs(), options.down_after());
    let watchers = Watchers::prepare(&fleet, &[flavor; 3], &pairs, down_after);

    let mut sheet = results.sheet(&topic, flavor);
    discover(&watchers, options.patience(), &mut sheet);
    idle(&watchers.sentinels, options.idle(), &mut sheet);
    let calm = watchers.await_end_of_tilt(Instant::now() + PATIENCE);
    if calm.is_none() {
        crate::progress("still in TILT, and the masters fail all the same");
    }
    let storm = Storm::raise(&fleet, &servers, &watchers.sentinels, options);
    storm.record(&watchers.sentinels, options, &mut sheet);
    // Beside ours, the floor shows how much of a look-up's wait is the machine's doing.
    if flavor == Flavor::Ours {
        let mut sheet = results.sheet(&topic, Subject::Floor);
        storm.record_lookups(&storm.floor_probes, &mut sheet);
    }
    servers.verify(&storm.replaced);
}

fn discover(watchers: &Watchers, patience: Duration, sheet: &mut Sheet) {
    let start = Instant::now();
    watchers.spawn();
    let end = watchers.await_discovery(start + patience);
    sheet.add(DISCOVERY, Sample::waited(start, end, patience));
    sheet.show(DISCOVERY);
    if end.is_none() {
        crate::progress("restarting the Sentinels on files that list every replica and peer");
        watchers.restart_knowing_all();
        let ready = watchers.await_discovery(Instant::now() + PATIENCE);
        ready.expect("the restarted Sentinels answer");
    }
}

fn idle(sentinels: &[Node], span: Duration, sheet: &mut Sheet) {
    thread::sleep(SETTLING);
    let (start, before) = (Instant::now(), processor_times(sentinels));
    thread::sleep(span);
    for (sentinel, before) in sentinels.iter().zip(before) {
        if !span.is_zero() {
            let spent = processor_time(sentinel) - before;
            sheet.add(IDLE_USE, spent.div_duration_f64(start.elapsed()) * 100.0);
        }
        sheet.add(MEMORY, resident_mib(sentinel));
    }
    sheet.show(IDLE_USE);
    sheet.show(MEMORY);
}

fn processor_times(nodes: &[Node]) -> Vec<Duration> {
    nodes.iter().map(processor_time).collect()
}

type Probes = Vec<Range<Instant>>;

/// What happened between the crash of all masters and the end of the wait for their successors.
struct Storm {
    start: Instant,
    due: Instant,
    end: Instant,
    replaced: HashMap<String, Instant>,
    left_down: usize,
    processor_times: Vec<Duration>,
    /// From down-after on.
    times_without_a_core: Vec<Duration>,
    probes: Probes,
    floor_probes: Probes,
}

impl Storm {
    /// Ends the Sentinels.
    fn raise(fleet: &Fleet, servers: &Servers, sentinels: &[Node], options: &Options) -> Self {
        let masters = servers.pairs().len();
        let floor = floor::imitate(fleet, &sentinels[0], ADDRESS_LOOKUP);
        let switches = Switches::subscribe(sentinels);
        let probe = |node| Prober::start(node, ADDRESS_LOOKUP);
        let (probers, floor_prober) = (
            sentinels.iter().map(probe).collect::<Vec<_>>(),
            probe(&floor),
        );

        let (before, start) = (processor_times(sentinels), Instant::now());
        servers.crash_masters();
        let due = start + options.down_after();
        thread::sleep(due.saturating_duration_since(Instant::now()));
        let queued_before: Vec<_> = sentinels.iter().map(time_without_a_core).collect();
        let replaced = switches.wait(masters, due + options.patience());
        let (end, after) = (Instant::now(), processor_times(sentinels));

        let queued = |(node, before)| time_without_a_core(node).saturating_sub(before);
        let times_without_a_core = sentinels.iter().zip(queued_before).map(queued).collect();

        thread::sleep(LAST_PROBES);
        for node in sentinels.iter().chain([&floor]) {
            node.signal(Signal::SIGKILL);
        }
        Self {
            start,
            due,
            end,
            left_down: masters - replaced.len(),
            replaced,
            processor_times: after.into_iter().zip(before).map(|(a, b)| a - b).collect(),
            times_without_a_core,
            probes: probers.into_iter().flat_map(Prober::finish).collect(),
            floor_probes: floor_prober.finish(),
        }
    }

    fn record(&self, sentinels: &[Node], options: &Options, sheet: &mut Sheet) {
        let last = self.replaced.values().copied().max();
        let recovered = last.filter(|_| self.left_down == 0);
        sheet.add(
            RECOVERY,
            Sample::waited(self.due, recovered, options.patience()),
        );
        sheet.add(LEFT_DOWN, self.left_down);
        self.record_lookups(&self.probes, sheet);
        for &spent in &self.processor_times {
            sheet.add(RECOVERY_COST, Sample::millis(spent));
        }
        for queued in &self.times_without_a_core {
            sheet.add(
                QUEUEING,
                queued.div_duration_f64(self.end - self.due) * 100.0,
            );
        }
        let tilts = sentinels.iter().map(|sentinel| sentinel.logged("+tilt"));
        sheet.add(TILTS, tilts.sum::<usize>());
        for figure in [RECOVERY, LEFT_DOWN, LOOKUP_P99, TILTS] {
            sheet.show(figure);
        }
    }

    /// The calm wait for down-after is kept out of the percentile, which it would flatter.
    fn record_lookups(&self, probes: &Probes, sheet: &mut Sheet) {
        for (figure, since, percent) in [
            (LOOKUP_P99, self.due, 99.0),
            (SLOWEST_LOOKUP, self.start, 100.0),
        ] {
            let sorted = latencies(probes, since..self.end);
            sheet.add(figure, Sample::millis(percentile(&sorted, percent)));
        }
    }
}

enum Servers {
    /// Each master with its replica.
    Real(Vec<(Node, Node)>),
    StandIns(StandIns),
}

impl Servers {
    fn start(fleet: &Fleet, size: Size) -> Self {
        crate::progress(format!("starting {size}"));
        if !size.real {
            return Self::StandIns(StandIns::start(fleet, size.masters));
        }
        // The lowest rate of housekeeping leaves the most processor time to the Sentinels.
        let spawn = |line: String| {
            let server = fleet.prepare_server(Flavor::Redis, &["hz 1", &line]);
            server.spawn(&mut yielding(&server.command()));
            server
        };
        let masters: Vec<_> = (0..size.masters).map(|_| spawn(String::new())).collect();
        let with_replica = |master: Node| {
            master.wait_until_listening();
            let replica = spawn(format!("replicaof {}", master.ip_port()));
            (master, replica)
        };
        let pairs: Vec<_> = masters.into_iter().map(with_replica).collect();
        for (master, replica) in &pairs {
            replica.wait_until_listening();
            replica.wait_until_follows(master);
        }
        Self::Real(pairs)
    }

    fn pairs(&self) -> Vec<Pair> {
        let addrs = |(master, replica): &(Node, Node)| Pair {
            master: master.addr(),
            replica: replica.addr(),
        };
        match self {
            Self::Real(pairs) => pairs.iter().map(addrs).collect(),
            Self::StandIns(stand_ins) => stand_ins.pairs.clone(),
        }
    }

    fn crash_masters(&self) {
        match self {
            Self::Real(pairs) => {
                for (master, _) in pairs {
                    master.signal(Signal::SIGKILL);
                }
            }
            Self::StandIns(stand_ins) => stand_ins.crash_masters(),
        }
    }

    /// Checks that each announced successor really is a master.
    fn verify(&self, replaced: &HashMap<String, Instant>) {
        if let Self::StandIns(stand_ins) = self {
            stand_ins.assert_faithful();
        }
        for (index, pair) in self.pairs().iter().enumerate() {
            if replaced.contains_key(&master_name(index)) {
                let mut successor = Client::connect(pair.replica).expect("the replica runs");
                let info = Record::from_info(&successor.call("INFO").text());
                assert_eq!(&info["role"], "master", "the role of {}", pair.replica);
            }
        }
    }
}
