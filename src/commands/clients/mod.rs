//! What is known about each connected client, from its admission to its end. No command is handled here.

pub(super) mod eviction;
pub(super) mod lifecycle;
pub(super) mod outbox;
pub(super) mod peer_places;
pub(super) mod subscriptions;

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::task::Waker;

use self::outbox::Outbox;
use self::subscriptions::{Kind, Name};
use crate::commands::handlers::client::Tracking;
use crate::commands::table::Entry;
use crate::resp::{Protocol, RequestParser};
use crate::sentinel::Instant;

/// The number that `CLIENT ID` gives. Never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub(in crate::commands) i64);

/// Where a connection comes from.
#[derive(Clone, Debug)]
pub struct Origin {
    ends: Ends,
    /// Only shown.
    pub descriptor: i32,
}

#[derive(Clone, Debug)]
enum Ends {
    Tcp { peer: SocketAddr, local: SocketAddr },
    Unix(Rc<str>),
}

impl Origin {
    pub fn tcp(peer: SocketAddr, local: SocketAddr) -> Self {
        Self {
            ends: Ends::Tcp { peer, local },
            descriptor: -1,
        }
    }

    pub fn unix(path: Rc<str>) -> Self {
        Self {
            ends: Ends::Unix(path),
            descriptor: -1,
        }
    }

    /// `None` on a Unix socket.
    pub fn peer_ip(&self) -> Option<IpAddr> {
        match &self.ends {
            Ends::Tcp { peer, .. } => Some(peer.ip()),
            Ends::Unix(_) => None,
        }
    }

    pub fn peer(&self) -> String {
        match &self.ends {
            Ends::Tcp { peer, .. } => peer.to_string(),
            Ends::Unix(path) => format!("{path}:0"),
        }
    }

    pub fn local(&self) -> String {
        match &self.ends {
            Ends::Tcp { local, .. } => local.to_string(),
            Ends::Unix(_) => self.peer(),
        }
    }
}

/// Bytes that have arrived but have not been executed.
pub(in crate::commands) struct Input {
    pub bytes: Vec<u8>,
    pub parser: RequestParser,
}

/// Why a client's next request is not being executed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::commands) enum Wait {
    /// It has had its share for now.
    Yielded,
    Pause,
    Job {
        muted: bool,
    },
}

/// What `CLIENT REPLY` chose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::commands) enum Replies {
    On,
    Off,
    SkipNext,
    SkipThis,
}

pub struct Client {
    pub id: ClientId,
    pub user: Rc<str>,
    pub authenticated: bool,
    pub(in crate::commands) origin: Origin,
    pub(in crate::commands) protocol: Protocol,
    pub(in crate::commands) name: Box<str>,
    pub(in crate::commands) library: Box<str>,
    pub(in crate::commands) library_version: Box<str>,
    pub(in crate::commands) replies: Replies,
    pub(in crate::commands) no_evict: bool,
    pub(in crate::commands) tracking: Option<Box<Tracking>>,
    pub(in crate::commands) subscribed_channels: BTreeSet<Name>,
    pub(in crate::commands) subscribed_patterns: BTreeSet<Name>,
    pub(in crate::commands) input: Option<Box<Input>>,
    pub(in crate::commands) outbox: Outbox,
    pub(in crate::commands) wait: Option<Wait>,
    pub(in crate::commands) closing_since: Option<Instant>,
    pub(in crate::commands) waker: Option<Waker>,
    pub(in crate::commands) connected: Instant,
    pub(in crate::commands) last_active: Instant,
    pub(in crate::commands) last_command: Option<Entry>,
    pub(in crate::commands) commands: u64,
    pub(in crate::commands) bytes_in: u64,
    pub(in crate::commands) bytes_out: u64,
}

impl Client {
    pub(in crate::commands) fn new(
        id: ClientId,
        origin: Origin,
        user: Rc<str>,
        authenticated: bool,
        now: Instant,
    ) -> Self {
        Self {
            id,
            user,
            authenticated,
            origin,
            protocol: Protocol::Resp2,
            name: Box::default(),
            library: Box::default(),
            library_version: Box::default(),
            replies: Replies::On,
            no_evict: false,
            tracking: None,
            subscribed_channels: BTreeSet::new(),
            subscribed_patterns: BTreeSet::new(),
            input: None,
            outbox: Outbox::default(),
            wait: None,
            closing_since: None,
            waker: None,
            connected: now,
            last_active: now,
            last_command: None,
            commands: 0,
            bytes_in: 0,
            bytes_out: 0,
        }
    }

    pub fn channels(&self) -> impl Iterator<Item = &[u8]> {
        self.subscribed_channels.iter().map(|name| &**name)
    }

    pub fn patterns(&self) -> impl Iterator<Item = &[u8]> {
        self.subscribed_patterns.iter().map(|name| &**name)
    }

    pub(in crate::commands) fn subscriptions(&mut self, kind: Kind) -> &mut BTreeSet<Name> {
        match kind {
            Kind::Channel => &mut self.subscribed_channels,
            Kind::Pattern => &mut self.subscribed_patterns,
        }
    }

    pub(in crate::commands) fn subscription_count(&self) -> usize {
        self.subscribed_channels.len() + self.subscribed_patterns.len()
    }

    pub(in crate::commands) fn is_subscriber(&self) -> bool {
        self.subscription_count() > 0
    }

    /// RESP2 cannot tell a reply from a message, so there a subscriber may do little else.
    pub(in crate::commands) fn only_listens(&self) -> bool {
        self.protocol == Protocol::Resp2 && self.is_subscriber()
    }

    pub(in crate::commands) fn is_muted(&self) -> bool {
        self.replies != Replies::On
    }

    pub(in crate::commands) fn is_blocked(&self) -> bool {
        matches!(self.wait, Some(Wait::Pause | Wait::Job { .. }))
    }

    pub(in crate::commands) fn input_len(&self) -> usize {
        self.input.as_ref().map_or(0, |input| input.bytes.len())
    }

    pub(in crate::commands) fn close_after_reply(&mut self, now: Instant) {
        self.closing_since.get_or_insert(now);
    }

    /// Tells whoever moves this client's bytes to look at it again.
    pub(in crate::commands) fn wake(&mut self) {
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }
}
