//! Another Sentinel, as one master knows it: what it was asked, and what it answered.

use std::time::Duration;

use super::channel::{Request, Topic};
use super::context::Context;
use super::hello::Announcement;
use super::link::{bulk_of, error_of, field_of};
use super::maintenance::Relayed;
use super::peer_links::{Claim, PeerLink, PeerLinkId, PeerLinks};
use super::report::{address, number};
use super::{ConnectionId, Instant};
use crate::config::{Address, Epoch, RunId};
use crate::resp::Frame;

/// The last question of one kind.
#[derive(Clone, Copy)]
pub(super) struct Question {
    pub sent: Instant,
    connection: Option<ConnectionId>,
    pub answered: bool,
}

impl Question {
    fn new(now: Instant, shared: &PeerLink) -> Self {
        Self {
            sent: now,
            connection: shared.link.commands.id(),
            answered: false,
        }
    }

    /// Its connection closed before the answer came.
    pub fn is_lost(&self, shared: &PeerLink) -> bool {
        !self.answered && self.connection != shared.link.commands.id()
    }
}

/// How far a peer's own failover has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Activity {
    Idle,
    Electing,
    Promoting,
    Repointing,
}

/// A peer's answer to `SENTINEL MASTER`.
#[derive(Clone, Debug)]
pub(super) struct Status {
    pub asked: Instant,
    /// `None` if it does not monitor a master of that name.
    pub address: Option<Address>,
    pub config_epoch: Epoch,
    pub quorum: Option<u32>,
    pub activity: Activity,
    pub sees_it_down: bool,
    /// How long before `asked` the master last answered it, if it ever has.
    pub master_silent_for: Option<Duration>,
}

pub(super) struct Peer {
    pub id: Option<RunId>,
    pub link: PeerLinkId,
    pub claim: Claim,
    pub down_since: Option<Instant>,
    pub hello_heard: Instant,
    /// When it last said that the master is down, unless it has said otherwise since.
    pub agrees_since: Option<Instant>,
    pub vote: Option<(RunId, Epoch)>,
    pub opinion_asked: Option<Question>,
    /// When it was asked for its last vote, and what that was. After a restart it no longer knows for whom.
    pub last_vote: Option<Box<(Instant, Epoch, Option<RunId>)>>,
    pub status: Option<Box<Status>>,
    pub status_asked: Option<Question>,
    pub relayed: Option<Relayed>,
    /// As it last told a survey. A stock peer cannot be paused.
    pub paused_until: Instant,
    last_hello: Option<Instant>,
    /// The connection that the last hello went on. A new one gets a hello at once.
    greeted_on: Option<ConnectionId>,
}

impl Peer {
    pub fn new(
        cx: &Context,
        links: &mut PeerLinks,
        address: &Address,
        id: Option<RunId>,
        claim: Claim,
    ) -> Self {
        Self {
            id,
            link: links.acquire(cx, address, claim),
            claim,
            down_since: None,
            hello_heard: cx.now,
            agrees_since: None,
            vote: None,
            opinion_asked: None,
            last_vote: None,
            status: None,
            status_asked: None,
            relayed: None,
            paused_until: Instant::ORIGIN,
            last_hello: None,
            greeted_on: None,
        }
    }

    /// Whether a question to it can expect an answer.
    pub fn answers(&self, links: &PeerLinks) -> bool {
        let link = &links[self.link].link;
        self.down_since.is_none()
            && link.is_usable()
            && link
                .commands
                .open()
                .is_some_and(|open| open.last_heard.is_some())
    }

    pub fn lag(&self, links: &PeerLinks, now: Instant) -> Duration {
        links[self.link].link.lag(now)
    }

    /// Whether both entries lead to one Sentinel, which must be counted once.
    pub fn is_same_as(&self, other: &Self, links: &PeerLinks) -> bool {
        let identity = |peer: &Self| links[peer.link].identity.or(peer.id);
        self.link == other.link || identity(self).is_some_and(|id| identity(other) == Some(id))
    }

    pub fn announce_soon(&mut self) {
        self.last_hello = None;
    }

    pub fn announce(
        &mut self,
        cx: &mut Context,
        shared: &mut PeerLink,
        announcement: &Announcement<'_>,
    ) {
        let connection = shared.link.commands.id();
        if std::mem::replace(&mut self.greeted_on, connection) != connection {
            self.announce_soon();
        }
        if connection.is_some()
            && cx.take_turn(&mut self.last_hello, cx.periods.hello)
            && shared.has_room()
        {
            announcement.publish(cx, &mut shared.link.commands, b"PUBLISH");
        }
    }

    /// Asks whether the master is down, and for its vote if there is an `election`.
    pub fn ask_opinion(
        &mut self,
        cx: &mut Context,
        shared: &mut PeerLink,
        topic: Topic,
        master: &Address,
        election: Option<Epoch>,
    ) {
        let candidate = (election.unwrap_or(cx.epoch), election.map(|_| cx.id));
        send_question(cx, shared, Request::Opinion(topic), master, candidate);
        self.opinion_asked = Some(Question::new(cx.now, shared));
    }

    pub fn opinion_given(&mut self, cx: &Context, asked: Instant, reply: &Frame) {
        mark_answered(&mut self.opinion_asked, asked);
        let Frame::Array(parts) = reply else { return };
        let [Frame::Integer(down), leader, Frame::Integer(epoch)] = parts.as_slice() else {
            return;
        };
        self.agrees_since = (*down == 1).then_some(cx.now);
        let epoch = u64::try_from(*epoch)
            .ok()
            .and_then(Epoch::new)
            .filter(|&epoch| cx.is_plausible(epoch));
        if let Some(vote) = bulk_of(leader).and_then(RunId::parse).zip(epoch) {
            self.vote = Some(vote);
        }
    }

