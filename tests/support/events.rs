//! A subscriber that records a Sentinel's events.

use std::io::ErrorKind;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Instant;

use super::{Client, PATIENCE, poll};

#[derive(Clone, Debug)]
pub struct Event {
    pub at: Instant,
    pub name: String,
    pub payload: String,
}

/// Records until the Sentinel closes the connection.
pub struct Events {
    source: String,
    heard: Arc<Mutex<Vec<Event>>>,
}

impl Events {
    #[track_caller]
    pub fn record(source: String, mut client: Client) -> Self {
        assert_eq!(client.call("PSUBSCRIBE *").items()[0], "psubscribe");
        let heard = Arc::<Mutex<Vec<Event>>>::default();
        let sink = Arc::clone(&heard);
        thread::spawn(move || {
            loop {
                match client.read() {
                    Ok(message) => {
                        let [_, _, name, payload] = message.texts().try_into().expect("a pmessage");
                        sink.lock().unwrap().push(Event {
                            at: Instant::now(),
                            name,
                            payload,
                        });
                    }
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                    Err(_) => return,
                }
            }
        });
        Self { source, heard }
    }

    pub fn all(&self) -> Vec<Event> {
        self.heard.lock().unwrap().clone()
    }

    /// Every event so far as `name payload`.
    pub fn lines(&self) -> Vec<String> {
        self.all()
            .iter()
            .map(|event| format!("{} {}", event.name, event.payload))
            .collect()
    }

    pub fn named(&self, name: &str) -> Vec<Event> {
        self.all()
            .into_iter()
            .filter(|event| event.name == name)
            .collect()
    }

    pub fn count(&self, name: &str) -> usize {
        self.named(name).len()
    }

    /// The first event of this name, waiting for it if need be.
    #[track_caller]
    pub fn wait_for(&self, name: &str) -> Event {
        self.wait_for_about(name, "")
    }

    /// The first event of this name whose payload contains `text`.
    #[track_caller]
    pub fn wait_for_about(&self, name: &str, text: &str) -> Event {
        let find = || {
            self.named(name)
                .into_iter()
                .find(|event| event.payload.contains(text))
        };
        let Some(event) = poll(PATIENCE, find) else {
            panic!(
                "no `{name} {text}` from {} within {PATIENCE:?}, only {:#?}",
                self.source,
                self.lines()
            );
        };
        event
    }
}
