//! The file that `sentinel state-config-file` names: what was learnt, and what was changed while running.
//!
//! It has the syntax of a config file. Comments that start with `#:` are notes on what the configuration said when
//! the file was saved. They let a later start tell which parts of the configuration were edited since.

use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use super::arguments::{Parsed, exactly, number, shown, text as utf8};
use super::draft::{apply_within_bounds, catch_up_current_epoch};
use super::entry::{
    Entry, blank_master, master_entries, own_entries, own_entries_to_save, undone_renames,
};
use super::error::Problems;
use super::statement::{self, Statement};
use super::words::{Word, join_words, push_line, split_into};
use super::writer::{Changes, write_log_level, write_user};
use super::{
    Address, Epoch, Files, LogLevel, MasterConfig, Origin, SentinelConfig, ServerSettings,
    Snapshot, directives, load, text,
};

const FORMAT_NOTE: &str = "#: sentinel-state-format ";
const FORMAT: &str = "1";

/// What the configuration says, without the state file.
pub(super) struct StateFile {
    config: SentinelConfig,
    positions: FxHashMap<String, usize>,
    log_level: LogLevel,
    /// The fingerprint of each user's definition, by name.
    users: BTreeMap<Vec<u8>, String>,
}

/// Stands for a line of the configuration without repeating it, as it may hold a password.
fn fingerprint(line: &[u8]) -> String {
    hex::encode(&Sha256::digest(line)[..8])
}

fn write_note(out: &mut Vec<u8>, words: &[&[u8]]) {
    out.extend_from_slice(b"#: ");
    push_line(out, words.iter().copied());
}

/// The fingerprint of the value that `base` has for what the entry sets.
fn fingerprint_of_rival<'a>(entry: Entry<'_>, base: impl IntoIterator<Item = Entry<'a>>) -> String {
    let mut line = Vec::new();
    if let Some(rival) = base.into_iter().find(|rival| rival.competes_with(&entry)) {
        statement::write(&mut line, None, rival);
    }
    fingerprint(&line)
}

fn fingerprint_of_definition(master: &MasterConfig) -> String {
    fingerprint(format!("{} {}", master.address, master.options.quorum).as_bytes())
}

impl StateFile {
    pub fn new(settings: &ServerSettings, config: &SentinelConfig) -> Self {
        let mut users = BTreeMap::new();
        if let Some(password) = &settings.access.requirepass {
            users.insert(b"default".to_vec(), fingerprint(password.expose()));
        }
        for user in &settings.access.users {
            users.insert(user.name.clone(), fingerprint(&join_words(&user.rules)));
        }
        let names = config.masters.iter().map(|master| master.name.clone());
        Self {
            config: config.clone(),
            positions: names.zip(0..).collect(),
            log_level: settings.log.level,
            users,
        }
    }

    fn master(&self, name: &str) -> Option<&MasterConfig> {
        Some(self.config.masters.get(*self.positions.get(name)?)?)
    }

    fn fingerprint_of_user(&self, name: &[u8]) -> &str {
        self.users.get(name).map_or("nothing", String::as_str)
    }

    pub fn render(&self, snapshot: &Snapshot, changes: &Changes<'_>) -> Vec<u8> {
        let mut out = format!(
            "{FORMAT_NOTE}{FORMAT}\n# A Sentinel replaces this file whenever its state changes. Edit its config file instead.\n"
        )
        .into_bytes();
        if snapshot.log_level != self.log_level {
            write_note(&mut out, &[b"replaces", self.log_level.name().as_bytes()]);
            write_log_level(&mut out, snapshot.log_level);
        }
        for (&name, rules) in &changes.users {
            let configured = self.fingerprint_of_user(name).as_bytes();
            if let Some(rules) = rules {
                write_note(&mut out, &[b"replaces", configured]);
                write_user(&mut out, name, rules);
            } else if self.users.contains_key(name) {
                write_note(&mut out, &[b"removed-user", name, configured]);
            }
        }
        let own = own_entries_to_save(&snapshot.sentinel, changes.has_host_names);
        write_entries(&mut out, None, own, &own_entries(&self.config));
        self.render_masters(&mut out, &snapshot.sentinel.masters);
        out
    }

    fn render_masters(&self, out: &mut Vec<u8>, masters: &[Arc<MasterConfig>]) {
        let blank = blank_master("");
        let mut removed = vec![true; self.config.masters.len()];
        for master in masters {
            out.push(b'\n');
            let mut base = &blank;
            if let Some(&position) = self.positions.get(&master.name) {
                removed[position] = false;
                base = &self.config.masters[position];
                let Address { host, port } = &base.address;
                let port = port.to_string();
                let quorum = base.options.quorum.to_string();
                write_note(
                    out,
                    &[
                        b"configured",
                        host.as_bytes(),
                        port.as_bytes(),
                        quorum.as_bytes(),
                    ],
                );
            }
            let entries = master_entries(master).chain(undone_renames(master, base));
            let base: Vec<_> = master_entries(base).collect();
            write_entries(out, Some(&master.name), entries, &base);
        }
        for (master, _) in self
            .config
            .masters
            .iter()
            .zip(removed)
            .filter(|pair| pair.1)
        {
            let configured = fingerprint_of_definition(master);
            write_note(
                out,
                &[
                    b"removed-master",
                    master.name.as_bytes(),
                    configured.as_bytes(),
                ],
            );
        }
    }

