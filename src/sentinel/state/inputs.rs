//! Inputs from the driver, each passed to the master or the link that it concerns.

use std::net::IpAddr;

use super::SentinelState;
use crate::config::Address;
use crate::resp::Frame;
use crate::sentinel::context::{
    ConnectionId, Instant, MasterId, Purpose, Route, ScriptEnd, ScriptId, ServerId, Task,
};
use crate::sentinel::group::Belonging;
use crate::sentinel::judge::Unrelated;
use crate::sentinel::link::Ending;
use crate::sentinel::master::Master;

impl SentinelState {
    pub fn handle_timeout(&mut self, now: Instant) {
        self.advance(now);
    }

    pub fn handle_connected(&mut self, now: Instant, connection: ConnectionId, local_ip: IpAddr) {
        self.advance(now);
        match self.cx.wire.route(connection) {
            Some(Route::Server(master, server, purpose)) => {
                self.with_group(master, |group, cx| {
                    group.server_connected(cx, server, purpose, connection, local_ip)
                });
            }
            Some(Route::Peer(link)) => {
                self.peer_links[link].connected(&mut self.cx, connection, local_ip);
                self.wake(Task::PeerLink(link));
            }
            None => {}
        }
    }

    /// The far end has closed the connection, or refused it.
    pub fn handle_closed(&mut self, now: Instant, connection: ConnectionId, cause: &str) {
        let ending = Ending {
            cause,
            is_an_answer: true,
        };
        self.connection_ended(now, connection, ending);
    }

    /// The connection has failed for want of a route or of something on this host, or has timed out.
    pub fn handle_unreachable(&mut self, now: Instant, connection: ConnectionId, cause: &str) {
        let ending = Ending {
            cause,
            is_an_answer: false,
        };
        self.connection_ended(now, connection, ending);
    }

    fn connection_ended(&mut self, now: Instant, connection: ConnectionId, ending: Ending<'_>) {
        self.advance(now);
        let route = self.cx.wire.route(connection);
        self.cx.wire.forget(connection);
        match route {
            Some(Route::Server(master, server, purpose)) => {
                self.with_group(master, |group, cx| {
                    group.server_closed(cx, server, purpose, connection, ending)
                });
            }
            Some(Route::Peer(id)) => {
                let link = &mut self.peer_links[id].link;
                let was_open = link.commands.is_open();
                link.closed(&mut self.cx, connection, ending);
                self.wake(Task::PeerLink(id));
                if was_open {
                    self.wake_users(id);
                }
            }
            None => {}
        }
    }

    pub fn handle_reply(&mut self, now: Instant, connection: ConnectionId, reply: Frame) {
        self.advance(now);
        match self.cx.wire.route(connection) {
            Some(Route::Server(master, server, Purpose::Hellos)) => {
                _ = self.subscription_spoke(master, server, &reply)
            }
            Some(Route::Server(master, server, purpose)) => {
                let unrelated = self.with_master(master, |master, cx, _| {
                    master.server_replied(cx, server, purpose, &reply)
                });
                let is_anothers = |unrelated| self.is_anothers(master, &unrelated);
                if unrelated.flatten().is_some_and(is_anothers) {
                    self.with_group(master, |group, cx| {
                        group.set_belonging(cx, server, Belonging::Foreign)
                    });
                }
            }
            Some(Route::Peer(link)) => self.peer_replied(link, &reply),
            None => {}
        }
    }

    fn subscription_spoke(&mut self, id: MasterId, server: ServerId, frame: &Frame) -> Option<()> {
        let group = self.masters.get_mut(id)?.master.group_mut();
        let Some(payload) = group.hello_in(&mut self.cx, server, frame) else {
            self.wake(Task::Master(id));
            return None;
        };
        let is_ours = group.server(server)?.listing.is_ours();
        self.receive_hello(payload, (!is_ours).then_some((id, server)))
    }

    /// A server that holds the data of another master that we monitor, or follows it, is that master's.
    fn is_anothers(&self, master: MasterId, unrelated: &Unrelated) -> bool {
        let place = |at: &Address| self.masters.at(&at.host, at.port, &self.cx.names);
        let followed = unrelated.upstream.as_ref().and_then(place);
        let has_its_data = |other: &Master| other.group().lineage().is_newest(unrelated.history);
        followed.is_some_and(|other| other != master) || self.masters.iter().any(has_its_data)
    }

    pub fn handle_resolved(
        &mut self,
        now: Instant,
        host: &str,
        result: Result<Vec<IpAddr>, String>,
    ) {
        self.advance(now);
        if self.cx.look_up_ended(host, result) {
            for slot in self.masters.iter_mut() {
                slot.master.group_mut().note_names_changed();
            }
            self.wake_all();
        }
    }

    pub fn handle_saved(&mut self, now: Instant, result: Result<(), String>) {
        self.advance(now);
        let was_failing = self.cx.saving.error().is_some();
        self.cx.save_ended(result);
        let may_stand_again = was_failing && self.cx.saving.error().is_none();
        self.wake_masters(|master| {
            master.awaits_save()
                || may_stand_again && master.group().outage().agreed_since.is_some()
        });
    }

    pub fn handle_script_started(&mut self, script: ScriptId, pid: u32) {
        self.cx.scripts.started(script, pid);
    }

    pub fn handle_script_ended(&mut self, now: Instant, script: ScriptId, end: ScriptEnd) {
        self.advance(now);
        self.cx.script_ended(script, end);
    }
}
