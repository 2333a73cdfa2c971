//! What loading asks of a file system.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

/// The most bytes in a config file and all that it includes, and in a state file.
pub const MAX_CONFIG_BYTES: usize = 128 << 20;

pub trait Files {
    /// Fails for a file over [`MAX_CONFIG_BYTES`].
    fn read(&self, path: &Path) -> io::Result<Vec<u8>>;
    /// The paths that match a glob, in alphabetical order.
    fn matching(&self, pattern: &str) -> io::Result<Vec<PathBuf>>;
    fn is_directory(&self, path: &Path) -> bool;
    fn is_executable(&self, path: &Path) -> bool;
}

/// Files held in memory, by path. Each counts as executable, and each folder above one exists.
impl Files for BTreeMap<PathBuf, Vec<u8>> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.get(path)
            .cloned()
            .ok_or(io::ErrorKind::NotFound.into())
    }

    fn matching(&self, pattern: &str) -> io::Result<Vec<PathBuf>> {
        let pattern = glob::Pattern::new(pattern).map_err(io::Error::other)?;
        let matches = self.keys().filter(|path| pattern.matches_path(path));
        Ok(matches.cloned().collect())
    }

    fn is_directory(&self, path: &Path) -> bool {
        self.keys()
            .any(|file| file != path && file.starts_with(path))
    }

    fn is_executable(&self, path: &Path) -> bool {
        self.contains_key(path)
    }
}
