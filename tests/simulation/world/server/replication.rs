//! Replication: histories and offsets, partial and full syncs, promotion and demotion.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use redis_sentinel_rs::config::{Address, RunId};
use redis_sentinel_rs::sentinel::Instant;

use super::{Deed, Server, missing};
use crate::world::network::{LinkId, Network, NodeId, Timer};

/// A real server gives up on an attempt to connect after a minute. Runs are shorter than that.
const DIAL_TIMEOUT: Duration = Duration::from_secs(5);
const WRITE_LENGTH: u64 = 27;
const ASK_LENGTH: u64 = 37;

/// A history, and an offset in it.
type Place = (RunId, u64);

pub enum Replication {
    Sync { from: Option<Place>, host: String },
    Continue(RunId),
    Snapshot(Box<Snapshot>),
    Entry(Entry),
    Acknowledge(u64),
}

#[derive(Clone)]
pub enum Entry {
    Write(u32),
    Delete(u32),
    Flush,
    Publish(Bytes),
    AskForOffset,
}

#[derive(Clone)]
pub struct Snapshot {
    pub(super) keys: Vec<u32>,
    pub(super) place: Option<Place>,
}

impl Snapshot {
    pub(super) fn without_place(self) -> Self {
        Self {
            place: None,
            ..self
        }
    }
}

pub(super) struct History {
    pub id: RunId,
    pub offset: u64,
    /// The history that this one branched from, and the last offset that they share.
    pub parent: Option<Place>,
}

impl History {
    pub fn new(id: RunId) -> Self {
        Self {
            id,
            offset: 0,
            parent: None,
        }
    }

    fn branch(&mut self, id: RunId) {
        self.parent = Some((self.id, self.offset));
        self.id = id;
    }

    fn contains(&self, (id, offset): Place) -> bool {
        (id == self.id && offset <= self.offset)
            || self
                .parent
                .is_some_and(|parent| id == parent.0 && offset <= parent.1)
    }
}

/// The latest entries, each with the offset at which it starts.
pub(super) type Backlog = VecDeque<(u64, Entry)>;

pub(super) struct Downstream {
    pub host: String,
    pub acknowledged: u64,
    pub acknowledged_at: Instant,
    /// Since when it has waited for a full sync to start.
    pub waiting_since: Option<Instant>,
    /// What has yet to be sent, and when each part is due.
    buffer: VecDeque<(Instant, Replication)>,
}

impl Downstream {
    /// As INFO gives it.
    pub fn state(&self) -> &'static str {
        match self.buffer.front() {
            _ if self.waiting_since.is_some() => "wait_bgsave",
            Some((_, Replication::Snapshot(_))) => "wait_bgsave",
            _ => "online",
        }
    }

    pub fn is_online(&self) -> bool {
        self.state() == "online"
    }

    fn send(
        &mut self,
        net: &mut Network,
        (me, link): (NodeId, LinkId),
        delay: Duration,
        message: Replication,
    ) {
        let due = net.now + delay + net.hosts[net.dialled_by(link)].stream_delay;
        if due == net.now && self.buffer.is_empty() {
            return net.replicate(me, link, message);
        }
        self.buffer.push_back((due, message));
        net.set_timer(me, due, Timer::Resume);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Down,
    Dialling(Instant),
    Asking,
    Loading,
    Up,
}

pub(super) struct Upstream {
    pub address: Address,
    pub link: Option<LinkId>,
    pub stage: Stage,
    pub down_since: Option<Instant>,
    pub last_heard: Instant,
    /// Whether it has a place in some history to ask for a partial sync from.
    pub has_place: bool,
    unapplied: VecDeque<Entry>,
}

