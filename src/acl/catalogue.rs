//! The commands and categories that rules can name.

/// Every category of stock, in its order. Most hold no command on a Sentinel, but rules may name them.
pub const CATEGORIES: [&str; 21] = [
    "keyspace",
    "read",
    "write",
    "set",
    "sortedset",
    "list",
    "hash",
    "string",
    "bitmap",
    "hyperloglog",
    "geo",
    "stream",
    "pubsub",
    "admin",
    "fast",
    "slow",
    "blocking",
    "dangerous",
    "connection",
    "transaction",
    "scripting",
];

/// A row of the command table. Names are in lower case.
#[derive(Clone, Copy, Debug)]
pub struct CommandInfo {
    pub command: &'static str,
    pub subcommand: Option<&'static str>,
    pub categories: &'static [&'static str],
}

impl CommandInfo {
    /// `ping` or `client|list`.
    pub fn full_name(&self) -> String {
        match self.subcommand {
            Some(subcommand) => format!("{}|{subcommand}", self.command),
            None => self.command.to_owned(),
        }
    }
}

#[derive(Debug, Default)]
pub struct Catalogue {
    /// Sorted by name.
    rows: Vec<CommandInfo>,
}

impl Catalogue {
    /// Takes a row for each command and one for each subcommand.
    pub fn new(rows: impl IntoIterator<Item = CommandInfo>) -> Self {
        let mut rows: Vec<_> = rows.into_iter().collect();
        rows.sort_by_key(|row| (row.command, row.subcommand));
        Self { rows }
    }

    pub fn rows(&self) -> &[CommandInfo] {
        &self.rows
    }

    pub fn category(name: &[u8]) -> Option<&'static str> {
        CATEGORIES
            .into_iter()
            .find(|known| name.eq_ignore_ascii_case(known.as_bytes()))
    }

    pub(super) fn find(&self, command: &str, subcommand: Option<&str>) -> Option<&CommandInfo> {
        let found = self
            .rows
            .binary_search_by(|row| (row.command, row.subcommand).cmp(&(command, subcommand)));
        self.rows.get(found.ok()?)
    }

    pub(super) fn has_subcommands(&self, command: &str) -> bool {
        self.rows
            .iter()
            .any(|row| row.command == command && row.subcommand.is_some())
    }

    /// A rule on a category that holds a command covers all of that command's subcommands.
    pub(super) fn covers(&self, category: &str, command: &str, subcommand: Option<&str>) -> bool {
        let holds = |subcommand| {
            self.find(command, subcommand)
                .is_some_and(|row| row.categories.contains(&category))
        };
        holds(None) || (subcommand.is_some() && holds(subcommand))
    }
}
