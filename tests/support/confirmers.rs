//! The most outdated clients that there could be: one for each server, which writes whenever that takes writes, and
//! remembers what `WAIT 1` confirmed.

use std::collections::HashSet;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use super::{Endpoint, Node, millis, seconds, wait_until};

const KEY: &str = "confirmed";

pub struct Confirmers {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    last_number: AtomicU64,
    confirmed: Mutex<Vec<u64>>,
}

impl Confirmers {
    /// Returns once writes are confirmed.
    #[track_caller]
    pub fn start(servers: &[Node]) -> Self {
        let shared = Arc::new(Shared::default());
        let write_to = |server: &Node| {
            let (endpoint, shared) = (server.endpoint(), Arc::clone(&shared));
            thread::spawn(move || {
                while shared.is_running() {
                    _ = shared.write_until_refused(&endpoint);
                    thread::sleep(millis(20));
                }
            })
        };
        let threads = servers.iter().map(write_to).collect();
        let confirmers = Self { shared, threads };
        confirmers.wait_for_progress();
        confirmers
    }

    pub fn confirmed(&self) -> usize {
        self.shared.confirmed.lock().unwrap().len()
    }

    #[track_caller]
    pub fn wait_for_progress(&self) {
        let goal = self.confirmed() + 20;
        wait_until("more writes are confirmed", || self.confirmed() >= goal);
    }

    /// How many of the writes that were confirmed so far `master` lacks.
    pub fn lost_on(&self, master: &Node) -> usize {
        let confirmed = self.shared.confirmed.lock().unwrap().clone();
        let kept: HashSet<_> = master
            .ok(&format!("SMEMBERS {KEY}"))
            .texts()
            .into_iter()
            .collect();
        confirmed
            .iter()
            .filter(|it| !kept.contains(&it.to_string()))
            .count()
    }
}

impl Drop for Confirmers {
    fn drop(&mut self) {
        self.shared.stop.store(true, Ordering::Relaxed);
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

impl Shared {
    fn is_running(&self) -> bool {
        !self.stop.load(Ordering::Relaxed)
    }

    fn write_until_refused(&self, server: &Endpoint) -> io::Result<()> {
        let mut client = server.connect(seconds(1))?;
        while self.is_running() {
            let number = self.last_number.fetch_add(1, Ordering::Relaxed);
            if client.try_call(&format!("SADD {KEY} {number}"))?.is_error() {
                break;
            }
            let replicas = client.try_call("WAIT 1 200")?;
            if !replicas.is_error() && replicas.integer() >= 1 {
                self.confirmed.lock().unwrap().push(number);
            }
            thread::sleep(millis(3));
        }
        Ok(())
    }
}
