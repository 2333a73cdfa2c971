//! One monitored master with its replicas and peers, and the order in which it monitors and acts.

use std::iter;
use std::sync::Arc;
use std::time::Duration;

use super::Instant;
use super::canvass::Canvass;
use super::channel::Topic;
use super::context::Context;
use super::election::Vote;
use super::failover::{Failover, Step};
use super::hello::Announcement;
use super::lineage::Lineage;
use super::link::{Dialect, Timing};
use super::maintenance::Maintenance;
use super::masters::{Indexed, MasterId};
use super::names::{Endpoint, Names};
use super::peer::Peer;
use super::peer_links::{Claim, PeerLinks};
use super::redial::Redial;
use super::replica::Replica;
use super::report::Role;
use super::restart::Restart;
use super::schedule::Booking;
use super::server::{Server, ServerId, Watch};
use super::survey::Survey;
use super::time::{millis, seconds};
use super::turn::Restraint;
use crate::config::{Address, Epoch, KnownPeer, MasterConfig, MasterOptions};

const SHORTEST_MASTER_PING: Duration = millis(100);
/// The INFO period of a server that is in trouble, or may soon be needed.
const ALERT_INFO_PERIOD: Duration = seconds(1);

pub(super) struct Master {
    pub id: MasterId,
    pub name: String,
    pub options: MasterOptions,
    pub server: Server,
    pub replicas: Vec<Replica>,
    pub peers: Vec<Peer>,
    pub config_epoch: Epoch,
    pub vote: Vote,
    pub agreed_down_since: Option<Instant>,
    /// When a quorum first agreed in this outage. Neither a lapse of the quorum nor a reset starts it anew.
    pub first_agreed: Option<Instant>,
    /// When the master last answered as one, with its data.
    pub last_intact: Option<Instant>,
    pub redial: Redial,
    pub failover: Option<Box<Failover>>,
    pub restraint: Restraint,
    pub lineage: Lineage,
    pub restart: Option<Restart>,
    /// Since when the master and its replicas have been following each other in a ring.
    pub ring_since: Option<Instant>,
    /// When a peer first, and last, named another master in our own config epoch.
    pub rival_claim: Option<(Instant, Instant)>,
    pub canvass: Canvass,
    pub maintenance: Maintenance,
    pub survey: Option<Survey>,
    pub last_forgotten: Instant,
    /// When `server` became the master, as far as this process knows.
    pub adopted: Instant,
    /// After a reset, nothing is discovered until then.
    pub blind_until: Instant,
    pub names_changed: bool,
    pub generation: u32,
    pub booking: Booking,
    pub indexed: Indexed,
    /// What the last save held, unless it has changed since.
    pub last_saved: Option<Arc<MasterConfig>>,
}

pub(super) fn dialect(options: &MasterOptions) -> Dialect<'_> {
    Dialect {
        user: options.auth_user.as_deref(),
        password: options.auth_password.as_ref(),
        renamed: Some(&options.renamed_commands),
    }
}

impl Master {
    pub fn new(
        id: MasterId,
        config: MasterConfig,
        cx: &mut Context,
        links: &mut PeerLinks,
    ) -> Self {
        let mut master = Self {
            id,
            name: config.name,
            options: config.options,
            server: Server::new(config.address, Role::Master, cx),
            replicas: Vec::new(),
            peers: Vec::new(),
            config_epoch: config.config_epoch,
            vote: Vote::recalled(config.leader_epoch),
            agreed_down_since: None,
            first_agreed: None,
            last_intact: None,
            redial: Redial::default(),
            failover: None,
            restraint: Restraint::new(config.leader_epoch > config.config_epoch),
            lineage: Lineage::default(),
            restart: None,
            ring_since: None,
            rival_claim: None,
            canvass: Canvass::default(),
            maintenance: Maintenance::default(),
            survey: None,
            last_forgotten: cx.now,
            adopted: cx.now,
            blind_until: cx.now,
            names_changed: false,
            generation: 0,
            booking: Booking::default(),
            indexed: Indexed::default(),
            last_saved: None,
        };
        master.recall(cx, links, config.replicas, config.peers);
        master
    }

