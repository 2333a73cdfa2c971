//! From the running state to the text that saves it.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use super::rewrite::{self, Outside};
use super::state_file::StateFile;
use super::words::push_line;
use super::{LogLevel, SentinelConfig};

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
    masters: MasterHashes,
    /// The users of the first snapshot: what the configuration amounts to, in the ACL's own spelling.
    first_users: Option<BTreeMap<Vec<u8>, Vec<Vec<u8>>>>,
    /// Every user that has differed from that since. Its line is ours to keep up to date from then on.
    changed_users: BTreeSet<Vec<u8>>,
}

/// Tells which masters have changed since the last save, without keeping a copy of them all.
#[derive(Default)]
struct MasterHashes {
    /// Keyed at random, so that no peer can choose a change that goes unnoticed.
    hasher: RandomState,
    saved: FxHashSet<u64>,
    rendered: FxHashSet<u64>,
}

impl MasterHashes {
    fn unchanged<'a>(&mut self, config: &'a SentinelConfig) -> FxHashSet<&'a [u8]> {
        self.rendered.clear();
        let unchanged = config.masters.iter().filter(|master| {
            let hash = self.hasher.hash_one(master);
            self.rendered.insert(hash);
            self.saved.contains(&hash)
        });
        unchanged.map(|master| master.name.as_bytes()).collect()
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
            masters: MasterHashes::default(),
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
            masters: MasterHashes::default(),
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
        self.masters.saved = std::mem::take(&mut self.masters.rendered);
    }

    /// Takes a text that somebody else put in the file.
    pub fn note_edited(&mut self, text: Vec<u8>) {
        self.text = text;
        self.masters.saved.clear();
    }

    /// The text that saves a snapshot. The first snapshot must have the users as they were configured.
    pub fn render(&mut self, snapshot: &Snapshot) -> Vec<u8> {
        let users = snapshot.users.iter().filter_map(|user| user.split_first());
        let users: BTreeMap<_, _> = users.collect();
        self.note_changed_users(&users);
        let changed = self.changed_users.iter();
        let changes = changed.map(|name| (name.as_slice(), users.get(name).copied()));
        let changes: UserChanges<'_> = changes.collect();
        match &mut self.target {
            Target::StateFile(file) => file.render(snapshot, &changes),
            Target::ConfigFile {
                outside,
                untouched_level,
            } => {
                untouched_level.take_if(|level| *level != snapshot.log_level);
                let level = untouched_level.is_none().then_some(snapshot.log_level);
                let settled = self.masters.unchanged(&snapshot.sentinel);
                rewrite::rewrite(
                    &self.text,
                    &settled,
                    outside,
                    &snapshot.sentinel,
                    changes,
                    level,
                )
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
