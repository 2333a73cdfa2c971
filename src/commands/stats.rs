//! The counters behind `INFO`.

use crate::sentinel::Instant;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Traffic {
    pub commands: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
}

#[derive(Debug, Default)]
pub(super) struct Stats {
    pub total: Traffic,
    /// Over the last sampling period.
    pub per_second: Traffic,
    pub connections: u64,
    pub rejected_connections: u64,
    pub evicted_clients: u64,
    pub errors: u64,
    pub reads: u64,
    pub writes: u64,
    pub input_limit_disconnections: u64,
    pub output_limit_disconnections: u64,
    sample: (Instant, Traffic),
}

impl Stats {
    pub fn new(now: Instant) -> Self {
        Self {
            sample: (now, Traffic::default()),
            ..Self::default()
        }
    }

    pub fn take_sample(&mut self, now: Instant) {
        let (then, before) = std::mem::replace(&mut self.sample, (now, self.total));
        let seconds = (now - then).as_secs_f64();
        let rate = |count: u64| (count as f64 / seconds).round() as u64;
        self.per_second = Traffic {
            commands: rate(self.total.commands - before.commands),
            bytes_in: rate(self.total.bytes_in - before.bytes_in),
            bytes_out: rate(self.total.bytes_out - before.bytes_out),
        };
    }
}
