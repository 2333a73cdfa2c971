//! Name look-ups through the system's resolver, which blocks and cannot be interrupted.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, ToSocketAddrs};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

use super::threads::on_new_thread;

/// For each of the three lanes. Further look-ups wait; the core asks for a name only once at a time.
const THREADS_PER_LANE: usize = 128;
/// A look-up that takes longer has waited for a name server that does not answer.
const SLOW: Duration = Duration::from_secs(1);
const MAX_REMEMBERED_NAMES: usize = 65_536;
const MAX_ADDRESSES: usize = 32;

/// Names take threads from a lane chosen by how their last look-up went, so those that hang wait only for each
/// other.
pub struct Resolver {
    look_up: fn(&str) -> io::Result<Vec<IpAddr>>,
    was_slow: RefCell<HashMap<String, bool>>,
    new: Semaphore,
    prompt: Semaphore,
    slow: Semaphore,
}

impl Resolver {
    pub fn system() -> Self {
        Self::new(look_up, THREADS_PER_LANE)
    }

    fn new(look_up: fn(&str) -> io::Result<Vec<IpAddr>>, threads: usize) -> Self {
        Self {
            look_up,
            was_slow: RefCell::default(),
            new: Semaphore::new(threads),
            prompt: Semaphore::new(threads),
            slow: Semaphore::new(threads),
        }
    }

    pub async fn resolve(&self, host: &str) -> Result<Vec<IpAddr>, String> {
        let lane = match self.was_slow.borrow().get(host) {
            None => &self.new,
            Some(false) => &self.prompt,
            Some(true) => &self.slow,
        };
        let _thread = lane.acquire().await;
        let (name, look_up, started) = (host.to_owned(), self.look_up, Instant::now());
        let result = on_new_thread("resolver", move || look_up(&name)).await;
        self.remember(host, started.elapsed() >= SLOW);
        result
            .and_then(|addresses| addresses)
            .map_err(|error| error.to_string())
    }

    fn remember(&self, host: &str, slow: bool) {
        let mut was_slow = self.was_slow.borrow_mut();
        if was_slow.len() >= MAX_REMEMBERED_NAMES {
            was_slow.clear();
        }
        was_slow.insert(host.to_owned(), slow);
    }
}

/// Blocks. The addresses come in the system's order of preference, each once.
pub fn look_up(host: &str) -> io::Result<Vec<IpAddr>> {
    let mut addresses = Vec::new();
    for address in (host, 0).to_socket_addrs()?.map(|address| address.ip()) {
        if addresses.len() < MAX_ADDRESSES && !addresses.contains(&address) {
            addresses.push(address);
        }
    }
    Ok(addresses)
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;
    use std::rc::Rc;

    use tokio::task::{LocalSet, spawn_local, yield_now};

    use super::*;

    fn hang_unless_good(host: &str) -> io::Result<Vec<IpAddr>> {
        while !host.starts_with("good") {
            std::thread::park();
        }
        Ok(vec![Ipv4Addr::LOCALHOST.into()])
    }

    #[tokio::test]
    async fn hung_names_leave_threads_for_a_good_one() {
        let resolver = Rc::new(Resolver::new(hang_unless_good, 2));
        let scenario = async {
            let first = resolver.resolve("good").await;
            for index in 0..20 {
                let (resolver, host) = (Rc::clone(&resolver), format!("hung{index}"));
                if index % 2 == 0 {
                    resolver.remember(&host, true);
                }
                spawn_local(async move { resolver.resolve(&host).await });
            }
            while resolver.new.available_permits() + resolver.slow.available_permits() > 0 {
                yield_now().await;
            }
            assert!(first.is_ok());
            assert_eq!(resolver.resolve("good").await, first);
        };
        let scenario = tokio::time::timeout(Duration::from_secs(30), scenario);
        LocalSet::new().run_until(scenario).await.unwrap();
    }
}
