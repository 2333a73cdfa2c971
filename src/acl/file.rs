//! The text of an `aclfile`: a `user` line for each user, with no quoting.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::{Acl, User};

/// Enough to show what is wrong with a file; the rest would only make the message long.
const MAX_REPORTED_ERRORS: usize = 20;

impl Acl {
    pub fn file_text(&self) -> Vec<u8> {
        let mut text = Vec::new();
        for (name, user) in self.users() {
            text.extend(user.line(name));
            text.push(b'\n');
        }
        text
    }

    /// Replaces all users with those of the file, or changes nothing and lists the errors.
    ///
    /// As in stock, a file that does not define the default user leaves it open, whatever `requirepass` says.
    pub fn load_file(&mut self, path: &str, text: &[u8]) -> Result<(), String> {
        let mut loaded = Self::with_default(Rc::clone(&self.catalogue), User::unrestricted(None));
        loaded.new_selector = self.new_selector.clone();
        let mut seen = BTreeSet::new();
        let errors: String = (1_usize..)
            .zip(text.split(|&byte| byte == b'\n'))
            .filter_map(|(number, line)| {
                let error = loaded.load_line(line, &mut seen).err()?;
                Some(format!("{path}:{number}{error}. "))
            })
            .take(MAX_REPORTED_ERRORS)
            .collect();
        if !errors.is_empty() {
            return Err(errors
                + "WARNING: ACL errors detected, no change to the previously active ACL rules was performed");
        }
        loaded.log = std::mem::take(&mut self.log);
        *self = loaded;
        Ok(())
    }

    /// The error is what follows the line number.
    fn load_line<'a>(
        &mut self,
        line: &'a [u8],
        seen: &mut BTreeSet<&'a [u8]>,
    ) -> Result<(), String> {
        let words: Vec<_> = line
            .split(u8::is_ascii_whitespace)
            .filter(|word| !word.is_empty())
            .collect();
        match words.as_slice() {
            [] | [[b'#', ..], ..] => Ok(()),
            [b"user", name, ..] if !seen.insert(name) => {
                Err(format!(": Duplicate user '{}' found", name.escape_ascii()))
            }
            [b"user", name, rules @ ..] => self
                .define_user(name, rules)
                .map_err(|error| format!(": {}", error.without_secrets())),
            _ => Err(" should start with user keyword followed by the username".to_owned()),
        }
    }
}
