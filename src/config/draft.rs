//! The state while its lines are being read, in whatever order they come.

use rustc_hash::FxHashMap;
use std::path::Path;
use std::sync::Arc;

use super::arguments::shown;
use super::entry::{Entry, blank_master, master_entries};
use super::error::Problems;
use super::statement::Statement;
use super::{Address, Epoch, Files, MasterConfig, Origin, SentinelConfig};

/// The most replicas, peers and renamed commands that a file may list for one master, taken together.
pub const MAX_LISTED_PER_MASTER: usize = 4096;

/// Where a line stands. For the state and for users, a later layer wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Layer {
    Included,
    Main,
    CommandLine,
}

/// Takes statements layer by layer, the lowest first.
#[derive(Default)]
pub(super) struct Draft {
    pub config: SentinelConfig,
    positions: FxHashMap<String, usize>,
    /// The `monitor` line in force for each master, by position.
    definitions: FxHashMap<usize, (Layer, Origin)>,
    /// Addresses in the file that the command line replaced, by position.
    replaced_addresses: Vec<(usize, Address)>,
    /// Lines that named a master before its `monitor` line was read.
    early_lines: Vec<EarlyLine>,
    host_names: Vec<(Origin, String)>,
    scripts: Vec<(Origin, usize, String)>,
}

struct EarlyLine {
    origin: Origin,
    position: usize,
    /// We may have written the line or removed its master ourselves, so it must not keep us from starting.
    may_be_left_over: bool,
    /// With its two values swapped, the line has a password in place of the name.
    has_password: bool,
}

impl Draft {
    pub fn add(
        &mut self,
        line: &Statement<'_>,
        origin: &Origin,
        layer: Layer,
    ) -> Result<(), String> {
        let entry = line.entry;
        let Some(name) = line.master else {
            entry.apply(&mut self.config);
            return Ok(());
        };
        let position = self.position_of(name);
        if matches!(entry, Entry::Monitor(..)) {
            self.define(position, entry, origin, layer)?;
        } else if !self.definitions.contains_key(&position) {
            self.early_lines.push(EarlyLine {
                origin: origin.clone(),
                position,
                may_be_left_over: entry.is_learnt() || layer != Layer::Main,
                has_password: matches!(entry, Entry::AuthPassword(_)),
            });
        }
        if let Some(place) = entry.place().filter(|place| place.is_host_name()) {
            self.host_names.push((origin.clone(), place.host.into()));
        }
        if let Entry::NotificationScript(path) | Entry::ClientReconfigScript(path) = entry {
            self.scripts.push((origin.clone(), position, path.into()));
        }
        apply_within_bounds(entry, Arc::make_mut(&mut self.config.masters[position]))
    }

    fn position_of(&mut self, name: &str) -> usize {
        self.positions.get(name).copied().unwrap_or_else(|| {
            let position = self.config.masters.len();
            self.config.masters.push(blank_master(name).into());
            self.positions.insert(name.to_owned(), position);
            position
        })
    }

    fn define(
        &mut self,
        position: usize,
        entry: Entry<'_>,
        origin: &Origin,
        layer: Layer,
    ) -> Result<(), String> {
        let master = &self.config.masters[position];
        if let Some((earlier_layer, earlier)) = self.definitions.get(&position) {
            if *earlier_layer == layer && master_entries(master).next() != Some(entry) {
                let name = shown(master.name.as_bytes());
                return Err(format!(
                    "names {name} again, with other values than at {earlier}"
                ));
            }
            if *earlier_layer == Layer::Main && layer == Layer::CommandLine {
                let address = master.address.clone();
                self.replaced_addresses.push((position, address));
            }
        }
        self.definitions.insert(position, (layer, origin.clone()));
        Ok(())
    }

    /// Makes the checks that need every line. Relative script paths are under `dir`.
    pub fn finish(self, files: &dyn Files, dir: &Path, problems: &mut Problems) -> SentinelConfig {
        self.check_masters_exist(problems);
        self.check_scripts(files, dir, problems);
        if !self.config.options.resolve_hostnames {
            for (origin, host) in &self.host_names {
                let advice = "a host name needs 'sentinel resolve-hostnames yes'";
                problems.error(origin, format!("'{host}' is not an IP address; {advice}"));
            }
        }
        let mut config = self.config;
        for (position, address) in self.replaced_addresses {
            // The saved epoch vouches for the saved address. With another address, no peer could correct us.
            let master = Arc::make_mut(&mut config.masters[position]);
            if master.config_epoch > Epoch::ZERO {
                master.address = address;
            }
        }
        config.masters.retain(|master| master.options.quorum > 0);
        catch_up_current_epoch(&mut config);
        config
    }

    fn check_masters_exist(&self, problems: &mut Problems) {
        for line in &self.early_lines {
            if self.definitions.contains_key(&line.position) {
                continue;
            }
            let name = if line.has_password {
                "that this line names".into()
            } else {
                shown(self.config.masters[line.position].name.as_bytes())
            };
            let message = format!("no valid 'sentinel monitor' line defines the master {name}");
            if line.may_be_left_over {
                problems.warn(&line.origin, format!("{message}; the line is skipped"));
            } else {
                problems.error(&line.origin, message);
            }
        }
    }

    fn check_scripts(&self, files: &dyn Files, dir: &Path, problems: &mut Problems) {
        for (origin, position, path) in &self.scripts {
            let options = &self.config.masters[*position].options;
            let in_force = [
                &options.notification_script,
                &options.client_reconfig_script,
            ]
            .iter()
            .any(|script| script.as_ref() == Some(path));
            if in_force && options.quorum > 0 && !files.is_executable(&dir.join(path)) {
                let path = shown(path.as_bytes());
                problems.error(
                    origin,
                    format!("the script {path} is missing or not executable"),
                );
            }
        }
    }
}

pub(super) fn apply_within_bounds(
    entry: Entry<'_>,
    master: &mut MasterConfig,
) -> Result<(), String> {
    let listed = master.replicas.len() + master.peers.len() + master.options.renamed_commands.len();
    let adds = matches!(
        entry,
        Entry::Replica(_) | Entry::Peer(..) | Entry::Rename(..)
    );
    if adds && listed >= MAX_LISTED_PER_MASTER {
        return Err(format!(
            "is one too many: a master may list {MAX_LISTED_PER_MASTER} replicas, peers and renamed commands"
        ));
    }
    entry.apply_to_master(master);
    Ok(())
}

pub(super) fn catch_up_current_epoch(config: &mut SentinelConfig) {
    let epochs = config.masters.iter().map(|master| master.config_epoch);
    config.current_epoch = epochs.fold(config.current_epoch, Epoch::max);
}
