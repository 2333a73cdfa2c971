//! Watching one data server, whichever role it has: its connections, INFO, and the hellos that pass through it.

use std::net::IpAddr;
use std::time::Duration;

use super::channel::{Channel, Pace, Request};
use super::context::Context;
use super::hello::Announcement;
use super::judge::Wait;
use super::judge::belonging::Belonging;
use super::link::{Dialect, Link, Timing, bulk_of, error_of, is_passing, is_pong};
use super::masters::MasterId;
use super::names::Names;
use super::report::{DEFAULT_PRIORITY, Report, Role, Upstream};
use super::role_change::RoleChanges;
use super::stranded::StrandedClients;
use super::survey::Facts;
use super::time::{millis, seconds, widening_pause};
use super::transcript::Transcript;
use super::wire::{Purpose, Route};
use super::{ConnectionId, Effect, Instant};
use crate::config::{Address, RunId};
use crate::resp::Frame;

pub(super) const HELLO_CHANNEL: &[u8] = b"__sentinel__:hello";
const QUICKEST_POLL: Duration = millis(1);
const SLOWEST_POLL: Duration = seconds(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ServerId(pub u64);

/// How a master wants one of its servers watched.
pub(super) struct Watch<'a> {
    pub master: MasterId,
    pub dialect: Dialect<'a>,
    pub timing: Timing,
    pub info_period: Duration,
    /// `ROLE` costs a server far less than INFO, and shows when that is worth asking for early.
    pub asks_role: bool,
}

/// What a reply means for the master that the server belongs to.
pub(super) enum News {
    Nothing,
    Report(Box<Report>),
    /// What became of `CLIENT PAUSE`.
    Paused(Result<(), String>),
}

pub(super) struct Server {
    pub id: ServerId,
    pub link: Link,
    hellos: Channel,
    subscribed: bool,
    /// Exists only while this server hands over to a replica.
    pub handover: Option<Box<Channel>>,
    pub report: Option<Report>,
    pub transcript: Option<Transcript>,
    /// The role that it last reported, or else the one it is expected to have.
    pub role: Role,
    pub role_since: Instant,
    /// Kept from its last report as a replica, because a master reports none.
    pub priority: u32,
    pub down_since: Option<Instant>,
    /// When it was last seen to have a new run id.
    pub restarted_at: Option<Instant>,
    /// When it first gave the run id that it has now.
    pub identified_at: Instant,
    /// When it last came back, restarted or finished loading.
    pub returned_at: Instant,
    /// The same, but for returns during a wait that counts from here.
    pub ready_since: Instant,
    /// When this process was last asked, and said that it is a replica.
    pub was_replica_at: Option<Instant>,
    /// It was a master within a second of its restart, and has been one since.
    pub started_as_master: bool,
    /// It has not said PONG since it restarted.
    pub booting: bool,
    pub script_kill_sent: bool,
    pub role_changes: RoleChanges,
    pub facts: Option<Box<Facts>>,
    pub belonging: Belonging,
    pub logged_wait: Option<Wait>,
    /// Exists for a while after we have demoted it.
    pub stranded: Option<Box<StrandedClients>>,
    /// INFO has been answered on this connection, so we know who is at this address.
    introduced: bool,
    last_info: Option<Instant>,
    last_role: Option<Instant>,
    /// On this connection. Asking on would fill its ACL log.
    refuses_role: bool,
    last_hello: Option<Instant>,
}

impl Server {
    pub fn new(address: Address, role: Role, cx: &mut Context) -> Self {
        Self {
            id: ServerId(cx.wire.next_id()),
            link: Link::new(address, cx),
            hellos: Channel::default(),
            subscribed: false,
            handover: None,
            report: None,
            transcript: None,
            role,
            role_since: cx.now,
            priority: DEFAULT_PRIORITY,
            down_since: None,
            restarted_at: None,
            identified_at: cx.now,
            returned_at: cx.now,
            ready_since: cx.now,
            was_replica_at: None,
            started_as_master: false,
            booting: false,
            script_kill_sent: false,
            role_changes: RoleChanges::default(),
            facts: None,
            belonging: Belonging::Ours,
            logged_wait: None,
            stranded: None,
            introduced: false,
            last_info: None,
            last_role: None,
            refuses_role: false,
            last_hello: None,
        }
    }

    pub fn is_foreign(&self) -> bool {
        self.belonging == Belonging::Foreign
    }

