//! One connection that is kept open: dialling with back-off, and matching replies to what was sent.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use super::endpoint::Endpoint;
use super::request::{Pending, Request};
use crate::sentinel::context::{ConnectionId, Context, Instant, Route, millis, seconds};

const CONNECT_TIMEOUT: Duration = seconds(5);
const FIRST_BACKOFF: Duration = millis(5);
const EAGER_PAUSE: Duration = millis(100);
/// Long enough for an attempt to cross the world and finish a TLS handshake.
const EAGER_ATTEMPT_LIFE: Duration = millis(250);
/// A connection that lasted this long was no failure, so the next one is dialled at once.
pub const HEALTHY_LIFE: Duration = seconds(1);

#[derive(Clone, Copy)]
pub struct Pace {
    pub longest_pause: Duration,
    /// It matters to learn quickly that the other end is back.
    pub eager: bool,
    /// How soon an unanswered dial is followed by another, if sooner than usual.
    pub attempt_life: Option<Duration>,
}

pub struct Connection {
    pub id: ConnectionId,
    pub since: Instant,
    pub local_ip: IpAddr,
    pub last_heard: Option<Instant>,
    pending: VecDeque<Pending>,
}

struct Attempt {
    id: ConnectionId,
    since: Instant,
    ip: IpAddr,
}

#[derive(Default)]
pub struct Channel {
    open: Option<Connection>,
    /// The oldest is left to take its time. A second is replaced again and again, because the kernel retries a
    /// lost handshake ever more slowly and would see a healed network late.
    attempts: Vec<Attempt>,
    failures: u32,
    /// Dials since the last reply that did not get through, or were accepted only to be closed.
    fruitless_dials: u32,
    last_try: Option<Instant>,
    refused_at: Instant,
}

impl Channel {
    pub fn open(&self) -> Option<&Connection> {
        self.open.as_ref()
    }

    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    pub fn has_spoken(&self) -> bool {
        self.open().is_some_and(|open| open.last_heard.is_some())
    }

    pub fn id(&self) -> Option<ConnectionId> {
        self.open.as_ref().map(|open| open.id)
    }

    /// Closed, and not merely for the moment that it takes to reconnect.
    pub fn is_failing(&self) -> bool {
        self.open.is_none() && self.failures > 2
    }

    /// When the other end last refused a dial.
    pub fn refused_at(&self) -> Instant {
        self.refused_at
    }

    pub fn fruitless_dials(&self) -> u32 {
        self.fruitless_dials
    }

    /// The next `dial` does not wait for its turn.
    pub fn hurry(&mut self) {
        self.last_try = None;
    }

    pub fn pending_count(&self) -> usize {
        self.open.as_ref().map_or(0, |open| open.pending.len())
    }

    pub fn oldest_pending(&self) -> Option<Instant> {
        Some(self.open.as_ref()?.pending.front()?.sent)
    }

    pub fn pending(&self) -> impl Iterator<Item = &Pending> {
        self.open.iter().flat_map(|open| &open.pending)
    }

    pub fn awaits(&self, request: Request) -> bool {
        self.pending().any(|pending| pending.request == request)
    }

    pub fn dial(&mut self, cx: &mut Context, endpoint: &mut Endpoint, route: Route, pace: Pace) {
        if self.open.is_some() || !self.may_dial(cx, pace) {
            return;
        }
        if let Some(oldest) = self.attempts.first() {
            self.failures = self.failures.saturating_add(1);
            self.fruitless_dials = self.fruitless_dials.saturating_add(1);
            if cx.now - oldest.since >= CONNECT_TIMEOUT {
                cx.close(self.attempts.remove(0).id);
            } else if self.attempts.len() > 1 {
                cx.close(self.attempts.remove(1).id);
            }
        }
        match endpoint.pick(cx, self.failures) {
            Some(address) => {
                self.attempts.push(Attempt {
                    id: cx.connect(route, address),
                    since: cx.now,
                    ip: address.ip(),
                });
                self.last_try = Some(cx.now);
                // Books the next attempt.
                self.may_dial(cx, pace);
            }
            None => _ = cx.wake_for_turn(cx.now, pace.longest_pause),
        }
    }

