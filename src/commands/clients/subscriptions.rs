//! Who listens to which events, and their delivery.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::commands::{Client, ClientId, Server};
use crate::glob;
use crate::resp::Reply;
use crate::sentinel::Instant;

/// A channel or a pattern.
pub(in crate::commands) type Name = Rc<[u8]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::commands) enum Kind {
    Channel,
    Pattern,
}

type Listeners = BTreeMap<Name, BTreeSet<ClientId>>;

#[derive(Default)]
pub(in crate::commands) struct Subscriptions {
    channels: Listeners,
    patterns: Listeners,
    /// The patterns that match each event's name. There are few names, so a burst of events costs few matches.
    matching: BTreeMap<&'static str, Vec<Name>>,
}

impl Subscriptions {
    pub fn of(&self, kind: Kind) -> &Listeners {
        match kind {
            Kind::Channel => &self.channels,
            Kind::Pattern => &self.patterns,
        }
    }

    /// Returns the one copy of the name, for the client to keep.
    pub fn add(&mut self, kind: Kind, name: &[u8], client: ClientId) -> Name {
        let listeners = self.edit(kind);
        let name = listeners
            .get_key_value(name)
            .map_or_else(|| name.into(), |(name, _)| name.clone());
        listeners.entry(name.clone()).or_default().insert(client);
        name
    }

    pub fn remove(&mut self, kind: Kind, name: &[u8], client: ClientId) {
        let listeners = self.edit(kind);
        if listeners
            .get_mut(name)
            .is_some_and(|clients| clients.remove(&client) && clients.is_empty())
        {
            listeners.remove(name);
        }
    }

    pub fn remove_client(&mut self, client: &Client) {
        client
            .channels()
            .for_each(|name| self.remove(Kind::Channel, name, client.id));
        client
            .patterns()
            .for_each(|name| self.remove(Kind::Pattern, name, client.id));
    }

    fn edit(&mut self, kind: Kind) -> &mut Listeners {
        match kind {
            Kind::Channel => &mut self.channels,
            Kind::Pattern => {
                self.matching.clear();
                &mut self.patterns
            }
        }
    }

    /// Each delivery that an event needs, with the pattern that asks for it, if any.
    fn audience(&mut self, event: &'static str) -> impl Iterator<Item = (ClientId, Option<&Name>)> {
        let patterns = &self.patterns;
        let matching = self.matching.entry(event).or_insert_with(|| {
            patterns
                .keys()
                .filter(|pattern| glob::matches(pattern, event.as_bytes()))
                .cloned()
                .collect()
        });
        let by_name = self
            .channels
            .get(event.as_bytes())
            .into_iter()
            .flatten()
            .map(|&id| (id, None));
        let by_pattern = matching
            .iter()
            .filter_map(|pattern| patterns.get_key_value(pattern));
        by_name.chain(
            by_pattern.flat_map(|(pattern, ids)| ids.iter().map(move |&id| (id, Some(pattern)))),
        )
    }
}

impl Server {
    pub(in crate::commands) fn publish(&mut self, event: &'static str, text: &str, now: Instant) {
        let mut slow = BTreeSet::new();
        let mut growth = 0;
        for (id, pattern) in self.subscriptions.audience(event) {
            let Some(client) = self
                .clients
                .get_mut(&id)
                .filter(|client| client.closing_since.is_none())
            else {
                continue;
            };
            let out = client.outbox.tail();
            let size = event.len() + text.len() + pattern.map_or(0, |pattern| pattern.len()) + 64;
            out.reserve(size);
            growth += size;
            let mut reply = Reply::new(out, client.protocol);
            reply.push(3 + usize::from(pattern.is_some()));
            reply.bulk(if pattern.is_some() {
                "pmessage"
            } else {
                "message"
            });
            pattern.into_iter().for_each(|pattern| reply.bulk(pattern));
            reply.bulk(event);
            reply.bulk(text);
            if client.outbox.breaks(&self.settings.pubsub_output, now) {
                slow.insert(id);
            }
            client.wake();
        }
        slow.into_iter().for_each(|id| self.drop_slow_reader(id));
        self.note_client_growth(growth);
    }
}
