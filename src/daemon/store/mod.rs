//! The configuration on disk: loading it, and saving the state durably. Every call here blocks.

mod durable;
mod spare_copy;

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access};

use super::passing::is_passing;
use crate::config::{self, Files, LoadError, Loaded, MAX_CONFIG_BYTES, Snapshot, Writer};
pub(super) use durable::DurableFile;

pub struct Store {
    writer: Writer,
    file: DurableFile,
    has_saved: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot write {}: {cause}{advice}", path.display())]
pub struct SaveError {
    path: PathBuf,
    cause: io::Error,
    advice: &'static str,
}

impl Store {
    /// Reads the configuration and writes nothing. Call it before changing the working directory.
    pub fn load(path: &Path, overrides: &[Vec<Vec<u8>>]) -> Result<(Loaded, Self), LoadError> {
        let (loaded, writer) = config::load(path, overrides, &Disk)?;
        let target = std::path::absolute(writer.path()).unwrap_or_else(|_| writer.path().into());
        let store = Self {
            writer,
            file: DurableFile::new(target),
            has_saved: false,
        };
        Ok((loaded, store))
    }

    /// Returns once the snapshot is on disk. After a failure the file still loads.
    ///
    /// The first snapshot must have the ACL users as they were configured: only later changes to them are written.
    pub fn save(&mut self, snapshot: &Snapshot) -> Result<(), SaveError> {
        self.try_save(snapshot).map_err(|cause| SaveError {
            path: self.file.path().into(),
            cause,
            advice: advice(self.writer.uses_state_file()),
        })
    }

    /// The save for a clean exit. With nothing new to say it leaves the file alone, so that editing the file and
    /// then restarting works.
    pub fn save_if_changed(&mut self, snapshot: &Snapshot) -> Result<(), SaveError> {
        if self.has_saved && self.writer.render(snapshot) == self.writer.text() {
            return Ok(());
        }
        self.save(snapshot)
    }

    fn try_save(&mut self, snapshot: &Snapshot) -> io::Result<()> {
        if !self.has_saved {
            self.file.prepare()?;
        }
        if !self.writer.uses_state_file() {
            self.take_edits()?;
        }
        let text = self.writer.render(snapshot);
        if text.len() > MAX_CONFIG_BYTES {
            return Err(too_large());
        }
        // A second copy that is started by mistake must not write over what the first one saves meanwhile.
        // The bytes are compared as they are, so that a save which a crash cut short is finished.
        if self.has_saved || fs::read(self.file.path()).ok().as_ref() != Some(&text) {
            self.file.replace(&text)?;
        }
        self.writer.note_saved(text);
        self.has_saved = true;
        Ok(())
    }

    /// Builds on the file as it is now. One that is gone, empty or garbled is made again from the last text.
    fn take_edits(&mut self) -> io::Result<()> {
        let bytes = match Disk.read(self.file.path()) {
            Ok(bytes) if bytes != self.writer.text() => bytes,
            // It may hold edits, which the next try will see.
            Err(error) if is_passing(&error) => return Err(error),
            _ => return Ok(()),
        };
        let text = config::decode(bytes).unwrap_or_default();
        if !text.trim_ascii().is_empty()
            && text.trim_ascii_end() != self.writer.text().trim_ascii_end()
        {
            tracing::warn!(
                "{} was edited while this Sentinel runs. Its 'sentinel' lines are set back to the running \
                 state; the other edits stay, and apply at the next start",
                self.file.path().display()
            );
            self.writer.note_edited(text);
        }
        Ok(())
    }
}

/// Reads the configuration for a report on it.
pub fn inspect(path: &Path, overrides: &[Vec<Vec<u8>>]) -> Result<config::Inspection, LoadError> {
    config::inspect(path, overrides, &Disk)
}

/// What follows the cause when the state cannot be saved.
pub fn advice(uses_state_file: bool) -> &'static str {
    if uses_state_file {
        "; 'sentinel state-config-file' must name a writable file in a directory that exists"
    } else {
        "; make it writable, or keep the state elsewhere with 'sentinel state-config-file PATH'"
    }
}

/// Whether this process may run the file as a script.
pub fn is_executable(path: &Path) -> bool {
    path.is_file() && access(path, AccessFlags::X_OK).is_ok()
}

/// Reads a regular file of no more than a config's size.
pub(super) fn read(path: &Path) -> io::Result<Vec<u8>> {
    Disk.read(path)
}

fn too_large() -> io::Error {
    io::Error::other(format!("it is larger than {} MiB", MAX_CONFIG_BYTES >> 20))
}

struct Disk;

impl Files for Disk {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        // Opening a pipe would wait for ever, and a device may never end.
        let metadata = fs::metadata(path)?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let limit = MAX_CONFIG_BYTES as u64;
        if metadata.len() > limit {
            return Err(too_large());
        }
        let mut bytes = Vec::with_capacity(metadata.len() as usize);
        File::open(path)?.take(limit + 1).read_to_end(&mut bytes)?;
        if bytes.len() > MAX_CONFIG_BYTES {
            return Err(too_large());
        }
        Ok(spare_copy::recover(bytes))
    }

    fn matching(&self, pattern: &str) -> io::Result<Vec<PathBuf>> {
        let options = glob::MatchOptions {
            require_literal_leading_dot: true,
            ..glob::MatchOptions::new()
        };
        let paths = glob::glob_with(pattern, options).map_err(io::Error::other)?;
        paths.map(|path| path.map_err(io::Error::other)).collect()
    }

    fn is_directory(&self, path: &Path) -> bool {
        path.is_dir()
    }

    fn is_executable(&self, path: &Path) -> bool {
        is_executable(path)
    }
}