    pub fn config(&self, cx: &Context, links: &PeerLinks) -> MasterConfig {
        let saved = |server: &Server| server.link.endpoint.saved_address(&cx.options);
        let current = self.current();
        let listed =
            iter::once(&self.server).chain(self.listed_replicas().map(|replica| &replica.server));
        let known = |peer: &Peer| KnownPeer {
            address: links[peer.link].link.endpoint.saved_address(&cx.options),
            id: peer.id,
        };
        MasterConfig {
            name: self.name.clone(),
            address: saved(current),
            options: self.options.clone(),
            config_epoch: self.config_epoch,
            leader_epoch: self.vote.epoch,
            replicas: listed
                .filter(|server| server.id != current.id)
                .map(saved)
                .collect(),
            peers: self.peers.iter().map(known).collect(),
        }
    }

    pub fn topic(&self) -> Topic {
        Topic {
            master: self.id,
            generation: self.generation,
        }
    }

    pub fn claim(&self) -> Claim {
        (self.options.down_after, self.id)
    }

    pub fn listed_replicas(&self) -> impl Iterator<Item = &Replica> {
        self.replicas.iter().filter(|replica| !replica.hidden)
    }

    /// The replicas that replies show: each server once, and from a promotion on, the old master among them.
    pub fn shown_replicas(&self) -> impl Iterator<Item = &Server> {
        let listed = self.listed_replicas().map(|replica| &replica.server);
        let listed = listed.chain([&self.server]);
        listed.filter(|server| server.id != self.current().id && !self.is_second_entry(server))
    }

    /// Whether the same server is the master, or is listed under an address that works better or came first. Two host
    /// names are both shown, since they may lead to one server only while one of them is moving.
    fn is_second_entry(&self, server: &Server) -> bool {
        let is_named = |server: &Server| server.link.endpoint.name().is_some();
        let rank = |server: &Server| {
            (
                server.id != self.current().id,
                server.down_since.is_some(),
                server.id.0,
            )
        };
        let listed = self.listed_replicas().map(|replica| &replica.server);
        listed.chain([&self.server]).any(|other| {
            other.id != server.id
                && other.is_same_as(server)
                && !(is_named(server) && is_named(other))
                && rank(other) < rank(server)
        })
    }

    pub fn servers(&self) -> impl Iterator<Item = &Server> {
        iter::once(&self.server).chain(self.replicas.iter().map(|replica| &replica.server))
    }

    pub fn servers_mut(&mut self) -> impl Iterator<Item = &mut Server> {
        iter::once(&mut self.server)
            .chain(self.replicas.iter_mut().map(|replica| &mut replica.server))
    }

    pub fn server_by_id(&self, id: ServerId) -> Option<&Server> {
        self.servers().find(|server| server.id == id)
    }

    pub fn server_at(&self, address: &Address, names: &Names) -> Option<&Server> {
        // Two names can share an IP address for a while.
        let as_given = self
            .servers()
            .find(|server| server.link.endpoint.given() == address);
        as_given.or_else(|| self.servers().find(|server| server.is_at(address, names)))
    }

    /// A server to act on, and the options that say how to speak to it.
    pub fn server_and_options(&mut self, id: ServerId) -> Option<(&mut Server, &MasterOptions)> {
        let replicas = self.replicas.iter_mut().map(|replica| &mut replica.server);
        let server = iter::once(&mut self.server)
            .chain(replicas)
            .find(|server| server.id == id)?;
        Some((server, &self.options))
    }

    /// The server that `config_epoch` belongs to. On a leader it is the promoted replica ahead of the switch.
    pub fn current(&self) -> &Server {
        let promoted = self
            .failover
            .as_ref()
            .and_then(|failover| failover.step.promoted());
        promoted
            .and_then(|id| self.server_by_id(id))
            .unwrap_or(&self.server)
    }

    /// Whether `address` is one of the addresses of `current`.
    pub fn is_current_at(&self, cx: &Context, address: &Address) -> bool {
        let current = self.current();
        self.servers()
            .any(|alias| alias.is_same_as(current) && alias.is_at(address, &cx.names))
    }

