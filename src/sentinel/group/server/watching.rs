//! What a server is asked: PING, INFO and ROLE, and the subscription to its hellos.

use std::time::Duration;

use super::Server;
use crate::sentinel::context::{
    Context, Instant, MasterId, Purpose, Route, millis, seconds, widening_pause,
};
use crate::sentinel::group::hello::Announcement;
use crate::sentinel::link::{Channel, Dialect, Pace, Request, Timing};

const QUICKEST_POLL: Duration = millis(1);
const SLOWEST_POLL: Duration = seconds(1);

/// How a master wants one of its servers watched.
pub struct Watch<'a> {
    pub master: MasterId,
    pub dialect: Dialect<'a>,
    pub timing: Timing,
    pub info_period: Duration,
    pub hello_period: Duration,
    pub publishes_apart: bool,
    /// `ROLE` costs a server far less than INFO. It gives a master's offset, and shows when INFO is worth asking for.
    pub asks_role: bool,
}

impl Server {
    pub fn watch(
        &mut self,
        cx: &mut Context,
        watch: &Watch<'_>,
        announcement: Option<&Announcement<'_>>,
    ) {
        let route = Route::Server(watch.master, self.id, Purpose::Commands);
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
            let channel = match self.publisher.as_deref_mut() {
                Some(apart) => Some(apart).filter(|it| it.is_open() && !it.awaits(Request::Hello)),
                None => Some(&mut self.link.commands).filter(|_| !watch.publishes_apart),
            };
            if let Some((announcement, channel)) = announcement.zip(channel)
                && self.introduced
                && self.listing.is_ours()
                && cx.take_turn(&mut self.last_hello, stretch(watch.hello_period))
            {
                announcement.publish(cx, channel, watch.dialect.word("PUBLISH"));
            }
        }
        self.keep_publisher(cx, watch);
        self.keep_subscribed(cx, watch);
    }

    fn keep_publisher(&mut self, cx: &mut Context, watch: &Watch<'_>) {
        let is_stuck = |channel: &Channel| {
            channel
                .oldest_pending()
                .is_some_and(|sent| cx.now - sent > watch.timing.down_after)
        };
        if !watch.publishes_apart
            || !self.link.commands.is_open()
            || self.publisher.as_deref().is_some_and(is_stuck)
        {
            self.close_publisher(cx);
        }
        if watch.publishes_apart && self.introduced && self.link.commands.is_open() {
            let route = Route::Server(watch.master, self.id, Purpose::Publishing);
            let channel = self.publisher.get_or_insert_default();
            channel.dial(cx, &mut self.link.endpoint, route, watch.timing.pace());
        }
    }

    pub(super) fn close_publisher(&mut self, cx: &mut Context) {
        if let Some(mut channel) = self.publisher.take() {
            channel.close(cx);
        }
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
            let route = Route::Server(watch.master, self.id, Purpose::Hellos);
            let pace = Pace {
                eager: false,
                ..watch.timing.pace()
            };
            self.hellos.dial(cx, &mut self.link.endpoint, route, pace);
        }
    }

    pub(super) fn unsubscribe(&mut self, cx: &mut Context) {
        self.hellos.close(cx);
        self.subscribed = false;
    }

    pub fn refuses_role(&self) -> bool {
        self.refuses_role
    }

    pub fn announce_soon(&mut self) {
        self.last_hello = None;
    }

    pub fn ask_for_report(&mut self, cx: &mut Context, dialect: Dialect<'_>) {
        if self.link.has_room(1) {
            self.last_info = Some(cx.now);
            self.link
                .commands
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
                !self.link.commands.awaits(Request::Info)
                    && cx
                        .wake_at(last + widening_pause(last - since, QUICKEST_POLL, SLOWEST_POLL))
                        .has_come()
            }
            _ => true,
        };
        if is_due {
            self.ask_for_report(cx, dialect);
        }
    }
}
