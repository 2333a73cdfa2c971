//! What a Sentinel's `SENTINEL HISTORY` says of a handover.

use std::time::Instant;

use anyhow::Result;

use super::pause_before;
use crate::admin::connection::Connection;
use crate::admin::replies::{Fields, items, text};
use crate::resp::Frame;
use crate::sentinel::{DEMOTED, WRITES_MAY_BE_LOST, WRITES_PAUSED};

/// An entry of the history.
pub struct Attempt {
    pub epoch: u64,
    outcome: String,
    pub note: Option<String>,
    /// Each with the milliseconds since the first.
    pub steps: Vec<(String, f64)>,
}

/// What became of the writes in the last failover, as far as one Sentinel tells.
pub enum Writes {
    /// It led no handover, or one that was lossless.
    NoneLost,
    /// With the cause, as a clause.
    MayBeLost(String),
    /// The user may not read the history.
    Untold,
}

impl Attempt {
    fn parse(record: &Frame) -> Self {
        let fields = Fields::of_record(record);
        let mut pairs = items(record).chunks_exact(2);
        let steps = pairs.find(|pair| text(&pair[0]) == "steps");
        let steps = steps.map_or(&[][..], |pair| items(&pair[1]));
        Self {
            epoch: fields.number("epoch").unwrap_or(0),
            outcome: fields.get("outcome").cloned().unwrap_or_default(),
            note: fields.get("note").filter(|note| !note.is_empty()).cloned(),
            steps: steps
                .chunks_exact(2)
                .map(|step| (text(&step[0]), text(&step[1]).parse().unwrap_or(0.0)))
                .collect(),
        }
    }

    fn has_reached(&self, step: &str) -> bool {
        self.steps.iter().any(|(reached, _)| reached == step)
    }

    fn awaits_demotion(&self) -> bool {
        self.outcome == "in-progress"
            && self.note.is_none()
            && self.has_reached(WRITES_PAUSED)
            && !self.has_reached(DEMOTED)
    }
}

fn read(connection: &mut Connection, name: &[u8]) -> Result<Frame> {
    connection.call(&[b"SENTINEL", b"HISTORY", name])
}

/// `None` too from a stock Sentinel, and for a user who may not read the history.
pub fn last_attempt(connection: &mut Connection, name: &[u8]) -> Result<Option<Attempt>> {
    Ok(items(&read(connection, name)?).first().map(Attempt::parse))
}

/// The switch is announced before the old master is demoted, and only that shows whether a write was lost.
pub fn await_verdict(
    connection: &mut Connection,
    name: &[u8],
    deadline: Instant,
) -> Result<Writes> {
    loop {
        let history = read(connection, name)?;
        if matches!(&history, Frame::Error(error) if error.starts_with("NOPERM")) {
            return Ok(Writes::Untold);
        }
        let mut attempts = items(&history).iter().map(Attempt::parse);
        let Some(attempt) = attempts.find(|attempt| attempt.outcome != "abandoned") else {
            return Ok(Writes::NoneLost);
        };
        if !attempt.awaits_demotion() {
            let note = attempt.note.unwrap_or_default();
            let cause = note.strip_prefix(WRITES_MAY_BE_LOST);
            let cause = cause.map(|cause| cause.trim_start_matches([':', ' ']).to_owned());
            return Ok(cause.map_or(Writes::NoneLost, Writes::MayBeLost));
        }
        if !pause_before(deadline) {
            let cause = "the time of --wait is up, and the old master has not been demoted";
            return Ok(Writes::MayBeLost(cause.into()));
        }
    }
}
