//! Hears Sentinels announce new masters. It takes no other event, so that it costs them little.

use std::collections::{HashMap, HashSet};
use std::io::ErrorKind;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Instant;

use crate::support::Node;

pub struct Switches {
    sentinels: usize,
    /// The name of a master, and when one more Sentinel first announced its successor.
    heard: Receiver<(String, Instant)>,
}

impl Switches {
    pub fn subscribe(sentinels: &[Node]) -> Self {
        let (sender, heard) = mpsc::channel();
        for sentinel in sentinels {
            let (mut client, sender) = (sentinel.client(), sender.clone());
            let confirmation = client.call("SUBSCRIBE +switch-master");
            assert_eq!(confirmation.items()[0], "subscribe");
            thread::spawn(move || {
                let mut announced = HashSet::new();
                loop {
                    let payload = match client.read() {
                        Ok(message) => message.items()[2].text(),
                        Err(error) if error.kind() == ErrorKind::WouldBlock => continue,
                        Err(_) => return,
                    };
                    let name = payload.split(' ').next().unwrap_or_default().to_owned();
                    if announced.insert(name.clone()) {
                        // Nobody listens once the wait is over.
                        let _ = sender.send((name, Instant::now()));
                    }
                }
            });
        }
        Self {
            sentinels: sentinels.len(),
            heard,
        }
    }

    /// Waits until all Sentinels have announced successors for this many masters, or for `deadline`.
    /// Returns the masters for which they did, each with the time of the last announcement.
    pub fn wait(self, masters: usize, deadline: Instant) -> HashMap<String, Instant> {
        let mut times = HashMap::<String, Vec<Instant>>::new();
        let left = || deadline.saturating_duration_since(Instant::now());
        let announcements = std::iter::from_fn(|| self.heard.recv_timeout(left()).ok());
        for (name, at) in announcements.take(masters * self.sentinels) {
            times.entry(name).or_default().push(at);
        }
        times
            .into_iter()
            .filter(|(_, times)| times.len() == self.sentinels)
            .filter_map(|(name, times)| Some((name, times.into_iter().max()?)))
            .collect()
    }
}
