//! Starting over with a master: at a new address after a failover, or at the same one after a reset.

use std::time::Duration;

use super::listing::Belonging;
use super::peer::Peer;
use super::server::{MAX_REPLICAS, Report, Role, Server};
use super::{Group, Instance, NO_PORT, Replica, dialect_of};
use crate::config::{Epoch, LogLevel};
use crate::sentinel::context::{Context, ServerId, millis};
use crate::sentinel::link::{PeerLinks, Request};

/// Long enough for the replies that follow a reset to show it.
const REDISCOVERY: Duration = millis(100);

impl Group {
    pub fn chosen_in(&mut self, epoch: Epoch) {
        self.config_epoch = epoch;
    }

    pub fn note_promotion(&mut self, replica: ServerId, epoch: Epoch) {
        self.config_epoch = self.config_epoch.max(epoch);
        self.promoted = Some(replica);
        if let Some(report) = self.server(replica).and_then(|it| it.report.clone()) {
            self.lineage.extend(&report);
        }
    }

    /// Makes a replica the master and the master a replica. Both keep their links. False if it is not known.
    pub fn switch_to(&mut self, cx: &mut Context, next: ServerId) -> bool {
        let Some(at) = self.replicas.iter().position(|it| it.server.id == next) else {
            return false;
        };
        let next = self.replicas.remove(at).server;
        let name = &self.name;
        let from = self.server.address(cx);
        let to = next.address(cx);
        let text = format!("{name} {} {} {} {}", from.host, from.port, to.host, to.port);
        self.emit_text(cx, LogLevel::Warning, "+switch-master", text);

        self.lineage.note_switch(next.report.as_ref());
        let mut former = std::mem::replace(&mut self.server, next);
        // One that we never saw as a master may have been promoted after the choice that we are catching up with.
        former.listing.was_master = former.report.as_ref().is_some_and(Report::is_master);
        // The pause of a handover holds up our hello, and the PINGs behind it.
        if former.down_since.is_none() && former.link.commands.awaits(Request::Hello) {
            former.link.silent_since = former.link.silent_since.and(Some(cx.now));
        }
        self.replicas.push(Replica::new(former, cx.now));
        if self.replicas.len() > MAX_REPLICAS {
            self.replicas.remove(0).server.reconnect(cx);
        }
        // It gets a whole down-after as master. Otherwise Sentinels on two sides of a healing partition would each
        // replace the other's choice before their links are back.
        if let Some(silent_since) = &mut self.server.link.silent_since {
            *silent_since = cx.now;
        }
        // Verdicts are given again under the new roles, with their events.
        for server in self.servers_mut() {
            server.down_since = None;
            server.listing.is_hidden = false;
        }
        self.peers.iter_mut().for_each(|it| it.down_since = None);
        true
    }

    pub fn tell_of_replicas(&self, cx: &mut Context) {
        for replica in &self.replicas {
            self.emit_for(cx, LogLevel::Notice, "+slave", &replica.server);
        }
        cx.saving.request();
    }

    /// The master has been chosen in a new config epoch.
    pub fn start_afresh(&mut self, cx: &mut Context) {
        self.forget_verdicts(cx);
        let server = &mut self.server;
        let dialect = dialect_of(&self.options);
        server.role = Role::Master;
        server.role_since = cx.now;
        server.booting = false;
        server.listing.belonging = Belonging::Named;
        self.outage.first_agreed = None;
        self.outage.last_intact = server.link.last_valid_reply;
        server.ask_for_report(cx, dialect);
        for replica in &mut self.replicas {
            replica.wrong_role_since = None;
            replica.left_behind = true;
            replica.following_since = cx.now;
            replica.server.ask_for_report(cx, dialect);
        }
        self.peers.iter_mut().for_each(Peer::announce_soon);
    }

    fn forget_verdicts(&mut self, cx: &Context) {
        self.generation = self.generation.wrapping_add(1);
        self.adopted = cx.now;
        self.promoted = None;
        let outage = &mut self.outage;
        outage.agreed_since = None;
        outage.restart = None;
        outage.loop_since = None;
        self.peers.iter_mut().for_each(Peer::forget_answers);
    }

    /// Under `min-replicas-to-failover`. No master lists a replica of nowhere, so one that was forgotten would never
    /// get its role, and a Sentinel that forgot the peers behind a partition could take itself for a majority.
    pub fn reset_with_care(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.emit(cx, LogLevel::Warning, "+reset-master");
        self.set_belonging(cx, self.server.id, Belonging::Named);
        let has_left = |server: &&Server| {
            let upstream = server.upstream().filter(|it| it.address.port != NO_PORT);
            let follows_a_stranger =
                upstream.is_some_and(|it| self.server_at(&it.address, &cx.names).is_none());
            follows_a_stranger || !server.listing.is_ours()
        };
        let gone: Vec<_> = self.servers().filter(has_left).map(|it| it.id).collect();
        self.drop_replicas(cx, |server| gone.contains(&server.id));
        while self.can_reach_majority(links)
            && let Some(at) = self.peers.iter().position(|it| it.down_since.is_some())
        {
            self.forget(cx, links, Instance::Peer(at));
        }
        if self.listed_replicas().any(|it| it.down_since.is_some()) {
            let why = "under min-replicas-to-failover, a reset keeps the replicas that are down";
            self.warn(cx, format_args!("{why}. SENTINEL FORGET drops one."));
        }
    }

    pub fn reset(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.rediscovering_until = cx.now + REDISCOVERY;
        self.is_discovery_due = true;
        self.remember_voters(cx, self.rediscovering_until);
        self.part_with_peers(cx, links);
        self.drop_replicas(cx, |server| !server.listing.is_ours());
        for Replica { server, .. } in &mut self.replicas {
            server.listing.is_hidden = true;
            server.announce_soon();
            server.ask_for_report(cx, dialect_of(&self.options));
        }
        // Resets that come faster than down-after must not keep a dead master up.
        let link = &self.server.link;
        let silent_since = link.silent_since.filter(|_| !link.is_answering(cx.now));
        self.server.reconnect(cx);
        self.server = Server::new(self.server.link.endpoint.given().clone(), Role::Master, cx);
        self.server.listing.belonging = Belonging::Named;
        self.forget_verdicts(cx);
        self.server.link.silent_since = silent_since.or(Some(cx.now));
        self.emit(cx, LogLevel::Warning, "+reset-master");
    }
}
