//! What the servers' reports reveal: replicas, roles, restarts and histories.

use super::context::Context;
use super::master::Master;
use super::replica::Replica;
use super::report::{Report, Role};
use super::server::{Server, ServerId};
use crate::config::{Address, LogLevel};

/// The most replicas that one master learns of.
pub const MAX_REPLICAS: usize = 512;

impl Master {
    pub fn add_replica(&mut self, cx: &mut Context, address: Address) -> ServerId {
        let server = Server::new(address, Role::Replica, cx);
        let id = server.id;
        self.replicas.reserve_exact(1);
        self.replicas.push(Replica::new(server, cx.now));
        id
    }

    pub fn drop_replicas(&mut self, cx: &mut Context, unwanted: impl Fn(&Replica) -> bool) {
        let chosen = self.chosen();
        for mut replica in self.replicas.extract_if(.., |replica| {
            unwanted(replica) && Some(replica.server.id) != chosen
        }) {
            replica.server.reconnect(cx);
            cx.saving.request();
        }
    }

    pub fn report_received(&mut self, cx: &mut Context, id: ServerId, report: Report) {
        let Some((server, _)) = self.server_and_options(id) else {
            return;
        };
        let rebooted = server.is_new_run(&report);
        let (changed_role, upstream) = (server.role != report.role(), report.upstream.clone());
        let previous = server.note_report(cx, report);
        if let Some(upstream) = &upstream
            && !server.link.endpoint.is_at(&upstream.address, &cx.names)
            && cx.options.resolve_hostnames
        {
            cx.can_place(&upstream.address.host);
        }
        self.tell_of_changes(cx, id, rebooted, changed_role);
        self.review_belonging(cx, id, rebooted);
        let promoted = self
            .failover
            .as_ref()
            .and_then(|failover| failover.step.promoted());
        if rebooted && promoted == Some(id) {
            // It may have lost its data, which no replica must be told to copy.
            self.stand_down(cx, "the new master has restarted");
        }
        match self
            .replicas
            .iter_mut()
            .find(|replica| replica.server.id == id)
        {
            Some(replica) => {
                let followed = previous
                    .and_then(|report| report.upstream)
                    .map(|upstream| upstream.address);
                if rebooted || followed != upstream.map(|upstream| upstream.address) {
                    (replica.following_since, replica.astray_since) = (cx.now, None);
                }
                self.learn_history_from_replica(cx, id);
                self.drop_if_hidden_and_gone(cx, id);
            }
            None => {
                if let Some(previous) = previous.filter(|_| rebooted) {
                    self.suspect_restart(cx, &previous);
                }
                self.learn_from_master(cx);
            }
        }
    }

    fn tell_of_changes(&self, cx: &mut Context, id: ServerId, rebooted: bool, changed_role: bool) {
        let is_hidden = self
            .replicas
            .iter()
            .any(|replica| replica.server.id == id && replica.hidden);
        let Some(server) = self.server_by_id(id).filter(|_| !is_hidden) else {
            return;
        };
        if rebooted {
            self.emit_for(cx, LogLevel::Notice, "+reboot", server);
        }
        if changed_role {
            let as_expected = (server.role == Role::Master) == (id == self.server.id);
            let text = format!(
                "{} new reported role is {}",
                self.describe(cx, server),
                server.role.wire_name()
            );
            cx.event(
                LogLevel::Verbose,
                if as_expected {
                    "+role-change"
                } else {
                    "-role-change"
                },
                text,
            );
        }
    }

    /// Nothing is learnt from a master that may have come back as someone else.
    fn trusts_master(&self, cx: &Context) -> bool {
        self.restart.is_none() && !self.server.is_left_alone(cx.now)
    }

    pub fn learn_from_master(&mut self, cx: &mut Context) {
        if self.trusts_master(cx) && self.current().id == self.server.id {
            if let Some(report) = self
                .server
                .report_since(self.adopted)
                .filter(|report| report.is_master() && !report.loading)
            {
                self.lineage.extend(report);
            }
            self.learn_replicas(cx);
        }
    }

    /// A replica in sync tells the master's history where the master itself has not, or not lately.
    fn learn_history_from_replica(&mut self, cx: &Context, id: ServerId) {
        let Some(replica) = self
            .server_by_id(id)
            .filter(|server| self.follows(server, self.current(), &cx.names))
        else {
            return;
        };
        let Some(report) = replica
            .report
            .as_ref()
            .filter(|report| report.is_linked() && self.trusts_master(cx))
        else {
            return;
        };
        let is_new = report
            .history
            .is_some_and(|history| !self.lineage.contains(history));
        let is_related = self.lineage.is_shared_by(report);
        if is_new && (is_related || self.current().report_since(self.adopted).is_none()) {
            self.lineage.extend(&report.clone());
        }
    }

    pub fn learn_replicas(&mut self, cx: &mut Context) {
        let is_trusted = self.trusts_master(cx);
        let Some(report) = self
            .server
            .report_since(self.adopted)
            .filter(|report| is_trusted && !report.loading)
        else {
            return;
        };
        let is_master = report.is_master();
        let is_listed = |address: &&Address| {
            self.server.is_at(address, &cx.names)
                || self
                    .listed_replicas()
                    .any(|replica| replica.server.is_at(address, &cx.names))
        };
        let newcomers: Vec<_> = report
            .replicas
            .iter()
            .map(|listed| &listed.address)
            .filter(|address| !is_listed(address))
            .cloned()
            .collect();
        let mut all_placed = true;
        for address in newcomers {
            if let Some(known) = self.server_at(&address, &cx.names) {
                self.reveal(cx, known.id);
            } else if !cx.can_place(&address.host) {
                all_placed = false;
            } else if self.replicas.len() >= MAX_REPLICAS {
                cx.complain(
                    "replica limit",
                    format_args!(
                        "{}: ignoring replicas beyond the first {MAX_REPLICAS}.",
                        self.name
                    ),
                );
            } else {
                self.add_replica(cx, address);
                self.tell_of_replica(cx, self.replicas.len() - 1);
            }
        }
        if is_master && all_placed {
            self.drop_replicas(cx, |replica| replica.hidden);
        }
    }

    /// A reset is how an operator lets a replica go to another master, so one that has gone is no fallback.
    fn drop_if_hidden_and_gone(&mut self, cx: &mut Context, id: ServerId) {
        let upstream = self.server_by_id(id).and_then(Server::upstream);
        if upstream.is_some_and(|upstream| self.server_at(&upstream.address, &cx.names).is_none()) {
            self.drop_replicas(cx, |replica| replica.hidden && replica.server.id == id);
        }
    }

    pub fn reveal(&mut self, cx: &mut Context, id: ServerId) {
        if let Some(at) = self
            .replicas
            .iter()
            .position(|replica| replica.hidden && replica.server.id == id)
        {
            self.replicas[at].hidden = false;
            self.tell_of_replica(cx, at);
        }
    }

    pub fn tell_of_replica(&self, cx: &mut Context, at: usize) {
        self.emit_for(cx, LogLevel::Notice, "+slave", &self.replicas[at].server);
        cx.saving.request();
    }
}
