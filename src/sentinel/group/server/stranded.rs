//! Disconnecting the clients of a demoted server again. A proxy that has not noticed the demotion yet sends them
//! straight back, and they would get `READONLY` for as long as that connection lasts.

use std::time::Duration;

use super::report::Report;
use crate::sentinel::context::{Instant, millis, seconds};

/// Longer than a proxy's health checks take to fail.
const WATCH: Duration = seconds(60);
/// With the watch, this bounds how often clients are disconnected.
const SHORTEST_PAUSE: Duration = millis(1500);
/// Stock demotes the old master, and so disconnects its clients, about this long after a failover.
const BLIND_DELAY: Duration = seconds(10);

pub struct StrandedClients {
    demoted_at: Instant,
    disconnected_at: Instant,
    /// How many writes it had refused when its clients were last disconnected.
    refused_writes: Option<u64>,
    is_over: bool,
}

impl StrandedClients {
    pub fn new(now: Instant) -> Self {
        Self {
            demoted_at: now,
            disconnected_at: now,
            refused_writes: None,
            is_over: false,
        }
    }

    pub fn is_over(&self, now: Instant) -> bool {
        self.is_over || now - self.demoted_at >= WATCH
    }

    /// True if the clients are to be disconnected now.
    pub fn note_report(&mut self, report: &Report) -> bool {
        let now = report.received;
        if report.is_master() || report.requested < self.disconnected_at || self.is_over(now) {
            return false;
        }
        let Some(refused) = report.refused_writes else {
            self.is_over = now - self.demoted_at >= BLIND_DELAY;
            return self.is_over;
        };
        // The statistics can be reset.
        let before = *self.refused_writes.insert(
            self.refused_writes
                .map_or(refused, |before| before.min(refused)),
        );
        let is_due = refused > before && now - self.disconnected_at >= SHORTEST_PAUSE;
        if is_due {
            (self.disconnected_at, self.refused_writes) = (now, Some(refused));
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which clients are disconnected, from a server that is read every second.
    fn disconnections(statistics: impl Fn(u64) -> String) -> Vec<u64> {
        let mut stranded = StrandedClients::new(Instant::ORIGIN);
        let is_due = |&second: &u64| {
            let (text, at) = (
                format!("role:slave\n{}", statistics(second)),
                Instant::ORIGIN + seconds(second),
            );
            stranded.note_report(&Report::parse(text.as_bytes(), at, at).unwrap())
        };
        (0..600).filter(is_due).collect()
    }

    fn refused(count: u64) -> String {
        format!("# Errorstats\nerrorstat_READONLY:count={count}")
    }

    #[test]
    fn clients_are_disconnected_while_writes_are_refused_and_not_for_ever() {
        assert_eq!(disconnections(|second| refused(7 + second.min(4))), [2, 4]);
        assert_eq!(disconnections(refused).len(), 29);
    }

    #[test]
    fn readers_are_left_alone() {
        assert_eq!(disconnections(|_| refused(7)), [0; 0]);
        assert_eq!(disconnections(|_| "# Errorstats".into()), [0; 0]);
    }

    #[test]
    fn a_server_without_error_statistics_has_them_disconnected_once() {
        assert_eq!(disconnections(|_| String::new()), [10]);
    }
}