    /// Whether it has answered a question put at `since` or later. If not, one is on its way.
    pub fn want_status(
        &mut self,
        cx: &mut Context,
        shared: &mut PeerLink,
        topic: Topic,
        name: &str,
        since: Instant,
    ) -> bool {
        match self.status_asked {
            Some(question) if question.sent >= since && !question.is_lost(shared) => {
                return question.answered;
            }
            _ if shared.has_room() => {
                shared.link.commands.send(
                    cx,
                    Request::Status(topic),
                    &[b"SENTINEL", b"MASTER", name.as_bytes()],
                );
                self.status_asked = Some(Question::new(cx.now, shared));
            }
            _ => {}
        }
        false
    }

    /// A request for a vote in epoch 0 is never granted, and its answer shows the last vote that was.
    pub fn ask_last_vote(
        &mut self,
        cx: &mut Context,
        shared: &mut PeerLink,
        topic: Topic,
        master: &Address,
    ) {
        if shared.has_room() {
            let candidate = (Epoch::ZERO, Some(cx.id));
            send_question(cx, shared, Request::LastVote(topic), master, candidate);
        }
    }

    pub fn last_vote_given(&mut self, asked: Instant, reply: &Frame) {
        if let Frame::Array(parts) = reply
            && let [_, leader, Frame::Integer(epoch)] = parts.as_slice()
            && let Some(epoch) = u64::try_from(*epoch).ok().and_then(Epoch::new)
        {
            self.last_vote = Some(Box::new((
                asked,
                epoch,
                bulk_of(leader).and_then(RunId::parse),
            )));
        }
    }

    pub fn ask_about_pause(
        &self,
        cx: &mut Context,
        shared: &mut PeerLink,
        topic: Topic,
        name: &str,
    ) {
        if shared.has_room() {
            let words: [&[u8]; 3] = [b"SENTINEL", b"PAUSED", name.as_bytes()];
            shared
                .link
                .commands
                .send(cx, Request::Paused(topic), &words);
        }
    }

    pub fn pause_given(&mut self, asked: Instant, reply: &Frame) {
        let left = match reply {
            Frame::Integer(millis) => u64::try_from(*millis).unwrap_or(0),
            _ => 0,
        };
        self.paused_until = asked + Duration::from_millis(left);
    }

    pub fn status_since(&self, since: Instant) -> Option<&Status> {
        self.status
            .as_deref()
            .filter(|status| status.asked >= since)
    }

    pub fn status_given(&mut self, asked: Instant, reply: &Frame) {
        mark_answered(&mut self.status_asked, asked);
        self.status = Status::parse(asked, reply).map(Box::new);
    }

    /// Drops everything that was about the master's former address.
    pub fn forget_answers(&mut self) {
        (
            self.agrees_since,
            self.opinion_asked,
            self.status,
            self.status_asked,
        ) = (None, None, None, None);
    }
}

fn send_question(
    cx: &mut Context,
    shared: &mut PeerLink,
    request: Request,
    master: &Address,
    (epoch, candidate): (Epoch, Option<RunId>),
) {
    let (port, epoch) = (master.port.to_string(), epoch.to_string());
    let words: [&[u8]; 6] = [
        b"SENTINEL",
        b"is-master-down-by-addr",
        master.host.as_bytes(),
        port.as_bytes(),
        epoch.as_bytes(),
        candidate.as_ref().map_or(b"*", RunId::as_bytes),
    ];
    shared.link.commands.send(cx, request, &words);
}

fn mark_answered(question: &mut Option<Question>, asked: Instant) {
    if let Some(question) = question {
        question.answered |= asked >= question.sent;
    }
}

impl Status {
    fn parse(asked: Instant, reply: &Frame) -> Option<Self> {
        let Frame::Array(record) = reply else {
            return error_of(reply)
                .filter(|error| error.starts_with("ERR No such"))
                .map(|_| Self {
                    asked,
                    address: None,
                    config_epoch: Epoch::ZERO,
                    quorum: None,
                    activity: Activity::Idle,
                    sees_it_down: false,
                    master_silent_for: None,
                });
        };
        let field = |name: &[u8]| field_of(record, name);
        let activity = match field(b"failover-state") {
            None => Activity::Idle,
            Some(b"wait_start") => Activity::Electing,
            Some(b"reconf_slaves" | b"reconf_replicas" | b"update_config") => Activity::Repointing,
            Some(_) => Activity::Promoting,
        };
        // Until the master has given its run id, the time of its last reply is only the time of the peer's start.
        let has_seen_master = field(b"runid").is_some_and(|id| !id.is_empty());
        Some(Self {
            asked,
            address: Some(address(field(b"ip")?, field(b"port")?)?),
            config_epoch: Epoch::parse(field(b"config-epoch")?)?,
            quorum: field(b"quorum").and_then(number),
            activity,
            sees_it_down: field(b"flags")?
                .split(|&byte| byte == b',')
                .any(|flag| flag == b"s_down"),
            master_silent_for: field(b"last-ok-ping-reply")
                .and_then(number)
                .filter(|_| has_seen_master)
                .map(Duration::from_millis),
        })
    }
}
