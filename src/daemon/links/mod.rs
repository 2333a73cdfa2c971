//! The connections to servers and peers.
//!
//! There may be many thousands, nearly always idle, so they have no tasks. They sit in poll sets of their own, from
//! which the driver takes a few ready ones at a time.

mod dialer;
mod hints;
mod link;

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use rustc_hash::FxHashMap;
use slab::Slab;
use tokio::io::unix::AsyncFd;

pub use dialer::{Dialer, keepalive};
use link::{Link, Progress};

use super::clock;
use crate::sentinel::{ConnectionId, Instant, SentinelState};

/// Enough for a usual INFO. It also bounds a turn, as a few bytes can be a reply.
const READ_BUFFER_BYTES: usize = 8 << 10;
/// When thousands of links are ready at once, a look-up waits for no more of them than this.
const TURNS_PER_ROUND: usize = 16;
const REPEATS_PER_ROUND: usize = 4;
/// Shorter than the core waits for an attempt, since it gives one up without a word.
const HANDSHAKE_SILENCE: Duration = Duration::from_secs(3);
const INTEREST: Interest = Interest::READABLE.add(Interest::WRITABLE);

pub struct Links {
    dialer: Dialer,
    table: Slab<Entry>,
    slots: FxHashMap<ConnectionId, usize>,
    /// Tells the runtime when `prompt` has something.
    alarm: AsyncFd<OwnedFd>,
    prompt: Set,
    /// The links that wake nobody. They are read at each tick.
    patient: Set,
    events: Events,

    /// The links that did not finish in their turn. A slot may have passed to another link since, which a turn does not harm.
    queue: VecDeque<usize>,
    /// The TLS handshakes begun within [`HANDSHAKE_SILENCE`], the oldest first.
    handshakes: VecDeque<(Instant, ConnectionId)>,
    read_buffer: Box<[u8]>,
}

struct Entry {
    id: ConnectionId,
    link: Link,
    is_queued: bool,
}

struct Set {
    poll: Poll,
    may_be_ready: bool,
}

impl Set {
    fn new() -> io::Result<Self> {
        Ok(Self {
            poll: Poll::new()?,
            may_be_ready: false,
        })
    }

    #[allow(unsafe_code)]
    fn alarm(&self) -> io::Result<AsyncFd<OwnedFd>> {
        let copy = self.poll.registry().as_fd().try_clone_to_owned()?;
        // SAFETY: the descriptor must stay open and the same while it is registered, which owning it ensures.
        Ok(unsafe { AsyncFd::register_with_interest(copy, tokio::io::Interest::READABLE) }?)
    }

    fn add(&self, link: &Link, slot: usize) -> io::Result<()> {
        let registry = self.poll.registry();
        registry.register(&mut SourceFd(&link.as_raw_fd()), Token(slot), INTEREST)
    }

    fn remove(&self, link: &Link) -> io::Result<()> {
        let registry = self.poll.registry();
        registry.deregister(&mut SourceFd(&link.as_raw_fd()))
    }

    fn take_ready(&mut self, events: &mut Events) {
        events.clear();
        if self.may_be_ready {
            // Only a signal can make it fail.
            let is_interrupted = self.poll.poll(events, Some(Duration::ZERO)).is_err();
            self.may_be_ready = is_interrupted || events.iter().count() >= TURNS_PER_ROUND;
        }
    }
}

impl Links {
    /// Must be called within the runtime.
    pub fn new(dialer: Dialer) -> io::Result<Self> {
        let prompt = Set::new()?;
        Ok(Self {
            dialer,
            table: Slab::new(),
            slots: FxHashMap::default(),
            alarm: prompt.alarm()?,
            prompt,
            patient: Set::new()?,
            events: Events::with_capacity(TURNS_PER_ROUND),

            queue: VecDeque::new(),
            handshakes: VecDeque::new(),
            read_buffer: vec![0; READ_BUFFER_BYTES].into(),
        })
    }

