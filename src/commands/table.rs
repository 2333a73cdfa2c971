//! The one table of commands. Dispatch, `COMMAND`, `HELP` and the ACL categories all read it.

use super::handlers::{acl, client, command, connection, info, pubsub, sentinel};
use super::{Call, Outcome};
use crate::resp::Args;

/// Gets the words that follow the names of the command and its subcommand.
pub type Handler = fn(&mut Call<'_>, Args<'_>) -> Outcome;

#[derive(Clone, Copy)]
pub struct Command {
    /// In lower case.
    pub name: &'static str,
    /// How many words a request has, names included. A negative number is a minimum.
    pub arity: i8,
    pub flags: &'static [&'static str],
    /// ACL categories, without their `@`.
    pub categories: &'static [&'static str],
    /// Hints that `COMMAND` gives to proxies.
    pub tips: &'static [&'static str],
    /// The section of the manual, for `COMMAND DOCS`. Subcommands share their parent's.
    pub group: &'static str,
    pub usage: &'static str,
    pub summary: &'static str,
    pub subcommands: &'static [Command],
    pub(super) handler: Handler,
    /// It can take long, so other clients get their turn before this one's next request.
    pub(super) ends_turn: bool,
}

impl Command {
    pub const HELP: Self = Self::new("help", 2, command::help)
        .flags(ALWAYS)
        .help("", "Show this list.");

    pub const fn new(name: &'static str, arity: i8, handler: Handler) -> Self {
        Self {
            name,
            arity,
            flags: &["noscript", "loading", "stale"],
            categories: &["slow"],
            tips: &[],
            group: "connection",
            usage: "",
            summary: "",
            subcommands: &[],
            handler,
            ends_turn: false,
        }
    }

    /// A command that is nothing without one of its subcommands.
    const fn container(name: &'static str, subcommands: &'static [Command]) -> Self {
        Self::new(name, -2, |call, _| Err(call.wrong_arity()))
            .flags(&[])
            .with(subcommands)
    }

    pub const fn admin(self) -> Self {
        self.flags(&["admin", "noscript", "loading", "stale"])
            .categories(ADMIN)
    }

    pub const fn flags(self, flags: &'static [&'static str]) -> Self {
        Self { flags, ..self }
    }

    pub const fn categories(self, categories: &'static [&'static str]) -> Self {
        Self { categories, ..self }
    }

    pub const fn tips(self, tips: &'static [&'static str]) -> Self {
        Self { tips, ..self }
    }

    pub const fn help(self, usage: &'static str, summary: &'static str) -> Self {
        Self {
            usage,
            summary,
            ..self
        }
    }

    pub const fn slow_turn(self) -> Self {
        Self {
            ends_turn: true,
            ..self
        }
    }

    const fn group(self, group: &'static str) -> Self {
        Self { group, ..self }
    }

    const fn with(self, subcommands: &'static [Command]) -> Self {
        Self {
            subcommands,
            ..self
        }
    }

    pub fn accepts(&self, words: usize) -> bool {
        let arity = usize::from(self.arity.unsigned_abs());
        words == arity || (self.arity < 0 && words > arity)
    }

    /// Whether anyone may send it, even before `AUTH`.
    pub(super) fn is_open(&self) -> bool {
        self.flags.contains(&"no_auth")
    }
}

pub(super) const ADMIN: &[&str] = &["admin", "slow", "dangerous"];
pub(super) const ALWAYS: &[&str] = &["loading", "stale"];
pub(super) const CONNECTION: &[&str] = &["slow", "connection"];

const fn handshake(name: &'static str, arity: i8, handler: Handler) -> Command {
    Command::new(name, arity, handler)
        .flags(&[
            "noscript",
            "loading",
            "stale",
            "fast",
            "no_auth",
            "allow_busy",
        ])
        .categories(&["fast", "connection"])
}

const fn subscription(name: &'static str, arity: i8, handler: Handler) -> Command {
    Command::new(name, arity, handler)
        .flags(&["pubsub", "noscript", "loading", "stale"])
        .categories(&["pubsub", "slow"])
        .group("pubsub")
}