    /// Whether it gets no order now, as it is or may be another deployment's.
    pub fn is_left_alone(&self, now: Instant) -> bool {
        self.is_foreign()
            || self
                .belonging
                .doubted_until()
                .is_some_and(|until| now < until)
    }

    /// A server that cannot write to its disk crashes on the first write that it gets as a replica.
    pub fn may_follow(&self, now: Instant) -> bool {
        !self.is_left_alone(now) && !self.link.cannot_persist
    }

    pub fn is_new_run(&self, report: &Report) -> bool {
        let run_ids = self.run_id().zip(report.run_id);
        run_ids.is_some_and(|(old, new)| old != new)
    }

    /// Takes in a report. Returns the one before it.
    pub fn note_report(&mut self, cx: &mut Context, report: Report) -> Option<Report> {
        let now = cx.now;
        if self.is_new_run(&report) {
            (self.restarted_at, self.booting) = (Some(now), true);
            self.started_as_master = report.uptime.is_some_and(|uptime| uptime <= seconds(1));
            // Hellos that are still unread came through whoever had this address before.
            self.unsubscribe(cx);
            self.stranded = None;
        }
        self.started_as_master &= report.is_master();
        if self.run_id() != report.run_id {
            (self.identified_at, self.returned_at, self.was_replica_at) = (now, now, None);
        }
        if self.report.as_ref().is_none_or(|last| last.loading) {
            self.returned_at = now;
        }
        if self.role != report.role() {
            (self.role, self.role_since) = (report.role(), now);
        }
        if let Some(upstream) = &report.upstream {
            (self.priority, self.was_replica_at) = (upstream.priority, Some(report.requested));
        }
        self.report.replace(report)
    }

    pub fn is_subscribed(&self) -> bool {
        self.subscribed
    }

    /// Its address as others are told it.
    pub fn address(&self, cx: &Context) -> Address {
        self.link.endpoint.announced_address(&cx.options)
    }

    pub fn is_at(&self, address: &Address, names: &Names) -> bool {
        self.link.endpoint.is_at(address, names)
    }

    pub fn upstream(&self) -> Option<&Upstream> {
        self.report.as_ref()?.upstream.as_ref()
    }

    pub fn run_id(&self) -> Option<RunId> {
        self.report.as_ref()?.run_id
    }

