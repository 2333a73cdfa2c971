//! The command connection to a server or a peer, and what its PINGs say about the other end.

mod channel;
mod endpoint;
mod peer_links;
mod reply;
mod request;

use std::collections::BTreeMap;
use std::iter;
use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use crate::config::{Address, LogLevel, Secret};
use crate::resp::Frame;
use crate::sentinel::context::{ConnectionId, Context, Instant, Route, millis};
use channel::HEALTHY_LIFE;
pub use channel::{Channel, Pace};
pub use endpoint::Endpoint;
pub use peer_links::{Claim, PeerLink, PeerLinks};
pub use reply::{
    address, bulk_of, error_of, field_of, host_and_port, is_passing, is_pong, number, quoted,
    quoted_without_arguments,
};
pub use request::{Part, Pending, Probe, Request, Subject, Topic};

pub const MAX_PENDING_PER_USER: usize = 100;
const SHORTEST_PATIENCE: Duration = millis(100);
/// Enough for a handshake with TLS.
const ROUND_TRIPS_OF_PATIENCE: u32 = 4;
const SHORTEST_ATTEMPT_LIFE: Duration = millis(50);
/// Longer than a reply is held for a save. A link that is silent for longer is not merely busy.
const BUSY_SILENCE: Duration = millis(500);
/// A link that kept us waiting for this long may have been cut.
const SHORTEST_ABSENCE: Duration = millis(500);

/// How to log in, and what the other end calls its commands.
#[derive(Clone, Copy)]
pub struct Dialect<'a> {
    pub user: Option<&'a str>,
    pub password: Option<&'a Secret>,
    pub renamed: Option<&'a BTreeMap<String, String>>,
}

