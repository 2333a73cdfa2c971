//! Keeps the process within its open-file limit: raises the limit to fit, and shares it out where that fails.

mod rationing;
mod shares;

use std::net::SocketAddr;
use std::time::Duration;

use self::rationing::{KEPT_FOR_DIALS, Rationing};
use self::shares::{Needs, Shares};
use super::links::Links;
use super::resolver::Resolver;
use super::{http, process};
use crate::commands::Server;
use crate::config::ServerSettings;
use crate::sentinel::{ConnectionId, DescriptorShortage, Instant, MAX_RUNNING_SCRIPTS};

/// Saving, the log, certificates, the ACL file, and a client that is being refused.
const FOR_FILES: usize = 8;
/// One for each that runs, and a few for the one that is starting.
const FOR_SCRIPTS: usize = MAX_RUNNING_SCRIPTS + 4;
/// For a system that does not list a process's descriptors.
const ASSUMED_OPEN: usize = 32;
const FEWEST_SPARE_LINKS: usize = 32;
const REVIEW_PERIOD: Duration = Duration::from_secs(1);
/// The limit that we advise is rounded up to this, so that it stays right while a few masters are added.
const ADVICE_STEP: usize = 1024;

pub struct Descriptors {
    needs: Needs,
    limit: usize,
    shares: Shares,
    rationing: Rationing,
    /// What the log last said: the limit, the one advised, and whether links were short.
    last_warning: Option<(usize, usize, bool)>,
    next_review: Instant,
}

impl Descriptors {
    /// To be called once the listeners are open.
    pub fn new(settings: &ServerSettings) -> Self {
        let open = process::open_descriptors().map_or(ASSUMED_OPEN, Iterator::count);
        let for_http = settings.http_listen.map_or(0, |_| http::DESCRIPTORS);
        let needs = Needs {
            process: open + FOR_FILES + FOR_SCRIPTS + for_http,
            peers: 0,
            links: 0,
            link_room: 0,
            clients: settings.max_clients as usize,
        };
        Self {
            needs,
            limit: 0,
            shares: needs.shares_of(0),
            rationing: Rationing::default(),
            last_warning: None,
            next_review: Instant::ORIGIN,
        }
    }

    /// Dials, if there is a descriptor for it.
    pub fn connect(
        &mut self,
        id: ConnectionId,
        address: SocketAddr,
        links: &mut Links,
        server: &mut Server,
    ) {
        let core = &mut server.sentinel;
        if self.rationing.admit(id, self.shares.links, links, core) {
            links.connect(id, address, core);
        }
    }

    /// Follows a burst of links and look-ups, which cannot wait for the next review.
    pub fn keep_up(&mut self, links: &Links, resolver: &Resolver, server: &mut Server) {
        if self.demand(links, resolver) + KEPT_FOR_DIALS >= self.needs.link_room {
            self.make_room(links, resolver, server);
        }
    }

    /// Follows the masters and peers as they come and go, and a limit that was changed from outside.
    pub fn review(
        &mut self,
        now: Instant,
        links: &mut Links,
        resolver: &Resolver,
        server: &mut Server,
    ) {
        if now < self.next_review {
            return;
        }
        self.next_review = now + REVIEW_PERIOD;
        let core = &server.sentinel;
        if (core.links_wanted(), core.peer_link_count()) != (self.needs.links, self.needs.peers) {
            self.make_room(links, resolver, server);
        }
        let limit = process::open_file_limit();
        if limit != self.limit {
            self.share_out(limit, resolver, server);
        }
        self.rationing
            .review(self.shares.links, links, &mut server.sentinel);
    }

    fn demand(&self, links: &Links, resolver: &Resolver) -> usize {
        self.needs.links.max(links.count()) + resolver.sockets()
    }

    fn make_room(&mut self, links: &Links, resolver: &Resolver, server: &mut Server) {
        self.needs.peers = server.sentinel.peer_link_count();
        self.needs.links = server.sentinel.links_wanted();
        self.needs.link_room = with_spare(self.demand(links, resolver));
        process::raise_open_file_limit(self.needs.total());
        self.share_out(process::open_file_limit(), resolver, server);
    }

    fn share_out(&mut self, limit: usize, resolver: &Resolver, server: &mut Server) {
        self.limit = limit;
        self.shares = self.needs.shares_of(limit);
        server.limit_clients(self.shares.clients);
        resolver.limit_sockets(self.shares.look_ups);

        let shortage = DescriptorShortage {
            limit,
            advised_limit: self.needs.total().next_multiple_of(ADVICE_STEP),
            links_wanted: self.needs.links,
            link_room: self.shares.links,
            client_room: self.shares.clients,
        };
        let lacks_links = self.shares.links < with_spare(self.needs.links);
        server
            .sentinel
            .set_descriptor_shortage(lacks_links.then_some(shortage));
        let warning =
            (limit < self.needs.total()).then_some((limit, shortage.advised_limit, lacks_links));
        if warning.is_some() && warning != self.last_warning {
            tracing::warn!("{} {}", shortage.description(), shortage.advice());
        }
        self.last_warning = warning;
    }
}

/// Dials in progress and handovers take more than the links at rest.
fn with_spare(links: usize) -> usize {
    links + (links / 4).max(FEWEST_SPARE_LINKS)
}
