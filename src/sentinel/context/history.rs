//! The latest failovers and attempts, kept in memory for the operator.

use std::collections::VecDeque;
use std::time::Duration;

use super::Context;
use super::time::Instant;
use crate::config::{Address, Epoch, RunId};

/// How many records are kept, for all masters together.
pub const MAX_HISTORY: usize = 512;
/// The upper bounds, in seconds, by which the durations of failovers are counted.
pub const DURATION_BUCKETS: [f64; 10] = [0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0, 60.0, 180.0];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// This Sentinel led it to its end.
    Completed,
    /// Another Sentinel led it.
    Observed,
    Abandoned,
}

impl Outcome {
    pub const ALL: [Self; 3] = [Self::Completed, Self::Observed, Self::Abandoned];

    pub fn name(self) -> &'static str {
        match self {
            Self::Completed => "completed",
            Self::Observed => "observed",
            Self::Abandoned => "abandoned",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub master: String,
    pub cause: &'static str,
    pub epoch: Epoch,
    /// An observer knows the leader only if it was asked for its vote.
    pub leader: Option<RunId>,
    pub old_master: Address,
    pub new_master: Option<Address>,
    /// Why that replica was chosen.
    pub choice: Option<String>,
    /// `None` while it is in progress.
    pub outcome: Option<Outcome>,
    /// Why it was abandoned, or what else is worth knowing.
    pub note: Option<String>,
    /// Each step that was reached, in order. There is at least one.
    pub steps: Vec<(&'static str, Instant)>,
}

/// All failovers of one outcome since the start. Each lasts from SDOWN, or from the operator's request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub count: u64,
    pub duration: Duration,
    /// How many fell in each of `DURATION_BUCKETS` and in no earlier one.
    pub buckets: [u64; DURATION_BUCKETS.len()],
}

#[derive(Default)]
pub struct History {
    pub records: VecDeque<Record>,
    pub totals: [Totals; Outcome::ALL.len()],
}

pub const LAST_SIGN_OF_LIFE: &str = "silent";
pub const WRITES_PAUSED: &str = "writes-paused";
/// The step at which the old master has confirmed that it follows the new one.
pub const DEMOTED: &str = "demoted";
/// How the note begins of a planned failover that is not known to be lossless.
pub const WRITES_MAY_BE_LOST: &str = "writes may be lost";

impl Record {
    pub fn duration(&self) -> Duration {
        let mut times = self
            .steps
            .iter()
            .filter(|(step, _)| *step != LAST_SIGN_OF_LIFE)
            .map(|&(_, at)| at);
        let first = times.next().unwrap_or_default();
        times
            .next_back()
            .map_or(Duration::ZERO, |last| last - first)
    }

    pub(crate) fn reach(&mut self, step: &'static str, now: Instant) {
        if self.steps.iter().all(|&(reached, _)| reached != step) {
            self.steps.push((step, now));
        }
    }
}

impl Context {
    pub fn file_record(&mut self, mut record: Record, outcome: Outcome) {
        record.outcome = Some(outcome);
        record.reach(
            if outcome == Outcome::Abandoned {
                "abandoned"
            } else {
                "switched"
            },
            self.now,
        );
        let history = &mut self.history;
        let duration = record.duration();
        let totals = &mut history.totals[outcome as usize];
        totals.count += 1;
        totals.duration = totals.duration.saturating_add(duration);
        if let Some(bucket) = DURATION_BUCKETS
            .iter()
            .position(|&bound| duration.as_secs_f64() <= bound)
        {
            totals.buckets[bucket] += 1;
        }
        if history.records.len() == MAX_HISTORY {
            history.records.pop_front();
        }
        history.records.push_back(record);
    }
}
