//! A client's unsent replies, in order, some of which wait for the disk.

use std::collections::VecDeque;
use std::time::Duration;

use crate::commands::Failure;
use crate::config::OutputLimit;
use crate::resp::{Protocol, Reply};
use crate::sentinel::{AppointmentAnswer, Instant, PeerAnswer, SaveTicket, SentinelState};

/// How long a reply waits for its vote to be saved before it goes out without one.
pub(in crate::commands) const MAX_VOTE_DELAY: Duration = Duration::from_millis(250);
/// The most unsent bytes of one client, even if `client-output-buffer-limit` sets no bound or a higher one.
pub(in crate::commands) const MAX_OUTPUT_BYTES: u64 = 1 << 30;
/// What a held reply counts for against the limits.
const HELD_REPLY_BYTES: usize = 64;
const NOT_SAVED: Failure = Failure::fixed("ERR Failed to save config file. Check server logs.");

pub(in crate::commands) enum Held {
    Vote {
        ticket: SaveTicket,
        until: Instant,
        answer: PeerAnswer,
    },
    Appointment {
        until: Instant,
        answer: AppointmentAnswer,
    },
    /// Replies with the count, or `OK` if there is none.
    Change {
        ticket: SaveTicket,
        count: Option<usize>,
    },
}

impl Held {
    /// Whether the save behind it worked, once that is settled.
    fn outcome(&self, sentinel: &SentinelState, now: Instant) -> Option<bool> {
        let ticket = match self {
            Self::Vote { ticket, .. } | Self::Change { ticket, .. } => *ticket,
            Self::Appointment { answer, .. } => answer.ticket,
        };
        let is_overdue = self.deadline().is_some_and(|until| now >= until);
        sentinel
            .save_outcome(ticket)
            .or(is_overdue.then_some(false))
    }

    /// A peer's link is shared by all masters, so a reply to it does not wait for long.
    fn deadline(&self) -> Option<Instant> {
        match self {
            Self::Vote { until, .. } | Self::Appointment { until, .. } => Some(*until),
            Self::Change { .. } => None,
        }
    }

    fn write(&self, saved: bool, reply: &mut Reply) {
        match self {
            Self::Vote { answer, .. } => write_answer(reply, answer, saved),
            Self::Appointment { answer, .. } => write_appointment(reply, answer, saved),
            Self::Change { .. } if !saved => reply.error(NOT_SAVED),
            Self::Change {
                count: Some(count), ..
            } => reply.count(*count),
            Self::Change { count: None, .. } => reply.ok(),
        }
    }
}

/// The reply to `SENTINEL APPOINTMENT`.
pub(in crate::commands) fn write_appointment(
    reply: &mut Reply,
    answer: &AppointmentAnswer,
    saved: bool,
) {
    reply.array(4);
    reply.integer(answer.min_replicas_to_failover.into());
    reply.integer(answer.voted_in.get().cast_signed());
    reply.integer(saved.into());
    reply.bulk(answer.appointment.as_deref().unwrap_or_default());
}

/// The reply to `SENTINEL IS-MASTER-DOWN-BY-ADDR`.
pub(in crate::commands) fn write_answer(reply: &mut Reply, answer: &PeerAnswer, with_vote: bool) {
    reply.array(3);
    reply.integer(answer.down.into());
    reply.bulk(
        answer
            .leader
            .as_ref()
            .filter(|_| with_vote)
            .map_or(b"*".as_slice(), |leader| leader.as_bytes()),
    );
    reply.integer(if with_vote {
        answer.epoch.get().cast_signed()
    } else {
        0
    });
}

#[derive(Default)]
pub(in crate::commands) struct Outbox {
    /// What comes before the first held reply.
    ready: Vec<u8>,
    sent: usize,
    /// Each held reply, and the bytes between it and the next.
    held: VecDeque<(Held, Vec<u8>)>,
    /// The size of all in `held` but the bytes after the last, which still grow.
    held_bytes: usize,
    above_soft_limit_since: Option<Instant>,
}

impl Outbox {
    /// Where the next reply goes.
    pub fn tail(&mut self) -> &mut Vec<u8> {
        self.held
            .back_mut()
            .map_or(&mut self.ready, |(_, behind)| behind)
    }

    pub fn sendable(&self) -> &[u8] {
        &self.ready[self.sent..]
    }

    pub fn len(&self) -> usize {
        self.sendable().len() + self.held_bytes + self.last_len()
    }

    pub fn capacity(&self) -> usize {
        self.ready.capacity() + self.held_bytes + self.last_len()
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    fn last_len(&self) -> usize {
        self.held.back().map_or(0, |(_, behind)| behind.len())
    }

    /// Takes the shared buffer, unless it has one. [`Self::consume`] gives it back.
    pub fn borrow_buffer(&mut self, spare: &mut Vec<u8>) {
        if self.ready.capacity() == 0 {
            std::mem::swap(&mut self.ready, spare);
        }
    }

    /// Drops bytes that were sent. When none are left it gives up its buffer.
    pub fn consume(&mut self, count: usize) -> Option<Vec<u8>> {
        self.sent = self.sent.saturating_add(count).min(self.ready.len());
        if self.sent > self.ready.len() / 2 {
            self.ready.drain(..std::mem::take(&mut self.sent));
        }
        self.ready
            .is_empty()
            .then(|| std::mem::take(&mut self.ready))
    }

    pub fn hold(&mut self, held: Held) {
        self.held_bytes += self.last_len() + HELD_REPLY_BYTES;
        self.held.push_back((held, Vec::new()));
    }

    /// When the first held reply stops waiting, if it ever does.
    pub fn deadline(&self) -> Option<Instant> {
        self.held.front()?.0.deadline()
    }

    /// Makes sendable the replies whose wait is over. Returns how many of them are errors.
    pub fn release(&mut self, sentinel: &SentinelState, now: Instant) -> u64 {
        let mut errors = 0;
        while let Some(saved) = self
            .held
            .front()
            .and_then(|(held, _)| held.outcome(sentinel, now))
            && let Some((held, behind)) = self.held.pop_front()
        {
            // These replies are the same in both protocol versions.
            held.write(saved, &mut Reply::new(&mut self.ready, Protocol::Resp2));
            errors += u64::from(!saved && matches!(held, Held::Change { .. }));
            self.ready.extend_from_slice(&behind);
            if self.held.is_empty() {
                self.held = VecDeque::new();
                self.held_bytes = 0;
            } else {
                self.held_bytes -= behind.len() + HELD_REPLY_BYTES;
            }
        }
        errors
    }

    pub fn breaks(&mut self, limit: &OutputLimit, now: Instant) -> bool {
        let size = self.len() as u64;
        let reaches = |bound: u64| bound != 0 && size >= bound;
        self.above_soft_limit_since =
            reaches(limit.soft).then(|| self.above_soft_limit_since.unwrap_or(now));
        reaches(limit.hard)
            || reaches(MAX_OUTPUT_BYTES)
            || self
                .above_soft_limit_since
                .is_some_and(|since| now - since > limit.soft_period)
    }
}
