//! Replacing the contents of a file so that they survive a crash.

use std::ffi::OsString;
use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use super::spare_copy;
use crate::config::MAX_CONFIG_BYTES;

/// No signal stops a write within one page.
const PAGE_BYTES: usize = 4096;
/// As many links as the kernel follows.
const MAX_LINKS: usize = 40;
/// The file may come to hold passwords.
const NEW_FILE_MODE: u32 = 0o600;

pub struct DurableFile {
    /// Absolute, and perhaps a symbolic link.
    path: PathBuf,
    /// The mode and owner last seen, kept in case the file is deleted.
    metadata: Option<Metadata>,
    /// A file that is mounted on its own cannot be renamed over, so trying again would only cost a sync.
    is_mount_point: bool,
    has_written_in_place: bool,
}

impl DurableFile {
    pub fn new(path: PathBuf) -> Self {
        Self {
            path,
            metadata: None,
            is_mount_point: false,
            has_written_in_place: false,
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Refuses a file that was made read-only, which a rename would replace all the same, and clears away the
    /// temporary files of a process that was killed while saving.
    pub fn prepare(&self) -> io::Result<()> {
        let target = follow_links(&self.path);
        if let Err(error) = OpenOptions::new().write(true).open(&target)
            && error.kind() != ErrorKind::NotFound
        {
            return Err(error);
        }
        let prefix = temporary_prefix(&target);
        let neighbours = fs::read_dir(directory_of(&target));
        for entry in neighbours.into_iter().flatten().flatten() {
            let name = entry.file_name();
            let pid = name.as_bytes().strip_prefix(prefix.as_bytes());
            if pid.is_some_and(|pid| pid.iter().all(u8::is_ascii_digit)) {
                // One that cannot be removed only takes up space.
                let _ = fs::remove_file(entry.path());
            }
        }
        Ok(())
    }

    pub fn replace(&mut self, text: &[u8]) -> io::Result<()> {
        let target = follow_links(&self.path);
        if let Ok(metadata) = fs::metadata(&target) {
            self.metadata = Some(metadata);
        }
        if self.is_mount_point {
            return overwrite(&target, text).inspect_err(|_| self.is_mount_point = false);
        }
        let Err(obstacle) = self.rename_over(&target, text) else {
            return sync_directory(directory_of(&target));
        };
        match overwrite(&target, text) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(obstacle),
            outcome => outcome?,
        }
        self.is_mount_point = obstacle.kind() == ErrorKind::ResourceBusy;
        if !std::mem::replace(&mut self.has_written_in_place, true) {
            let path = target.display();
            tracing::info!(
                "Saving {path} in place, as a new file cannot take its place: {obstacle}"
            );
        }
        Ok(())
    }

    fn rename_over(&self, target: &Path, text: &[u8]) -> io::Result<()> {
        let mut name = temporary_prefix(target);
        name.push(std::process::id().to_string());
        let temporary = target.with_file_name(name);
        let outcome = self
            .write_new(&temporary, text)
            .and_then(|()| fs::rename(&temporary, target));
        if outcome.is_err() {
            // It may never have been made.
            let _ = fs::remove_file(&temporary);
        }
        outcome
    }

    fn write_new(&self, path: &Path, text: &[u8]) -> io::Result<()> {
        let mut options = OpenOptions::new();
        let mut file = options
            .write(true)
            .create_new(true)
            .mode(NEW_FILE_MODE)
            .open(path)?;
        if let Some(old) = &self.metadata {
            let new = file.metadata()?;
            if (new.uid(), new.gid()) != (old.uid(), old.gid()) {
                fchown(&file, Some(old.uid()), Some(old.gid()))?;
            }
            file.set_permissions(old.permissions())?;
        }
        file.write_all(text)?;
        file.sync_all()
    }
}

/// Writes over the old contents. Before and after the one write that does so, the file is a whole text followed by
/// empty lines and perhaps a spare copy, so a full disk or a crash leaves a file that loads.
fn overwrite(path: &Path, text: &[u8]) -> io::Result<()> {
    let file = OpenOptions::new().write(true).open(path)?;
    let old_size = usize::try_from(file.metadata()?.len()).map_err(io::Error::other)?;
    let mut padded = text.to_vec();
    padded.resize(text.len().max(old_size), b'\n');
    let room = vec![b'\n'; padded.len() - old_size];
    // With no space for the copy, an unguarded save is still better than no votes.
    let has_copy = padded.len() > PAGE_BYTES && {
        let copy = [room.as_slice(), &spare_copy::line(text, padded.len())].concat();
        old_size + copy.len() <= MAX_CONFIG_BYTES && append(&file, old_size, &copy).is_ok()
    };
    if !has_copy && !room.is_empty() {
        append(&file, old_size, &room)?;
    }
    file.write_all_at(&padded, 0)?;
    file.sync_data()?;
    if has_copy || padded.len() > text.len() {
        file.set_len(text.len() as u64)?;
    }
    Ok(())
}

fn append(file: &File, size: usize, bytes: &[u8]) -> io::Result<()> {
    let outcome = file
        .write_all_at(bytes, size as u64)
        .and_then(|()| file.sync_data());
    // Empty lines and a comment that stay behind do no harm.
    outcome.inspect_err(|_| drop(file.set_len(size as u64)))
}

fn sync_directory(path: &Path) -> io::Result<()> {
    match File::open(path)?.sync_all() {
        // Some network and virtual file systems have no such operation.
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::InvalidInput | ErrorKind::Unsupported
            ) =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}

/// The path at the end of a chain of symbolic links, whether or not a file is there.
fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(next) = fs::read_link(&path) else {
            break;
        };
        path = directory_of(&path).join(next);
    }
    path
}

fn directory_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// Hidden, so that no `include` pattern picks the file up. The process id follows.
fn temporary_prefix(target: &Path) -> OsString {
    let mut prefix = OsString::from(".");
    prefix.push(target.file_name().unwrap_or_default());
    prefix.push(".saving-");
    prefix
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overwriting_leaves_exactly_the_new_text_in_the_same_file() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let pages = "line\n".repeat(PAGE_BYTES);
        for text in ["short\n", "a good deal longer\n", &pages, "tiny\n"] {
            overwrite(file.path(), text.as_bytes()).unwrap();
            assert_eq!(io::read_to_string(file.reopen().unwrap()).unwrap(), text);
        }
    }

    #[test]
    fn a_dangling_link_gets_its_target_made() {
        let dir = tempfile::tempdir().unwrap();
        let link = dir.path().join("link");
        let target = dir.path().join("target");
        std::os::unix::fs::symlink("target", &link).unwrap();
        DurableFile::new(link.clone()).replace(b"text\n").unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read(&target).unwrap(), b"text\n");
        assert_eq!(fs::metadata(&target).unwrap().mode() & 0o777, NEW_FILE_MODE);
    }
}
