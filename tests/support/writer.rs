//! An application that writes through failovers and remembers what was acknowledged.

use std::collections::HashSet;
use std::net::ToSocketAddrs;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::{Client, Endpoint, Node, millis, seconds, wait_until};

const TIMEOUT: Duration = seconds(2);
const PAUSE_BETWEEN_WRITES: Duration = millis(1);
const PAUSE_BETWEEN_LOOKUPS: Duration = millis(5);

/// Adds numbers to a set of its own, as a Sentinel-aware client would: it looks the master up,
/// checks its role, and writes until that fails.
pub struct Writer {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

struct Shared {
    key: String,
    stop: AtomicBool,
    acknowledged: Mutex<Vec<(u64, Instant)>>,
}

#[derive(Debug)]
pub struct WriteReport {
    pub acknowledged: usize,
    /// Acknowledged, and missing from the final master.
    pub lost: usize,
    /// From the first of those to the last.
    pub loss_window: Duration,
    /// The longest time between two writes that survived.
    pub longest_gap: Duration,
}

impl Writer {
    /// Returns once writes flow. All servers are reached with the credentials of `any_server`.
    #[track_caller]
    pub fn start(name: &str, sentinels: &[Node], any_server: &Node) -> Self {
        static WRITERS: AtomicUsize = AtomicUsize::new(0);
        let key = format!("written-{}", WRITERS.fetch_add(1, Ordering::Relaxed));
        let shared = Arc::new(Shared {
            key,
            stop: AtomicBool::new(false),
            acknowledged: Mutex::default(),
        });
        let sentinels = sentinels.to_vec();
        let (name, server, state) = (name.to_owned(), any_server.endpoint(), Arc::clone(&shared));
        let thread = thread::spawn(move || {
            let mut number = 0;
            for sentinel in sentinels.iter().cycle().take_while(|_| state.running()) {
                if let Some(master) = find_master(&name, &sentinel.endpoint(), &server) {
                    state.write_until_refused(master, &mut number);
                }
                thread::sleep(PAUSE_BETWEEN_LOOKUPS);
            }
        });
        let writer = Self {
            shared,
            thread: Some(thread),
        };
        writer.wait_for_progress();
        writer
    }

    pub fn acknowledged(&self) -> usize {
        self.shared.acknowledged.lock().unwrap().len()
    }

    #[track_caller]
    pub fn wait_for_progress(&self) {
        let goal = self.acknowledged() + 20;
        wait_until("more writes are acknowledged", || {
            self.acknowledged() >= goal
        });
    }

    /// Waits until writes reach `master`, stops, and counts what it holds.
    #[track_caller]
    pub fn finish(mut self, master: &Node) -> WriteReport {
        let key = self.shared.key.clone();
        let size = || master.ok(&format!("SCARD {key}")).integer();
        let before = size();
        wait_until(&format!("writes reach {master:?}"), || size() > before);
        self.halt();

        let members = master.ok(&format!("SMEMBERS {key}")).texts();
        let kept: HashSet<u64> = members
            .iter()
            .map(|text| text.parse().expect("a number"))
            .collect();
        let acknowledged = self.shared.acknowledged.lock().unwrap();
        let survivors: Vec<_> = acknowledged
            .iter()
            .filter(|(number, _)| kept.contains(number))
            .collect();
        let lost = acknowledged
            .iter()
            .filter(|(number, _)| !kept.contains(number));
        let lost_at = lost.map(|&(_, at)| at);
        let span = lost_at.clone().min().zip(lost_at.max());
        WriteReport {
            acknowledged: acknowledged.len(),
            loss_window: span.map_or(Duration::ZERO, |(first, last)| last - first),
            lost: acknowledged.len() - survivors.len(),
            longest_gap: survivors
                .windows(2)
                .map(|pair| pair[1].1 - pair[0].1)
                .max()
                .unwrap_or_default(),
        }
    }

    fn halt(&mut self) {
        self.shared.stop.store(true, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.halt();
    }
}

impl Shared {
    fn running(&self) -> bool {
        !self.stop.load(Ordering::Relaxed)
    }

    fn write_until_refused(&self, mut master: Client, number: &mut u64) {
        while self.running() {
            *number += 1;
            match master.try_call(&format!("SADD {} {number}", self.key)) {
                Ok(reply) if !reply.is_error() => self
                    .acknowledged
                    .lock()
                    .unwrap()
                    .push((*number, Instant::now())),
                _ => return,
            }
            thread::sleep(PAUSE_BETWEEN_WRITES);
        }
    }
}

fn find_master(name: &str, sentinel: &Endpoint, server: &Endpoint) -> Option<Client> {
    let lookup = format!("SENTINEL GET-MASTER-ADDR-BY-NAME {name}");
    let reply = sentinel.connect(TIMEOUT).ok()?.try_call(&lookup).ok()?;
    if reply.is_error() || reply.is_null() {
        return None;
    }
    let [host, port] = reply.texts().try_into().ok()?;
    let addr = (host, port.parse().ok()?).to_socket_addrs().ok()?.next()?;
    let mut master = Endpoint {
        addr,
        ..server.clone()
    }
    .connect(TIMEOUT)
    .ok()?;
    let role = master.try_call("ROLE").ok()?;
    (!role.is_error() && role.items()[0] == "master").then_some(master)
}
