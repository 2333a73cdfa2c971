//! The questions and orders that go to servers and peers, and their answers.

use std::net::IpAddr;
use std::time::Duration;

use super::peer::{Peer, Question, question};
use super::server::News;
use super::{Group, Replica, dialect_of};
use crate::config::Epoch;
use crate::resp::Frame;
use crate::sentinel::context::{
    ConnectionId, Context, Instant, PeerLinkId, Purpose, ServerId, millis, widening_pause,
};
use crate::sentinel::link::{PeerLinks, Pending, Request, Topic};

const QUICKEST_ASK: Duration = millis(5);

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
        cause: &str,
    ) {
        self.with_server(id, |server, _| {
            server.closed(cx, purpose, connection, cause)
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

    pub fn order_to_lead(&mut self, cx: &mut Context, id: ServerId) {
        self.with_server(id, |server, dialect| server.change_role(cx, dialect, None));
    }

    pub fn order_to_follow(&mut self, cx: &mut Context, id: ServerId) {
        self.order_to_copy(cx, id, self.current().id);
    }

    pub fn order_to_copy(&mut self, cx: &mut Context, id: ServerId, source: ServerId) {
        if let Some(source) = self.server(source).map(|source| source.address(cx)) {
            self.with_server(id, |server, dialect| {
                server.change_role(cx, dialect, Some(&source))
            });
        }
    }

    pub fn withdraw_unsent_orders(&mut self, cx: &mut Context) {
        self.servers_mut()
            .for_each(|server| server.withdraw_unsent_order(cx));
    }

    /// Does nothing unless the server is connected.
    pub fn send(&mut self, cx: &mut Context, id: ServerId, request: Request, words: &[&str]) {
        self.with_server(id, |server, dialect| {
            let words = dialect.command(words);
            server.link.commands.send(cx, request, &words)
        });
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

    pub fn probe(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let words: [&[u8]; 3] = [b"SENTINEL", b"PAUSED", self.name.as_bytes()];
        self.ask_every_peer(cx, links, Request::Paused(self.topic()), &words);
        let (servers, dialect) = self.servers_and_dialect();
        let listed = servers.filter(|server| server.standing.is_listed());
        listed.for_each(|server| server.probe(cx, dialect));
    }

    fn ask_every_peer(
        &self,
        cx: &mut Context,
        links: &mut PeerLinks,
        ask: Request,
        words: &[&[u8]],
    ) {
        for peer in &self.peers {
            if links[peer.link].has_room() {
                links[peer.link].link.commands.send(cx, ask, words);
            }
        }
    }

    /// Asks the `wanted` peers for their view of the master, unless that was done at `since` or later. True once all
    /// that can be expected to have answered.
    pub fn want_statuses(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        since: Instant,
        wanted: impl Fn(&Peer, &PeerLinks) -> bool,
    ) -> bool {
        let (topic, mut all_heard) = (self.topic(), true);
        for peer in &mut self.peers {
            if wanted(peer, links) {
                peer.want_status(cx, &mut links[peer.link], topic, &self.name, since);
                all_heard &= peer.has_answered(since) || !peer.answers(links);
            }
        }
        all_heard
    }

    /// A request for a vote in epoch 0 is never granted, and its answer shows the last vote that was.
    pub fn ask_last_votes(&self, cx: &mut Context, links: &mut PeerLinks) {
        let (request, address) = (Request::LastVote(self.topic()), self.current().address(cx));
        let words = question(&address, Epoch::ZERO, Some(cx.id));
        self.ask_every_peer(cx, links, request, &words.each_ref().map(String::as_bytes));
    }

    /// Asks the peers whether the master is down, and for their votes during an `election`.
    pub fn ask_opinions(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        election: Option<(Epoch, Instant)>,
    ) {
        let down_since = self.server.down_since;
        let Some(since) = election.map(|(_, since)| since).or(down_since) else {
            return;
        };
        let since = since.max(self.outage.redialled_at);
        let epoch = election.map(|(epoch, _)| epoch);
        if self.outage.last_intact.is_none() {
            self.want_statuses(cx, links, down_since.unwrap_or(since), |_, _| true);
        }
        let (topic, address) = (self.topic(), self.server.address(cx));
        for peer in &mut self.peers {
            let shared = &mut links[peer.link];
            let is_satisfied = match epoch {
                Some(epoch) => peer.vote.is_some_and(|(_, voted)| voted >= epoch),
                None => peer.agrees_since.is_some(),
            };
            let quickest = match is_satisfied {
                true => cx.periods.ask,
                false => QUICKEST_ASK.max(shared.link.lag(cx.now) + cx.saving.delay()),
            };
            let last = peer
                .opinion_asked
                .filter(|last| last.sent >= since && !last.is_lost(shared));
            let is_due = last.is_none_or(|last| {
                let pause = widening_pause(last.sent - since, quickest, cx.periods.ask);
                last.answered && cx.reached(last.sent + pause)
            });
            if is_due && shared.has_room() {
                peer.ask_opinion(cx, shared, topic, &address, epoch);
            }
        }
    }

    pub fn ask_opinions_afresh(&mut self) {
        self.peers
            .iter_mut()
            .for_each(|peer| peer.opinion_asked = None);
    }

    /// A peer that asks about the master has found it down, so those who disagreed may have changed their minds.
    pub fn ask_dissenters_again(&mut self) {
        for peer in &mut self.peers {
            let dissents = peer.agrees_since.is_none() && self.outage.agreed_since.is_none();
            peer.opinion_asked.take_if(|last| dissents && last.answered);
        }
    }

    /// Passes on a pause that has this long `left`, or its end. True once all that are up have answered.
    pub fn relay_pause(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        left: Option<Duration>,
    ) -> bool {
        let (request, name) = (Request::Relay(self.topic()), self.name.as_bytes());
        let left = left.map(|left| left.as_millis().max(1).to_string());
        let words: &[&[u8]] = match &left {
            Some(left) => &[b"SENTINEL", b"PAUSE", name, left.as_bytes(), b"LOCAL"],
            None => &[b"SENTINEL", b"RESUME", name, b"LOCAL"],
        };
        let mut all_heard = true;
        for peer in &mut self.peers {
            // A peer that restarts forgets the pause, so each new connection is told again.
            let shared = &mut links[peer.link];
            let is_told = peer.relayed.is_some_and(|order| order.is_on(shared));
            if shared.has_room() && !is_told {
                shared.link.commands.send(cx, request, words);
                (peer.relayed, peer.took_relayed) = (Some(Question::new(cx.now, shared)), false);
            }
            all_heard &=
                peer.relayed.is_none_or(|order| order.answered) || peer.down_since.is_some();
        }
        all_heard
    }

    pub fn forget_relayed_pause(&mut self) {
        for peer in &mut self.peers {
            (peer.relayed, peer.took_relayed) = (None, false);
        }
    }

    pub fn peer_replied(
        &mut self,
        cx: &Context,
        link: PeerLinkId,
        topic: Topic,
        pending: Pending,
        reply: &Frame,
    ) {
        // A pause outlasts a switch.
        let is_current = self.topic() == topic || matches!(pending.request, Request::Relay(_));
        let is_sender = |peer: &&mut Peer| is_current && peer.link == link;
        for peer in self.peers.iter_mut().filter(is_sender) {
            peer.replied(cx, pending, reply);
        }
    }
}
