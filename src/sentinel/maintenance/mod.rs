//! What an operator has going on for a while: a pause of failovers, or an inspection for `DOCTOR`.

use std::time::Duration;

use crate::config::LogLevel;
use crate::sentinel::context::{Context, Instant, millis, seconds};
use crate::sentinel::group::{Group, Server};
use crate::sentinel::link::{PeerLinks, Request};
use crate::sentinel::orders::Query;

/// A forgotten pause must end while someone still remembers the maintenance.
pub const MAX_PAUSE: Duration = seconds(7 * 24 * 60 * 60);
const RELAY_PATIENCE: Duration = seconds(1);
const INSPECTION_PATIENCE: Duration = millis(500);

/// While it is on, this Sentinel neither stands nor votes.
#[derive(Default)]
pub struct Pause {
    until: Option<Instant>,
    /// The operator gave the order to this Sentinel, so it passes it on.
    relay: Option<Inquiry>,
}

/// Asks servers and peers what routine monitoring does not show: settings, permissions, quorums and pauses.
#[derive(Default)]
pub struct Inspection(Option<Inquiry>);

/// Questions that an operator's command is waiting for, while it is open.
#[derive(Clone, Copy)]
struct Inquiry {
    since: Instant,
    is_open: bool,
}

impl Inquiry {
    fn open(since: Instant) -> Self {
        Self {
            since,
            is_open: true,
        }
    }

    fn end_if(&mut self, cx: &mut Context, all_heard: bool, patience: Duration) {
        if self.is_open && (all_heard || cx.wake_at(self.since + patience).has_come()) {
            self.is_open = false;
            cx.inquiries_ended += 1;
        }
    }
}

impl Pause {
    pub fn left(&self, now: Instant) -> Option<Duration> {
        self.until
            .filter(|&until| now < until)
            .map(|until| until - now)
    }

    pub fn is_on(&self, now: Instant) -> bool {
        self.left(now).is_some()
    }

    pub fn is_relaying(&self) -> bool {
        self.relay.is_some_and(|relay| relay.is_open)
    }

    pub fn set(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        length: Option<Duration>,
        relay: bool,
    ) {
        self.relay = relay.then_some(Inquiry::open(cx.now));
        group.forget_relayed_pause();
        let Some(length) = length else {
            return self.end(cx, group);
        };
        self.until = Some(cx.now + length);
        let more = format_args!("for {} ms", length.as_millis());
        group.emit_with(cx, LogLevel::Warning, "+failover-paused", more);
    }

    fn end(&mut self, cx: &mut Context, group: &Group) {
        if self.until.take().is_some() {
            group.emit(cx, LogLevel::Warning, "-failover-paused");
        }
    }

    pub fn act(&mut self, cx: &mut Context, group: &mut Group, links: &mut PeerLinks) {
        if self.until.is_some_and(|until| cx.wake_at(until).has_come()) {
            self.end(cx, group);
        }
        let left = self.left(cx.now);
        let is_live = |relay: &&mut Inquiry| relay.is_open || left.is_some();
        if let Some(relay) = self.relay.as_mut().filter(is_live) {
            let all_heard = Query::Relay(left).put(cx, group, links, |_, _, shared| {
                // A peer that restarts forgets the pause, so each new connection is told again.
                Some(shared.link.commands.open()?.since.max(relay.since))
            });
            relay.end_if(cx, all_heard, RELAY_PATIENCE);
        }
    }
}

impl Inspection {
    pub fn is_running(&self) -> bool {
        self.0.is_some_and(|inquiry| inquiry.is_open)
    }

    pub fn is_due(&self, now: Instant, max_age: Duration) -> bool {
        self.0
            .is_none_or(|last| !last.is_open && now - last.since >= max_age)
    }

    pub fn start(&mut self, cx: &mut Context, group: &mut Group, links: &mut PeerLinks) {
        self.0 = Some(Inquiry::open(cx.now));
        Query::Paused.since(cx.now).run(cx, group, links);
        group.probe(cx);
    }

    pub fn act(&mut self, cx: &mut Context, group: &mut Group, links: &mut PeerLinks) {
        if let Some(inquiry) = self.0.as_mut().filter(|inquiry| inquiry.is_open) {
            let is_awaited = |server: &Server| {
                server.down_since.is_none() && server.link.commands.awaits(Request::Info)
            };
            let all_heard = Query::Status.since(inquiry.since).run(cx, group, links)
                && !group.servers().any(is_awaited);
            inquiry.end_if(cx, all_heard, INSPECTION_PATIENCE);
        }
    }
}
