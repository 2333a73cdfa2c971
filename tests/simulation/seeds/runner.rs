//! Spreads seeds over the processors, sums up what happened, and replays what failed.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::{Outcome, play, prepare};
use crate::checks::Tally;
use crate::checks::causes::Cause;
use crate::checks::dead_ends::DEAD_END;
use crate::checks::losses::NO_ORDER;
use crate::world::trace::Detail;

/// Few enough for a build without optimisation.
const DEFAULT_SEEDS: Range<u64> = 0..100;
const MAX_FAILURES: usize = 200;
const PROGRESS_EVERY: u64 = 10_000;
/// Permanent faults lead to most. Many more would mean that convergence is hardly asked for.
const SEEDS_PER_DEAD_END: u64 = 50;
/// A run of this many seeds that never meets one of `MUST_HAPPEN` has lost its teeth.
const ENOUGH_SEEDS: u64 = 2_000;
const MUST_HAPPEN: &[&str] = &[
    "votes",
    "failovers whose grounds were checked",
    "elections won",
    "promotions",
    "choices that were checked",
    "lossless handovers",
    "handovers that may have lost writes",
    "demotions",
    "detachments",
    "renewals",
    "confirmed writes that were kept",
    "+failover-held",
    "peers forgotten",
    "+tilt",
    "masters called crashed",
    "leases on a fence",
    "+failover-paused",
    "+restart-guard",
    "+foreign-server",
    "+writes-paused",
    "+failover-forced",
    "+fix-slave-config",
    "+sentinel-address-switch",
    "-failover-abort-not-elected",
    "-failover-abort-no-good-slave",
    "-failover-abort-slave-timeout",
];

#[derive(Default)]
struct Summary {
    passed: u64,
    failures: BTreeMap<u64, String>,
    stories: Tally,
    tally: Tally,
    simulated: Duration,
    slowest: (Duration, u64),
    acknowledged_writes: usize,
    lost_writes: Tally,
}

fn variable<T: std::str::FromStr>(name: &str) -> Option<T> {
    let text = std::env::var(name).ok().filter(|text| !text.is_empty())?;
    Some(
        text.parse()
            .unwrap_or_else(|_| panic!("{name} must be a number, not {text:?}")),
    )
}

#[test]
fn seeds_keep_the_safety_rules() {
    if let Some(seed) = variable("SIM_REPLAY") {
        return replay(
            seed,
            if variable("SIM_WIRE") == Some(1) {
                Detail::Wire
            } else {
                Detail::Decisions
            },
            true,
        );
    }
    let (first, lasts) = (
        variable("SIM_FIRST").unwrap_or(DEFAULT_SEEDS.start),
        variable("SIM_SECONDS").map(Duration::from_secs),
    );
    let count = variable("SIM_SEEDS").unwrap_or(if lasts.is_some() {
        u64::MAX
    } else {
        DEFAULT_SEEDS.end
    });
    if variable("SIM_HASHES") == Some(1) {
        return (first..first.saturating_add(count)).for_each(print_hash);
    }
    let start = Instant::now();
    let summary = run(
        first..u64::saturating_add(first, count),
        lasts.map(|lasts| start + lasts),
    );
    summary.print(first, start.elapsed());
    if let Some((&seed, _)) = summary.failures.first_key_value() {
        println!("\nThe end of seed {seed}. `make replay SEED={seed}` shows all of it.");
        replay(seed, Detail::Decisions, false);
        panic!(
            "seed {seed} failed, but passes when it is replayed: something is not deterministic"
        );
    }
    let dead_ends: u64 = summary.dead_ends().values().sum();
    assert!(
        dead_ends <= summary.passed.max(ENOUGH_SEEDS) / SEEDS_PER_DEAD_END,
        "{dead_ends} runs ended in a state that stock would not leave either"
    );
    for what in MUST_HAPPEN
        .iter()
        .filter(|_| summary.passed >= ENOUGH_SEEDS && summary.stories.len() > 1)
    {
        assert!(summary.tally.contains_key(what), "no seed led to {what}");
    }
}

fn replay(seed: u64, detail: Detail, live: bool) {
    let (mut world, story) = prepare(seed, detail);
    println!("seed {seed}: {}\n{}", story.name, world.fleet.layout);
    world.trace.live = live;
    let outcome = play(&mut world, story);
    println!(
        "converged {:?} after healing; lost writes: {:?}",
        outcome.time_to_converge, outcome.lost_writes
    );
}

