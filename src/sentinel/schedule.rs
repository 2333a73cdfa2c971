//! Which task acts next. Only deadlines that fall before the next tick are queued; each tick queues more.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::Instant;
use super::masters::MasterId;
use super::peer_links::PeerLinkId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    Master(MasterId),
    PeerLink(PeerLinkId),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Wake {
    pub exactly: Instant,
    /// At the first tick from then on, so that periodic work shares wake-ups and writes.
    pub on_tick: Instant,
}

impl Wake {
    pub const NEVER: Self = Self {
        exactly: Instant::NEVER,
        on_tick: Instant::NEVER,
    };
}

/// A task's own record of its place in the schedule.
#[derive(Debug)]
pub(super) struct Booking {
    wake: Wake,
    ready: bool,
}

impl Default for Booking {
    fn default() -> Self {
        Self {
            wake: Wake::NEVER,
            ready: false,
        }
    }
}

pub(super) struct Schedule {
    pub last_tick: Instant,
    pub next_tick: Instant,
    ready: VecDeque<Task>,
    deadlines: BinaryHeap<Reverse<(Instant, Task)>>,
}

impl Schedule {
    pub fn new(now: Instant) -> Self {
        Self {
            last_tick: now,
            next_tick: now,
            ready: VecDeque::new(),
            deadlines: BinaryHeap::new(),
        }
    }

    pub fn wake(&mut self, task: Task, booking: &mut Booking) {
        if !std::mem::replace(&mut booking.ready, true) {
            self.ready.push_back(task);
        }
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn pop_ready(&mut self) -> Option<Task> {
        self.ready.pop_front()
    }

    /// Notes that `task` has acted, and when it wants to again.
    pub fn book(&mut self, task: Task, booking: &mut Booking, wake: Wake) {
        if wake.exactly < self.next_tick && wake.exactly != booking.wake.exactly {
            self.deadlines.push(Reverse((wake.exactly, task)));
        }
        *booking = Booking { wake, ready: false };
    }

    /// Called for every task at each tick.
    pub fn review(&mut self, task: Task, booking: &mut Booking) {
        if booking.wake.on_tick.min(booking.wake.exactly) <= self.last_tick {
            self.wake(task, booking);
        }
        // Also for a task that was just woken: `book` takes an unchanged deadline to be queued already.
        if self.last_tick < booking.wake.exactly && booking.wake.exactly < self.next_tick {
            self.deadlines.push(Reverse((booking.wake.exactly, task)));
        }
    }

    /// A task that has since booked another time may still come out here. Acting early is harmless.
    pub fn pop_due(&mut self, now: Instant) -> Option<Task> {
        let &Reverse((deadline, task)) = self.deadlines.peek()?;
        (deadline <= now)
            .then(|| self.deadlines.pop())
            .map(|_| task)
    }

    pub fn next_deadline(&self) -> Instant {
        self.deadlines
            .peek()
            .map_or(self.next_tick, |&Reverse((deadline, _))| {
                deadline.min(self.next_tick)
            })
    }
}