    /// Whether both are one process, under two addresses or two names.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.id == other.id
            || self.link.endpoint.leads_where(&other.link.endpoint)
            || self.run_id().is_some_and(|id| other.run_id() == Some(id))
    }

    pub fn report_since(&self, since: Instant) -> Option<&Report> {
        self.report
            .as_ref()
            .filter(|report| report.requested >= since)
    }

    /// The last report, if it comes from the process that we are connected to.
    pub fn current_report(&self) -> Option<&Report> {
        self.report_since(self.link.commands.open()?.since)
    }

    /// The connection that INFO and orders go on.
    pub fn orders(&mut self) -> &mut Channel {
        match &mut self.handover {
            Some(channel) if channel.is_open() => channel,
            _ => &mut self.link.commands,
        }
    }

    pub fn watch(
        &mut self,
        cx: &mut Context,
        watch: &Watch<'_>,
        announcement: Option<&Announcement<'_>>,
    ) {
        let route = self.route(watch.master, Purpose::Commands);
        let pinged = self
            .link
            .maintain(cx, route, watch.timing, watch.dialect.word("PING"), 1);
        // What is nearly due rides along with a PING, and shares its write and its reply.
        let stretch = |period: Duration| {
            if pinged {
                period - (period / 4).min(watch.timing.ping_period / 2)
            } else {
                period
            }
        };
        if self.link.has_room(1) {
            if cx.take_turn(&mut self.last_info, stretch(watch.info_period)) {
                self.link
                    .commands
                    .send(cx, Request::Info, &[watch.dialect.word("INFO")]);
            }
            let is_fresh = |at: Instant| cx.now - at < stretch(cx.periods.ping);
            if pinged
                && watch.asks_role
                && !self.refuses_role
                && !self.last_role.max(self.last_info).is_some_and(is_fresh)
            {
                self.last_role = Some(cx.now);
                self.link
                    .commands
                    .send(cx, Request::Role, &[watch.dialect.word("ROLE")]);
            }
            if let Some(announcement) =
                announcement.filter(|_| self.introduced && self.belonging.is_ours())
                && cx.take_turn(&mut self.last_hello, stretch(cx.periods.hello))
            {
                announcement.publish(cx, &mut self.link.commands, watch.dialect.word("PUBLISH"));
            }
        }
        self.keep_subscribed(cx, watch);
        self.stranded.take_if(|stranded| stranded.is_over(cx.now));
    }

    fn keep_subscribed(&mut self, cx: &mut Context, watch: &Watch<'_>) {
        if let Some(open) = self.hellos.open() {
            let is_silent =
                cx.now - open.last_heard.unwrap_or(open.since) > cx.periods.hello.saturating_mul(3);
            if is_silent && cx.now - open.since > cx.periods.min_link_age {
                self.unsubscribe(cx);
            }
        }
        if self.introduced && self.link.commands.is_open() {
            let (route, pace) = (
                self.route(watch.master, Purpose::Hellos),
                Pace {
                    eager: false,
                    ..watch.timing.pace()
                },
            );
            self.hellos.dial(cx, &mut self.link.endpoint, route, pace);
        }
    }

    fn unsubscribe(&mut self, cx: &mut Context) {
        self.hellos.close(cx);
        self.subscribed = false;
    }

    pub fn route(&self, master: MasterId, purpose: Purpose) -> Route {
        Route::Server {
            master,
            server: self.id,
            purpose,
        }
    }

    pub fn announce_soon(&mut self) {
        self.last_hello = None;
    }

    pub fn ask_for_report(&mut self, cx: &mut Context, dialect: Dialect<'_>) {
        if self.link.has_room(1) || self.handover.is_some() {
            self.last_info = Some(cx.now);
            self.orders()
                .send(cx, Request::Info, &[dialect.word("INFO")]);
        }
    }

    /// Whether there is a report that was asked for at `since` or later. If not, one is on its way.
    pub fn want_report(&mut self, cx: &mut Context, dialect: Dialect<'_>, since: Instant) -> bool {
        if self.last_info.is_none_or(|last| last < since) {
            self.ask_for_report(cx, dialect);
        }
        self.report_since(since).is_some()
    }

    /// Asks again and again, ever more slowly, about something that has been awaited `since` then.
    pub fn poll_report(&mut self, cx: &mut Context, dialect: Dialect<'_>, since: Instant) {
        let is_due = match self.last_info {
            Some(last) if last >= since => {
                !self.orders().awaits(Request::Info)
                    && cx.reached(last + widening_pause(last - since, QUICKEST_POLL, SLOWEST_POLL))
            }
            _ => true,
        };
        if is_due {
            self.ask_for_report(cx, dialect);
        }
    }

    pub fn connected(
        &mut self,
        cx: &mut Context,
        purpose: Purpose,
        id: ConnectionId,
        local_ip: IpAddr,
        dialect: Dialect<'_>,
    ) {
        match (purpose, &mut self.handover) {
            (Purpose::Commands, _) if self.link.connected(cx, id, local_ip) => {
                (self.introduced, self.refuses_role) = (false, false);
                self.last_hello = None;
                self.role_changes.connection_lost();
                dialect.greet(cx, &mut self.link.commands, "cmd");
                // Ahead of the PING, so that a restart is known before its first PONG.
                self.last_info = Some(cx.now);
                self.link
                    .commands
                    .send(cx, Request::Info, &[dialect.word("INFO")]);
            }
            (Purpose::Hellos, _) if self.hellos.connected(cx, id, local_ip).is_some() => {
                dialect.greet(cx, &mut self.hellos, "pubsub");
                self.hellos.send(
                    cx,
                    Request::Subscribe,
                    &[dialect.word("SUBSCRIBE"), HELLO_CHANNEL],
                );
            }
            (Purpose::Handover, Some(channel)) => {
                channel.connected(cx, id, local_ip);
                dialect.greet(cx, channel, "handover");
            }
            _ => {}
        }
    }

    pub fn closed(&mut self, cx: &mut Context, purpose: Purpose, id: ConnectionId, cause: &str) {
        match (purpose, &mut self.handover) {
            (Purpose::Commands, _) => self.link.closed(cx, id, cause),
            (Purpose::Hellos, _) => {
                self.hellos.closed(cx.now, id);
                self.subscribed &= self.hellos.is_open();
            }
            (Purpose::Handover, Some(channel)) => {
                channel.closed(cx.now, id);
                self.role_changes.connection_lost();
            }
            (Purpose::Handover, None) => {}
        }
    }

    /// Takes a frame from the subscription. Returns the hello in it, if it is one.
    pub fn hello_in<'a>(&mut self, cx: &mut Context, frame: &'a Frame) -> Option<&'a [u8]> {
        match (
            self.hellos.heard(cx.now).map(|pending| pending.request),
            frame,
        ) {
            (Some(Request::Subscribe), _) => {
                self.link.note_outcome(
                    cx,
                    Request::Subscribe,
                    "SUBSCRIBE to the hello channel",
                    frame,
                );
                self.subscribed = error_of(frame).is_none();
                if let Some(connection) = self.hellos.id().filter(|_| self.subscribed) {
                    // Whoever subscribed before us hears this one, and we hear whoever comes after.
                    self.announce_soon();
                    // Hellos are most of what arrives, and an urgent one also comes straight from the peer.
                    cx.effects.push_back(Effect::ReadAtTicks { connection });
                } else {
                    self.unsubscribe(cx);
                }
                None
            }
            (None, Frame::Array(parts)) => match parts.as_slice() {
                [kind, _, payload] if bulk_of(kind) == Some(b"message") => bulk_of(payload),
                _ => None,
            },
            _ => None,
        }
    }

    pub fn replied(
        &mut self,
        cx: &mut Context,
        purpose: Purpose,
        reply: &Frame,
        dialect: Dialect<'_>,
    ) -> News {
        let pending = match (purpose, &mut self.handover) {
            (Purpose::Handover, Some(channel)) => channel.heard(cx.now),
            _ => self.link.replied(cx, reply),
        };
        let Some(pending) = pending else {
            return News::Nothing;
        };
        match pending.request {
            Request::Ping => self.ping_answered(cx, reply, dialect),
            Request::Hello => {
                self.link
                    .note_outcome(cx, Request::Hello, "PUBLISH on the hello channel", reply)
            }
            Request::RoleChange(part) => self.role_change_answered(cx, part, reply),
            Request::Pause => {
                return News::Paused(error_of(reply).map_or(Ok(()), |error| Err(error.to_owned())));
            }
            Request::Unpause if purpose == Purpose::Handover => self.end_handover(cx),
            Request::Role => self.role_answered(cx, reply, dialect),
            Request::Probe(probe) => self.probe_answered(probe, reply),
            Request::Info => {
                self.introduced |= purpose == Purpose::Commands;
                self.link.note_outcome(cx, Request::Info, "INFO", reply);
                if let Some(text) = bulk_of(reply)
                    && let Some(report) = Report::parse(text, pending.sent, cx.now)
                    && self
                        .report
                        .as_ref()
                        .is_none_or(|known| known.requested <= report.requested)
                {
                    self.transcript = Some(Transcript::new(text, &mut cx.info_sample));
                    if self
                        .stranded
                        .as_mut()
                        .is_some_and(|stranded| stranded.note_report(&report))
                    {
                        self.disconnect_clients(cx, dialect);
                    }
                    return News::Report(Box::new(report));
                }
            }
            _ => {}
        }
        News::Nothing
    }

    fn role_answered(&mut self, cx: &mut Context, reply: &Frame, dialect: Dialect<'_>) {
        match (reply, &self.report) {
            (Frame::Array(role), Some(report)) if report.is_outdated_by(role) => {
                self.ask_for_report(cx, dialect)
            }
            _ => self.refuses_role = error_of(reply).is_some_and(|error| !is_passing(error)),
        }
    }

    fn ping_answered(&mut self, cx: &mut Context, reply: &Frame, dialect: Dialect<'_>) {
        self.booting &= !is_pong(reply);
        let is_busy = error_of(reply).is_some_and(|error| error.starts_with("BUSY"));
        if is_busy
            && self.down_since.is_some()
            && !self.is_left_alone(cx.now)
            && !std::mem::replace(&mut self.script_kill_sent, true)
        {
            self.link
                .commands
                .send(cx, Request::Notice, &[dialect.word("SCRIPT"), b"KILL"]);
        }
    }

    pub fn end_handover(&mut self, cx: &mut Context) {
        if let Some(mut channel) = self.handover.take() {
            channel.close(cx);
            self.role_changes.connection_lost();
        }
    }

    /// Closes every connection. They are dialled again at once if the server is still watched.
    pub fn reconnect(&mut self, cx: &mut Context) {
        self.link.reconnect(cx);
        self.unsubscribe(cx);
        self.hellos = Channel::default();
        self.end_handover(cx);
    }
}
