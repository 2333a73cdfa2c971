//! Another Sentinel, as one master knows it: what it was asked, and what it answered.

use std::time::Duration;

use super::Keeping;
use super::hello::Announcement;
use super::membership::MAX_PEERS;
use crate::config::{Address, Epoch, RunId};
use crate::resp::Frame;
use crate::sentinel::context::{ConnectionId, Context, Instant, PeerLinkId, millis};
use crate::sentinel::link::{
    Claim, PeerLink, PeerLinks, Subject, address, bulk_of, error_of, field_of, number,
};

/// The last question on one subject.
#[derive(Clone, Copy)]
pub struct Question {
    subject: Subject,
    pub sent: Instant,
    connection: Option<ConnectionId>,
    pub answered: bool,
}

impl Question {
    /// Its connection closed before the answer came.
    pub fn is_lost(&self, shared: &PeerLink) -> bool {
        !self.answered && self.connection != shared.link.commands.id()
    }
}

#[derive(Clone, Copy)]
pub struct Answer<'a> {
    pub subject: Subject,
    pub asked: Instant,
    pub reply: &'a Frame,
}

/// A peer's last vote, whenever it was given.
#[derive(Clone, Copy)]
pub struct LastVote {
    pub asked: Instant,
    pub epoch: Epoch,
    /// After a restart it no longer knows.
    pub leader: Option<RunId>,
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
    pub last_vote: Option<Box<LastVote>>,
    pub status: Option<Box<Status>>,
    pub keeping: Option<Box<Keeping>>,
    /// The Sentinels that it has forgotten after `forget-after`.
    pub has_forgotten: Box<[RunId]>,
    /// It took the operator's last `PAUSE` or `RESUME`, as passed on to it.
    pub took_relayed: bool,
    /// As it last told an inspection. A stock peer cannot be paused.
    pub paused_until: Instant,
    questions: Vec<Question>,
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
            last_vote: None,
            status: None,
            keeping: None,
            has_forgotten: Box::default(),
            questions: Vec::new(),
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

    pub fn question(&self, subject: Subject) -> Option<Question> {
        let mut questions = self.questions.iter().copied();
        questions.find(|question| question.subject == subject)
    }

    pub fn note_question(&mut self, now: Instant, shared: &PeerLink, subject: Subject) {
        self.forget_question(subject);
        self.questions.push(Question {
            subject,
            sent: now,
            connection: shared.link.commands.id(),
            answered: false,
        });
    }

    pub fn forget_question(&mut self, subject: Subject) {
        self.questions
            .retain(|question| question.subject != subject);
    }

    pub fn has_answered(&self, subject: Subject, since: Instant) -> bool {
        let question = self.question(subject);
        question.is_some_and(|question| question.sent >= since && question.answered)
    }

    pub fn replied(&mut self, cx: &Context, answer: Answer<'_>) {
        let Answer {
            subject,
            asked,
            reply,
        } = answer;
        let mut questions = self.questions.iter_mut();
        let last = questions.find(|it| it.subject == subject && asked >= it.sent);
        let answers_the_last = last.map(|question| question.answered = true).is_some();
        match (subject, opinion_in(reply), reply) {
            (Subject::Opinion, Some((down, leader, epoch)), _) => {
                self.agrees_since = down.then_some(cx.now);
                let epoch = epoch.filter(|&epoch| cx.is_plausible(epoch));
                self.vote = leader.zip(epoch).or(self.vote);
            }
            (Subject::LastVote, Some((_, leader, Some(epoch))), _) => {
                self.last_vote = Some(Box::new(LastVote {
                    asked,
                    epoch,
                    leader,
                }));
            }
            (Subject::Paused, _, &Frame::Integer(left)) => {
                self.paused_until = asked + millis(left.try_into().unwrap_or(0));
            }
            (Subject::Paused, ..) => self.paused_until = asked,
            (Subject::Status, ..) => self.status = Status::parse(asked, reply).map(Box::new),
            (Subject::Forgotten, _, Frame::Array(ids)) => {
                let ids = ids.iter().filter_map(bulk_of).filter_map(RunId::parse);
                self.has_forgotten = ids.take(MAX_PEERS).collect();
            }
            (Subject::Forgotten, ..) => self.has_forgotten = Box::default(),
            (Subject::Relay, ..) if answers_the_last => {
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
        self.agrees_since = None;
        self.status = None;
        // A pause outlasts a switch.
        self.questions.retain(|it| it.subject == Subject::Relay);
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
