//! Starting over with a master: at a new address after a failover, or at the same one after a reset.

use std::time::Duration;

use super::MAX_REPLICAS;
use super::canvass::Canvass;
use super::context::Context;
use super::judge::belonging::Belonging;
use super::master::{Master, dialect};
use super::peer::Peer;
use super::peer_links::PeerLinks;
use super::replica::Replica;
use super::report::Role;
use super::server::{Server, ServerId};
use super::time::millis;
use crate::config::LogLevel;

/// Long enough for the replies that follow a reset to show it.
const BLIND_AFTER_RESET: Duration = millis(100);

impl Master {
    /// Makes a replica the master and the master a replica. Both keep their links.
    pub fn switch_to(&mut self, cx: &mut Context, next: ServerId) {
        let Some(at) = self
            .replicas
            .iter()
            .position(|replica| replica.server.id == next)
        else {
            return;
        };
        let (from, to) = (
            self.server.address(cx),
            self.replicas[at].server.address(cx),
        );
        let text = format!(
            "{} {} {} {} {}",
            self.name, from.host, from.port, to.host, to.port
        );
        self.emit_text(cx, LogLevel::Warning, "+switch-master", text);

        let former = std::mem::replace(&mut self.server, self.replicas.remove(at).server);
        // One that we never saw as a master may have been promoted after the choice that we are catching up with.
        let former_master = former
            .report
            .as_ref()
            .is_some_and(|report| report.is_master());
        self.replicas.push(Replica {
            former_master,
            ..Replica::new(former, cx.now)
        });
        if self.replicas.len() > MAX_REPLICAS {
            self.replicas.remove(0).server.reconnect(cx);
        }
        // It gets a whole down-after as master. Otherwise Sentinels on two sides of a healing partition would each
        // replace the other's choice before their links are back.
        if let Some(silent_since) = &mut self.server.link.silent_since {
            *silent_since = cx.now;
        }
        // Verdicts are given again under the new roles, with their events.
        self.servers_mut()
            .for_each(|server| server.down_since = None);
        self.peers
            .iter_mut()
            .for_each(|peer| peer.down_since = None);
        self.replicas
            .iter_mut()
            .for_each(|replica| replica.hidden = false);
        self.start_afresh(cx);
        for replica in &self.replicas {
            self.emit_for(cx, LogLevel::Notice, "+slave", &replica.server);
        }
        cx.saving.request();
    }

    /// `server` has been chosen in a new config epoch. Whatever was under way about the last choice is void.
    pub fn start_afresh(&mut self, cx: &mut Context) {
        self.forget_verdicts(cx);
        self.restraint.lift(self.config_epoch);
        (
            self.server.role,
            self.server.role_since,
            self.server.booting,
            self.server.belonging,
        ) = (Role::Master, cx.now, false, Belonging::Named);
        (self.first_agreed, self.last_intact) = (None, self.server.link.last_valid_reply);
        self.server.ask_for_report(cx, dialect(&self.options));
        for replica in &mut self.replicas {
            (replica.astray_since, replica.left_behind) = (None, true);
            replica.following_since = cx.now;
            replica.server.ask_for_report(cx, dialect(&self.options));
        }
        self.peers.iter_mut().for_each(Peer::announce_soon);
    }

    fn forget_verdicts(&mut self, cx: &Context) {
        self.generation = self.generation.wrapping_add(1);
        self.adopted = cx.now;
        (
            self.agreed_down_since,
            self.restart,
            self.ring_since,
            self.rival_claim,
        ) = (None, None, None, None);
        self.canvass = Canvass::default();
        self.peers.iter_mut().for_each(Peer::forget_answers);
    }

    pub fn reset(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.stand_down(cx, "the master was reset");
        self.part_with_peers(cx, links);
        self.drop_replicas(cx, |replica| !replica.server.belonging.is_ours());
        for replica in &mut self.replicas {
            replica.hidden = true;
            replica.server.ask_for_report(cx, dialect(&self.options));
        }
        self.server.reconnect(cx);
        self.server = Server::new(self.server.link.endpoint.given().clone(), Role::Master, cx);
        self.server.belonging = Belonging::Named;
        self.forget_verdicts(cx);
        self.blind_until = cx.now + BLIND_AFTER_RESET;
        self.server.link.silent_since = Some(self.blind_until);
        // Until the peers have been heard again, this Sentinel would take itself for a majority.
        self.restraint.lift(self.vote.epoch);
        self.restraint.not_before = self.blind_until + cx.periods.hello.saturating_mul(5) / 4;
        self.emit(cx, LogLevel::Warning, "+reset-master");
    }
}
