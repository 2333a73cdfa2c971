//! A client that looks a master up at a steady, light pace.

use std::ops::Range;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::support::{Node, encode, millis, seconds};

const INTERVAL: Duration = millis(4);
/// Longer than any trial: a probe ends with its answer or with the node.
const TIMEOUT: Duration = seconds(24 * 60 * 60);

/// Runs until its node ends.
pub struct Prober(JoinHandle<Vec<Range<Instant>>>);

impl Prober {
    pub fn start(node: &Node, request: &[&str]) -> Self {
        let mut client = node.endpoint().connect(TIMEOUT).expect("it listens");
        let request = encode(request);
        Self(thread::spawn(move || {
            let mut probes = Vec::new();
            loop {
                let sent = Instant::now();
                let reply = client.send_raw(&request).and_then(|()| client.read());
                probes.push(sent..Instant::now());
                let Ok(reply) = reply else { return probes };
                assert_eq!(reply.items().len(), 2, "a look-up gives an address");
                thread::sleep(INTERVAL.saturating_sub(sent.elapsed()));
            }
        }))
    }

    /// When each probe was due and when it was answered, once the node has been ended.
    ///
    /// A slow answer holds back the probes that were due meanwhile. They count as having waited
    /// for it, or a stall of any length would be a single sample and vanish from the percentiles.
    pub fn finish(self) -> Vec<Range<Instant>> {
        let probes = self.0.join().expect("the prober ends");
        let with_held_back = |probe: Range<Instant>| {
            let due = (0..).map(move |count| probe.start + INTERVAL * count);
            due.take_while(move |&due| due <= probe.end)
                .map(move |due| due..probe.end)
        };
        probes.into_iter().flat_map(with_held_back).collect()
    }
}

/// The latencies of the probes that were under way during `window`, sorted.
pub fn latencies(probes: &[Range<Instant>], window: Range<Instant>) -> Vec<Duration> {
    // However short the window, it has a probe.
    let end = window.end.max(window.start + INTERVAL * 4);
    let mut latencies: Vec<_> = probes
        .iter()
        .filter(|probe| probe.end >= window.start && probe.start <= end)
        .map(|probe| probe.end - probe.start)
        .collect();
    latencies.sort_unstable();
    latencies
}
