//! A copy of the new text that waits at the end of a file while the old text is overwritten.
//!
//! A kill or a power failure can stop a write between two pages. The copy is one comment line with its own position
//! and a checksum, so it counts only if it is whole and the text before it has not been edited to another length.

use memchr::memmem;
use sha2::{Digest, Sha256};

const MARK: &[u8] = b"\n#: unfinished-save ";

/// The bytes to append to a file of this size.
pub(super) fn line(text: &[u8], position: usize) -> Vec<u8> {
    let sum = hex::encode(Sha256::digest(text));
    let text = hex::encode(text);
    [MARK, format!("{position} {sum} {text}\n").as_bytes()].concat()
}

/// The file as its last save meant it to be, if that got as far as a whole copy. Else the file without any copies.
pub(super) fn recover(file: Vec<u8>) -> Vec<u8> {
    let mut newest = None;
    let mut rest = Vec::new();
    let mut done = 0;
    for position in memmem::find_iter(&file, MARK) {
        let start = position + MARK.len();
        let end = memchr::memchr(b'\n', &file[start..]).map_or(file.len(), |length| start + length);
        newest = text_in(&file[start..end], position).or(newest);
        rest.extend_from_slice(&file[done..position]);
        done = end;
    }
    if done == 0 {
        return file;
    }
    let tail = &file[done..];
    // Lines that follow were added by someone who took the text before for the truth.
    newest
        .filter(|_| MARK.starts_with(tail.strip_prefix(b"\n").unwrap_or(tail)))
        .unwrap_or_else(|| [&rest, tail].concat())
}

fn text_in(fields: &[u8], position: usize) -> Option<Vec<u8>> {
    let (sum, text) = str::from_utf8(fields)
        .ok()?
        .strip_prefix(&format!("{position} "))?
        .split_once(' ')?;
    hex::decode(text)
        .ok()
        .filter(|text| hex::encode(Sha256::digest(text)) == sum)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Snapshot;
    use crate::daemon::store::Store;

    const OLD: &[u8] = b"port 1\nsentinel current-epoch 9\n\n";
    const NEW: &[u8] = b"port 22\nsentinel current-epoch 10";

    fn with_copy(file: &[u8], text: &[u8]) -> Vec<u8> {
        [file, &line(text, file.len())].concat()
    }

    #[test]
    fn an_overwrite_that_stops_anywhere_gives_the_new_text() {
        for written in 0..=NEW.len() {
            let mut file = with_copy(OLD, NEW);
            file[..written].copy_from_slice(&NEW[..written]);
            assert_eq!(recover(file), NEW);
        }
    }

    #[test]
    fn a_copy_that_stops_anywhere_leaves_what_was_there_before() {
        let torn = with_copy(&[&NEW[..9], &OLD[9..]].concat(), NEW);
        for (before, meant) in [(OLD, OLD), (&torn, NEW)] {
            let file = with_copy(before, b"later");
            for size in before.len()..file.len() - 1 {
                let text = recover(file[..size].to_vec());
                let rest = text.strip_prefix(meant).unwrap();
                assert!(MARK.starts_with(rest), "{}", rest.escape_ascii());
            }
            assert_eq!(recover(file), b"later");
        }
    }

    #[test]
    fn the_next_start_finishes_the_save() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let start = || {
            let (loaded, mut store) = Store::load(file.path(), &[]).unwrap();
            store
                .save(&Snapshot {
                    sentinel: loaded.sentinel,
                    ..Snapshot::default()
                })
                .unwrap();
            std::fs::read(file.path()).unwrap()
        };
        std::fs::write(file.path(), NEW).unwrap();
        let saved = start();
        std::fs::write(file.path(), with_copy(&saved[3..], &saved)).unwrap();
        assert_eq!(start(), saved);
    }

    #[test]
    fn an_edit_made_since_wins_over_the_copy() {
        let file = with_copy(OLD, NEW);
        let added: &[u8] = b"loglevel debug\n";
        assert_eq!(
            recover([added, &file].concat()),
            [added, OLD, b"\n"].concat()
        );
        assert_eq!(
            recover([&file, added].concat()),
            [OLD, b"\n", added].concat()
        );
    }
}