impl Upstream {
    pub fn new(address: Address) -> Self {
        Self {
            address,
            link: None,
            stage: Stage::Down,
            down_since: None,
            last_heard: Instant::ORIGIN,
            has_place: false,
            unapplied: VecDeque::new(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.stage == Stage::Up
    }
}

impl Server {
    pub(super) fn promote(&mut self, net: &mut Network) {
        self.lose_master(net);
        if self.upstream.take().is_some() {
            self.history.branch(net.dice.id());
            (self.promoted_at, self.last_had_replica) = (Some(net.now), net.now);
            self.drop_replicas(net);
        }
    }

    pub(super) fn follow(&mut self, net: &mut Network, address: Address) {
        self.lose_master(net);
        self.promoted_at = None;
        self.confirmer.disconnect();
        match &mut self.upstream {
            Some(upstream) => upstream.address = address,
            None => {
                self.replica_since = net.now;
                self.upstream = Some(Upstream {
                    has_place: true,
                    ..Upstream::new(address)
                })
            }
        }
        self.dial_master(net);
    }

    pub(super) fn dial_master(&mut self, net: &mut Network) {
        if let Some(upstream) = self
            .upstream
            .as_mut()
            .filter(|upstream| upstream.stage == Stage::Down)
            && self.loading.is_none()
            && upstream.address.port != 0
            && let Some(ip) = net.resolve(&upstream.address.host)
        {
            upstream.link = Some(net.dial(self.node, SocketAddr::new(ip, upstream.address.port)));
            upstream.stage = Stage::Dialling(net.now);
        }
    }

    pub(super) fn lose_master(&mut self, net: &mut Network) {
        let Some(upstream) = &mut self.upstream else {
            return;
        };
        if let Some(link) = upstream.link.take() {
            net.close(self.node, link);
        }
        if upstream.is_up() {
            upstream.down_since = Some(net.now);
        }
        if upstream.stage == Stage::Loading && self.settings.flushes_before_load {
            let unloaded = self.loading.take().map(|(_, snapshot)| snapshot.keys);
            self.deeds.extend(unloaded.map(Deed::SyncedAway));
            self.deeds.push(Deed::LeftEmpty);
        }
        upstream.stage = Stage::Down;
        upstream.unapplied.clear();
    }

    pub(super) fn ask_for_sync(&mut self, net: &mut Network, link: LinkId) {
        if let Some(upstream) = self
            .upstream
            .as_mut()
            .filter(|upstream| upstream.link == Some(link))
        {
            if self.settings.wrong_masterauth {
                return self.lose_master(net);
            }
            upstream.stage = Stage::Asking;
            let from = upstream
                .has_place
                .then_some((self.history.id, self.history.offset));
            net.replicate(
                self.node,
                link,
                Replication::Sync {
                    from,
                    host: self.announced_host.clone(),
                },
            );
        }
    }

    pub(super) fn replication_cron(&mut self, net: &mut Network) {
        match self
            .upstream
            .as_ref()
            .map(|upstream| (upstream.stage, upstream.link))
        {
            Some((Stage::Dialling(since), _)) if net.now - since > DIAL_TIMEOUT => {
                self.lose_master(net)
            }
            Some((Stage::Up, Some(link))) => {
                net.replicate(
                    self.node,
                    link,
                    Replication::Acknowledge(self.history.offset),
                );
            }
            // Until it has synced, it only shows that it is there.
            Some((Stage::Asking, Some(link))) => {
                net.replicate(self.node, link, Replication::Acknowledge(0))
            }
            _ => {}
        }
        self.dial_master(net);
        self.start_full_syncs(net);
        self.expire_backlog(net);
    }

    /// Without a backlog its offset stands still, so it takes a new id lest a replica think that it missed nothing.
    fn expire_backlog(&mut self, net: &mut Network) {
        if self
            .clients
            .iter()
            .any(|client| client.downstream.is_some())
        {
            self.last_had_replica = net.now;
        } else if self.is_master()
            && net.now - self.last_had_replica > self.settings.backlog_ttl
            && self.backlog.take().is_some()
        {
            (self.history.id, self.history.parent) = (net.dice.id(), None);
        }
    }

    pub(super) fn handle_replication(
        &mut self,
        net: &mut Network,
        link: LinkId,
        message: Replication,
    ) {
        let mut upstream = self
            .upstream
            .as_mut()
            .filter(|upstream| upstream.link == Some(link));
        if let Some(upstream) = &mut upstream {
            upstream.last_heard = net.now;
        }
        match (message, upstream) {
            (Replication::Sync { from, host }, _) => self.serve_sync(net, link, from, host),
            (Replication::Acknowledge(offset), _) => {
                let replica = self
                    .client(link)
                    .and_then(|client| client.downstream.as_mut());
                if let Some(replica) = replica.filter(|replica| replica.is_online()) {
                    (replica.acknowledged, replica.acknowledged_at) = (offset, net.now);
                }
                self.confirm_writes();
            }
            (_, None) => {}
            (Replication::Continue(id), Some(upstream)) => {
                (upstream.stage, upstream.down_since) = (Stage::Up, None);
                self.backlog.get_or_insert_default();
                if id != self.history.id {
                    self.history.branch(id);
                    self.drop_replicas(net);
                }
            }
            (Replication::Snapshot(snapshot), Some(upstream)) => {
                (upstream.stage, upstream.has_place) = (Stage::Loading, false);
                self.drop_replicas(net);
                self.deeds
                    .push(Deed::SyncedAway(missing(&self.keys, &snapshot.keys)));
                if !self.settings.flushes_before_load {
                    self.snapshot = Some((*snapshot).clone());
                }
                (self.backlog, self.keys_at_rewrite) = (None, snapshot.keys.len());
                self.load(net, *snapshot);
            }
            (Replication::Entry(entry), Some(upstream)) => {
                upstream.unapplied.push_back(entry);
                self.apply_stream(net);
            }
        }
    }

    /// A write pause stops the stream from the master as it stops any other writer.
    pub(super) fn apply_stream(&mut self, net: &mut Network) {
        while net.now >= self.paused_until
            && let Some(upstream) = self.upstream.as_mut().filter(|upstream| upstream.is_up())
            && let Some(entry) = upstream.unapplied.pop_front()
        {
            match &entry {
                Entry::Write(key) => {
                    self.keys.push(*key);
                    self.last_copied = net.now;
                }
                Entry::Delete(key) => self.keys.retain(|held| held != key),
                Entry::Flush => self.keys.clear(),
                Entry::AskForOffset => {
                    let offset = Replication::Acknowledge(self.history.offset);
                    upstream
                        .link
                        .into_iter()
                        .zip([offset])
                        .for_each(|(link, it)| net.replicate(self.node, link, it));
                }
                Entry::Publish(message) => _ = self.publish(net, message),
            }
            self.feed(net, entry);
        }
    }

    /// A master that never had a replica has no backlog, and its offset stands still.
    pub(super) fn feed(&mut self, net: &mut Network, entry: Entry) {
        let Some(backlog) = &mut self.backlog else {
            return;
        };
        for client in &mut self.clients {
            if let Some(replica) = &mut client.downstream
                && replica.waiting_since.is_none()
            {
                let message = Replication::Entry(entry.clone());
                replica.send(net, (self.node, client.link), Duration::ZERO, message);
            }
        }
        let length = match &entry {
            Entry::Write(_) | Entry::Delete(_) | Entry::Flush => WRITE_LENGTH,
            Entry::Publish(message) => message.len() as u64,
            Entry::AskForOffset => ASK_LENGTH,
        };
        backlog.push_back((self.history.offset, entry));
        self.history.offset += length;
        if backlog.len() > self.settings.backlog_entries {
            backlog.pop_front();
        }
    }

    fn serve_sync(&mut self, net: &mut Network, link: LinkId, from: Option<Place>, host: String) {
        if self.loading.is_some() || !(self.is_master() || self.is_in_sync()) {
            self.disconnect(net, |client| client.link == link);
            return;
        }
        let Some(at) = self.clients.iter().position(|client| client.link == link) else {
            return;
        };
        let mut replica = Downstream {
            host,
            acknowledged: 0,
            acknowledged_at: net.now,
            waiting_since: None,
            buffer: VecDeque::new(),
        };
        if let Some(backlog) = &self.backlog
            && let Some((_, offset)) = from.filter(|&place| self.history.contains(place))
            && backlog
                .front()
                .map_or(self.history.offset, |oldest| oldest.0)
                <= offset
        {
            net.replicate(self.node, link, Replication::Continue(self.history.id));
            for (_, entry) in backlog.iter().filter(|(start, _)| *start >= offset) {
                let message = Replication::Entry(entry.clone());
                replica.send(net, (self.node, link), Duration::ZERO, message);
            }
        } else {
            replica.waiting_since = Some(net.now);
            self.full_syncs_served += 1;
            if self.backlog.is_none() {
                self.backlog = Some(Backlog::new());
                (self.history.id, self.history.parent) = (net.dice.id(), None);
            }
        }
        self.clients[at].downstream = Some(replica);
        self.start_full_syncs(net);
    }

    /// The delay is counted in whole seconds of the wall clock, so a sync can start up to a second early.
    fn start_full_syncs(&mut self, net: &mut Network) {
        let waiting = self
            .clients
            .iter()
            .filter_map(|client| client.downstream.as_ref()?.waiting_since);
        let second = |moment: Instant| moment.since_origin().as_secs();
        if waiting.min().is_some_and(|since| {
            second(net.now) - second(since) >= self.settings.sync_delay.as_secs()
        }) {
            let snapshot = self.take_snapshot();
            for client in &mut self.clients {
                if let Some(replica) = &mut client.downstream
                    && replica.waiting_since.take().is_some()
                {
                    let message = Replication::Snapshot(Box::new(snapshot.clone()));
                    let delay = self.settings.transfer_time;
                    replica.send(net, (self.node, client.link), delay, message);
                }
            }
        }
    }

    pub(super) fn send_buffered(&mut self, net: &mut Network) {
        for client in &mut self.clients {
            while let Some(replica) = &mut client.downstream
                && let Some((_, message)) = replica.buffer.pop_front_if(|next| next.0 <= net.now)
            {
                net.replicate(self.node, client.link, message);
            }
        }
    }

    pub(super) fn take_snapshot(&self) -> Snapshot {
        let has_place = self
            .upstream
            .as_ref()
            .map_or(self.backlog.is_some(), |upstream| upstream.has_place);
        Snapshot {
            keys: self.keys.clone(),
            place: has_place.then_some((self.history.id, self.history.offset)),
        }
    }

    pub(super) fn load(&mut self, net: &mut Network, snapshot: Snapshot) {
        let until = net.now + self.settings.load_time;
        self.keys.clear();
        self.loading = Some((until, snapshot));
        net.set_timer(self.node, until, Timer::Resume);
    }

    pub(super) fn finish_loading(&mut self, net: &mut Network, snapshot: Snapshot) {
        (self.keys, self.last_copied) = (snapshot.keys, net.now);
        self.keys_loaded = match self.settings.append_only {
            true => self.keys_at_rewrite,
            false => self.keys.len(),
        };
        if let Some((id, offset)) = snapshot.place {
            self.history = History {
                id,
                offset,
                parent: None,
            };
            self.backlog = None;
            match &mut self.upstream {
                Some(upstream) if upstream.stage == Stage::Loading => {
                    (upstream.stage, upstream.down_since, upstream.has_place) =
                        (Stage::Up, None, true);
                    self.backlog = Some(Backlog::new());
                }
                Some(upstream) => upstream.has_place = true,
                // So a master that restarts from a snapshot looks just like a replica that was promoted.
                None => {
                    self.history.branch(net.dice.id());
                    self.backlog = Some(Backlog::new());
                }
            }
        }
        self.dial_master(net);
    }

    fn drop_replicas(&mut self, net: &mut Network) {
        self.disconnect(net, |client| client.downstream.is_some());
    }
}
