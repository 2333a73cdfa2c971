//! Loading and saving as a whole, on files held in memory.

mod loading;
mod samples;
mod saving;
mod state_file;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::*;

const MAIN: &str = "/etc/main.conf";
const MONITOR: &str = "sentinel monitor m 127.0.1.1 6379 2\n";

/// The files and the command line of one Sentinel.
#[derive(Clone)]
struct Setup {
    files: BTreeMap<PathBuf, Vec<u8>>,
    overrides: Vec<Vec<Vec<u8>>>,
}

impl Setup {
    fn new(main: &str) -> Self {
        let empty = Self {
            files: BTreeMap::new(),
            overrides: Vec::new(),
        };
        empty.file(MAIN, main)
    }

    fn file(mut self, path: &str, text: &str) -> Self {
        self.files.insert(path.into(), text.into());
        self
    }

    fn option(mut self, line: &str) -> Self {
        self.overrides.push(words(line));
        self
    }

    fn try_load(&self) -> Result<(Loaded, Writer), LoadError> {
        load(Path::new(MAIN), &self.overrides, &self.files)
    }

    fn load(&self) -> Loaded {
        self.try_load().unwrap().0
    }

    fn master(&self) -> MasterConfig {
        Arc::unwrap_or_clone(self.load().sentinel.masters.remove(0))
    }

    fn errors(&self) -> String {
        self.try_load().err().expect("an error").to_string()
    }

    fn warnings(&self) -> String {
        LoadError(self.load().warnings).to_string()
    }

    /// Starts, saves, makes a change and saves again. Returns the saved text.
    fn run(&mut self, change: impl FnOnce(&mut Snapshot)) -> String {
        let (loaded, mut writer) = self.try_load().unwrap();
        let mut snapshot = snapshot_of(loaded);
        let text = writer.render(&snapshot);
        writer.note_saved(text);
        change(&mut snapshot);
        let text = writer.render(&snapshot);
        self.files.insert(writer.path().into(), text.clone());
        String::from_utf8(text).unwrap()
    }
}

fn snapshot_of(loaded: Loaded) -> Snapshot {
    let users = loaded.settings.access.users.into_iter();
    Snapshot {
        sentinel: loaded.sentinel,
        log_level: loaded.settings.log.level,
        users: users
            .map(|user| [vec![user.name], user.rules].concat())
            .collect(),
    }
}

fn words(line: &str) -> Vec<Vec<u8>> {
    split_words(line.as_bytes()).unwrap()
}

fn epoch(number: u64) -> Epoch {
    Epoch::new(number).unwrap()
}

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Moves the first master to 127.0.1.2 in epoch 1.
fn fail_over(snapshot: &mut Snapshot) {
    snapshot.sentinel.current_epoch = epoch(1);
    let master = master(snapshot, 0);
    let old = std::mem::replace(&mut master.address, Address::new("127.0.1.2", 6379));
    master.replicas = vec![old];
    master.config_epoch = epoch(1);
    master.leader_epoch = epoch(1);
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "`{part}` is not in:\n{text}");
}

#[track_caller]
fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "`{part}` is in:\n{text}");
}

fn master(snapshot: &mut Snapshot, at: usize) -> &mut MasterConfig {
    Arc::make_mut(&mut snapshot.sentinel.masters[at])
}