    /// Whether `follower` names `leader` as its master, under any of its addresses.
    pub fn follows(&self, follower: &Server, leader: &Server, names: &Names) -> bool {
        follower.upstream().is_some_and(|upstream| {
            self.servers()
                .any(|alias| alias.is_same_as(leader) && alias.is_at(&upstream.address, names))
        })
    }

    pub fn act(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.tidy(cx, links);
        self.keep_names_current(cx);
        self.keep_maintenance(cx, links);
        self.keep_surveying(cx, links);
        if cx.may_act() {
            self.judge_restart(cx);
            self.judge_health(cx, links);
            self.stand_if_due(cx, links);
            self.advance_failover(cx, links);
            self.ask_peers(cx, links);
            self.repair(cx, links);
            self.log_new_waits(cx);
        }
        self.monitor(cx, links);
    }

    /// `None` while a promotion is being saved.
    fn announced_master(&self) -> Option<Endpoint> {
        let is_saving = |failover: &Failover| matches!(failover.step, Step::Saving { .. });
        (!self.failover.as_deref().is_some_and(is_saving))
            .then(|| self.current().link.endpoint.clone())
    }

    /// Sends the hellos that are due.
    pub fn announce_to_peers(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let Some(endpoint) = self.announced_master() else {
            return;
        };
        let announcement = Announcement::new(cx, &self.name, &endpoint, self.config_epoch);
        for peer in &mut self.peers {
            peer.announce(cx, &mut links[peer.link], &announcement);
        }
    }

    fn monitor(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        // Peers first: they are the ones that a failover is waiting for.
        self.announce_to_peers(cx, links);
        let endpoint = self.announced_master();
        let announcement = endpoint
            .as_ref()
            .map(|endpoint| Announcement::new(cx, &self.name, endpoint, self.config_epoch));
        let paused = self
            .failover
            .as_ref()
            .and_then(|failover| failover.paused_master());
        let announcement =
            |server: &Server| announcement.as_ref().filter(|_| Some(server.id) != paused);
        let (down_after, periods) = (self.options.down_after, cx.periods);
        let is_troubled = self.server.down_since.is_some()
            || self.failover.is_some()
            || self.server.role == Role::Replica;
        // Its offset is what shows, should it fail next, whether that replica has missed anything.
        let has_absent_replica = self.replicas.iter().any(|replica| {
            let server = &replica.server;
            !server.link.is_responsive(cx.now)
                || server
                    .upstream()
                    .is_some_and(|upstream| !upstream.link.is_up())
        });
        let watch = |server: &Server, expected: Role| {
            let is_master = expected == Role::Master;
            let ping_period = if is_master {
                (down_after / 5).max(SHORTEST_MASTER_PING)
            } else {
                down_after
            };
            let is_odd = server.role != expected
                || server.stranded.is_some()
                || server.belonging.doubted_until().is_some()
                || server
                    .upstream()
                    .is_some_and(|upstream| !upstream.link.is_up());
            // The master, a server that may come back as a second one, or one that a failover is waiting for.
            let eager = is_master || is_troubled || server.upstream().is_none();
            let is_needed = if is_master {
                has_absent_replica
            } else {
                is_troubled
            };
            Watch {
                master: self.id,
                dialect: dialect(&self.options),
                timing: Timing {
                    down_after,
                    ping_period: ping_period.min(down_after).min(periods.ping),
                    eager,
                },
                asks_role: is_master,
                info_period: if is_odd || is_needed {
                    ALERT_INFO_PERIOD.min(periods.info)
                } else {
                    periods.info
                },
            }
        };
        if cx.reached(self.blind_until) {
            let watch = watch(&self.server, Role::Master);
            let announcement = announcement(&self.server);
            self.server.watch(cx, &watch, announcement);
        }
        for replica in &mut self.replicas {
            let watch = watch(&replica.server, Role::Replica);
            let announcement = announcement(&replica.server);
            replica.server.watch(cx, &watch, announcement);
        }
    }

    /// Has the next round of monitoring tell everyone who the master is.
    pub fn announce_soon(&mut self) {
        self.peers.iter_mut().for_each(Peer::announce_soon);
        self.servers_mut().for_each(Server::announce_soon);
    }

    pub fn disconnect(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.servers_mut().for_each(|server| server.reconnect(cx));
        self.part_with_peers(cx, links);
    }
}
