//! The most outdated client that there could be: it writes to its own server whenever that takes writes, whatever the
//! Sentinels say, and sends `WAIT` with no timeout.

use std::time::Duration;

use redis_sentinel_rs::sentinel::Instant;

use super::replication::Entry;
use super::{Deed, Server};
use crate::world::network::{Network, Timer};

const PACE: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Confirmer {
    next_write: Instant,
    /// Each key with the offset that the replicas must acknowledge.
    waiting: Vec<(u32, u64)>,
}

impl Confirmer {
    /// Its connection is closed, as any client's is at a change of role.
    pub fn disconnect(&mut self) {
        self.waiting.clear();
    }
}

impl Server {
    pub(super) fn write_if_due(&mut self, net: &mut Network) {
        if self.settings.waits_for.is_none() || net.now < self.confirmer.next_write {
            return;
        }
        self.confirmer.next_write =
            net.now + net.dice.any_scale_up_to(PACE).max(net.dice.up_to(PACE));
        net.set_timer(self.node, self.confirmer.next_write, Timer::Resume);
        if self.takes_writes(net.now) {
            self.last_own_key += 1;
            let key = ((self.node as u32) << 20) + self.last_own_key;
            self.command(net, &["SET", &key.to_string(), "x"]);
        }
    }

    /// Every writer waits, so that a burst of writes is confirmed too.
    pub(super) fn wait_for_replicas(&mut self, net: &mut Network, key: u32) {
        if self.settings.waits_for.is_some() {
            self.confirmer
                .waiting
                .push((key, self.history.offset.max(1)));
            self.feed(net, Entry::AskForOffset);
        }
    }

    pub(super) fn confirm_writes(&mut self) {
        let Some(needed) = self.settings.waits_for else {
            return;
        };
        let replicas = || {
            self.clients
                .iter()
                .filter_map(|client| client.downstream.as_ref())
        };
        let is_confirmed = |&mut (_, offset): &mut (u32, u64)| {
            replicas()
                .filter(|it| it.is_online() && it.acknowledged >= offset)
                .count()
                >= needed
        };
        let confirmed = self.confirmer.waiting.extract_if(.., is_confirmed);
        self.deeds
            .extend(confirmed.map(|(key, _)| Deed::Confirmed(key)));
    }
}
