//! What the servers' reports reveal: replicas, roles, restarts and histories.

use super::server::{MAX_REPLICAS, Report, Role, Server};
use super::{Group, Replica};
use crate::config::{Address, LogLevel};
use crate::sentinel::context::{Context, ServerId};

/// What sets a server's new report apart.
pub struct Change {
    pub rebooted: bool,
    previous: Option<Report>,
}

impl Group {
    pub fn add_replica(&mut self, cx: &mut Context, address: Address) -> ServerId {
        let server = Server::new(address, Role::Replica, cx);
        let id = server.id;
        self.replicas.reserve_exact(1);
        self.replicas.push(Replica::new(server, cx.now));
        id
    }

    /// Adds a replica and tells of it, if there is room.
    pub fn list_replica(&mut self, cx: &mut Context, address: Address) {
        if self.replicas.len() < MAX_REPLICAS {
            let id = self.add_replica(cx, address);
            self.tell_of_replica(cx, id);
        }
    }

    pub(super) fn tell_of_replica(&self, cx: &mut Context, id: ServerId) {
        if let Some(server) = self.server(id) {
            self.emit_for(cx, LogLevel::Notice, "+slave", server);
            cx.saving.request();
        }
    }

    pub(super) fn drop_replicas(&mut self, cx: &mut Context, unwanted: impl Fn(&Server) -> bool) {
        let promoted = self.promoted;
        let goes = |it: &mut Replica| unwanted(&it.server) && Some(it.server.id) != promoted;
        for mut replica in self.replicas.extract_if(.., goes) {
            replica.server.reconnect(cx);
            cx.saving.request();
        }
    }

    /// Nothing is learnt from it until `learn_from`, so that it can first be judged whose server this is.
    pub fn note_report(
        &mut self,
        cx: &mut Context,
        id: ServerId,
        report: Report,
    ) -> Option<Change> {
        let server = self.server(id)?;
        let rebooted = server.is_new_run(&report);
        let changed_role = server.role != report.role();
        let previous = self.with_server(id, |server, _| server.note_report(cx, report))?;
        self.learn_term(cx, id);
        let server = self.server(id)?;
        if let Some(upstream) = server.upstream()
            && !server.is_at(&upstream.address, &cx.names)
            && cx.options.resolve_hostnames
        {
            cx.can_place(&upstream.address.host);
        }
        if rebooted && server.listing.is_listed() {
            self.emit_for(cx, LogLevel::Notice, "+reboot", server);
        }
        if changed_role && server.listing.is_listed() {
            let as_expected = (server.role == Role::Master) == (id == self.server.id);
            let name = ["-role-change", "+role-change"][usize::from(as_expected)];
            let instance = self.describe(cx, server);
            let role = server.role.wire_name();
            let text = format!("{instance} new reported role is {role}");
            cx.event(LogLevel::Verbose, name, text);
        }
        Some(Change { rebooted, previous })
    }

    pub fn learn_from(&mut self, cx: &mut Context, id: ServerId, change: Change) {
        let Some(replica) = self.replicas.iter_mut().find(|it| it.server.id == id) else {
            match change.previous {
                Some(previous) if change.rebooted => self.note_restart(cx.now, &previous),
                Some(previous) => self.note_acknowledgements(cx, &previous),
                None => {}
            }
            return self.learn_from_master(cx);
        };
        let followed = change.previous.and_then(|it| Some(it.upstream?.address));
        let follows = replica.server.upstream().map(|it| it.address.clone());
        if change.rebooted || followed != follows {
            replica.following_since = cx.now;
            replica.wrong_role_since = None;
        }
        self.learn_history_from_replica(cx, id);
        // A reset is how an operator lets a replica go to another master, so one that has gone is no fallback.
        if follows.is_some_and(|address| self.server_at(&address, &cx.names).is_none()) {
            self.drop_replicas(cx, |server| !server.listing.is_listed() && server.id == id);
        }
    }

    fn note_acknowledgements(&mut self, cx: &Context, previous: &Report) {
        for replica in &mut self.replicas {
            let offset = |report| replica.server.line_in(report, &cx.names)?.offset;
            if self.server.report.as_ref().and_then(offset) > offset(previous) {
                replica.acknowledged_after = previous.requested;
            }
        }
    }

    pub fn note_role_check(&mut self, cx: &Context, at: usize, is_wrong: bool) {
        let server = &self.replicas[at].server;
        let is_recent = server.report_since(self.adopted).is_some();
        let follows = is_recent && self.follows(server, &self.server, &cx.names);
        let replica = &mut self.replicas[at];
        replica.left_behind &= !follows;
        replica.wrong_role_since = is_wrong.then(|| replica.wrong_role_since.unwrap_or(cx.now));
    }

    /// Nothing is learnt from a master that may have come back as someone else.
    fn trusts_master(&self, cx: &Context) -> bool {
        self.outage.restart.is_none() && !self.server.listing.is_left_alone(cx.now)
    }

    pub(super) fn learn_from_master(&mut self, cx: &mut Context) {
        if self.trusts_master(cx) && self.named_master().id == self.server.id {
            let report = self.server.report_since(self.adopted);
            if let Some(report) = report.filter(|report| report.is_master() && !report.loading) {
                self.lineage.extend(report);
            }
            self.learn_replicas(cx);
        }
    }

    pub fn note_offset(&mut self, cx: &Context, id: ServerId, offset: u64) {
        let is_master = id == self.server.id && id == self.named_master().id;
        if is_master
            && self.trusts_master(cx)
            && self.server.has_reported(self.adopted)
            && let Some(report) = &self.server.report
            && !report.loading
        {
            self.lineage.advance(report, offset);
        }
    }

    /// A replica in sync tells the master's history where the master itself has not, or not lately.
    fn learn_history_from_replica(&mut self, cx: &Context, id: ServerId) -> Option<()> {
        let follows = |server: &&Server| self.follows(server, self.named_master(), &cx.names);
        let report = self.server(id).filter(follows)?.report.as_ref()?;
        let is_new = report.is_linked() && !self.lineage.contains(report.history?);
        let is_unheard = self.named_master().report_since(self.adopted).is_none();
        if is_new && self.trusts_master(cx) && (is_unheard || self.lineage.is_shared_by(report)) {
            self.lineage.extend(&report.clone());
        }
        Some(())
    }

    pub(super) fn learn_replicas(&mut self, cx: &mut Context) {
        let report = self.server.report_since(self.adopted);
        let may_learn = self.trusts_master(cx) && !self.is_rediscovering(cx.now);
        let Some(report) = report.filter(|report| may_learn && !report.loading) else {
            return;
        };
        let is_new = |address: &&Address| {
            let mut listed = self.listed_replicas().chain([&self.server]);
            !listed.any(|server| server.is_at(address, &cx.names))
        };
        let addresses = report.replicas.iter().map(|listed| &listed.address);
        let newcomers: Vec<_> = addresses.filter(is_new).cloned().collect();
        let mut is_complete = report.is_master();
        for address in newcomers {
            if let Some(known) = self.server_at(&address, &cx.names) {
                self.reveal(cx, known.id);
            } else if !cx.can_place(&address.host) {
                is_complete = false;
            } else if self.replicas.len() >= MAX_REPLICAS {
                let name = &self.name;
                let most = MAX_REPLICAS;
                let text = format_args!("{name}: ignoring replicas beyond the first {most}.");
                cx.complain("replica limit", text);
            } else {
                self.list_replica(cx, address);
            }
        }
        if is_complete {
            self.drop_replicas(cx, |server| !server.listing.is_listed());
        }
    }
}
