//! Runs trials that mostly wait side by side, each in a deployment of its own.

use std::panic::resume_unwind;
use std::thread;
use std::time::{Duration, Instant};

use crate::support::{Flavor, Group, millis, seconds};

const GROUPS_AT_ONCE: usize = 15;
const SETTLING: Duration = seconds(1);
/// Keeps the busy moments of trials apart. It divides none of a Sentinel's periods, so the faults
/// fall on all their phases.
const STAGGER: Duration = millis(273);
const POLL_PAUSE: Duration = millis(1);

/// Gives each trial a master, two replicas and three Sentinels, and its number.
/// No process is started or ended for one trial's set-up while another is being timed.
pub fn run<T: Send>(
    flavor: Flavor,
    down_after: Duration,
    trials: usize,
    trial: impl Fn(&Group, usize) -> T + Sync,
    mut record: impl FnMut(Vec<T>),
) {
    let plan = Group::plan()
        .sentinels(&[flavor; 3])
        .down_after(down_after.as_millis() as u64);
    for first in (0..trials).step_by(GROUPS_AT_ONCE) {
        let size = GROUPS_AT_ONCE.min(trials - first);
        let groups = side_by_side(size, |_| plan.clone().start());
        record(side_by_side(size, |index| {
            thread::sleep(SETTLING + STAGGER * index as u32);
            trial(&groups[index], first + index)
        }));
    }
}

fn side_by_side<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = (0..count)
            .map(|index| scope.spawn(move || work(index)))
            .collect();
        let outcomes = threads.into_iter().map(|thread| thread.join());
        outcomes
            .map(|outcome| outcome.unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    })
}

/// When `condition` was first seen to hold, to about a millisecond.
pub fn time_when(deadline: Instant, mut condition: impl FnMut() -> bool) -> Option<Instant> {
    while Instant::now() < deadline {
        if condition() {
            return Some(Instant::now());
        }
        thread::sleep(POLL_PAUSE);
    }
    None
}
