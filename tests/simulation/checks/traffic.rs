//! Pairs each reply with its request, hands both to the rule that they concern, and checks the bounds.

use std::collections::VecDeque;
use std::net::IpAddr;

use bytes::Bytes;
use redis_sentinel_rs::resp::Frame;
use redis_sentinel_rs::sentinel::{ConnectionId, Instant};
use rustc_hash::FxHashMap;

use super::{Judge, Subject};
use crate::world::daemon::Observation;
use crate::world::fleet::Fleet;
use crate::world::network::{LinkId, NodeId};
use crate::world::wire::{self, Request};

/// For each master that shares the link. A role change may go out on top of the stated 100.
const MAX_PENDING: usize = 100 + 20;
/// Commands, hellos both ways, a handover, and fresh attempts beside a slow one, for each of up to two addresses.
const MAX_CONNECTIONS_PER_NODE: usize = 12;
const VOTE_REQUEST: &[&str] = &["SENTINEL", "is-master-down-by-addr"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Question {
    Ping,
    Info,
    Vote { group: usize },
    Other,
}

struct Connection {
    ip: IpAddr,
    /// Who had that address when it was dialled.
    node: Option<NodeId>,
    pending: VecDeque<Question>,
    /// Since when it has answered PING with `MISCONF`.
    disk_full_since: Option<Instant>,
}

#[derive(Default)]
pub struct Traffic {
    outgoing: FxHashMap<ConnectionId, Connection>,
    incoming: FxHashMap<LinkId, VecDeque<Question>>,
}

fn question(who: Subject, request: &Request) -> Question {
    if request.is("PING") {
        Question::Ping
    } else if request.is("INFO") {
        Question::Info
    } else if request.starts_with(VOTE_REQUEST) && request.word(5) != b"*" {
        who.group_at(request.text(2))
            .map_or(Question::Other, |group| Question::Vote { group })
    } else {
        Question::Other
    }
}

impl Judge {
    pub fn far_end(
        &self,
        fleet: &Fleet,
        node: NodeId,
        observation: &Observation,
    ) -> Option<NodeId> {
        match observation {
            Observation::Sent(connection, _)
            | Observation::Heard(connection, _)
            | Observation::Lost(connection) => {
                self.watches[node].traffic.outgoing.get(connection)?.node
            }
            Observation::Asked(link, _) | Observation::Answered(link, _) => {
                Some(fleet.net.other_end(*link, node))
            }
            _ => None,
        }
    }

    pub(super) fn dialled(&mut self, who: Subject, connection: ConnectionId, ip: IpAddr) {
        let watch = &mut self.watches[who.node];
        let outgoing = &mut watch.traffic.outgoing;
        outgoing.insert(
            connection,
            Connection {
                ip,
                node: who.fleet.net.node_at(ip),
                pending: VecDeque::new(),
                disk_full_since: None,
            },
        );
        // Any number of instances can be announced at the ports of an address that nobody has.
        let open = outgoing
            .values()
            .filter(|connection| connection.ip == ip && who.fleet.net.node_at(ip).is_some())
            .count();
        assert!(
            open <= MAX_CONNECTIONS_PER_NODE,
            "bounds: {who} has {open} connections to {ip}"
        );
    }

    pub(super) fn lost(&mut self, who: Subject, connection: ConnectionId) {
        let watch = &mut self.watches[who.node];
        if let Some(connection) = watch.traffic.outgoing.remove(&connection) {
            watch.silences.may_begin(connection.ip, who.now());
        }
    }

    pub(super) fn sent(&mut self, who: Subject, id: ConnectionId, bytes: &[u8]) {
        let mut requests = wire::requests(bytes).peekable();
        while let Some(request) = requests.next() {
            // A promotion that the very next command undoes only gives the server a new replication id.
            let is_undone = requests
                .peek()
                .is_some_and(|next| next.role_change().is_some());
            let watch = &mut self.watches[who.node];
            let connection = watch.traffic.outgoing.get_mut(&id).expect("it was dialled");
            let (ip, far_end, question) = (connection.ip, connection.node, question(who, &request));
            connection.pending.push_back(question);
            // A reply can still come between a decision and its write.
            assert!(
                request.role_change().is_none()
                    || connection
                        .disk_full_since
                        .is_none_or(|since| since == who.now()),
                "{who} gave a role to {ip}, which cannot write to its disk"
            );
            let pending = connection.pending.len();
            assert!(
                pending <= MAX_PENDING * who.fleet.groups.len(),
                "bounds: {who} has {pending} commands pending at {ip}"
            );
            match question {
                Question::Ping => watch.silences.may_begin(ip, who.now()),
                // Epoch 0 asks only what the last vote was.
                Question::Vote { .. } if request.number(4) == 0 => {}
                Question::Vote { group } => self.check_vote_request(who, group, request.number(4)),
                Question::Other if request.starts_with(&["CLIENT", "PAUSE"]) => far_end
                    .into_iter()
                    .for_each(|server| self.check_lease(who, server, request.number(2))),
                Question::Other if request.is("PUBLISH") => self.check_hello(who, request.word(2)),
                _ => {
                    if let Some((change, server)) =
                        request.role_change().zip(far_end).filter(|_| !is_undone)
                    {
                        self.check_order(who, server, change);
                    }
                }
            }
        }
    }

    pub(super) fn heard(&mut self, who: Subject, id: ConnectionId, reply: &Frame) {
        let watch = &mut self.watches[who.node];
        let connection = watch.traffic.outgoing.get_mut(&id).expect("it was dialled");
        let sender = connection.node;
        if connection.pending.front() == Some(&Question::Ping) {
            let is_full = matches!(reply, Frame::Error(text) if text.starts_with("MISCONF"));
            connection.disk_full_since =
                is_full.then(|| connection.disk_full_since.unwrap_or(who.now()));
        }
        match (connection.pending.pop_front(), reply, sender) {
            (Some(Question::Ping), ..) if wire::shows_life(reply) => {
                watch.silences.end(connection.ip);
                if connection.pending.contains(&Question::Ping) {
                    watch.silences.may_begin(connection.ip, who.now());
                }
            }
            (Some(Question::Info), Frame::BulkString(info), Some(server)) => {
                self.sighted(who, server, info)
            }
            (Some(Question::Vote { group }), _, Some(voter)) => {
                self.vote_received(who, group, voter, reply)
            }
            (None, ..) => wire::published(reply)
                .into_iter()
                .for_each(|hello| self.hello_received(who, hello)),
            _ => {}
        }
    }

    pub(super) fn asked(&mut self, who: Subject, link: LinkId, bytes: &[u8]) {
        for request in wire::requests(bytes) {
            self.watches[who.node]
                .traffic
                .incoming
                .entry(link)
                .or_default()
                .push_back(question(who, &request));
            if request.is("PUBLISH") {
                self.hello_received(who, request.word(2));
            }
        }
    }

    pub(super) fn answered(&mut self, who: Subject, link: LinkId, bytes: &Bytes) {
        for reply in wire::replies(bytes.clone()) {
            let asked = self.watches[who.node]
                .traffic
                .incoming
                .get_mut(&link)
                .and_then(VecDeque::pop_front);
            if let Question::Vote { group } =
                asked.unwrap_or_else(|| panic!("{who} sent a reply to no request"))
                && let Some((_, Some((candidate, epoch)))) = wire::opinion(&reply)
            {
                self.check_vote(who, group, candidate, epoch);
            }
        }
    }
}
