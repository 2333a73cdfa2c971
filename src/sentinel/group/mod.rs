//! What is known about one master: its servers, its peers, their reports and the histories of its data.
//!
//! Others read it, and change it only through methods that are named for what happened.

mod appointment;
mod discovery;
mod events;
mod hello;
mod lineage;
mod listing;
mod membership;
mod monitoring;
mod outage;
mod peer;
mod server;
mod switch;
mod talking;
mod voters;

use std::iter;
use std::time::Duration;

use crate::config::{Address, Appointment, Epoch, KnownPeer, MasterConfig, MasterOptions, RunId};
use crate::sentinel::context::{Context, Instant, MasterId, Names, SaveTicket, ServerId, seconds};
use crate::sentinel::link::{Dialect, Link, PeerLinks};
use appointment::Appointed;
pub use appointment::{Keeper, Keeping};
pub use hello::Hello;
pub use lineage::Lineage;
pub use listing::Belonging;
pub use membership::{Instance, MAX_PEERS};
pub use monitoring::Routine;
use outage::Outage;
pub use outage::Restart;
pub use peer::{Activity, Answer, Peer, Status};
use server::DEFAULT_PRIORITY;
pub use server::{
    Detachment, InfoCache, Listed, MAX_REPLICAS, NO_PORT, News, OrderState, ProbeResults,
    ReplicationLink, Report, Role, Server,
};
use voters::FormerVoters;

/// How long after a switch the reports of replicas may still show it under way.
const SETTLING_TIME: Duration = seconds(2);

pub struct Group {
    id: MasterId,
    name: String,
    options: MasterOptions,
    server: Server,
    replicas: Vec<Replica>,
    peers: Vec<Peer>,
    config_epoch: Epoch,
    appointed: Option<Box<Appointed>>,
    lineage: Lineage,
    outage: Outage,
    /// The replica that we have promoted in the config epoch, until the switch.
    promoted: Option<ServerId>,
    /// The latest epoch in which someone may have sent a promotion.
    attempted_in: Epoch,
    former_voters: Option<FormerVoters>,
    /// The peers that `forget-after` has removed, newest first.
    forgotten: Vec<RunId>,
    adopted: Instant,
    /// After a reset, nothing is discovered until then.
    rediscovering_until: Instant,
    /// The master's last report may list replicas that could not be learnt of then.
    is_discovery_due: bool,
    generation: u32,
}

pub struct Replica {
    pub server: Server,
    /// When it began to name the master that it names now.
    pub following_since: Instant,
    /// It has not been seen following the new master since a switch.
    pub left_behind: bool,
    /// When it was first seen in a wrong role that it still has.
    pub wrong_role_since: Option<Instant>,
    /// The offset that the master gives for it has moved since then.
    pub acknowledged_after: Instant,
}

impl Replica {
    fn new(mut server: Server, now: Instant) -> Self {
        server.role = Role::Replica;
        server.role_since = now;
        // As in stock, what a former master said as a replica no longer counts.
        server.was_replica_at = None;
        server.priority = DEFAULT_PRIORITY;
        Self {
            server,
            following_since: now,
            left_behind: false,
            wrong_role_since: None,
            acknowledged_after: Instant::ORIGIN,
        }
    }
}

fn dialect_of(options: &MasterOptions) -> Dialect<'_> {
    Dialect {
        user: options.auth_user.as_deref(),
        password: options.auth_password.as_ref(),
        renamed: Some(&options.renamed_commands),
    }
}

impl Group {
    pub fn new(
        id: MasterId,
        config: MasterConfig,
        cx: &mut Context,
        links: &mut PeerLinks,
    ) -> Self {
        let is_wanted = config.options.min_replicas_to_failover.is_some();
        let saved = config.appointment.filter(|_| is_wanted);
        let appointment = saved.and_then(|text| Appointment::parse(text.as_bytes()));
        let mut group = Self {
            id,
            name: config.name,
            options: config.options,
            server: Server::new(config.address, Role::Master, cx),
            replicas: Vec::new(),
            peers: Vec::new(),
            config_epoch: config.config_epoch,
            appointed: appointment.map(|it| Appointed::new(it, cx.now, SaveTicket::default())),
            lineage: Lineage::default(),
            outage: Outage::default(),
            promoted: None,
            attempted_in: config.leader_epoch,
            former_voters: None,
            forgotten: Vec::new(),
            adopted: cx.now,
            rediscovering_until: cx.now,
            is_discovery_due: false,
            generation: 0,
        };
        group.recall(cx, links, config.replicas, config.peers);
        group
    }

    pub fn config(&self, cx: &Context, links: &PeerLinks, leader_epoch: Epoch) -> MasterConfig {
        let saved = |link: &Link| link.endpoint.saved_address(&cx.options);
        let listed = iter::once(&self.server).chain(self.listed_replicas());
        let replicas = listed.filter(|server| server.id != self.named_master().id);
        let known = |peer: &Peer| KnownPeer {
            address: saved(&links[peer.link].link),
            id: peer.id,
        };
        MasterConfig {
            name: self.name.clone(),
            address: saved(&self.named_master().link),
            options: self.options.clone(),
            config_epoch: self.config_epoch,
            leader_epoch,
            appointment: self.appointment().map(Appointment::to_string),
            replicas: replicas.map(|server| saved(&server.link)).collect(),
            peers: self.peers.iter().map(known).collect(),
        }
    }

