//! Keeping track of which servers are ours, from their reports and from the hellos that come through them.

use super::SentinelState;
use super::context::Context;
use super::judge::belonging::Belonging;
use super::master::Master;
use super::masters::MasterId;
use super::repair::GRACE_IN_HELLOS;
use super::server::{Server, ServerId};
use crate::config::{Address, LogLevel, RunId};

/// A server that has nothing to do with our master, as far as its report shows.
pub(super) struct Stray {
    history: RunId,
    upstream: Option<Address>,
}

impl SentinelState {
    /// A server that holds the data of another master that we monitor, or follows it, is that master's.
    pub(super) fn leave_to_its_own_master(
        &mut self,
        master: MasterId,
        server: ServerId,
        stray: &Stray,
    ) {
        let upstream = stray.upstream.as_ref();
        let followed = upstream
            .and_then(|address| self.masters.at(&address.host, address.port, &self.cx.names));
        if followed.is_some_and(|other| other != master)
            || self
                .masters
                .iter()
                .any(|other| other.lineage.is_newest(stray.history))
        {
            self.with_master(master, |master, cx, _| {
                master.set_belonging(cx, server, Belonging::Foreign)
            });
        }
    }

    /// The name of the master under which a foreign server is listed as well, and rightly.
    pub(super) fn other_master_of(&self, foreign: &Server) -> Option<&str> {
        let lists_it = |other: &&Master| {
            other
                .servers()
                .any(|server| !server.is_foreign() && server.is_same_as(foreign))
        };
        let owner = foreign
            .is_foreign()
            .then(|| self.masters.iter().find(lists_it))??;
        Some(&owner.name)
    }
}

impl Master {
    pub fn review_belonging(&mut self, cx: &mut Context, id: ServerId, rebooted: bool) {
        let Some((server, report)) = self
            .server_by_id(id)
            .and_then(|server| Some((server, server.report.as_ref()?)))
        else {
            return;
        };
        let before = if rebooted {
            Belonging::Ours
        } else {
            server.belonging
        };
        let listen_until = cx.now + cx.periods.hello.saturating_mul(GRACE_IN_HELLOS);
        // Strangers who name a master at our master's address agree with us, so no proof could come.
        let is_named = id == self.server.id && report.is_master();
        let is_ours = |address: &Address| is_named || self.is_ours(cx, address);
        let belonging = before.after_report(&self.lineage, report, is_ours, listen_until);
        self.set_belonging(cx, id, belonging);
    }

    pub fn is_ours(&self, cx: &Context, address: &Address) -> bool {
        let server = self.server_at(address, &cx.names);
        server.is_some_and(|server| server.belonging.is_ours())
    }

    pub fn stray(&self, cx: &Context, id: ServerId) -> Option<Stray> {
        let server = self
            .server_by_id(id)
            .filter(|server| !server.is_foreign())?;
        let report = server.report.as_ref()?;
        let is_astray = match id == self.server.id {
            true => !server.belonging.is_ours(),
            false => !self.follows(server, self.current(), &cx.names),
        };
        let is_unrelated = !self.lineage.is_empty() && !self.lineage.is_shared_by(report);
        Some(Stray {
            history: report.history.filter(|_| is_astray && is_unrelated)?,
            upstream: server
                .upstream()
                .map(|upstream| upstream.address.clone())
                .filter(|address| !self.is_ours(cx, address)),
        })
    }

    pub fn set_belonging(&mut self, cx: &mut Context, id: ServerId, belonging: Belonging) {
        let Some((server, _)) = self.server_and_options(id) else {
            return;
        };
        let was_foreign = server.is_foreign();
        server.belonging = belonging;
        match self.server_by_id(id) {
            Some(server) if server.is_foreign() && !was_foreign => {
                self.emit_for(cx, LogLevel::Warning, "+foreign-server", server);
                let address = server.address(cx);
                let advice = "Point it at the master, or drop it with SENTINEL RESET.";
                self.say(
                    cx,
                    LogLevel::Warning,
                    format_args!(
                        "{address} belongs to another deployment, and is left alone. {advice}"
                    ),
                );
            }
            Some(server) if was_foreign && !server.is_foreign() => {
                self.emit_for(cx, LogLevel::Warning, "-foreign-server", server);
            }
            _ => {}
        }
    }
}
