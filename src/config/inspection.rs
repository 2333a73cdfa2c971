//! A configuration as far as it can be read, for a report on it.

use std::path::PathBuf;

use super::{Loaded, Origin, Problem};

pub struct Inspection {
    /// What the valid lines say.
    pub loaded: Loaded,
    pub errors: Vec<Problem>,
    /// All but comments and blank lines, in the order of reading, with those of included files.
    pub lines: Vec<Line>,
    /// The file that the state would be saved in.
    pub saved_in: PathBuf,
}

/// Its words may hold passwords.
pub struct Line {
    pub origin: Origin,
    pub words: Vec<Vec<u8>>,
}

impl Line {
    /// Empty past the last.
    pub fn word(&self, index: usize) -> &[u8] {
        self.words.get(index).map_or(&[], Vec::as_slice)
    }

    /// A word whose letter case does not matter, in lower case.
    pub fn name(&self, index: usize) -> String {
        String::from_utf8_lossy(self.word(index)).to_ascii_lowercase()
    }

    pub fn starts_with(&self, names: &[&str]) -> bool {
        let mut names = names.iter().enumerate();
        names.all(|(index, name)| self.word(index).eq_ignore_ascii_case(name.as_bytes()))
    }
}
