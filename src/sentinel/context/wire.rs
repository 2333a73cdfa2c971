//! The connections that exist, whose they are, and the bytes that are due on each.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use rustc_hash::FxHashMap;

use super::Context;
use super::effect::{ConnectionId, Effect};
use super::shortage::DescriptorShortage;
use crate::resp::encode_command;

/// How many connection attempts all links together may make ahead of their usual pace, between two ticks.
const EAGER_DIALS_PER_TICK: u32 = 20;

slotmap::new_key_type! { pub struct MasterId; pub struct PeerLinkId; }

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ServerId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Route {
    Server(MasterId, ServerId, Purpose),
    Peer(PeerLinkId),
}

impl Route {
    /// A server can be watched and given orders without such a connection.
    pub fn is_for_hellos(self) -> bool {
        matches!(
            self,
            Self::Server(_, _, Purpose::Hellos | Purpose::Publishing)
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Purpose {
    Commands,
    Hellos,
    /// A fence holds up a hello for as long as it lasts, so where there may be one, hellos go apart.
    Publishing,
}

#[derive(Default)]
pub struct Wire {
    routes: FxHashMap<ConnectionId, Route>,
    outbox: BTreeMap<ConnectionId, Vec<u8>>,
    ids_given: u64,
    eager_dials: u32,
    /// Set while there may be too few descriptors for all links.
    pub shortage: Option<DescriptorShortage>,
}

impl Wire {
    pub fn route(&self, connection: ConnectionId) -> Option<Route> {
        self.routes.get(&connection).copied()
    }

    pub fn connection_count(&self) -> usize {
        self.routes.len()
    }

    pub fn next_id(&mut self) -> u64 {
        self.ids_given += 1;
        self.ids_given
    }

    pub fn write(&mut self, connection: ConnectionId, words: &[&[u8]]) {
        encode_command(
            self.outbox
                .entry(connection)
                .or_insert_with(|| Vec::with_capacity(256)),
            words,
        );
    }

    pub fn has_output(&self) -> bool {
        !self.outbox.is_empty()
    }

    pub fn has_output_on(&self, connection: ConnectionId) -> bool {
        self.outbox.contains_key(&connection)
    }

    pub fn with_output(&self) -> Vec<ConnectionId> {
        self.outbox.keys().copied().collect()
    }

    pub fn pop_output(&mut self) -> Option<Effect> {
        self.outbox
            .pop_first()
            .map(|(connection, bytes)| Effect::Send { connection, bytes })
    }

    pub fn forget(&mut self, connection: ConnectionId) {
        self.routes.remove(&connection);
        self.outbox.remove(&connection);
    }

    pub fn take_eager_dial(&mut self) -> bool {
        let granted = self.eager_dials < EAGER_DIALS_PER_TICK;
        self.eager_dials += u32::from(granted);
        granted
    }

    pub fn tick(&mut self) {
        self.eager_dials = 0;
    }
}

impl Context {
    pub fn connect(&mut self, route: Route, address: SocketAddr) -> ConnectionId {
        let connection = ConnectionId(self.wire.next_id());
        self.wire.routes.insert(connection, route);
        self.effects.push_back(Effect::Connect {
            connection,
            address,
        });
        connection
    }

    pub fn close(&mut self, connection: ConnectionId) {
        self.wire.forget(connection);
        self.effects.push_back(Effect::Close { connection });
    }
}