    pub fn id(&self) -> MasterId {
        self.id
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn options(&self) -> &MasterOptions {
        &self.options
    }

    pub fn set_options(&mut self, cx: &mut Context, options: MasterOptions) {
        let old = std::mem::replace(&mut self.options, options);
        let new = &self.options;
        if !self.needs_appointments() {
            self.appointed = None;
        }
        if (&old.auth_user, &old.auth_password) != (&new.auth_user, &new.auth_password) {
            self.servers_mut().for_each(|server| server.reconnect(cx));
        }
    }

    /// Stock tries a failover again after this long, and no wait of ours is longer.
    pub fn retry_period(&self) -> Duration {
        self.options.failover_timeout.saturating_mul(2)
    }

    pub fn config_epoch(&self) -> Epoch {
        self.config_epoch
    }

    pub fn lineage(&self) -> &Lineage {
        &self.lineage
    }

    /// When the master became the master, as far as this process knows.
    pub fn adopted(&self) -> Instant {
        self.adopted
    }

    pub fn is_settling(&self, now: Instant) -> bool {
        self.generation > 0 && now - self.adopted < SETTLING_TIME
    }

    pub fn is_rediscovering(&self, now: Instant) -> bool {
        now < self.rediscovering_until
    }

    pub fn master(&self) -> &Server {
        &self.server
    }

    /// The master that clients and peers are told of. On a leader it is the promoted replica ahead of the switch.
    pub fn named_master(&self) -> &Server {
        let promoted = self.promoted.and_then(|id| self.server(id));
        promoted.unwrap_or(&self.server)
    }

    pub fn replicas(&self) -> &[Replica] {
        &self.replicas
    }

    pub fn replica(&self, id: ServerId) -> Option<&Replica> {
        self.replicas.iter().find(|replica| replica.server.id == id)
    }

    pub fn listed_replicas(&self) -> impl Iterator<Item = &Server> {
        let replicas = self.servers().skip(1);
        replicas.filter(|server| server.listing.is_listed())
    }

    /// The replicas that replies show: each server once, and from a promotion on, the old master among them.
    pub fn shown_replicas(&self) -> impl Iterator<Item = &Server> {
        let listed = self.listed_replicas().chain([&self.server]);
        listed.filter(|server| server.id != self.named_master().id && !self.is_second_entry(server))
    }

    /// Whether the same server is the master, or is listed under an address that works better or came first. Two host
    /// names are both shown, since they may lead to one server only while one of them is moving.
    fn is_second_entry(&self, server: &Server) -> bool {
        let is_named = |server: &Server| server.link.endpoint.name().is_some();
        let rank = |it: &Server| {
            (
                it.id != self.named_master().id,
                it.down_since.is_some(),
                it.id.0,
            )
        };
        self.listed_replicas().chain([&self.server]).any(|other| {
            other.id != server.id
                && other.is_same_as(server)
                && !(is_named(server) && is_named(other))
                && rank(other) < rank(server)
        })
    }

    /// The entry that replies show for the server that `id` leads to, unless that one cannot be given an order.
    pub fn shown_entry(&self, id: ServerId) -> ServerId {
        let is_it = |shown: &&Server| self.server(id).is_some_and(|it| it.is_same_as(shown));
        let mut entries = self.shown_replicas().filter(is_it);
        let usable = entries.find(|shown| shown.live_report().is_some());
        usable.map_or(id, |shown| shown.id)
    }

    /// The master first.
    pub fn servers(&self) -> impl Iterator<Item = &Server> {
        iter::once(&self.server).chain(self.replicas.iter().map(|replica| &replica.server))
    }

    fn servers_mut(&mut self) -> impl Iterator<Item = &mut Server> {
        self.servers_and_dialect().0
    }

    fn servers_and_dialect(&mut self) -> (impl Iterator<Item = &mut Server>, Dialect<'_>) {
        let replicas = self.replicas.iter_mut().map(|replica| &mut replica.server);
        let servers = iter::once(&mut self.server).chain(replicas);
        (servers, dialect_of(&self.options))
    }

    pub fn server(&self, id: ServerId) -> Option<&Server> {
        self.servers().find(|server| server.id == id)
    }

    fn with_server<T>(
        &mut self,
        id: ServerId,
        act: impl FnOnce(&mut Server, Dialect<'_>) -> T,
    ) -> Option<T> {
        let (mut servers, dialect) = self.servers_and_dialect();
        Some(act(servers.find(|server| server.id == id)?, dialect))
    }

    pub fn server_at(&self, address: &Address, names: &Names) -> Option<&Server> {
        // Two names can share an IP address for a while.
        let as_given = self
            .servers()
            .find(|server| server.link.endpoint.given() == address);
        as_given.or_else(|| self.servers().find(|server| server.is_at(address, names)))
    }

    /// Whether `address` is one of the addresses of the named master.
    pub fn is_named_master_at(&self, cx: &Context, address: &Address) -> bool {
        let master = self.named_master();
        self.servers()
            .any(|alias| alias.is_same_as(master) && alias.is_at(address, &cx.names))
    }

    /// Whether `follower` names `leader` as its master, under any of its addresses.
    pub fn follows(&self, follower: &Server, leader: &Server, names: &Names) -> bool {
        follower.upstream().is_some_and(|upstream| {
            self.servers()
                .any(|alias| alias.is_same_as(leader) && alias.is_at(&upstream.address, names))
        })
    }
}
