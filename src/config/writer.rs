//! From the running state to the text that saves it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::entry::has_host_names;
use super::rewrite::{self, Outside};
use super::state_file::StateFile;
use super::words::push_line;
use super::{LogLevel, MasterConfig, SentinelConfig};

/// Everything that is saved.
#[derive(Clone, Default)]
pub struct Snapshot {
    pub sentinel: SentinelConfig,
    pub log_level: LogLevel,
    /// Each ACL user as its name and then its rules. Empty when an ACL file holds the users.
    pub users: Vec<Vec<Vec<u8>>>,
}

/// The rules of each user that was changed while running, by name. `None` for one that was deleted.
pub(super) type UserChanges<'a> = BTreeMap<&'a [u8], Option<&'a [Vec<u8>]>>;

/// What sets a snapshot apart from the text that it is written into.
pub(super) struct Changes<'a> {
    pub users: UserChanges<'a>,
    /// The names of the masters whose lines may be out of date. `None` if any may be.
    masters: Option<FxHashSet<&'a [u8]>>,
    /// Whether any address is a name.
    pub has_host_names: bool,
}

impl Changes<'_> {
    /// Whether the lines about this master are known to be right, and so need not be parsed.
    pub fn is_settled(&self, master: &[u8]) -> bool {
        self.masters
            .as_ref()
            .is_some_and(|changed| !changed.contains(master))
    }
}

pub(super) fn write_user(out: &mut Vec<u8>, name: &[u8], rules: &[Vec<u8>]) {
    let rules = rules.iter().map(Vec::as_slice);
    push_line(out, [b"user", name].into_iter().chain(rules));
}

pub(super) fn write_log_level(out: &mut Vec<u8>, level: LogLevel) {
    push_line(out, [b"loglevel", level.name().as_bytes()]);
}

pub struct Writer {
    path: PathBuf,
    target: Target,
    /// The text that was last loaded or saved.
    text: Vec<u8>,
    /// `None` until `text` is known to be our own.
    saved: Option<Contents>,
    rendered: Option<Contents>,
    /// The users of the first snapshot: what the configuration amounts to, in the ACL's own spelling.
    first_users: Option<BTreeMap<Vec<u8>, Vec<Vec<u8>>>>,
    /// Every user that has differed from that since. Its line is ours to keep up to date from then on.
    changed_users: BTreeSet<Vec<u8>>,
}

/// The masters that a text holds.
struct Contents {
    masters: Vec<Arc<MasterConfig>>,
    has_host_names: bool,
}

impl Contents {
    /// The masters of both lists that differ from the one in the same place of the other.
    fn differences<'a>(&'a self, now: &'a [Arc<MasterConfig>]) -> Vec<&'a MasterConfig> {
        let mut differing = Vec::new();
        for at in 0..now.len().max(self.masters.len()) {
            let old = self.masters.get(at);
            let new = now.get(at);
            // Comparing two `Arc`s reads them only if they are not one and the same.
            if old != new {
                differing.extend(old.into_iter().chain(new).map(Arc::as_ref));
            }
        }
        differing
    }
}

enum Target {
    ConfigFile {
        outside: Outside,
        /// The level at the start, until it is first changed.
        untouched_level: Option<LogLevel>,
    },
    StateFile(StateFile),
}

impl Writer {
    pub(super) fn for_config_file(
        path: PathBuf,
        text: Vec<u8>,
        outside: Outside,
        level: LogLevel,
    ) -> Self {
        Self {
            path,
            target: Target::ConfigFile {
                outside,
                untouched_level: Some(level),
            },
            text,
            saved: None,
            rendered: None,
            first_users: None,
            changed_users: BTreeSet::new(),
        }
    }

    pub(super) fn for_state_file(
        path: PathBuf,
        file: StateFile,
        changed_users: BTreeSet<Vec<u8>>,
    ) -> Self {
        Self {
            path,
            target: Target::StateFile(file),
            text: Vec::new(),
            saved: None,
            rendered: None,
            first_users: None,
            changed_users,
        }
    }

    /// The file to save in. A relative path starts from the directory in which the configuration was loaded.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn uses_state_file(&self) -> bool {
        matches!(self.target, Target::StateFile(_))
    }

    /// The text that the next one builds on.
    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// Takes the text that [`Self::render`] last gave, once it is in the file.
    pub fn note_saved(&mut self, text: Vec<u8>) {
        self.text = text;
        self.saved = self.rendered.take();
    }

    /// Takes a text that somebody else put in the file.
    pub fn note_edited(&mut self, text: Vec<u8>) {
        self.text = text;
        self.saved = None;
    }

    /// The text that saves a snapshot. The first snapshot must have the users as they were configured.
    pub fn render(&mut self, snapshot: &Snapshot) -> Vec<u8> {
        let users = snapshot.users.iter().filter_map(|user| user.split_first());
        let users: BTreeMap<_, _> = users.collect();
        self.note_changed_users(&users);
        let changed = self.changed_users.iter();
        let changes = changed.map(|name| (name.as_slice(), users.get(name).copied()));
        let users: UserChanges<'_> = changes.collect();
        let masters = &snapshot.sentinel.masters;
        let differing = self.saved.as_ref().map(|saved| saved.differences(masters));
        let had_host_names = self
            .saved
            .as_ref()
            .is_some_and(|saved| saved.has_host_names);
        let has_host_names = match differing.as_ref().filter(|_| !had_host_names) {
            Some(differing) => differing.iter().any(|master| has_host_names(master)),
            None => masters.iter().any(|master| has_host_names(master)),
        };
        self.rendered = Some(Contents {
            masters: masters.clone(),
            has_host_names,
        });
        let changes = Changes {
            users,
            masters: differing.map(|all| all.iter().map(|master| master.name.as_bytes()).collect()),
            has_host_names,
        };
        match &mut self.target {
            Target::StateFile(file) => file.render(snapshot, &changes),
            Target::ConfigFile {
                outside,
                untouched_level,
            } => {
                untouched_level.take_if(|level| *level != snapshot.log_level);
                let level = untouched_level.is_none().then_some(snapshot.log_level);
                rewrite::rewrite(&self.text, outside, &snapshot.sentinel, &changes, level)
            }
        }
    }

    fn note_changed_users(&mut self, users: &BTreeMap<&Vec<u8>, &[Vec<u8>]>) {
        let first = self.first_users.get_or_insert_with(|| {
            let users = users.iter();
            users
                .map(|(&name, rules)| (name.clone(), rules.to_vec()))
                .collect()
        });
        for name in first.keys().chain(users.keys().copied()) {
            if first.get(name).map(Vec::as_slice) != users.get(name).copied() {
                self.changed_users.insert(name.clone());
            }
        }
    }
}