/// Of the whole trace, every request and reply included. A change that only moves code leaves it equal.
fn print_hash(seed: u64) {
    let (mut world, story) = prepare(seed, Detail::Wire);
    play(&mut world, story);
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(&world.trace.lines);
    println!("trace {seed} {hash:016x}");
}

fn run(seeds: Range<u64>, until: Option<Instant>) -> Summary {
    let (next, summary) = (AtomicU64::new(seeds.start), Mutex::new(Summary::default()));
    let work = || {
        loop {
            let seed = next.fetch_add(1, Ordering::Relaxed);
            if seed >= seeds.end || until.is_some_and(|until| Instant::now() >= until) {
                return;
            }
            let result = run_one(seed);
            let mut summary = summary.lock().expect("summing up does not panic");
            summary.add(seed, result);
            if summary.failures.len() >= MAX_FAILURES {
                return;
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(work);
        }
    });
    summary.into_inner().expect("summing up does not panic")
}

fn run_one(seed: u64) -> Result<Outcome, String> {
    let (mut world, story) = prepare(seed, Detail::Off);
    catch_unwind(AssertUnwindSafe(|| play(&mut world, story))).map_err(|panic| {
        let message = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        format!(
            "({}) {}",
            story.name,
            message
                .and_then(|message| message.lines().next())
                .unwrap_or("a panic")
        )
    })
}

impl Summary {
    fn add(&mut self, seed: u64, result: Result<Outcome, String>) {
        let outcome = match result {
            Ok(outcome) => outcome,
            Err(failure) => {
                println!("Failed: seed {seed} {failure}");
                self.failures.insert(seed, failure);
                return;
            }
        };
        self.passed += 1;
        *self.stories.entry(outcome.story).or_default() += 1;
        outcome
            .tally
            .into_iter()
            .for_each(|(what, count)| *self.tally.entry(what).or_default() += count);
        self.simulated += outcome.simulated;
        self.slowest = self.slowest.max((outcome.time_to_converge, seed));
        self.acknowledged_writes += outcome.acknowledged_writes;
        for (cause, count) in outcome.lost_writes {
            *self.lost_writes.entry(cause).or_default() += count;
        }
        if self.passed.is_multiple_of(PROGRESS_EVERY) {
            println!("{} seeds have passed", self.passed);
        }
    }

    fn dead_ends(&self) -> Tally {
        let mut tally = self.tally.clone();
        tally.retain(|what, _| what.starts_with(DEAD_END));
        tally
    }

    fn print(&self, first: u64, took: Duration) {
        let list = |tally: &Tally| {
            tally
                .iter()
                .map(|(what, count)| format!("{what} {count}"))
                .collect::<Vec<_>>()
                .join(", ")
        };
        println!(
            "\nStories: {}\n\nSeen: {}\n",
            list(&self.stories),
            list(&self.tally)
        );
        let count = |tally: &Tally, what| tally.get(what).copied().unwrap_or(0);
        println!(
            "Promotions: {}, demotions of a master: {}, orders that undid a promotion no majority knew of: {}",
            count(&self.tally, "promotions"),
            count(&self.tally, "demotions"),
            count(&self.tally, "promotions undone that no majority knew of")
        );
        println!(
            "Writes: {} acknowledged, {} of them lost",
            self.acknowledged_writes,
            self.lost_writes.values().sum::<u64>()
        );
        for cause in Cause::ALL.map(Cause::name).into_iter().chain([NO_ORDER]) {
            println!("  {cause}: {}", count(&self.lost_writes, cause));
        }
        let dead_ends = self.dead_ends();
        println!(
            "Dead ends: {} ({})",
            dead_ends.values().sum::<u64>(),
            list(&dead_ends)
        );
        println!(
            "Slowest to converge: seed {}, in {:.1?}",
            self.slowest.1, self.slowest.0
        );
        let (passed, failed, hours) = (
            self.passed,
            self.failures.len(),
            self.simulated.as_secs_f64() / 3600.0,
        );
        println!(
            "From seed {first}: {passed} passed, {failed} failed, {hours:.1} simulated hours in {took:.1?}"
        );
        self.failures
            .iter()
            .for_each(|(seed, failure)| println!("seed {seed} {failure}"));
    }
}
