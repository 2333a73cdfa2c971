//! Inputs from the driver, each passed to the master or the link that it concerns.

use std::net::IpAddr;

use super::channel::Request;
use super::link::{bulk_of, error_of};
use super::master::dialect;
use super::peer_links::PeerLinkId;
use super::schedule::Task;
use super::server::News;
use super::wire::{Purpose, Route};
use super::{ConnectionId, Instant, ScriptEnd, ScriptId, SentinelState};
use crate::config::RunId;
use crate::resp::Frame;

impl SentinelState {
    pub fn handle_timeout(&mut self, now: Instant) {
        self.advance(now);
    }

    pub fn handle_connected(&mut self, now: Instant, connection: ConnectionId, local_ip: IpAddr) {
        self.advance(now);
        match self.cx.wire.route(connection) {
            Some(Route::Server {
                master,
                server,
                purpose,
            }) => {
                self.with_master(master, |master, cx, _| {
                    if let Some((server, options)) = master.server_and_options(server) {
                        server.connected(cx, purpose, connection, local_ip, dialect(options));
                    }
                });
            }
            Some(Route::Peer(link)) => {
                self.peer_links[link].connected(&mut self.cx, connection, local_ip);
                self.wake(Task::PeerLink(link));
            }
            None => {}
        }
    }

    pub fn handle_closed(&mut self, now: Instant, connection: ConnectionId, cause: &str) {
        self.advance(now);
        let route = self.cx.wire.route(connection);
        self.cx.wire.forget(connection);
        match route {
            Some(Route::Server {
                master,
                server,
                purpose,
            }) => {
                self.with_master(master, |master, cx, _| {
                    if let Some((server, _)) = master.server_and_options(server) {
                        server.closed(cx, purpose, connection, cause);
                    }
                });
            }
            Some(Route::Peer(id)) => {
                let link = &mut self.peer_links[id].link;
                let was_open = link.commands.is_open();
                link.closed(&mut self.cx, connection, cause);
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
            Some(Route::Server {
                master,
                server: id,
                purpose: Purpose::Hellos,
            }) => {
                let Some((server, _)) = self
                    .masters
                    .get_mut(master)
                    .and_then(|master| master.server_and_options(id))
                else {
                    return;
                };
                match server.hello_in(&mut self.cx, &reply) {
                    Some(payload) => {
                        let via_stranger = (!server.belonging.is_ours()).then_some((master, id));
                        self.receive_hello(payload, via_stranger);
                    }
                    None => self.wake(Task::Master(master)),
                }
            }
            Some(Route::Server {
                master,
                server: id,
                purpose,
            }) => {
                let stray = self.with_master(master, |master, cx, _| {
                    let (server, options) = master.server_and_options(id)?;
                    match server.replied(cx, purpose, &reply, dialect(options)) {
                        News::Nothing => {}
                        News::Paused(outcome) => master.pause_answered(cx, outcome),
                        News::Report(report) => {
                            master.report_received(cx, id, *report);
                            return master.stray(cx, id);
                        }
                    }
                    None
                });
                if let Some(stray) = stray.flatten() {
                    self.leave_to_its_own_master(master, id, &stray);
                }
            }
            Some(Route::Peer(link)) => self.peer_replied(link, &reply),
            None => {}
        }
    }

    fn peer_replied(&mut self, id: PeerLinkId, reply: &Frame) {
        let shared = &mut self.peer_links[id];
        let silence = shared.link.silent_since.map(|since| self.cx.now - since);
        let was_down = silence.is_some_and(|silence| silence >= shared.shortest_down_after());
        let Some(pending) = shared.link.replied(&mut self.cx, reply) else {
            self.wake(Task::PeerLink(id));
            return self.wake_users(id);
        };
        // With many masters a PING can wait long behind other requests. A peer that works through those is not down.
        let is_work = matches!(
            pending.request,
            Request::Opinion(_) | Request::Status(_) | Request::Hello
        );
        if is_work
            && !was_down
            && error_of(reply).is_none()
            && let Some(silent_since) = &mut shared.link.silent_since
        {
            *silent_since = self.cx.now;
        }
        match pending.request {
            Request::Identify => {
                shared.identity = bulk_of(reply).and_then(RunId::parse);
                self.wake_users(id);
            }
            Request::Ping if was_down && shared.link.last_valid_reply == Some(self.cx.now) => {
                self.wake_users(id)
            }
            Request::Hello => {
                shared
                    .link
                    .note_outcome(&mut self.cx, Request::Hello, "our hello", reply)
            }
            Request::Relay(topic) => {
                self.with_master(topic.master, |master, _, _| {
                    let orders = master
                        .peers
                        .iter_mut()
                        .filter(|peer| peer.link == id)
                        .filter_map(|peer| peer.relayed.as_mut());
                    orders.for_each(|relayed| {
                        relayed.answered(pending.sent, error_of(reply).is_none())
                    });
                });
            }
            Request::Opinion(topic)
            | Request::LastVote(topic)
            | Request::Paused(topic)
            | Request::Status(topic) => {
                if let Request::Opinion(_) = pending.request {
                    shared.link.note_outcome(
                        &mut self.cx,
                        Request::Notice,
                        "to say whether a master is down",
                        reply,
                    );
                }
                self.with_master(topic.master, |master, cx, _| {
                    let is_current = master.topic() == topic;
                    for peer in master
                        .peers
                        .iter_mut()
                        .filter(|peer| is_current && peer.link == id)
                    {
                        match pending.request {
                            Request::Opinion(_) => peer.opinion_given(cx, pending.sent, reply),
                            Request::LastVote(_) => peer.last_vote_given(pending.sent, reply),
                            Request::Paused(_) => peer.pause_given(pending.sent, reply),
                            _ => peer.status_given(pending.sent, reply),
                        }
                    }
                });
            }
            _ => {}
        }
    }

    pub fn handle_resolved(
        &mut self,
        now: Instant,
        host: &str,
        result: Result<Vec<IpAddr>, String>,
    ) {
        self.advance(now);
        if self.cx.look_up_ended(host, result) {
            self.masters
                .iter_mut()
                .for_each(|master| master.names_changed = true);
            self.wake_all();
        }
    }

    pub fn handle_saved(&mut self, now: Instant, result: Result<(), String>) {
        self.advance(now);
        let was_failing = self.cx.saving.error().is_some();
        self.cx.save_ended(result);
        let may_stand_again = was_failing && self.cx.saving.error().is_none();
        self.wake_masters(|master| {
            master
                .failover
                .as_ref()
                .is_some_and(|failover| failover.step.awaits_save())
                || may_stand_again && master.agreed_down_since.is_some()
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
