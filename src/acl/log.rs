//! Refused requests, for `ACL LOG` and the counters of `INFO`.

use std::collections::VecDeque;
use std::time::Duration;

/// The most that `acllog-max-len` can ask for.
pub const MAX_LOG_ENTRIES: usize = 16_384;
const DEFAULT_LOG_ENTRIES: usize = 128;
/// Names come from clients that need not have authenticated, so longer ones are cut.
const MAX_NAME_BYTES: usize = 256;
const MAX_CLIENT_INFO_BYTES: usize = 2048;
/// A refusal counts as a repeat of an equal one among this many entries, and within this time.
const REPEAT_DEPTH: usize = 10;
const REPEAT_PERIOD: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Denial {
    /// `AUTH` or `HELLO`, as it was spelt.
    Auth(String),
    /// The command's full name.
    Command(String),
    Channel(Vec<u8>),
}

impl Denial {
    /// The error reply, with its code.
    pub fn message(&self, user: &str) -> String {
        match self {
            Self::Auth(_) => {
                "WRONGPASS invalid username-password pair or user is disabled.".to_owned()
            }
            Self::Command(_) => format!("NOPERM {}", self.explanation(user)),
            Self::Channel(_) => "NOPERM No permissions to access a channel".to_owned(),
        }
    }

    /// The reply of `ACL DRYRUN`.
    pub fn explanation(&self, user: &str) -> String {
        match self {
            Self::Auth(_) => self.message(user),
            Self::Command(name) => {
                format!("User {user} has no permissions to run the '{name}' command")
            }
            Self::Channel(name) => {
                let name = String::from_utf8_lossy(name);
                format!("User {user} has no permissions to access the '{name}' channel")
            }
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Denials {
    pub auth: u64,
    pub command: u64,
    /// No command of a Sentinel takes a key, but `INFO` has the field.
    pub key: u64,
    pub channel: u64,
}

#[derive(Debug)]
pub struct LogEntry {
    pub id: u64,
    pub count: u64,
    pub reason: &'static str,
    pub object: Vec<u8>,
    pub user: Vec<u8>,
    pub client_info: String,
    /// Both count from 1970.
    pub created: Duration,
    pub updated: Duration,
}

#[derive(Debug)]
pub struct Log {
    /// The latest first.
    entries: VecDeque<LogEntry>,
    capacity: usize,
    next_id: u64,
    denials: Denials,
}

impl Default for Log {
    fn default() -> Self {
        Self {
            entries: VecDeque::new(),
            capacity: DEFAULT_LOG_ENTRIES,
            next_id: 0,
            denials: Denials::default(),
        }
    }
}

impl Log {
    pub fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity.min(MAX_LOG_ENTRIES);
        self.entries.truncate(self.capacity);
    }

    /// The latest first.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = &LogEntry> {
        self.entries.iter()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    pub(super) fn denials(&self) -> Denials {
        self.denials
    }

    pub(super) fn record(
        &mut self,
        denial: &Denial,
        user: &[u8],
        mut client_info: String,
        now: Duration,
    ) {
        let (reason, object, counter) = match denial {
            Denial::Auth(name) => ("auth", name.as_bytes(), &mut self.denials.auth),
            Denial::Command(name) => ("command", name.as_bytes(), &mut self.denials.command),
            Denial::Channel(name) => ("channel", name.as_slice(), &mut self.denials.channel),
        };
        *counter += 1;
        let object = shorten(object);
        let user = shorten(user);
        if let Some((end, _)) = client_info
            .char_indices()
            .find(|(at, _)| *at >= MAX_CLIENT_INFO_BYTES)
        {
            client_info.truncate(end);
            client_info.shrink_to_fit();
        }
        let repeated = self.entries.iter().take(REPEAT_DEPTH).position(|entry| {
            (entry.reason, &entry.object, &entry.user) == (reason, &object, &user)
                && entry.updated.abs_diff(now) <= REPEAT_PERIOD
        });
        let entry = match repeated.and_then(|index| self.entries.remove(index)) {
            Some(earlier) => LogEntry {
                count: earlier.count + 1,
                client_info,
                updated: now,
                ..earlier
            },
            None => {
                let id = self.next_id;
                self.next_id += 1;
                LogEntry {
                    id,
                    count: 1,
                    reason,
                    object,
                    user,
                    client_info,
                    created: now,
                    updated: now,
                }
            }
        };
        self.entries.push_front(entry);
        self.entries.truncate(self.capacity);
    }
}

fn shorten(name: &[u8]) -> Vec<u8> {
    name.get(..MAX_NAME_BYTES).unwrap_or(name).to_vec()
}
