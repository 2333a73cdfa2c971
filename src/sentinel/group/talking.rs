//! The connections to servers and peers: what is sent on them, and the answers.

use std::time::Duration;

use std::net::IpAddr;

use super::peer::{Answer, Peer};
use super::server::News;
use super::{Detachment, Group, Replica, dialect_of};
use crate::resp::Frame;
use crate::sentinel::context::{ConnectionId, Context, Instant, PeerLinkId, Purpose, ServerId};
use crate::sentinel::link::{Ending, PeerLinks, Request, Subject, Topic};

impl Group {
    fn topic(&self) -> Topic {
        Topic {
            master: self.id,
            generation: self.generation,
        }
    }

    pub fn server_connected(
        &mut self,
        cx: &mut Context,
        id: ServerId,
        purpose: Purpose,
        connection: ConnectionId,
        ip: IpAddr,
    ) {
        self.with_server(id, |server, dialect| {
            server.connected(cx, purpose, connection, ip, dialect)
        });
    }

    pub fn server_closed(
        &mut self,
        cx: &mut Context,
        id: ServerId,
        purpose: Purpose,
        connection: ConnectionId,
        ending: Ending<'_>,
    ) {
        self.with_server(id, |server, _| {
            server.closed(cx, purpose, connection, ending)
        });
    }

    pub fn server_replied(
        &mut self,
        cx: &mut Context,
        id: ServerId,
        purpose: Purpose,
        reply: &Frame,
    ) -> Option<News> {
        self.with_server(id, |server, dialect| {
            server.replied(cx, purpose, reply, dialect)
        })?
    }

    /// Takes a frame from a server's subscription. Returns the hello in it, if it is one.
    pub fn hello_in<'a>(
        &mut self,
        cx: &mut Context,
        id: ServerId,
        frame: &'a Frame,
    ) -> Option<&'a [u8]> {
        self.with_server(id, |server, _| server.hello_in(cx, frame))?
    }

    pub fn ask_for_report(&mut self, cx: &mut Context, id: ServerId) {
        self.with_server(id, |server, dialect| server.ask_for_report(cx, dialect));
    }

    /// Whether there is a report that was asked for at `since` or later. If not, one is on its way.
    pub fn want_report(&mut self, cx: &mut Context, id: ServerId, since: Instant) -> bool {
        self.with_server(id, |server, dialect| server.want_report(cx, dialect, since)) == Some(true)
    }

    /// The same, for all the replicas that are `wanted`.
    pub fn want_reports(
        &mut self,
        cx: &mut Context,
        since: Instant,
        wanted: impl Fn(&Replica) -> bool,
    ) -> bool {
        let replicas = self.replicas.iter_mut().filter(|replica| wanted(replica));
        let dialect = dialect_of(&self.options);
        replicas.fold(true, |all, replica| {
            all & replica.server.want_report(cx, dialect, since)
        })
    }

    pub fn poll_report(&mut self, cx: &mut Context, id: ServerId, since: Instant) {
        self.with_server(id, |server, dialect| server.poll_report(cx, dialect, since));
    }

    pub fn poll_replicas(&mut self, cx: &mut Context, since: Instant) {
        for Replica { server, .. } in &mut self.replicas {
            server.poll_report(cx, dialect_of(&self.options), since);
        }
    }

    pub fn note_order(&mut self, now: Instant, id: ServerId, is_to_follow: bool) {
        self.with_server(id, |server, _| server.note_order(now, is_to_follow));
    }

    pub fn note_detachment(&mut self, id: ServerId, detachment: Detachment) {
        self.with_server(id, |server, _| server.role_changes.detachment = detachment);
    }

    pub fn note_script_kill(&mut self, id: ServerId) {
        self.with_server(id, |server, _| server.script_kill_sent = true);
    }

    /// What has yet to be written on it is never sent.
    pub fn close_link(&mut self, cx: &mut Context, id: ServerId) {
        self.with_server(id, |server, _| {
            server.link.close(cx);
            server.role_changes.connection_lost();
        });
    }

    /// Does nothing unless the server is connected.
    pub fn send(&mut self, cx: &mut Context, id: ServerId, request: Request, words: &[&str]) {
        self.with_server(id, |server, dialect| {
            let words = dialect.command(words);
            server.link.commands.send(cx, request, &words)
        });
    }

    /// How long a reply from the slowest server may take.
    pub fn patience(&self) -> Duration {
        let of_each = self.servers().map(|server| server.link.patience());
        of_each.max().unwrap_or_default()
    }

    pub fn redial(&mut self, cx: &mut Context, id: ServerId) {
        self.with_server(id, |server, _| server.link.redial(cx));
    }

    /// The kernel is slow to resume a connection after a partition, so those that are silent are dialled anew.
    pub fn redial_the_silent(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        for peer in &self.peers {
            if !links[peer.link].link.is_responsive(cx.now) {
                links[peer.link].link.redial(cx);
                links.touched.push(peer.link);
            }
        }
        for Replica { server, .. } in &mut self.replicas {
            if !server.link.is_responsive(cx.now) {
                server.link.redial(cx);
            }
        }
    }

    pub fn probe(&mut self, cx: &mut Context) {
        let (servers, dialect) = self.servers_and_dialect();
        let listed = servers.filter(|server| server.listing.is_listed());
        listed.for_each(|server| server.probe(cx, dialect));
    }

    /// Asks the peer with the index `at`.
    pub fn ask_peer(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        at: usize,
        subject: Subject,
        words: &[String],
    ) {
        let request = Request::Poll(subject, self.topic());
        let words: Vec<_> = words.iter().map(String::as_bytes).collect();
        let peer = &mut self.peers[at];
        let shared = &mut links[peer.link];
        shared.link.commands.send(cx, request, &words);
        peer.note_question(cx.now, shared, subject);
    }

    pub fn forget_opinions_asked(&mut self) {
        for peer in &mut self.peers {
            peer.forget_question(Subject::Opinion);
        }
    }

    /// A peer that asks about the master has found it down, so those who disagreed may have changed their minds.
    pub fn forget_dissent(&mut self) {
        let has_dissented = |peer: &&mut Peer| {
            peer.agrees_since.is_none() && peer.has_answered(Subject::Opinion, Instant::ORIGIN)
        };
        if self.outage.agreed_since.is_none() {
            for peer in self.peers.iter_mut().filter(has_dissented) {
                peer.forget_question(Subject::Opinion);
            }
        }
    }

    pub fn forget_relayed_pause(&mut self) {
        for peer in &mut self.peers {
            peer.forget_question(Subject::Relay);
            peer.took_relayed = false;
        }
    }

    pub fn peer_replied(
        &mut self,
        cx: &mut Context,
        link: PeerLinkId,
        topic: Topic,
        answer: Answer<'_>,
    ) {
        // A pause outlasts a switch.
        let is_valid = self.topic() == topic || answer.subject == Subject::Relay;
        if is_valid && answer.subject == Subject::Appointment {
            return self.appointment_answered(cx, link, answer);
        }
        let is_sender = |peer: &&mut Peer| is_valid && peer.link == link;
        for peer in self.peers.iter_mut().filter(is_sender) {
            peer.replied(cx, answer);
        }
    }
}
