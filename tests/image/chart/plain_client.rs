//! An application that knows nothing of Sentinel. It never asks for a role, and keeps a connection until that breaks.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use crate::kubernetes::{Cluster, Endpoints};
use crate::support::*;

/// Shared by all clients, so that they can write to one set.
static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);
pub const KEY: &str = "proxied";

#[derive(Debug)]
pub struct Report {
    pub acknowledged: usize,
    pub lost: usize,
}

#[derive(Default)]
struct Progress {
    has_to_stop: AtomicBool,
    acknowledged: Mutex<Vec<u64>>,
}

pub struct PlainClient {
    progress: Arc<Progress>,
    thread: JoinHandle<()>,
}

impl PlainClient {
    /// Returns once writes flow.
    pub fn start(cluster: &Cluster) -> Self {
        let progress = Arc::<Progress>::default();
        let (service, login) = (cluster.proxy_endpoints.clone(), cluster.login());
        let shared = progress.clone();
        let thread = thread::spawn(move || write(&service, &login, &shared));
        let client = Self { progress, thread };
        client.wait_for_progress();
        client
    }

    #[track_caller]
    pub fn wait_for_progress(&self) {
        let count = || self.progress.acknowledged.lock().unwrap().len();
        let goal = count() + 20;
        wait_until("writes pass through the proxy", || count() >= goal);
    }

    #[track_caller]
    pub fn finish(self, master: &Node) -> Report {
        self.wait_for_progress();
        self.progress.has_to_stop.store(true, Ordering::Relaxed);
        self.thread.join().unwrap();
        let mut kept = master.ok(&format!("SMEMBERS {KEY}")).texts();
        kept.sort();
        let acknowledged = self.progress.acknowledged.lock().unwrap();
        let is_lost = |number: &&u64| kept.binary_search(&number.to_string()).is_err();
        Report {
            acknowledged: acknowledged.len(),
            lost: acknowledged.iter().filter(is_lost).count(),
        }
    }
}

fn write(service: &Endpoints, login: &Endpoint, progress: &Progress) {
    let mut connection = None;
    while !progress.has_to_stop.load(Ordering::Relaxed) {
        thread::sleep(millis(2));
        let number = NEXT_NUMBER.fetch_add(1, Ordering::Relaxed);
        let Some(client) = &mut connection else {
            connection = connect(service, login, number);
            continue;
        };
        match client.try_call(&format!("SADD {KEY} {number}")) {
            Ok(reply) if reply.is_error() => {}
            Ok(_) => progress.acknowledged.lock().unwrap().push(number),
            Err(_) => connection = None,
        }
    }
}

fn connect(service: &Endpoints, login: &Endpoint, turn: u64) -> Option<Client> {
    let addresses = service.lock().unwrap().clone();
    let endpoint = Endpoint {
        addr: addresses[turn as usize % addresses.len()],
        ..login.clone()
    };
    // It waits for a reply longer than any test does, so only the proxy can get it off a silent master.
    endpoint.connect(PATIENCE * 2).ok()
}