    fn may_dial(&self, cx: &mut Context, pace: Pace) -> bool {
        let Some(last_try) = self.last_try else {
            return true;
        };
        let (usual, hurried) = if self.attempts.is_empty() {
            let Some(more) = self.failures.checked_sub(1) else {
                return true;
            };
            let backoff = FIRST_BACKOFF * (1 << more.min(16));
            (
                pace.longest_pause,
                if pace.eager {
                    backoff.min(EAGER_PAUSE)
                } else {
                    backoff
                },
            )
        } else {
            let usual = pace.longest_pause.max(HEALTHY_LIFE);
            let eager_life = pace.eager.then_some(EAGER_ATTEMPT_LIFE);
            (usual, pace.attempt_life.or(eager_life).unwrap_or(usual))
        };
        let mut has_passed = |pause| {
            if pause < EAGER_PAUSE {
                cx.wake_at(last_try + pause).has_come()
            } else {
                cx.wake_for_turn(last_try, pause).has_come()
            }
        };
        if has_passed(usual) {
            return true;
        }
        let wants_to = hurried < usual && has_passed(hurried);
        let granted = wants_to && cx.wire.take_eager_dial();
        if wants_to && !granted {
            // Many are waiting for the same budget, and to wake them all at each tick would cost more than the dials.
            let retry = cx.random_between(Duration::ZERO, usual);
            cx.wake_for_turn(cx.now, retry);
        }
        granted
    }

    /// Returns the IP address that was reached, if `id` was being dialled.
    pub fn connected(
        &mut self,
        cx: &mut Context,
        id: ConnectionId,
        local_ip: IpAddr,
    ) -> Option<IpAddr> {
        let ip = self.attempts.iter().find(|attempt| attempt.id == id)?.ip;
        for other in std::mem::take(&mut self.attempts)
            .into_iter()
            .filter(|attempt| attempt.id != id)
        {
            cx.close(other.id);
        }
        self.open = Some(Connection {
            id,
            since: cx.now,
            local_ip,
            last_heard: None,
            pending: VecDeque::new(),
        });
        Some(ip)
    }

    /// `is_an_answer` if it was the other end that closed or refused `id`.
    pub fn closed(&mut self, now: Instant, id: ConnectionId, is_an_answer: bool) {
        if let Some(at) = self.attempts.iter().position(|attempt| attempt.id == id) {
            self.attempts.remove(at);
            match is_an_answer {
                true => self.refused_at = now,
                false => self.fruitless_dials = self.fruitless_dials.saturating_add(1),
            }
        }
        let lost = self.open.take_if(|open| open.id == id);
        if lost.as_ref().is_some_and(|open| open.last_heard.is_none()) {
            self.fruitless_dials = self.fruitless_dials.saturating_add(1);
        }
        self.failures = match lost {
            Some(open) if now - open.since >= HEALTHY_LIFE => 0,
            _ => self.failures.saturating_add(1),
        };
    }

    /// Closes it from this end. The next `dial` opens it again.
    pub fn close(&mut self, cx: &mut Context) {
        for attempt in std::mem::take(&mut self.attempts) {
            cx.close(attempt.id);
        }
        if let Some(id) = self.id() {
            cx.close(id);
            self.closed(cx.now, id, false);
        }
    }

    /// Does nothing unless it is open.
    pub fn send(&mut self, cx: &mut Context, request: Request, words: &[&[u8]]) {
        if let Some(open) = &mut self.open {
            open.pending.push_back(Pending {
                request,
                sent: cx.now,
            });
            cx.wire.write(open.id, words);
        }
    }

    /// Notes that something has arrived, and returns what it answers.
    pub fn heard(&mut self, now: Instant) -> Option<Pending> {
        let open = self.open.as_mut()?;
        open.last_heard = Some(now);
        self.fruitless_dials = 0;
        open.pending.pop_front()
    }
}
