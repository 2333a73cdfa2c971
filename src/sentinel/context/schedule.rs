//! Which task acts next. Only deadlines that fall before the next tick are queued; each tick queues more.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use super::time::Instant;
use super::wire::{MasterId, PeerLinkId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Task {
    Master(MasterId),
    PeerLink(PeerLinkId),
}

#[derive(Clone, Copy, Debug)]
pub struct Wake {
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
pub struct Booking {
    wake: Wake,
    /// Its place in the queue of tasks that are ready.
    act_by: Option<Instant>,
}

impl Default for Booking {
    fn default() -> Self {
        Self {
            wake: Wake::NEVER,
            act_by: None,
        }
    }
}

impl Booking {
    /// A task that has moved up the queue also comes out of it at its former place.
    pub fn is_for(&self, act_by: Instant) -> bool {
        self.act_by == Some(act_by)
    }
}

pub struct Schedule {
    pub last_tick: Instant,
    pub next_tick: Instant,
    /// Among equals, the first to come is the first to act.
    ready: BinaryHeap<Reverse<(Instant, u64, Task)>>,
    arrivals: u64,
    deadlines: BinaryHeap<Reverse<(Instant, Task)>>,
}

impl Schedule {
    pub fn new(now: Instant) -> Self {
        Self {
            last_tick: now,
            next_tick: now,
            ready: BinaryHeap::new(),
            arrivals: 0,
            deadlines: BinaryHeap::new(),
        }
    }

    pub fn wake(&mut self, task: Task, booking: &mut Booking) {
        self.enqueue(task, booking, self.last_tick);
    }

    fn enqueue(&mut self, task: Task, booking: &mut Booking, act_by: Instant) {
        if booking.act_by.is_none_or(|queued| act_by < queued) {
            booking.act_by = Some(act_by);
            self.arrivals += 1;
            self.ready.push(Reverse((act_by, self.arrivals, task)));
        }
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn pop_ready(&mut self) -> Option<(Task, Instant)> {
        self.ready
            .pop()
            .map(|Reverse((act_by, _, task))| (task, act_by))
    }

    /// Notes that `task` has acted, and when it wants to again.
    pub fn book(&mut self, task: Task, booking: &mut Booking, wake: Wake) {
        if wake.exactly < self.next_tick && wake.exactly != booking.wake.exactly {
            self.deadlines.push(Reverse((wake.exactly, task)));
        }
        *booking = Booking { wake, act_by: None };
    }

    /// Called for every task at each tick. While there is a queue, periodic work lets all that comes within `slack` go first.
    pub fn review(&mut self, task: Task, booking: &mut Booking, slack: Duration) {
        if booking.wake.exactly <= self.last_tick {
            self.wake(task, booking);
        } else if booking.wake.on_tick <= self.last_tick {
            self.enqueue(task, booking, self.last_tick + slack);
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

/// A deadline for which the acting task has booked its timer. Only such a one can be waited for without being missed.
pub struct Deadline {
    has_come: bool,
}

impl Deadline {
    pub(super) fn seen_at(now: Instant, deadline: Instant) -> Self {
        Self {
            has_come: now >= deadline,
        }
    }

    pub fn has_come(&self) -> bool {
        self.has_come
    }
}

#[cfg(test)]
mod tests {
    use slotmap::SlotMap;

    use super::*;
    use crate::sentinel::context::millis;

    #[test]
    fn periodic_work_lets_other_work_go_first_but_only_for_its_slack() {
        let mut ids = SlotMap::<MasterId, ()>::with_key();
        let [periodic, promoted, early, late] = [(); 4].map(|()| Task::Master(ids.insert(())));
        let mut schedule = Schedule::new(Instant::ORIGIN);
        let mut bookings = [(); 2].map(|()| Booking::default());
        for (task, booking) in [periodic, promoted].into_iter().zip(&mut bookings) {
            booking.wake.on_tick = Instant::ORIGIN;
            schedule.review(task, booking, millis(200));
        }
        schedule.last_tick = Instant::ORIGIN + millis(100);
        schedule.wake(early, &mut Booking::default());
        schedule.wake(promoted, &mut bookings[1]);
        schedule.last_tick = Instant::ORIGIN + millis(300);
        schedule.wake(late, &mut Booking::default());

        let order: Vec<_> = std::iter::from_fn(|| schedule.pop_ready())
            .filter(|&(task, act_by)| task != promoted || bookings[1].is_for(act_by))
            .map(|(task, _)| task)
            .collect();
        assert_eq!(order, [early, promoted, periodic, late]);
    }
}