    /// Lays the saved state over the configuration. Returns the names of the users that it changed.
    pub fn restore(
        &self,
        path: &Path,
        files: &dyn Files,
        settings: &mut ServerSettings,
        config: &mut SentinelConfig,
        problems: &mut Problems,
    ) -> BTreeSet<Vec<u8>> {
        let path: Arc<Path> = path.into();
        let text = read(&path, files).unwrap_or_else(|cause| {
            let message = format!("cannot use the state file: {cause}");
            problems.error(&Origin::File(path.clone()), message);
            Vec::new()
        });
        let mut restorer = Restorer {
            file: self,
            settings,
            config,
            note: Note::None,
            saved: Vec::new(),
            positions: FxHashMap::default(),
            removed: BTreeSet::new(),
            changed_users: BTreeSet::new(),
        };
        for (index, line) in text::lines(&text).enumerate().skip(1) {
            let origin = Origin::Line(path.clone(), index + 1);
            if let Err(clause) = restorer.take_line(line, &origin) {
                problems.error(
                    &origin,
                    format!("the state file is damaged: this line {clause}"),
                );
            }
        }
        restorer.finish(problems)
    }
}

fn write_entries<'a>(
    out: &mut Vec<u8>,
    master: Option<&str>,
    entries: impl IntoIterator<Item = Entry<'a>>,
    base: &[Entry<'_>],
) {
    for entry in entries {
        if !entry.is_learnt() && !matches!(entry, Entry::Monitor(..) | Entry::Id(_)) {
            if base.contains(&entry) {
                continue;
            }
            let rival = fingerprint_of_rival(entry, base.iter().copied());
            write_note(out, &[b"replaces", rival.as_bytes()]);
        }
        statement::write(out, master, entry);
    }
}

/// The text of the state file, which is empty before the first save.
fn read(path: &Path, files: &dyn Files) -> Result<Vec<u8>, String> {
    let text = match files.read(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Vec::new(),
        bytes => text::decode(bytes.map_err(|error| error.to_string())?)?,
    };
    let first_line = text::lines(&text).next().unwrap_or_default();
    match first_line.strip_prefix(FORMAT_NOTE.as_bytes()) {
        Some(format) if format == FORMAT.as_bytes() => Ok(text),
        Some(format) => Err(format!(
            "it has format {}, and this version reads format {FORMAT}",
            shown(format)
        )),
        None if text.trim_ascii().is_empty() => Ok(text),
        None => Err("it holds something else, which saving would destroy; \
                     give 'sentinel state-config-file' a file of its own"
            .into()),
    }
}

/// What a note says about the line after it.
enum Note {
    None,
    Replaces(String),
    Configured(Address, u32),
}

struct SavedMaster {
    master: MasterConfig,
    origin: Origin,
    /// The address and quorum that the configuration gave it. `None` for one that was added while running.
    configured: Option<(Address, u32)>,
    config_epoch: Epoch,
}

struct Restorer<'a> {
    file: &'a StateFile,
    settings: &'a mut ServerSettings,
    config: &'a mut SentinelConfig,
    note: Note,
    saved: Vec<SavedMaster>,
    positions: FxHashMap<String, usize>,
    removed: BTreeSet<String>,
    changed_users: BTreeSet<Vec<u8>>,
}

