//! A user: passwords, flags and selectors, changed by rules and described as rules.

use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use super::{AclError, Catalogue, RuleError, Selector, Word};

/// Both in one call and in a user's description.
pub const MAX_RULES: usize = 4096;
pub const MAX_USER_BYTES: usize = 256 << 10;

type PasswordHash = [u8; 32];

pub(super) fn hash_password(password: &[u8]) -> PasswordHash {
    Sha256::digest(password).into()
}

/// The default is a user who is off and may do nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct User {
    enabled: bool,
    any_password: bool,
    /// `sanitize-payload` or its opposite. It means nothing here, and is kept for stock.
    payload_flag: Option<&'static str>,
    passwords: Vec<PasswordHash>,
    root: Selector,
    extra_selectors: Vec<Selector>,
    /// The length of the description.
    size: usize,
}

/// What rules are read against: the commands they may name, and the state of a new selector.
#[derive(Clone, Copy)]
pub(super) struct Start<'a> {
    pub catalogue: &'a Catalogue,
    pub selector: &'a Selector,
}

impl User {
    pub(super) fn unrestricted(password: Option<&[u8]>) -> Self {
        let password = password.filter(|password| !password.is_empty());
        let mut user = Self {
            enabled: true,
            any_password: password.is_none(),
            passwords: password.map(hash_password).into_iter().collect(),
            root: Selector::unrestricted(),
            ..Self::default()
        };
        user.size = size_of_words(&user.words());
        user
    }

    pub(super) fn with_root(root: Selector) -> Self {
        Self {
            root,
            ..Self::default()
        }
    }

    pub fn is_open(&self) -> bool {
        self.enabled && self.any_password
    }

    pub fn is_enabled(&self) -> bool {
        self.enabled
    }

    pub fn takes_any_password(&self) -> bool {
        self.any_password
    }

    pub(super) fn accepts(&self, given: &PasswordHash) -> bool {
        let known = self
            .passwords
            .iter()
            .fold(Choice::from(0), |found, hash| found | hash.ct_eq(given));
        self.enabled && (self.any_password || known.into())
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    pub fn root(&self) -> &Selector {
        &self.root
    }

    pub fn extra_selectors(&self) -> &[Selector] {
        &self.extra_selectors
    }

    /// A request is allowed if any one of these allows all of it.
    pub fn selectors(&self) -> impl Iterator<Item = &Selector> {
        std::iter::once(&self.root).chain(&self.extra_selectors)
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.enabled { "on" } else { "off" }];
        flags.extend(self.any_password.then_some("nopass"));
        flags.extend(self.payload_flag);
        flags
    }

    pub fn password_hashes(&self) -> impl ExactSizeIterator<Item = String> {
        self.passwords.iter().map(hex::encode)
    }

    /// The rules that make this user from nothing. No word holds white space.
    pub fn words(&self) -> Vec<Word> {
        let mut words: Vec<Word> = self.flags().into_iter().map(Word::from).collect();
        words.extend(
            self.password_hashes()
                .map(|hash| format!("#{hash}").into_bytes()),
        );
        words.extend(self.root.words());
        for selector in &self.extra_selectors {
            let mut inner = selector.words();
            if let Some(first) = inner.first_mut() {
                first.insert(0, b'(');
            }
            if let Some(last) = inner.last_mut() {
                last.push(b')');
            }
            words.append(&mut inner);
        }
        words
    }

    /// The user's line in `ACL LIST` and in an ACL file.
    pub fn line(&self, name: &str) -> Vec<u8> {
        [b"user ", name.as_bytes(), b" ", &self.words().join(&b' ')].concat()
    }

    /// After an error the user is half changed, and must be dropped.
    pub(super) fn apply(
        &mut self,
        rules: &[impl AsRef<[u8]>],
        start: Start<'_>,
    ) -> Result<(), AclError> {
        let rules = join_selectors(rules)?;
        if rules.iter().map(|rule| count_words(rule)).sum::<usize>() > MAX_RULES {
            return Err(AclError::TooManyRules);
        }
        for rule in &rules {
            self.apply_rule(rule, start)
                .map_err(|cause| AclError::Rule {
                    rule: quote(rule),
                    cause,
                })?;
        }
        let words = self.words();
        self.size = size_of_words(&words);
        if words.len() > MAX_RULES || self.size > MAX_USER_BYTES {
            return Err(AclError::TooManyRules);
        }
        Ok(())
    }

