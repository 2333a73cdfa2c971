//! Which changes are on disk. One save runs at a time, and covers every change made before it began.

use std::sync::Arc;
use std::time::Duration;

use super::context::Context;
use super::master::Master;
use super::time::millis;
use super::{Instant, SaveTicket, SentinelState};
use crate::config::{LogLevel, SentinelConfig};

const RETRY_PAUSE: Duration = millis(500);
/// A save costs in proportion to the masters. Back to back, saves would take a whole core from a mass failover, so
/// they are spaced once they cover many changes.
const MASTERS_PER_MILLISECOND_OF_SPACING: usize = 16;
const SPACING_PER_CHANGE: Duration = millis(2);
const LONGEST_SPACING: Duration = millis(125);

#[derive(Default)]
pub(super) struct Saving {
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
    pub has_stray_change: bool,
}

impl Saving {
    pub fn request(&mut self) -> SaveTicket {
        self.requested.0 += 1;
        self.has_stray_change = true;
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

    fn begin(&mut self, now: Instant, masters: usize) {
        let changes = self.requested.0 - self.saved.max(self.failed).0;
        self.spacing = millis((masters / MASTERS_PER_MILLISECOND_OF_SPACING) as u64)
            .min(SPACING_PER_CHANGE.saturating_mul(changes.try_into().unwrap_or(u32::MAX)))
            .min(LONGEST_SPACING);
        self.not_before = now + self.spacing;
        self.running = Some((self.requested, now));
    }
}

impl Master {
    /// Runs `change`, which can alter what is saved of this master and of no other.
    pub fn contain_changes<T>(
        &mut self,
        cx: &mut Context,
        change: impl FnOnce(&mut Self, &mut Context) -> T,
    ) -> T {
        let before = std::mem::take(&mut cx.saving.has_stray_change);
        let result = change(self, cx);
        if std::mem::replace(&mut cx.saving.has_stray_change, before) {
            self.last_saved = None;
        }
        result
    }
}

impl SentinelState {
    /// As `config`, but a master that has not changed since the last save shares its entry with that one.
    pub(super) fn begin_save(&mut self) -> SentinelConfig {
        let any_may_differ = std::mem::take(&mut self.cx.saving.has_stray_change);
        self.cx.saving.begin(self.cx.now, self.masters.len());
        for master in self.masters.iter_mut() {
            if any_may_differ || master.last_saved.is_none() {
                let fresh = master.config(&self.cx, &self.peer_links);
                if master.last_saved.as_deref() != Some(&fresh) {
                    master.last_saved = Some(Arc::new(fresh));
                }
            }
        }
        let masters = self.masters.iter();
        let config = self.config_with(masters.filter_map(|master| master.last_saved.clone()));
        debug_assert_eq!(config, self.config(), "a change asked for no save");
        config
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