impl Restorer<'_> {
    fn take_line(&mut self, line: &[u8], origin: &Origin) -> Parsed<()> {
        let note = std::mem::replace(&mut self.note, Note::None);
        if text::is_comment(line) && !line.starts_with(b"#: ") {
            return Ok(());
        }
        let mut words = Vec::new();
        split_into(line, &mut words).map_err(|error| format!("has {error}"))?;
        // A change made while running holds until the configuration says something new on the matter.
        let holds = |configured: &str| !matches!(&note, Note::Replaces(then) if then != configured);
        let [first, values @ ..] = words.as_slice() else {
            return Ok(());
        };
        match &**first {
            b"#:" => self.take_note(values)?,
            b"loglevel" => {
                let [level] = exactly(values, "one value")?;
                if holds(self.file.log_level.name()) {
                    self.settings.log.level = directives::log_level(level)?;
                }
            }
            b"user" => {
                let user = load::user_line(values, origin)?;
                let has_acl_file = self.settings.access.acl_file.is_some();
                if holds(self.file.fingerprint_of_user(&user.name)) && !has_acl_file {
                    self.remove_user(&user.name);
                    self.settings.access.users.push(user);
                }
            }
            _ => match Statement::from_line(&words).ok_or("is not a valid directive")? {
                Statement {
                    master: Some(name),
                    entry: entry @ Entry::Monitor(..),
                    ..
                } => {
                    self.add_master(name, entry, note, origin)?;
                }
                statement => self.take_statement(&statement, holds)?,
            },
        }
        Ok(())
    }

    fn take_note(&mut self, words: &[Word<'_>]) -> Parsed<()> {
        let words: Vec<&[u8]> = words.iter().map(|word| &**word).collect();
        match words[..] {
            [b"replaces", configured] => self.note = Note::Replaces(utf8(configured)?.into()),
            [b"configured", host, port, quorum] => {
                let address = Address::new(utf8(host)?, number(port, 0..=u16::MAX)?);
                self.note = Note::Configured(address, number(quorum, 1..=u32::MAX)?);
            }
            [b"removed-user", name, configured] => {
                if self.file.fingerprint_of_user(name).as_bytes() == configured {
                    self.remove_user(name);
                }
            }
            [b"removed-master", name, configured] => {
                let master = self.file.master(utf8(name)?);
                let unedited = |master: &&MasterConfig| {
                    fingerprint_of_definition(master).as_bytes() == configured
                };
                self.removed
                    .extend(master.filter(unedited).map(|master| master.name.clone()));
            }
            _ => return Err("is not a valid note".into()),
        }
        Ok(())
    }

    fn remove_user(&mut self, name: &[u8]) {
        self.settings.access.users.retain(|user| user.name != name);
        self.changed_users.insert(name.to_vec());
    }

    fn add_master(
        &mut self,
        name: &str,
        entry: Entry<'_>,
        note: Note,
        origin: &Origin,
    ) -> Parsed<()> {
        if self
            .positions
            .insert(name.into(), self.saved.len())
            .is_some()
        {
            return Err("names a master again".into());
        }
        let configured = self.file.master(name).cloned();
        let mut master = configured.unwrap_or_else(|| blank_master(name));
        master.replicas.clear();
        master.peers.clear();
        master.appointment = None;
        entry.apply_to_master(&mut master);
        self.saved.push(SavedMaster {
            master,
            origin: origin.clone(),
            configured: match note {
                Note::Configured(address, quorum) => Some((address, quorum)),
                _ => None,
            },
            config_epoch: Epoch::ZERO,
        });
        Ok(())
    }

    fn take_statement(&mut self, line: &Statement<'_>, holds: impl Fn(&str) -> bool) -> Parsed<()> {
        let entry = line.entry;
        let Some(name) = line.master else {
            let configured = &self.file.config;
            let applies = match entry {
                Entry::Id(_) => configured.id.is_none(),
                _ => {
                    entry.is_learnt()
                        || holds(&fingerprint_of_rival(entry, own_entries(configured)))
                }
            };
            if applies {
                entry.apply(self.config);
            }
            return Ok(());
        };
        let position = self.positions.get(name).ok_or("names an unknown master")?;
        let saved = &mut self.saved[*position];
        if let Entry::ConfigEpoch(epoch) = entry {
            saved.config_epoch = epoch;
        }
        let blank = blank_master("");
        let base = self.file.master(name).unwrap_or(&blank);
        if entry.is_learnt() || holds(&fingerprint_of_rival(entry, master_entries(base))) {
            apply_within_bounds(entry, &mut saved.master)?;
        }
        Ok(())
    }

    fn finish(self, problems: &mut Problems) -> BTreeSet<Vec<u8>> {
        let masters = &mut self.config.masters;
        for saved in self.saved {
            match self.file.positions.get(&saved.master.name) {
                Some(&position) => {
                    masters[position] = saved.merge(&masters[position], problems).into()
                }
                None if saved.configured.is_none() => masters.push(saved.master.into()),
                // It was taken out of the configuration.
                None => {}
            }
        }
        masters.retain(|master| !self.removed.contains(&master.name));
        catch_up_current_epoch(self.config);
        self.changed_users
    }
}

impl SavedMaster {
    /// Settles the address and the quorum against what the configuration says now.
    fn merge(self, now: &MasterConfig, problems: &mut Problems) -> MasterConfig {
        let mut master = self.master;
        let (address_then, quorum_then) = self.configured.unzip();
        if quorum_then != Some(now.options.quorum) {
            master.options.quorum = now.options.quorum;
        }
        if master.address == now.address {
            return master;
        }
        let is_edited = address_then.as_ref() != Some(&now.address);
        if now.config_epoch > self.config_epoch || (is_edited && self.config_epoch == Epoch::ZERO) {
            master.address = now.address.clone();
            master.replicas = now.replicas.clone();
            master.peers = now.peers.clone();
            master.appointment = now.appointment.clone();
        } else if is_edited {
            let name = shown(master.name.as_bytes());
            let saved = &master.address;
            let edited = &now.address;
            let message = format!(
                "the master {name} stays at {saved}, where a failover put it, though the configuration now says \
                 {edited}; to move it, use SENTINEL REMOVE and SENTINEL MONITOR"
            );
            problems.warn(&self.origin, message);
        }
        master
    }
}
