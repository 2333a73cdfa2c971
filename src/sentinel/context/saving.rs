//! Which changes are on disk. One save runs at a time, and covers every change made before it began.

use std::time::Duration;

use super::Context;
use super::effect::SaveTicket;
use super::time::{Instant, millis};
use crate::config::LogLevel;

const RETRY_PAUSE: Duration = millis(500);
/// A save costs in proportion to the masters. Back to back, saves would take a whole core from a mass failover, so
/// they are spaced once they cover many changes.
const MASTERS_PER_MILLISECOND_OF_SPACING: usize = 16;
const SPACING_PER_CHANGE: Duration = millis(2);
const LONGEST_SPACING: Duration = millis(125);

#[derive(Default)]
pub struct Saving {
    requested: SaveTicket,
    saved: SaveTicket,
    failed: SaveTicket,
    running: Option<(SaveTicket, Instant)>,
    error: Option<(String, Instant)>,
    last_duration: Duration,
    failures: u64,
    spacing: Duration,
    not_before: Instant,
    /// A change that may concern any master has been made since the last save began.
    pub has_general_change: bool,
}

impl Saving {
    pub fn request(&mut self) -> SaveTicket {
        self.requested.0 += 1;
        self.has_general_change = true;
        self.requested
    }

    pub fn outcome(&self, ticket: SaveTicket) -> Option<bool> {
        (ticket <= self.saved.max(self.failed)).then_some(ticket <= self.saved)
    }

    pub fn error(&self) -> Option<&str> {
        self.error.as_ref().map(|(cause, _)| cause.as_str())
    }

    pub fn failures(&self) -> u64 {
        self.failures
    }

    /// How long a change may take to reach the disk.
    pub fn delay(&self) -> Duration {
        self.last_duration + self.spacing
    }

    pub fn next_due(&self) -> Instant {
        match &self.error {
            _ if self.running.is_some() => Instant::NEVER,
            _ if self.requested > self.saved.max(self.failed) => self.not_before,
            Some((_, failed_at)) => *failed_at + RETRY_PAUSE,
            None => Instant::NEVER,
        }
    }

    pub fn is_due(&self, now: Instant) -> bool {
        now >= self.next_due()
    }

    pub fn begin(&mut self, now: Instant, masters: usize) {
        let changes = self.requested.0 - self.saved.max(self.failed).0;
        self.spacing = millis((masters / MASTERS_PER_MILLISECOND_OF_SPACING) as u64)
            .min(SPACING_PER_CHANGE.saturating_mul(changes.try_into().unwrap_or(u32::MAX)))
            .min(LONGEST_SPACING);
        self.not_before = now + self.spacing;
        self.running = Some((self.requested, now));
    }
}

impl Context {
    pub fn save_ended(&mut self, result: Result<(), String>) {
        let Some((ticket, began)) = self.saving.running.take() else {
            return;
        };
        self.saving.last_duration = self.now - began;
        match result {
            Ok(()) => {
                self.saving.saved = ticket;
                if self.saving.error.take().is_some() {
                    self.log(
                        LogLevel::Warning,
                        "The state is saved again. This Sentinel votes again.".into(),
                    );
                }
            }
            Err(cause) => {
                self.saving.failed = ticket;
                self.saving.failures += 1;
                let text = format!(
                    "WARNING: cannot save the state: {cause}. \
                     Until a retry succeeds, this Sentinel neither votes nor leads a failover."
                );
                match self.saving.error.replace((cause, self.now)) {
                    None => self.log(LogLevel::Warning, text),
                    Some(_) => self.complain("saving", format_args!("{text}")),
                }
            }
        }
    }
}
