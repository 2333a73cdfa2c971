//! From a client's bytes to a handler: parsing, look-up, and the checks that every command passes.

use std::fmt::Write;

use super::call::{MAX_QUOTED_BYTES, shown};
use super::clients::lifecycle::OUTPUT_HIGH_WATER;
use super::clients::{Input, Replies, Wait};
use super::table::{self, COMMANDS, Entry, UNLISTED};
use super::{Call, Client, ClientId, Failure, Outcome, Server};
use crate::config::LogLevel;
use crate::resp::{Args, Limits, Reply, RequestParser};
use crate::sentinel::Instant;

/// How many requests of one client are executed before the others get a turn.
pub(super) const MAX_REQUESTS_PER_TURN: usize = 512;
/// A parser that a large request has grown beyond this is not kept.
const MAX_SPARE_PARSER_BYTES: usize = 4096;

impl Server {
    /// Executes the requests that `bytes` complete, for one turn. See [`Server::client_state`] for what comes next.
    pub fn receive(&mut self, id: ClientId, now: Instant, bytes: &[u8]) {
        let Some(mut client) = self.clients.remove(&id) else {
            return;
        };
        if !bytes.is_empty() {
            self.stats.reads += 1;
            self.stats.total.bytes_in += bytes.len() as u64;
            client.bytes_in += bytes.len() as u64;
        }
        client.last_active = now;
        client.wait.take_if(|wait| *wait == Wait::Yielded);
        client.outbox.borrow_buffer(&mut self.spare_output);
        self.take_input(&mut client, now, bytes);
        self.stats.errors += client.outbox.release(&self.sentinel, now);
        if client.outbox.is_holding() {
            self.holding.insert(id);
        }
        self.keep_spare(client.outbox.consume(0));

        let limit = self.settings.output_limit(&client);
        let reads_too_little = client.outbox.breaks(limit, now);
        let sends_too_much = client.input_len() as u64 > self.settings.input_limit;
        let growth = bytes.len() + client.outbox.len();
        self.clients.insert(id, client);
        if reads_too_little {
            self.drop_slow_reader(id);
        } else if sends_too_much {
            self.stats.input_limit_disconnections += 1;
            self.drop_client(
                id,
                LogLevel::Warning,
                "its request passed client-query-buffer-limit",
            );
        }
        self.note_client_growth(growth);
    }

    /// Whole requests are executed where they lie. Only what is left over is copied.
    fn take_input(&mut self, client: &mut Client, now: Instant, bytes: &[u8]) {
        if let Some(mut input) = client.input.take() {
            input.bytes.extend_from_slice(bytes);
            let used = self.take_turn(client, now, &mut input.parser, &input.bytes);
            input.bytes.drain(..used);
            client.input = (!input.bytes.is_empty()).then_some(input);
            return;
        }
        let mut parser = std::mem::take(&mut self.spare_parser);
        let used = self.take_turn(client, now, &mut parser, bytes);
        if used < bytes.len() {
            client.input = Some(Box::new(Input {
                bytes: bytes[used..].to_vec(),
                parser,
            }));
        } else if parser.capacity() <= MAX_SPARE_PARSER_BYTES && client.closing_since.is_none() {
            self.spare_parser = parser;
        }
    }

    /// Returns how many of the bytes it is done with.
    fn take_turn(
        &mut self,
        client: &mut Client,
        now: Instant,
        parser: &mut RequestParser,
        bytes: &[u8],
    ) -> usize {
        let mut used = 0;
        let mut requests = 0;
        while used < bytes.len() && client.wait.is_none() && client.closing_since.is_none() {
            if requests == MAX_REQUESTS_PER_TURN || client.outbox.len() >= OUTPUT_HIGH_WATER {
                client.wait = Some(Wait::Yielded);
                break;
            }
            requests += 1;
            let limits = if self.needs_auth(client) {
                Limits::BeforeAuth
            } else {
                Limits::AfterAuth
            };
            match parser.parse(&bytes[used..], limits) {
                Ok(None) => break,
                Ok(Some((request, _))) if self.is_paused(request, now) => {
                    client.wait = Some(Wait::Pause)
                }
                Ok(Some((request, size))) => {
                    used += size;
                    if !request.is_empty() {
                        self.execute(client, now, request);
                    }
                }
                Err(error) => {
                    self.refuse(
                        client,
                        &Failure::err(format_args!("Protocol error: {error}")),
                    );
                    client.close_after_reply(now);
                }
            }
        }
        if client.closing_since.is_some() {
            bytes.len()
        } else {
            used
        }
    }