impl<'a> Dialect<'a> {
    pub fn word(&self, command: &'a str) -> &'a [u8] {
        let mut names = self.renamed.into_iter().flatten();
        let renamed = names.find(|(usual, _)| usual.eq_ignore_ascii_case(command));
        renamed.map_or(command, |(_, name)| name).as_bytes()
    }

    pub fn command(&self, words: &[&'a str]) -> Vec<&'a [u8]> {
        let arguments = words[1..].iter().map(|word| word.as_bytes());
        iter::once(self.word(words[0])).chain(arguments).collect()
    }

    /// Opens the conversation on a new connection.
    pub fn greet(&self, cx: &mut Context, channel: &mut Channel, purpose: &str) {
        if let Some(password) = self.password {
            let mut words = vec![self.word("AUTH")];
            words.extend(
                self.user
                    .map(str::as_bytes)
                    .into_iter()
                    .chain([password.expose()]),
            );
            channel.send(cx, Request::Auth, &words);
        }
        let name = format!("sentinel-{:.8}-{purpose}", cx.id.as_str());
        let words = [self.word("CLIENT"), b"SETNAME", name.as_bytes()];
        channel.send(cx, Request::Notice, &words);
    }
}

#[derive(Clone, Copy)]
pub struct Timing {
    pub down_after: Duration,
    pub ping_period: Duration,
    pub eager: bool,
    /// Dials that fail after a closure are evidence of a crash, so they follow each other quickly.
    pub watches_for_crash: bool,
}

impl Timing {
    pub fn pace(&self) -> Pace {
        Pace {
            longest_pause: self.ping_period,
            eager: self.eager,
            attempt_life: None,
        }
    }
}

/// The other end has closed a connection that worked, and has not said a word since.
#[derive(Clone, Copy)]
pub struct Closure {
    pub at: Instant,
    /// A dial since then was refused.
    pub is_refused: bool,
}

/// How a connection, or an attempt at one, has ended without our doing.
#[derive(Clone, Copy)]
pub struct Ending<'a> {
    pub cause: &'a str,
    /// The far end closed or refused it. Otherwise the network or this host failed, which says nothing of that end.
    pub is_an_answer: bool,
}

pub struct Link {
    pub endpoint: Endpoint,
    pub commands: Channel,
    pub created: Instant,
    /// The first unanswered PING or the loss of the connection, whichever came first since the last valid reply.
    pub silent_since: Option<Instant>,
    pub last_valid_reply: Option<Instant>,
    pub last_reply: Option<Instant>,
    pub last_ping: Option<Instant>,
    /// When it last answered after an absence.
    pub back_at: Instant,
    pub closure: Option<Closure>,
    /// It has closed a connection or refused one since it last spoke, so it is not merely out of reach.
    pub has_hung_up: bool,
    /// When the last PING that has been answered was sent.
    answered_ping: Instant,
    pub round_trip: Duration,
    /// Its last answer to PING was `MISCONF`.
    pub cannot_persist: bool,
    /// Its last answer to PING was `BUSY`, and the `KILL` of this command would end that.
    pub busy_with: Option<&'static str>,
    unauthenticated: bool,
    /// Why it does not answer PING. Kept so that it is logged once.
    outage: Option<String>,
    /// The requests that it refused when they were last made, and its words.
    refusals: Vec<(Request, String)>,
}

impl Link {
    pub fn new(address: Address, cx: &Context) -> Self {
        Self {
            endpoint: Endpoint::new(address, &cx.names),
            commands: Channel::default(),
            created: cx.now,
            silent_since: Some(cx.now),
            last_valid_reply: None,
            last_reply: None,
            last_ping: None,
            back_at: Instant::ORIGIN,
            closure: None,
            has_hung_up: false,
            answered_ping: Instant::ORIGIN,
            round_trip: Duration::ZERO,
            cannot_persist: false,
            busy_with: None,
            unauthenticated: false,
            outage: None,
            refusals: Vec::new(),
        }
    }

    pub fn is_usable(&self) -> bool {
        self.commands.is_open() && !self.unauthenticated
    }

    pub fn problem(&self) -> Option<&str> {
        self.refusals
            .first()
            .map(|(_, words)| words)
            .or(self.outage.as_ref())
            .map(String::as_str)
    }

    /// How long a reply may take before we go on without it.
    pub fn patience(&self) -> Duration {
        (self.round_trip * ROUND_TRIPS_OF_PATIENCE).max(SHORTEST_PATIENCE)
    }

    /// How long a question put now would take. It grows when many masters keep a shared link busy.
    pub fn lag(&self, now: Instant) -> Duration {
        let last_heard = self.commands.open().and_then(|open| open.last_heard);
        let is_working_through = last_heard.is_some_and(|heard| now - heard < BUSY_SILENCE);
        let backlog = self
            .commands
            .oldest_pending()
            .zip(last_heard)
            .filter(|_| is_working_through);
        backlog
            .map_or(Duration::ZERO, |(oldest, heard)| heard - oldest)
            .max(self.round_trip)
    }

    /// Connected, and not behind with its replies.
    pub fn is_responsive(&self, now: Instant) -> bool {
        self.is_usable()
            && self
                .commands
                .oldest_pending()
                .is_none_or(|sent| now - sent <= self.patience())
    }

    /// Responsive, and not only because the connection is too new to be behind.
    pub fn is_answering(&self, now: Instant) -> bool {
        self.is_responsive(now) && self.commands.has_spoken()
    }

    /// Gives up on a silent connection, which the kernel may be slow to resume, and dials at once.
    pub fn redial(&mut self, cx: &mut Context) {
        if self
            .commands
            .open()
            .is_some_and(|open| cx.now - open.since > self.patience())
        {
            self.close(cx);
        }
        self.commands.hurry();
    }

    /// This Sentinel could not listen during `stall`, so a silence that had not run its course starts anew.
    pub fn excuse(&mut self, stall: &Range<Instant>, down_after: Duration) {
        self.closure = None;
        if self
            .silent_since
            .is_some_and(|since| since + down_after > stall.start)
        {
            self.silent_since = Some(stall.end);
        }
    }

    /// Whether replies from before `moment` may still be on their way.
    pub fn is_behind(&self, moment: Instant) -> bool {
        self.commands.has_spoken() && self.answered_ping < moment
    }

    pub fn has_room(&self, users: usize) -> bool {
        self.commands.is_open() && self.commands.pending_count() < MAX_PENDING_PER_USER * users
    }

    /// Keeps the connection open and sends PINGs. True if one was sent now.
    pub fn maintain(
        &mut self,
        cx: &mut Context,
        route: Route,
        timing: Timing,
        ping: &[u8],
        users: usize,
    ) -> bool {
        if self.is_stuck(cx, timing.down_after) || self.should_log_in_again(cx.now) {
            self.close(cx);
        }
        let may_have_crashed = timing.watches_for_crash && self.closure.is_some();
        let attempt_life = (self.round_trip * ROUND_TRIPS_OF_PATIENCE).max(SHORTEST_ATTEMPT_LIFE);
        let pace = Pace {
            attempt_life: may_have_crashed.then_some(attempt_life),
            ..timing.pace()
        };
        self.commands.dial(cx, &mut self.endpoint, route, pace);
        if !self.commands.is_open()
            || !cx.take_turn(&mut self.last_ping, timing.ping_period)
            || !self.has_room(users)
        {
            return false;
        }
        self.silent_since.get_or_insert(cx.now);
        self.commands.send(cx, Request::Ping, &[ping]);
        true
    }

    /// The other end may take our password by now, as when a rotation reached us first.
    fn should_log_in_again(&self, now: Instant) -> bool {
        let was_refused = self
            .refusals
            .iter()
            .any(|&(request, _)| request == Request::Auth);
        let is_hindered = self.outage.is_some() || self.refusals.len() > 1;
        (self.unauthenticated || was_refused && is_hindered)
            && self.commands.open().is_some_and(|open| {
                now - open.since >= HEALTHY_LIFE && self.last_reply >= Some(open.since)
            })
    }

    /// A connection that fell silent is replaced early: after a partition the kernel is slow to resume it. One that
    /// never spoke is kept for longer, or the backlog of a hung server would fill with ours.
    fn is_stuck(&self, cx: &Context, down_after: Duration) -> bool {
        let (Some(open), Some(oldest)) = (self.commands.open(), self.commands.oldest_pending())
        else {
            return false;
        };
        let quiet = cx.now - open.last_heard.map_or(oldest, |heard| heard.max(oldest));
        let is_old = cx.now - open.since > cx.periods.min_link_age;
        let stuck =
            is_old && quiet > down_after / 2 || open.last_heard.is_some() && quiet > down_after;
        stuck && cx.may_act()
    }

    pub fn connected(&mut self, cx: &mut Context, id: ConnectionId, local_ip: IpAddr) -> bool {
        let Some(ip) = self.commands.connected(cx, id, local_ip) else {
            return false;
        };
        self.endpoint.settle_on(cx, ip);
        self.last_ping = None;
        true
    }

    pub fn closed(&mut self, cx: &mut Context, id: ConnectionId, ending: Ending<'_>) {
        let Ending {
            cause,
            is_an_answer,
        } = ending;
        let was_working = self.commands.has_spoken();
        let was_accepted = self.commands.id() == Some(id);
        self.commands.closed(cx.now, id, is_an_answer);
        self.has_hung_up |= is_an_answer;
        if was_working && is_an_answer {
            self.closure = Some(Closure {
                at: cx.now,
                is_refused: false,
            });
        } else if let Some(closure) = &mut self.closure {
            closure.is_refused |= is_an_answer && !was_accepted;
        }
        if !self.commands.is_open() {
            self.silent_since.get_or_insert(cx.now);
        }
        if !was_working && self.commands.is_failing() {
            self.report_outage(cx, format!("cannot be reached: {}", quoted(cause)));
        } else if self.commands.is_failing() && self.outage.is_none() {
            self.report_outage(
                cx,
                format!("keeps losing the connection: {}", quoted(cause)),
            );
        }
    }

    pub fn close(&mut self, cx: &mut Context) {
        self.commands.close(cx);
        self.silent_since.get_or_insert(cx.now);
    }

    /// Handles what all links have in common, and returns what the reply answers.
    pub fn replied(&mut self, cx: &mut Context, reply: &Frame) -> Option<Pending> {
        let asked = self.commands.oldest_pending();
        // The first words on a connection may be refused, so all that were sent with them count as the first.
        let awaited_since = self.commands.open().and_then(|open| match open.last_heard {
            Some(heard) if asked != Some(open.since) => Some(heard.max(asked?)),
            _ => self.silent_since,
        });
        self.closure = None;
        self.has_hung_up = false;
        let absence = SHORTEST_ABSENCE.max(self.patience());
        if awaited_since.is_some_and(|since| cx.now - since > absence) && error_of(reply).is_none()
        {
            self.back_at = cx.now;
        }
        let Some(pending) = self.commands.heard(cx.now) else {
            // A server at its client limit or in protected mode says so before it is asked anything.
            self.report_outage(
                cx,
                format!(
                    "sent a reply to no request: {}",
                    error_of(reply).map_or_else(String::new, quoted)
                ),
            );
            self.close(cx);
            return None;
        };
        match pending.request {
            Request::Auth => self.note_outcome(cx, Request::Auth, "our password", reply),
            Request::Ping | Request::RoleChange(Part::End) => {
                self.ping_answered(cx, pending.sent, reply)
            }
            _ => {}
        }
        Some(pending)
    }

    fn ping_answered(&mut self, cx: &mut Context, sent: Instant, reply: &Frame) {
        let error = error_of(reply);
        self.last_reply = Some(cx.now);
        self.answered_ping = sent;
        // One slow reply must not make us patient for long, nor one quick reply hasty.
        self.round_trip = (self.round_trip + (cx.now - sent).min(cx.periods.ping)) / 2;
        self.cannot_persist = error.is_some_and(|error| error.starts_with("MISCONF"));
        let busy = error.filter(|error| error.starts_with("BUSY"));
        self.busy_with = busy.map(|words| match words.contains("FUNCTION KILL") {
            true => "FUNCTION",
            false => "SCRIPT",
        });
        self.unauthenticated = error.is_some_and(|error| error.starts_with("NOAUTH"));
        if is_pong(reply)
            || error.is_some_and(|error| {
                error.starts_with("LOADING") || error.starts_with("MASTERDOWN")
            })
        {
            self.last_valid_reply = Some(cx.now);
            self.silent_since = self.commands.awaits(Request::Ping).then_some(cx.now);
            self.outage = None;
        } else {
            self.report_outage(
                cx,
                format!(
                    "answers PING with: {}",
                    quoted(error.unwrap_or("something else than PONG"))
                ),
            );
        }
    }

    fn report_outage(&mut self, cx: &mut Context, cause: String) {
        if self.outage.as_ref() != Some(&cause) {
            cx.log(
                LogLevel::Warning,
                format!("{} {cause}", self.endpoint.announced_address(&cx.options)),
            );
            self.outage = Some(cause);
        }
    }

    /// Logs the refusal of a request once, and again only after it has worked in between.
    pub fn note_outcome(&mut self, cx: &mut Context, request: Request, what: &str, reply: &Frame) {
        let Some(error) = error_of(reply) else {
            self.refusals.retain(|&(refused, _)| refused != request);
            return;
        };
        let shows_in_ping = is_passing(error) || error.starts_with("NOAUTH");
        if !shows_in_ping && self.refusals.iter().all(|&(refused, _)| refused != request) {
            let words = quoted_without_arguments(error);
            let refusal = format!("refused {what}: {words}");
            cx.log(
                LogLevel::Warning,
                format!("{} {refusal}", self.endpoint.announced_address(&cx.options)),
            );
            self.refusals.push((request, refusal));
        }
    }

    /// Closes the connection so that it logs in afresh.
    pub fn reconnect(&mut self, cx: &mut Context) {
        self.close(cx);
        self.commands = Channel::default();
        self.refusals.clear();
    }
}
