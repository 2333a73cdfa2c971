//! Users, their rules, and the checks that a request must pass.

mod catalogue;
mod command_rules;
mod error;
mod file;
mod log;
mod selector;
#[cfg(test)]
mod tests;
mod user;

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

pub use catalogue::{CATEGORIES, Catalogue, CommandInfo};
pub use error::{AclError, RuleError};
pub use log::{Denial, Denials, Log, LogEntry, MAX_LOG_ENTRIES};
pub use selector::Selector;
pub use user::{MAX_RULES, MAX_USER_BYTES, User};

pub const DEFAULT_USER: &str = "default";
pub const MAX_USERS: usize = 4096;
pub const MAX_USER_NAME_BYTES: usize = 256;
/// The rules of all users together, so that the file they are saved in can always be loaded.
pub const MAX_TOTAL_BYTES: usize = 4 << 20;

/// One rule, or one word of a description.
pub type Word = Vec<u8>;

#[derive(Debug)]
pub struct Acl {
    catalogue: Rc<Catalogue>,
    new_selector: Selector,
    users: BTreeMap<Rc<str>, User>,
    /// The sum of the users' sizes.
    bytes: usize,
    /// Asked before every request, so it is kept rather than looked up.
    default_is_open: bool,

    pub log: Log,
}

impl Default for Acl {
    /// An open default user and no knowledge of commands, so rules can only allow or deny them all.
    fn default() -> Self {
        Self::new(Catalogue::default(), None)
    }
}

impl Acl {
    /// Starts with a default user who may do everything, given the password if there is one.
    pub fn new(catalogue: Catalogue, requirepass: Option<&[u8]>) -> Self {
        Self::with_default(Rc::new(catalogue), User::unrestricted(requirepass))
    }

    fn with_default(catalogue: Rc<Catalogue>, default: User) -> Self {
        Self {
            catalogue,
            new_selector: Selector::default(),
            default_is_open: default.is_open(),

            bytes: default.size(),
            users: BTreeMap::from([(DEFAULT_USER.into(), default)]),
            log: Log::default(),
        }
    }

    /// `acl-pubsub-default allchannels`: users and selectors made from now on start with every channel.
    pub fn grant_channels_by_default(&mut self) {
        self.new_selector = Selector::with_all_channels();
    }

    pub fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    pub fn user(&self, name: &[u8]) -> Option<&User> {
        self.users.get(std::str::from_utf8(name).ok()?)
    }

    /// In the order of their names.
    pub fn users(&self) -> impl ExactSizeIterator<Item = (&str, &User)> {
        self.users.iter().map(|(name, user)| (&**name, user))
    }

    /// Whether a connection is the default user without `AUTH`.
    pub fn default_is_open(&self) -> bool {
        self.default_is_open
    }

    pub fn default_has_no_password(&self) -> bool {
        self.users
            .get(DEFAULT_USER)
            .is_some_and(User::takes_any_password)
    }

    /// Applies the rules to the user, who is created if need be. On an error nothing changes.
    pub fn set_user(&mut self, name: &[u8], rules: &[impl AsRef<[u8]>]) -> Result<(), AclError> {
        let user = self.user(name).cloned().unwrap_or_else(|| self.new_user());
        self.store(name, user, rules)
    }

    /// As [`Self::set_user`], but from nothing, as a `user` line in a file does.
    pub fn define_user(&mut self, name: &[u8], rules: &[impl AsRef<[u8]>]) -> Result<(), AclError> {
        self.store(name, self.new_user(), rules)
    }

    fn new_user(&self) -> User {
        User::with_root(self.new_selector.clone())
    }

    fn store(
        &mut self,
        name: &[u8],
        mut user: User,
        rules: &[impl AsRef<[u8]>],
    ) -> Result<(), AclError> {
        let name = check_user_name(name)?;
        let start = user::Start {
            catalogue: &self.catalogue,
            selector: &self.new_selector,
        };
        user.apply(rules, start)?;
        let replaced = self.users.get(name);
        let count = self.users.len() + usize::from(replaced.is_none());
        let bytes = self.bytes + user.size() - replaced.map_or(0, User::size);
        if count > MAX_USERS || bytes > MAX_TOTAL_BYTES {
            return Err(AclError::TooManyUsers);
        }
        if name == DEFAULT_USER {
            self.default_is_open = user.is_open();
        }
        self.bytes = bytes;
        self.users.insert(name.into(), user);
        Ok(())
    }

    /// Whether there was such a user. The default user stays.
    pub fn remove_user(&mut self, name: &[u8]) -> bool {
        let name = std::str::from_utf8(name)
            .ok()
            .filter(|name| *name != DEFAULT_USER);
        let removed = name.and_then(|name| self.users.remove(name));
        self.bytes -= removed.as_ref().map_or(0, User::size);
        removed.is_some()
    }

    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<Rc<str>> {
        // Hashed first, so that the time taken does not tell which users exist.
        let hash = user::hash_password(password);
        let (name, user) = self.users.get_key_value(std::str::from_utf8(name).ok()?)?;
        user.accepts(&hash).then(|| Rc::clone(name))
    }

    /// Checks a request. The names are the command table's; `args` are the words that follow them.
    pub fn check<'a>(
        &self,
        user: &str,
        command: &str,
        subcommand: Option<&str>,
        args: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> Result<(), Denial> {
        let mut refused_channel = None;
        for selector in self.users.get(user).into_iter().flat_map(User::selectors) {
            let first_arg = args.clone().next();
            if !selector
                .commands
                .allow(&self.catalogue, command, subcommand, first_arg)
            {
                continue;
            }
            let mut args = args.clone();
            let refused = match command {
                "publish" => first_arg.filter(|channel| !selector.allows_channel(channel)),
                "subscribe" => args.find(|channel| !selector.allows_channel(channel)),
                "psubscribe" => args.find(|pattern| !selector.allows_pattern(pattern)),
                _ => None,
            };
            if refused.is_none() {
                return Ok(());
            }
            refused_channel = refused;
        }
        Err(match (refused_channel, subcommand) {
            (Some(channel), _) => Denial::Channel(channel.to_vec()),
            (None, Some(subcommand)) => Denial::Command(format!("{command}|{subcommand}")),
            (None, None) => Denial::Command(command.to_owned()),
        })
    }

    /// Notes a refusal for `ACL LOG` and `INFO`.
    pub fn record(
        &mut self,
        denial: Denial,
        user: &[u8],
        client_info: String,
        wall_clock: Duration,
    ) {
        self.log.record(&denial, user, client_info, wall_clock);
    }

    pub fn denials(&self) -> Denials {
        self.log.denials()
    }
}

/// A name must stay one word in a file, a reply and `CLIENT LIST`.
fn check_user_name(name: &[u8]) -> Result<&str, AclError> {
    if !is_one_word(name) {
        return Err(AclError::SpaceInName);
    }
    std::str::from_utf8(name)
        .ok()
        .filter(|name| {
            (1..=MAX_USER_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control)
        })
        .ok_or(AclError::BadName)
}

fn is_one_word(text: &[u8]) -> bool {
    !text.iter().any(|byte| b" \t\n\x0b\x0c\r\0".contains(byte))
}
