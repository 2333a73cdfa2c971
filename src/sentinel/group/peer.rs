//! Another Sentinel, as one master knows it: what it was asked, and what it answered.

use std::time::Duration;

use super::hello::Announcement;
use crate::config::{Address, Epoch, RunId};
use crate::resp::Frame;
use crate::sentinel::context::{ConnectionId, Context, Instant, PeerLinkId, millis};
use crate::sentinel::link::{
    Claim, PeerLink, PeerLinks, Pending, Request, Topic, address, bulk_of, error_of, field_of,
    number,
};

/// The last question of one kind.
#[derive(Clone, Copy)]
pub struct Question {
    pub sent: Instant,
    connection: Option<ConnectionId>,
    pub answered: bool,
}

impl Question {
    pub fn new(now: Instant, shared: &PeerLink) -> Self {
        Self {
            sent: now,
            connection: shared.link.commands.id(),
            answered: false,
        }
    }

    /// Its connection closed before the answer came.
    pub fn is_lost(&self, shared: &PeerLink) -> bool {
        !self.answered && !self.is_on(shared)
    }

    pub fn is_on(&self, shared: &PeerLink) -> bool {
        self.connection == shared.link.commands.id()
    }
}

/// How far a peer's own failover has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    Idle,
    Electing,
    Promoting,
    Repointing,
}

/// A peer's answer to `SENTINEL MASTER`.
#[derive(Clone, Debug)]
pub struct Status {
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

pub struct Peer {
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
    /// The operator's last `PAUSE` or `RESUME`, as passed on to it.
    pub relayed: Option<Question>,
    pub took_relayed: bool,
    /// As it last told an inspection. A stock peer cannot be paused.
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
            took_relayed: false,
            paused_until: Instant::ORIGIN,
            last_hello: None,
            greeted_on: None,
        }
    }

    /// Whether a question to it can expect an answer.
    pub fn answers(&self, links: &PeerLinks) -> bool {
        let link = &links[self.link].link;
        self.down_since.is_none() && link.is_usable() && link.commands.has_spoken()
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
        let (epoch, candidate) = (election.unwrap_or(cx.epoch), election.map(|_| cx.id));
        let (words, commands) = (
            question(master, epoch, candidate),
            &mut shared.link.commands,
        );
        commands.send(
            cx,
            Request::Opinion(topic),
            &words.each_ref().map(String::as_bytes),
        );
        self.opinion_asked = Some(Question::new(cx.now, shared));
    }

    pub fn has_answered(&self, since: Instant) -> bool {
        let asked = self.status_asked;
        asked.is_some_and(|question| question.sent >= since && question.answered)
    }

    /// Asks for its view of the master, unless that was done at `since` or later.
    pub fn want_status(
        &mut self,
        cx: &mut Context,
        shared: &mut PeerLink,
        topic: Topic,
        name: &str,
        since: Instant,
    ) {
        let is_valid = |question: Question| question.sent >= since && !question.is_lost(shared);
        if !self.status_asked.is_some_and(is_valid) && shared.has_room() {
            let (request, commands) = (Request::Status(topic), &mut shared.link.commands);
            commands.send(cx, request, &[b"SENTINEL", b"MASTER", name.as_bytes()]);
            self.status_asked = Some(Question::new(cx.now, shared));
        }
    }

    pub fn replied(&mut self, cx: &Context, Pending { request, sent }: Pending, reply: &Frame) {
        match (request, opinion_in(reply)) {
            (Request::Opinion(_), opinion) => {
                mark_answered(&mut self.opinion_asked, sent);
                if let Some((down, leader, epoch)) = opinion {
                    self.agrees_since = down.then_some(cx.now);
                    let epoch = epoch.filter(|&epoch| cx.is_plausible(epoch));
                    self.vote = leader.zip(epoch).or(self.vote);
                }
            }
            (Request::LastVote(_), Some((_, leader, Some(epoch)))) => {
                self.last_vote = Some(Box::new((sent, epoch, leader)));
            }
            (Request::Paused(_), _) => {
                let left = match *reply {
                    Frame::Integer(left) => u64::try_from(left).unwrap_or(0),
                    _ => 0,
                };
                self.paused_until = sent + millis(left);
            }
            (Request::Status(_), _) => {
                mark_answered(&mut self.status_asked, sent);
                self.status = Status::parse(sent, reply).map(Box::new);
            }
            (Request::Relay(_), _) if self.relayed.is_some_and(|order| sent >= order.sent) => {
                mark_answered(&mut self.relayed, sent);
                self.took_relayed = error_of(reply).is_none();
            }
            _ => {}
        }
    }

    pub fn status_since(&self, since: Instant) -> Option<&Status> {
        self.status.as_deref().filter(|it| it.asked >= since)
    }

    /// Drops everything that was about the master's former address.
    pub fn forget_answers(&mut self) {
        (self.agrees_since, self.opinion_asked) = (None, None);
        (self.status, self.status_asked) = (None, None);
    }
}

/// An answer to `is-master-down-by-addr`: whether it is, and the last vote.
fn opinion_in(reply: &Frame) -> Option<(bool, Option<RunId>, Option<Epoch>)> {
    let Frame::Array(parts) = reply else {
        return None;
    };
    let [Frame::Integer(down), leader, Frame::Integer(epoch)] = parts.as_slice() else {
        return None;
    };
    let epoch = u64::try_from(*epoch).ok().and_then(Epoch::new);
    Some((*down == 1, bulk_of(leader).and_then(RunId::parse), epoch))
}

pub(super) fn question(master: &Address, epoch: Epoch, candidate: Option<RunId>) -> [String; 6] {
    let id = candidate.map_or("*".into(), |id| id.to_string());
    let (port, epoch) = (master.port.to_string(), epoch.to_string());
    let ask = "is-master-down-by-addr";
    ["SENTINEL", ask, &master.host, &port, &epoch, &id].map(String::from)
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