/// The most frequent come first, since a look-up walks the list.
pub static COMMANDS: &[Command] = &[
    Command::container("sentinel", sentinel::SUBCOMMANDS)
        .flags(&["admin"])
        .categories(ADMIN)
        .group("sentinel")
        .help(
            "",
            "Ask about the monitored masters, or change how they are monitored.",
        ),
    Command::new("ping", -1, connection::ping)
        .flags(&["fast"])
        .categories(&["fast", "connection"])
        .tips(&["request_policy:all_shards", "response_policy:all_succeeded"])
        .help("[<message>]", "Answer with PONG, or with the message."),
    Command::new("publish", 3, pubsub::publish)
        .flags(&["pubsub", "loading", "stale", "fast"])
        .categories(&["pubsub", "fast"])
        .group("pubsub")
        .help(
            "<channel> <message>",
            "Deliver another Sentinel's hello. No other channel is accepted.",
        ),
    handshake("hello", -1, connection::hello).help(
        "[<version> [AUTH <user> <password>] [SETNAME <name>]]",
        "Choose the protocol version, and learn what this server is.",
    ),
    handshake("auth", -2, connection::auth).help("[<user>] <password>", "Log in."),
    Command::container("client", client::SUBCOMMANDS).help("", "Inspect and control connections."),
    Command::new("info", -1, info::info)
        .flags(ALWAYS)
        .categories(&["slow", "dangerous"])
        .tips(&[
            "nondeterministic_output",
            "request_policy:all_shards",
            "response_policy:special",
        ])
        .group("server")
        .help(
            "[<section> ...]",
            "Report on the process, its clients and its masters.",
        ),
    Command::new("role", 1, info::role)
        .flags(&["noscript", "loading", "stale", "fast"])
        .categories(&["admin", "fast", "dangerous"])
        .group("server")
        .help("", "Say that this is a Sentinel, and name its masters."),
    subscription("subscribe", -2, pubsub::subscribe)
        .help("<event> ...", "Receive the events with these names."),
    subscription("unsubscribe", -1, pubsub::unsubscribe)
        .help("[<event> ...]", "Stop receiving these events, or all."),
    subscription("psubscribe", -2, pubsub::psubscribe)
        .help("<pattern> ...", "Receive the events whose names match."),
    subscription("punsubscribe", -1, pubsub::punsubscribe)
        .help("[<pattern> ...]", "Drop these patterns, or all."),
    Command::new("command", -1, command::info)
        .flags(ALWAYS)
        .categories(CONNECTION)
        .tips(command::ANY_ORDER)
        .group("server")
        .with(command::SUBCOMMANDS)
        .help("", "Describe the commands of this server."),
    Command::container("acl", acl::SUBCOMMANDS)
        .group("server")
        .help("", "Manage users and what they may do."),
    Command::new("shutdown", -1, connection::shutdown)
        .flags(&[
            "admin",
            "noscript",
            "loading",
            "stale",
            "no_multi",
            "allow_busy",
        ])
        .categories(ADMIN)
        .group("server")
        .help(
            "[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]",
            "Save the state and exit.",
        ),
];

/// Words that only end the connection. As in stock, neither `COMMAND` nor an ACL rule knows them.
pub(super) static UNLISTED: &[Command] = &[
    handshake("quit", -1, connection::quit),
    handshake("post", -1, connection::refuse_http),
    handshake("host:", -1, connection::refuse_http),
];

pub(super) fn find(commands: &'static [Command], name: &[u8]) -> Option<&'static Command> {
    commands
        .iter()
        .find(|command| is_spelling_of(name, command.name.as_bytes()))
}

fn is_spelling_of(word: &[u8], name: &[u8]) -> bool {
    word.len() == name.len() && (word == name || word.eq_ignore_ascii_case(name))
}

/// A command, or a subcommand with its parent. It prints as `ping` or `client|id`.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub parent: Option<&'static Command>,
    pub command: &'static Command,
}

impl Entry {
    pub fn top(command: &'static Command) -> Self {
        Self {
            parent: None,
            command,
        }
    }

    pub fn named(name: &[u8]) -> Option<Self> {
        let mut parts = name.splitn(2, |&byte| byte == b'|');
        let top = Self::top(find(COMMANDS, parts.next()?)?);
        parts.next().map_or(Some(top), |name| top.child(name))
    }

    pub fn child(self, name: &[u8]) -> Option<Self> {
        let command = find(self.command.subcommands, name)?;
        Some(Self {
            parent: Some(self.command),
            command,
        })
    }

    pub fn children(self) -> impl ExactSizeIterator<Item = Self> {
        self.command.subcommands.iter().map(move |command| Self {
            parent: Some(self.command),
            command,
        })
    }

    pub fn root(self) -> &'static Command {
        self.parent.unwrap_or(self.command)
    }
}

impl std::fmt::Display for Entry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if let Some(parent) = self.parent {
            write!(f, "{}|", parent.name)?;
        }
        f.write_str(self.command.name)
    }
}