    fn apply_rule(&mut self, rule: &[u8], start: Start<'_>) -> Result<(), RuleError> {
        match rule {
            [] => {}
            [b'>', password @ ..] => self.add_password(hash_password(password)),
            [b'#', hash @ ..] => self.add_password(parse_hash(hash)?),
            [b'<', password @ ..] => self.remove_password(hash_password(password))?,
            [b'!', hash @ ..] => self.remove_password(parse_hash(hash)?)?,
            [b'(', inner @ .., b')'] => self.extra_selectors.push(parse_selector(inner, start)?),
            _ => match rule.to_ascii_lowercase().as_slice() {
                b"on" => self.enabled = true,
                b"off" => self.enabled = false,
                b"nopass" => (self.any_password, self.passwords) = (true, Vec::new()),
                b"resetpass" => (self.any_password, self.passwords) = (false, Vec::new()),
                b"sanitize-payload" => self.payload_flag = Some("sanitize-payload"),
                b"skip-sanitize-payload" => self.payload_flag = Some("skip-sanitize-payload"),
                b"clearselectors" => self.extra_selectors.clear(),
                b"reset" => *self = Self::with_root(start.selector.clone()),
                _ => self.root.apply(rule, start.catalogue)?,
            },
        }
        Ok(())
    }

    fn add_password(&mut self, hash: PasswordHash) {
        self.any_password = false;
        if !self.passwords.contains(&hash) {
            self.passwords.push(hash);
        }
    }

    fn remove_password(&mut self, hash: PasswordHash) -> Result<(), RuleError> {
        let index = self.passwords.iter().position(|known| *known == hash);
        self.passwords
            .remove(index.ok_or(RuleError::NoSuchPassword)?);
        Ok(())
    }
}

/// Makes one rule of each selector that arrived as several words.
fn join_selectors(words: &[impl AsRef<[u8]>]) -> Result<Vec<Word>, AclError> {
    let mut rules = Vec::new();
    let mut words = words.iter().map(AsRef::as_ref);
    while let Some(first) = words.next() {
        let mut rule = first.to_vec();
        while rule.starts_with(b"(") && !rule.ends_with(b")") {
            let next = words
                .next()
                .ok_or_else(|| AclError::UnmatchedParenthesis(quote(first)))?;
            rule.push(b' ');
            rule.extend_from_slice(next);
        }
        rules.push(rule);
    }
    Ok(rules)
}

fn selector_words(inner: &[u8]) -> impl Iterator<Item = &[u8]> {
    inner
        .split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty())
}

fn count_words(rule: &[u8]) -> usize {
    if rule.starts_with(b"(") {
        selector_words(rule).count()
    } else {
        1
    }
}

fn parse_selector(inner: &[u8], start: Start<'_>) -> Result<Selector, RuleError> {
    let mut selector = start.selector.clone();
    for rule in selector_words(inner) {
        selector.apply(rule, start.catalogue)?;
        // In a file, such a word would end the selector early.
        if rule.ends_with(b")") {
            return Err(RuleError::Syntax);
        }
    }
    Ok(selector)
}

fn parse_hash(text: &[u8]) -> Result<PasswordHash, RuleError> {
    let mut hash = PasswordHash::default();
    if text.iter().any(u8::is_ascii_uppercase) || hex::decode_to_slice(text, &mut hash).is_err() {
        return Err(RuleError::BadHash);
    }
    Ok(hash)
}

fn size_of_words(words: &[Word]) -> usize {
    words.iter().map(|word| word.len() + 1).sum()
}

fn quote(rule: &[u8]) -> String {
    const MAX_QUOTED_BYTES: usize = 512;
    String::from_utf8_lossy(rule.get(..MAX_QUOTED_BYTES).unwrap_or(rule)).into_owned()
}
