//! Name look-ups through the system's resolver, which blocks and cannot be interrupted.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, ToSocketAddrs};
use std::pin::pin;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::sync::{Notify, Semaphore};

use super::threads::on_new_thread;

/// For each of the three lanes. Further look-ups wait; the core asks for a name only once at a time.
const THREADS_PER_LANE: usize = 128;
/// Look-ups that have begun to hang leave their lane, while there are fewer than this.
const OVERDUE_THREADS: usize = 1024;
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
    overdue: Semaphore,
    unanswered: Cell<usize>,
    running: Cell<usize>,
    /// How many may run at once within the open-file limit.
    socket_limit: Cell<usize>,
    socket_freed: Notify,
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
            overdue: Semaphore::new(OVERDUE_THREADS),
            unanswered: Cell::new(0),
            running: Cell::new(0),
            socket_limit: Cell::new(usize::MAX),
            socket_freed: Notify::new(),
        }
    }

    /// How many sockets the look-ups that were asked for may hold at once.
    pub fn sockets(&self) -> usize {
        self.unanswered
            .get()
            .min(3 * THREADS_PER_LANE + OVERDUE_THREADS)
    }

    pub fn limit_sockets(&self, limit: usize) {
        self.socket_limit.set(limit);
        self.socket_freed.notify_one();
    }

    async fn take_socket(&self) {
        let has_room = || self.running.get() < self.socket_limit.get();
        while !has_room() {
            self.socket_freed.notified().await;
        }
        self.running.set(self.running.get() + 1);
        if has_room() {
            self.socket_freed.notify_one();
        }
    }

    /// The look-up counts among [`Self::sockets`] from this call on.
    pub fn resolve(
        self: &Rc<Self>,
        host: &str,
    ) -> impl Future<Output = Result<Vec<IpAddr>, String>> + use<> {
        self.unanswered.set(self.unanswered.get() + 1);
        let resolver = Rc::clone(self);
        let host = host.to_owned();
        async move {
            let result = resolver.look_up_in_turn(&host).await;
            resolver.unanswered.set(resolver.unanswered.get() - 1);
            result.map_err(|error| error.to_string())
        }
    }

    async fn look_up_in_turn(&self, host: &str) -> io::Result<Vec<IpAddr>> {
        let was_slow = self.was_slow.borrow().get(host).copied();
        let lane = match was_slow {
            None => &self.new,
            Some(false) => &self.prompt,
            Some(true) => &self.slow,
        };
        let place = lane.acquire().await;
        self.take_socket().await;
        let name = host.to_owned();
        let look_up = self.look_up;
        let started = Instant::now();
        let mut answer = pin!(on_new_thread("resolver", move || look_up(&name)));
        let overdue = async {
            tokio::time::sleep(SLOW).await;
            self.overdue.acquire().await
        };
        let result = tokio::select! {
            result = &mut answer => result,
            _new_place = overdue, if was_slow != Some(true) => {
                drop(place);
                answer.await
            }
        };
        self.running.set(self.running.get() - 1);
        self.socket_freed.notify_one();
        // A thread that could not start says nothing about the name.
        let answer = result?;
        self.remember(host, started.elapsed() >= SLOW);
        answer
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

    use tokio::task::{LocalSet, spawn_local, yield_now};

    use super::*;

    fn hang_unless_good(host: &str) -> io::Result<Vec<IpAddr>> {
        while !host.starts_with("good") {
            std::thread::park();
        }
        Ok(vec![Ipv4Addr::LOCALHOST.into()])
    }

    #[tokio::test]
    async fn look_ups_wait_for_a_socket() {
        let resolver = Rc::new(Resolver::new(hang_unless_good, 8));
        resolver.limit_sockets(1);
        let scenario = async {
            spawn_local(resolver.resolve("hung"));
            let good = ["good", "good-too"].map(|host| spawn_local(resolver.resolve(host)));
            while resolver.new.available_permits() > 5 {
                yield_now().await;
            }
            assert_eq!(resolver.running.get(), 1);
            resolver.limit_sockets(2);
            for answer in good {
                assert!(answer.await.unwrap().is_ok());
            }
        };
        let in_time = tokio::time::timeout(Duration::from_secs(30), scenario);
        assert!(LocalSet::new().run_until(in_time).await.is_ok());
    }

    #[tokio::test]
    async fn hung_names_leave_threads_for_a_good_one() {
        let resolver = Rc::new(Resolver::new(hang_unless_good, 2));
        let scenario = async {
            let first = resolver.resolve("good").await;
            for index in 0..6 {
                let resolver = Rc::clone(&resolver);
                let host = format!("hung{index}");
                if index % 2 == 0 {
                    resolver.remember(&host, true);
                }
                spawn_local(async move { resolver.resolve(&host).await });
            }
            while resolver.new.available_permits() + resolver.slow.available_permits() > 0 {
                yield_now().await;
            }
            assert!(first.is_ok());
            assert_eq!(resolver.sockets(), 6);
            assert_eq!(resolver.resolve("good").await, first);
            assert_eq!(resolver.resolve("good-and-new").await, first);
        };
        let scenario = tokio::time::timeout(Duration::from_secs(30), scenario);
        LocalSet::new().run_until(scenario).await.unwrap();
    }
}
