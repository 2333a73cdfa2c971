//! What a handler works with, and how it fails.

use std::borrow::Cow;
use std::fmt::{self, Display};

use super::clients::Wait;
use super::clients::outbox::Held;
use super::table::Entry;
use super::{Client, ClientId, Server};
use crate::resp::{Args, Reply, parse_integer};
use crate::sentinel::{Instant, SaveTicket};

/// The longest glob pattern in any command.
pub(super) const MAX_PATTERN_BYTES: usize = 1024;
/// How much of a client's word an error quotes.
pub(super) const MAX_QUOTED_BYTES: usize = 128;

pub type Outcome = Result<(), Failure>;

/// An error reply, code included. It replaces whatever the handler had written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure(Cow<'static, str>);

impl Failure {
    pub const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub const NOT_AN_INTEGER: Self = Self::fixed("ERR value is not an integer or out of range");

    pub const fn fixed(text: &'static str) -> Self {
        Self(Cow::Borrowed(text))
    }

    pub fn new(text: impl Into<Cow<'static, str>>) -> Self {
        Self(text.into())
    }

    /// With the general code, `ERR`.
    pub fn err(text: impl Display) -> Self {
        Self::new(format!("ERR {text}"))
    }

    pub(super) fn wrong_arity(entry: Entry) -> Self {
        Self::err(format_args!(
            "wrong number of arguments for '{entry}' command"
        ))
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The start of a client's word, for an error.
pub(super) fn shown(word: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(word.get(..MAX_QUOTED_BYTES).unwrap_or(word))
}

pub(super) fn integer(word: &[u8]) -> Result<i64, Failure> {
    parse_integer(word).ok_or(Failure::NOT_AN_INTEGER)
}

pub(super) fn pattern(word: &[u8]) -> Result<&[u8], Failure> {
    if word.len() > MAX_PATTERN_BYTES {
        return Err(Failure::err(format_args!(
            "a pattern may have at most {MAX_PATTERN_BYTES} bytes"
        )));
    }
    Ok(word)
}

/// The value that goes with a keyword, in any letter case.
pub(super) fn choose<T: Copy>(word: &[u8], choices: &[(&str, T)]) -> Option<T> {
    let chosen = choices
        .iter()
        .find(|(keyword, _)| word.eq_ignore_ascii_case(keyword.as_bytes()));
    chosen.map(|(_, value)| *value)
}

pub(super) fn yes_or_no(word: &[u8]) -> Option<bool> {
    choose(word, &[("yes", true), ("no", false)])
}

/// Names a request whose reply comes from [`Server::finish_job`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct JobId(pub(super) ClientId);

pub struct Call<'a> {
    /// While the call lasts, its client is not among the server's.
    pub server: &'a mut Server,
    pub client: &'a mut Client,
    pub reply: Reply<'a>,
    pub now: Instant,
    pub(super) entry: Entry,
    /// All its words, with the names as the client spelt them.
    pub(super) request: Args<'a>,
    /// Set instead of writing a reply.
    pub(super) held: &'a mut Option<Held>,
}

impl Call<'_> {
    pub fn ok(&mut self) -> Outcome {
        self.reply.ok();
        Ok(())
    }

    /// Replies `OK` when the change is on disk, or an error if it cannot get there.
    pub fn ok_once_saved(&mut self, ticket: SaveTicket) {
        *self.held = Some(Held::Change {
            ticket,
            count: None,
        });
    }

    /// Leaves the reply to work done elsewhere. The client's later requests wait for it.
    pub fn defer(&mut self) -> JobId {
        self.client.wait = Some(Wait::Job {
            muted: self.client.is_muted(),
        });
        JobId(self.client.id)
    }

    /// Closes the chosen clients and counts them. The caller, if chosen, gets its reply first.
    pub fn close_clients(&mut self, chosen: impl Fn(&Client) -> bool) -> usize {
        let own = chosen(self.client);
        if own {
            self.client.close_after_reply(self.now);
        }
        self.server.close_clients(chosen) + usize::from(own)
    }

    /// Every client, the caller included, in no order.
    pub fn clients(&self) -> impl Iterator<Item = &Client> {
        self.server
            .clients
            .values()
            .map(|client| &**client)
            .chain([&*self.client])
    }

    /// The caller's line in `CLIENT LIST`.
    pub fn describe_client(&self) -> String {
        super::handlers::client::describe(self.client, self.now)
    }

    pub fn wrong_arity(&self) -> Failure {
        Failure::wrong_arity(self.entry)
    }

    pub fn subcommand_syntax_error(&self) -> Failure {
        Failure::err(format_args!(
            "unknown subcommand or wrong number of arguments for '{}'. Try {} HELP.",
            shown(self.request.at(1)),
            self.entry.root().name.to_uppercase()
        ))
    }
}
