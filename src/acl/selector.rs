//! One set of permissions: commands, keys and channels. A user has one or more.

use super::command_rules::CommandRules;
use super::{Catalogue, RuleError, Word, is_one_word};
use crate::glob;

/// A Sentinel has no keys and no databases. Rules on them are kept only so that they are saved as given.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selector {
    pub(super) commands: CommandRules,
    keys: Vec<KeyPattern>,
    channels: Vec<Word>,
    /// Valkey's `db=…` or `resetdbs`. None is all of them.
    databases: Option<Word>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct KeyPattern {
    pattern: Word,
    read: bool,
    write: bool,
}

impl KeyPattern {
    fn everything() -> Self {
        Self {
            pattern: b"*".to_vec(),
            read: true,
            write: true,
        }
    }

    /// Parses what follows the `%` of `%RW~pattern`.
    fn parse(rule: &[u8]) -> Result<Self, RuleError> {
        let mut halves = rule.splitn(2, |&byte| byte == b'~');
        let access = halves.next().unwrap_or_default().to_ascii_lowercase();
        if access.is_empty() || access.iter().any(|letter| !b"rw".contains(letter)) {
            return Err(RuleError::Syntax);
        }
        Ok(Self {
            pattern: halves.next().unwrap_or_default().to_vec(),
            read: access.contains(&b'r'),
            write: access.contains(&b'w'),
        })
    }
}

impl Selector {
    pub(super) fn with_all_channels() -> Self {
        Self {
            channels: vec![b"*".to_vec()],
            ..Self::default()
        }
    }

    pub(super) fn unrestricted() -> Self {
        Self {
            commands: CommandRules::all(true),
            keys: vec![KeyPattern::everything()],
            ..Self::with_all_channels()
        }
    }

    pub(super) fn apply(&mut self, rule: &[u8], catalogue: &Catalogue) -> Result<(), RuleError> {
        match rule {
            [sign @ (b'+' | b'-'), name @ ..] => self.commands.add(*sign == b'+', name, catalogue),
            [b'~', pattern @ ..] => self.add_key(KeyPattern {
                pattern: pattern.to_vec(),
                read: true,
                write: true,
            }),
            [b'%', rest @ ..] => self.add_key(KeyPattern::parse(rest)?),
            [b'&', pattern @ ..] => self.add_channel(pattern),
            _ => self.apply_keyword(rule.to_ascii_lowercase()),
        }
    }

    fn apply_keyword(&mut self, keyword: Word) -> Result<(), RuleError> {
        match keyword.as_slice() {
            b"allcommands" => self.commands = CommandRules::all(true),
            b"nocommands" => self.commands = CommandRules::all(false),
            b"allkeys" => self.add_key(KeyPattern::everything())?,
            b"resetkeys" => self.keys.clear(),
            b"allchannels" => self.add_channel(b"*")?,
            b"resetchannels" => self.channels.clear(),
            b"alldbs" => self.databases = None,
            b"resetdbs" => self.databases = Some(keyword),
            [b'd', b'b', b'=', list @ ..] if is_number_list(list) => self.databases = Some(keyword),
            _ => return Err(RuleError::Syntax),
        }
        Ok(())
    }

    fn add_key(&mut self, mut new: KeyPattern) -> Result<(), RuleError> {
        let everything = KeyPattern::everything();
        if new != everything && self.keys.first() == Some(&everything) {
            return Err(RuleError::KeyAfterAll);
        }
        if !is_one_word(&new.pattern) {
            return Err(RuleError::Syntax);
        }
        match self
            .keys
            .iter_mut()
            .find(|known| known.pattern == new.pattern)
        {
            Some(known) => {
                new.read |= known.read;
                new.write |= known.write;
                known.clone_from(&new);
            }
            None => self.keys.push(new.clone()),
        }
        if new == everything {
            self.keys = vec![everything];
        }
        Ok(())
    }

    fn add_channel(&mut self, pattern: &[u8]) -> Result<(), RuleError> {
        if pattern == b"*" {
            self.channels.clear();
        } else if self.allows_all_channels() {
            return Err(RuleError::ChannelAfterAll);
        } else if !is_one_word(pattern) {
            return Err(RuleError::Syntax);
        }
        if !self.channels.iter().any(|known| known == pattern) {
            self.channels.push(pattern.to_vec());
        }
        Ok(())
    }

    fn allows_all_channels(&self) -> bool {
        self.channels.first().is_some_and(|pattern| pattern == b"*")
    }

    pub fn allows_channel(&self, channel: &[u8]) -> bool {
        self.channels
            .iter()
            .any(|pattern| glob::matches(pattern, channel))
    }

    /// A subscription's pattern must be one of the user's own, letter for letter.
    pub fn allows_pattern(&self, pattern: &[u8]) -> bool {
        self.allows_all_channels() || self.channels.iter().any(|known| known == pattern)
    }

    pub fn command_words(&self) -> Vec<Word> {
        self.commands.words()
    }

    pub fn key_words(&self) -> Vec<Word> {
        let word = |key: &KeyPattern| {
            let prefix: &[u8] = match (key.read, key.write) {
                (true, true) => b"~",
                (true, false) => b"%R~",
                (false, _) => b"%W~",
            };
            [prefix, &key.pattern].concat()
        };
        self.keys.iter().map(word).collect()
    }

    pub fn channel_words(&self) -> Vec<Word> {
        self.channels
            .iter()
            .map(|pattern| [b"&", pattern.as_slice()].concat())
            .collect()
    }

    /// The rules that make this selector from nothing.
    pub(super) fn words(&self) -> Vec<Word> {
        let mut words = self.key_words();
        if !self.allows_all_channels() {
            // Whoever reads the rules may have `acl-pubsub-default allchannels`.
            words.push(b"resetchannels".to_vec());
        }
        words.extend(self.channel_words());
        words.extend(self.databases.clone());
        words.extend(self.command_words());
        words
    }
}

fn is_number_list(list: &[u8]) -> bool {
    list.split(|&byte| byte == b',')
        .all(|number| !number.is_empty() && number.iter().all(u8::is_ascii_digit))
}