    /// Open ones and attempts.
    pub fn count(&self) -> usize {
        self.table.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = ConnectionId> {
        self.slots.keys().copied()
    }

    /// Waits until a link that is read promptly may be ready.
    pub async fn ready(&mut self) {
        // It fails only while the runtime shuts down.
        if let Ok(mut alarm) = self.alarm.readable().await {
            alarm.clear_ready();
        }
        self.prompt.may_be_ready = true;
    }

    /// Has the next rounds look at the links that are read promptly.
    pub fn look(&mut self) {
        self.prompt.may_be_ready = true;
    }

    /// Has the next rounds look at the links that are read at ticks.
    pub fn tick(&mut self) {
        self.patient.may_be_ready = true;
    }

    /// Fails the links whose TLS handshake gets no answer at all, so that the log can say so.
    pub fn end_silent_handshakes(&mut self, now: Instant, core: &mut SentinelState) {
        while let Some(&(since, id)) = self.handshakes.front()
            && now - since >= HANDSHAKE_SILENCE
        {
            self.handshakes.pop_front();
            // While we are behind, the answer may be among what is unread.
            if !self.has_work() && self.link(id).is_some_and(Link::is_unanswered_handshake) {
                self.close(id);
                core.handle_unreachable(now, id, hints::SILENT_HANDSHAKE);
            }
        }
    }

    fn link(&self, id: ConnectionId) -> Option<&Link> {
        Some(&self.table[*self.slots.get(&id)?].link)
    }

    pub fn has_work(&self) -> bool {
        self.prompt.may_be_ready || self.patient.may_be_ready || !self.queue.is_empty()
    }

    /// Gives a turn to a few links that have become ready, and to a few that have more to do. However many keep
    /// talking, they take no turn from the others.
    pub fn serve_round(&mut self, core: &mut SentinelState) {
        self.prompt.take_ready(&mut self.events);
        self.serve_events(core);
        self.patient.take_ready(&mut self.events);
        self.serve_events(core);
        for _ in 0..self.queue.len().min(REPEATS_PER_ROUND) {
            let slot = self.queue.pop_front();
            if let Some((slot, entry)) =
                slot.and_then(|slot| Some((slot, self.table.get_mut(slot)?)))
            {
                entry.is_queued = false;
                self.serve(slot, core);
            }
        }
    }

    /// Serves every link that is ready now, but does not wait out those that keep talking.
    pub fn serve_all(&mut self, core: &mut SentinelState) {
        self.look();
        self.tick();
        for _ in 0..=self.count() / TURNS_PER_ROUND {
            if self.has_work() {
                self.serve_round(core);
            }
        }
    }

    fn serve_events(&mut self, core: &mut SentinelState) {
        let mut slots = Vec::new();
        for event in &self.events {
            if let Some(entry) = self.table.get_mut(event.token().0) {
                entry.link.note(event);
                if !entry.is_queued {
                    slots.push(event.token().0);
                }
            }
        }
        slots.into_iter().for_each(|slot| self.serve(slot, core));
    }

    fn serve(&mut self, slot: usize, core: &mut SentinelState) {
        let Some(entry) = self.table.get_mut(slot) else {
            return;
        };
        let id = entry.id;
        let now = clock::now();
        let on_reply = |reply| core.handle_reply(now, id, reply);
        let was_unanswered = entry.link.is_unanswered_handshake();
        match entry
            .link
            .take_turn(&self.dialer, &mut self.read_buffer, on_reply)
        {
            Ok(Progress::Done) if !was_unanswered && entry.link.is_unanswered_handshake() => {
                self.handshakes.push_back((now, id));
            }
            Ok(Progress::Done) => {}
            Ok(Progress::Unfinished) => entry.queue_up(slot, &mut self.queue),
            Ok(Progress::Opened {
                local_ip,
                has_input,
            }) => {
                if has_input {
                    entry.queue_up(slot, &mut self.queue);
                }
                core.handle_connected(now, id, local_ip);
            }
            Err(error) => self.fail(id, &error, core),
        }
    }

    pub fn connect(&mut self, id: ConnectionId, address: SocketAddr, core: &mut SentinelState) {
        let slot = self.table.vacant_key();
        let dialled = self.dialer.dial(address).map(Link::dialling);
        match dialled.and_then(|link| self.prompt.add(&link, slot).map(|()| link)) {
            Ok(link) => {
                self.slots.insert(id, slot);
                self.table.insert(Entry {
                    id,
                    link,
                    is_queued: false,
                });
            }
            Err(error) => self.fail(id, &error, core),
        }
    }

    pub fn send(&mut self, id: ConnectionId, bytes: &[u8], core: &mut SentinelState) {
        let Some(&slot) = self.slots.get(&id) else {
            return;
        };
        let entry = &mut self.table[slot];
        match entry.link.send(bytes) {
            Ok(Progress::Unfinished) => entry.queue_up(slot, &mut self.queue),
            Ok(_) => {}
            Err(error) => self.fail(id, &error, core),
        }
    }

    pub fn read_at_ticks(&mut self, id: ConnectionId, core: &mut SentinelState) {
        let Some(&slot) = self.slots.get(&id) else {
            return;
        };
        let link = &self.table[slot].link;
        let moved = self.prompt.remove(link);
        if let Err(error) = moved.and_then(|()| self.patient.add(link, slot)) {
            self.fail(id, &error, core);
        }
    }

    /// Closing a socket also takes it out of its set.
    pub fn close(&mut self, id: ConnectionId) {
        if let Some(slot) = self.slots.remove(&id) {
            self.table.remove(slot);
        }
    }

    fn fail(&mut self, id: ConnectionId, error: &io::Error, core: &mut SentinelState) {
        let cause = self
            .link(id)
            .map_or_else(|| error.to_string(), |link| link.explain(error));
        self.close(id);
        match is_from_far_end(error) {
            true => core.handle_closed(clock::now(), id, &cause),
            false => core.handle_unreachable(clock::now(), id, &cause),
        }
    }
}

/// A partition shows as a timeout, or as a host or network that is unreachable.
fn is_from_far_end(error: &io::Error) -> bool {
    use io::ErrorKind::*;
    matches!(
        error.kind(),
        ConnectionRefused
            | ConnectionReset
            | ConnectionAborted
            | BrokenPipe
            | UnexpectedEof
            | Other
    )
}

impl Entry {
    fn queue_up(&mut self, slot: usize, queue: &mut VecDeque<usize>) {
        if !std::mem::replace(&mut self.is_queued, true) {
            queue.push_back(slot);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::TcpListener;

    use super::*;

    #[tokio::test]
    async fn links_that_never_stop_talking_keep_no_other_from_being_read() {
        let core = &mut SentinelState::idle();
        let mut links = Links::new(Dialer::default()).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut open = |links: &mut Links, id| {
            links.connect(ConnectionId(id), listener.local_addr().unwrap(), core);
            listener.accept().unwrap().0
        };
        let quiet = open(&mut links, 0);
        let talkers: Vec<_> = (1..=40).map(|id| open(&mut links, id)).collect();
        links.serve_all(core);
        links.read_at_ticks(ConnectionId(0), core);
        for mut talker in &talkers {
            // Enough for six turns each.
            talker.write_all(&b"+chatter\r\n".repeat(5_000)).unwrap();
        }
        links.serve_all(core);
        assert!(links.queue.len() > TURNS_PER_ROUND);

        drop(quiet);
        links.tick();
        links.serve_round(core);
        assert_eq!(
            (links.count(), links.link(ConnectionId(0)).is_none()),
            (40, true)
        );
    }
}