    pub(super) fn needs_auth(&self, client: &Client) -> bool {
        !client.authenticated && !self.acl.default_is_open()
    }

    fn is_paused(&self, request: Args, now: Instant) -> bool {
        self.pause
            .is_some_and(|pause| now < pause.until && (pause.all || request.is(0, "publish")))
    }

    fn execute(&mut self, client: &mut Client, now: Instant, request: Args) {
        if self.peer_places.is_on_trial(client.id) && !self.try_client(client, request, now) {
            return;
        }
        if let Err(failure) =
            look_up(request).and_then(|entry| self.call(client, now, entry, request))
        {
            self.refuse(client, &failure);
        }
        client.replies = match client.replies {
            Replies::SkipNext => Replies::SkipThis,
            Replies::SkipThis => Replies::On,
            lasting => lasting,
        };
    }

    fn call(&mut self, client: &mut Client, now: Instant, entry: Entry, request: Args) -> Outcome {
        client.last_command = Some(entry);
        if !entry.command.accepts(request.len()) {
            return Err(Failure::wrong_arity(entry));
        }
        let args = request.skip(1 + usize::from(entry.parent.is_some()));
        self.admit(client, now, entry, args)?;

        let mut out = std::mem::take(client.outbox.tail());
        let start = out.len();
        let reply = Reply::new(&mut out, client.protocol);
        let mut held = None;
        let mut call = Call {
            server: self,
            client,
            reply,
            now,
            entry,
            request,
            held: &mut held,
        };
        let outcome = (entry.command.handler)(&mut call, args);

        let muted = client.is_muted() && !is_subscription(entry);
        if muted || outcome.is_err() {
            out.truncate(start);
        }
        *client.outbox.tail() = out;
        if !muted && let Some(held) = held {
            client.outbox.hold(held);
        }
        if entry.command.ends_turn {
            client.wait.get_or_insert(Wait::Yielded);
        }
        if let Some(tracking) = &mut client.tracking {
            tracking.caching &= entry.root().name == "client";
        }
        client.commands += 1;
        self.stats.total.commands += 1;
        outcome
    }

    fn admit(&mut self, client: &Client, now: Instant, entry: Entry, args: Args) -> Outcome {
        let name = entry.root().name;
        if !entry.command.is_open() {
            if self.needs_auth(client) {
                return Err(Failure::fixed("NOAUTH Authentication required."));
            }
            let subcommand = entry.parent.map(|_| entry.command.name);
            if let Err(denial) = self.acl.check(&client.user, name, subcommand, args.iter()) {
                let failure = Failure::new(denial.message(&client.user));
                let line = super::handlers::client::describe(client, now);
                self.acl
                    .record(denial, client.user.as_bytes(), line, self.host.wall_clock());
                return Err(failure);
            }
        }
        if client.only_listens() && !is_subscription(entry) && !matches!(name, "ping" | "quit") {
            return Err(Failure::err(format_args!(
                "Can't execute '{entry}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed \
                 in this context"
            )));
        }
        Ok(())
    }

    fn refuse(&mut self, client: &mut Client, failure: &Failure) {
        self.stats.errors += 1;
        if !client.is_muted() {
            Reply::new(client.outbox.tail(), client.protocol).error(failure);
        }
    }
}

fn is_subscription(entry: Entry) -> bool {
    entry.command.name.ends_with("subscribe")
}

fn look_up(request: Args) -> Result<Entry, Failure> {
    let name = request.at(0);
    let command = table::find(COMMANDS, name).or_else(|| table::find(UNLISTED, name));
    let top = Entry::top(command.ok_or_else(|| unknown_command(request))?);
    match request
        .get(1)
        .filter(|_| !top.command.subcommands.is_empty())
    {
        None => Ok(top),
        Some(word) => top.child(word).ok_or_else(|| {
            let parent = top.command.name.to_uppercase();
            Failure::err(format_args!(
                "unknown subcommand '{}'. Try {parent} HELP.",
                shown(word)
            ))
        }),
    }
}

fn unknown_command(request: Args) -> Failure {
    let mut quoted = String::new();
    for word in request.skip(1).iter() {
        let room = MAX_QUOTED_BYTES.saturating_sub(quoted.len());
        if room == 0 {
            break;
        }
        let _ = write!(quoted, "'{}' ", shown(word.get(..room).unwrap_or(word)));
    }
    Failure::err(format_args!(
        "unknown command '{}', with args beginning with: {quoted}",
        shown(request.at(0))
    ))
}
