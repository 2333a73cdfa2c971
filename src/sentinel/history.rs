//! The latest failovers and attempts, kept in memory for the operator.

use std::collections::VecDeque;
use std::time::Duration;

use super::context::Context;
use super::failover::Kind;
use super::master::Master;
use super::{Instant, SentinelState};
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
pub(super) struct History {
    records: VecDeque<Record>,
    totals: [Totals; Outcome::ALL.len()],
}

const LAST_SIGN_OF_LIFE: &str = "silent";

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

    pub(super) fn reach(&mut self, step: &'static str, now: Instant) {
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
        let (history, duration) = (&mut self.history, record.duration());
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

impl Master {
    /// Begins the record of a failover with what led up to it. `kind` is `None` for one that another has led.
    pub fn open_record(&self, cx: &Context, epoch: Epoch, kind: Option<Kind>) -> Record {
        let down_since = self
            .server
            .down_since
            .filter(|_| kind.is_none_or(|kind| kind == Kind::Automatic));
        let silent_since = self
            .server
            .link
            .silent_since
            .zip(down_since)
            .filter(|(silent, down)| silent <= down);
        let cause = match (kind, down_since) {
            (Some(Kind::Forced), _) => "an operator's request",
            (Some(Kind::Coordinated), _) => "an operator's coordinated request",
            (_, None) => "a peer's decision",
            _ if self.has_lost_data() => "the master restarted with less data",
            _ if self.server.is_foreign() => "the master's address passed to another deployment",
            _ if self.ring_since.is_some() => "the servers followed each other in a ring",
            _ if silent_since.is_some() => "the master did not answer",
            _ if self.successor(cx).is_some() => "the master handed over to a replica by itself",
            _ if self.server.upstream().is_some() => "the master called itself a replica",
            _ => "the master was slow to restart",
        };
        let steps = [
            (LAST_SIGN_OF_LIFE, silent_since.map(|(silent, _)| silent)),
            ("sdown", down_since),
            ("odown", down_since.and(self.agreed_down_since)),
            ("started", kind.map(|_| cx.now)),
        ];
        Record {
            master: self.name.clone(),
            cause,
            epoch,
            leader: kind.map(|_| cx.id).or(self
                .vote
                .leader
                .filter(|&leader| self.vote.epoch == epoch && leader != cx.id)),
            old_master: self.server.address(cx),
            new_master: None,
            choice: None,
            outcome: None,
            note: None,
            steps: steps
                .into_iter()
                .filter_map(|(step, at)| Some((step, at?)))
                .collect(),
        }
    }

    pub fn record(&mut self) -> Option<&mut Record> {
        self.failover.as_mut().map(|failover| &mut failover.record)
    }
}

impl SentinelState {
    /// Those in progress, then those that have ended, newest first.
    pub fn history(&self) -> impl Iterator<Item = &Record> {
        let in_progress = self
            .masters
            .iter()
            .filter_map(|master| Some(&master.failover.as_ref()?.record));
        in_progress.chain(self.cx.history.records.iter().rev())
    }

    pub fn failover_totals(&self, outcome: Outcome) -> Totals {
        self.cx.history.totals[outcome as usize]
    }
}
