//! The one way to ask the peers something and wait for them.

use std::time::Duration;

use crate::config::{Epoch, RunId};
use crate::sentinel::context::{Context, Instant, millis, widening_pause};
use crate::sentinel::group::{Group, Peer};
use crate::sentinel::link::{PeerLink, PeerLinks, Subject};

const QUICKEST_ASK: Duration = millis(5);

#[derive(Clone, Copy)]
pub enum Query {
    /// Whether the master is down, and for a vote if there is an election.
    Opinion(Option<Epoch>),
    LastVote,
    /// Which master it names, and whether it is failing over.
    Status,
    Paused,
    Forgotten,
    /// Offers our appointment, and asks for its own.
    Appointment,
    /// An operator's pause that has this long left, or its end.
    Relay(Option<Duration>),
}

/// A question that each peer is to have been asked at `since` or later.
#[derive(Clone, Copy)]
pub struct Poll {
    pub query: Query,
    pub since: Instant,
}

impl Query {
    pub fn since(self, since: Instant) -> Poll {
        Poll { query: self, since }
    }

    fn subject(self) -> Subject {
        match self {
            Self::Opinion(_) => Subject::Opinion,
            Self::LastVote => Subject::LastVote,
            Self::Status => Subject::Status,
            Self::Paused => Subject::Paused,
            Self::Forgotten => Subject::Forgotten,
            Self::Appointment => Subject::Appointment,
            Self::Relay(_) => Subject::Relay,
        }
    }

    fn words(self, cx: &Context, group: &Group) -> Vec<String> {
        let about_master = |verb: &str, more: &[&str]| {
            let words = ["SENTINEL", verb, group.name()];
            words.iter().chain(more).map(|&word| word.into()).collect()
        };
        let is_master_down = |epoch: Epoch, candidate: Option<RunId>| {
            let master = group.named_master().address(cx);
            vec![
                "SENTINEL".into(),
                "is-master-down-by-addr".into(),
                master.host,
                master.port.to_string(),
                epoch.to_string(),
                candidate.map_or("*".into(), |id| id.to_string()),
            ]
        };
        match self {
            Self::Opinion(None) => is_master_down(cx.epoch, None),
            Self::Opinion(Some(epoch)) => is_master_down(epoch, Some(cx.id)),
            // A request for a vote in epoch 0 is never granted, and its answer shows the last vote that was.
            Self::LastVote => is_master_down(Epoch::ZERO, Some(cx.id)),
            Self::Status => about_master("MASTER", &[]),
            Self::Paused => about_master("PAUSED", &[]),
            Self::Forgotten => about_master("FORGOTTEN", &[]),
            Self::Appointment => {
                let own = group.appointment().map(ToString::to_string);
                about_master("APPOINTMENT", own.as_deref().as_slice())
            }
            Self::Relay(None) => about_master("RESUME", &["LOCAL"]),
            Self::Relay(Some(left)) => {
                about_master("PAUSE", &[&left.as_millis().max(1).to_string(), "LOCAL"])
            }
        }
    }

    /// Asks each peer that has not been asked since the time that `since_for` gives for it, or whose question was lost.
    /// True once all have answered that can be expected to.
    pub fn put(
        self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        mut since_for: impl FnMut(&mut Context, &Peer, &PeerLink) -> Option<Instant>,
    ) -> bool {
        let subject = self.subject();
        let mut all_heard = true;
        for at in 0..group.peers().len() {
            let peer = &group.peers()[at];
            let shared = &links[peer.link];
            let Some(since) = since_for(cx, peer, shared) else {
                continue;
            };
            all_heard &= peer.has_answered(subject, since) || !peer.answers(links);
            let last = peer.question(subject);
            let is_asked = last.is_some_and(|last| last.sent >= since && !last.is_lost(shared));
            if !is_asked && shared.has_room() {
                let words = self.words(cx, group);
                group.ask_peer(cx, links, at, subject, &words);
            }
        }
        all_heard
    }
}

impl Poll {
    /// Asks those that are still to be asked. True once all have answered that can be expected to.
    pub fn run(self, cx: &mut Context, group: &mut Group, links: &mut PeerLinks) -> bool {
        self.query.put(cx, group, links, |_, _, _| Some(self.since))
    }

    /// Asks again in each `period`. Those whose answer does not satisfy are asked sooner, but ever more slowly.
    pub fn repeat(
        self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        period: Duration,
        is_satisfied: impl Fn(&Peer) -> bool,
    ) {
        let Self { query, since } = self;
        query.put(cx, group, links, |cx, peer, shared| {
            let quickest = match is_satisfied(peer) {
                true => period,
                false => QUICKEST_ASK.max(shared.link.lag(cx.now) + cx.saving.delay()),
            };
            let last = peer.question(query.subject()).filter(|last| last.answered);
            let again_at =
                last.map(|last| last.sent + widening_pause(last.sent - since, quickest, period));
            let is_due = again_at.is_some_and(|at| cx.wake_at(at).has_come());
            Some(if is_due { cx.now } else { since })
        });
    }
}

/// Keeps asking whether the master is down, and for votes during an `election`: those who disagree ever more slowly.
pub fn ask_opinions(
    cx: &mut Context,
    group: &mut Group,
    links: &mut PeerLinks,
    election: Option<(Epoch, Instant)>,
) {
    let down_since = group.master().down_since;
    let Some(since) = election.map(|(_, since)| since).or(down_since) else {
        return;
    };
    let since = since.max(group.outage().redialled_at);
    let epoch = election.map(|(epoch, _)| epoch);
    if group.outage().last_intact.is_none() {
        let poll = Query::Status.since(down_since.unwrap_or(since));
        poll.run(cx, group, links);
    }
    let is_satisfied = |peer: &Peer| match epoch {
        Some(epoch) => peer.vote.is_some_and(|(_, voted)| voted >= epoch),
        None => peer.agrees_since.is_some(),
    };
    let poll = Query::Opinion(epoch).since(since);
    poll.repeat(cx, group, links, cx.periods.ask, is_satisfied);
}

/// Round after round of asking whether the peers share our view of the master.
#[derive(Clone, Copy, Default)]
pub enum Rounds {
    #[default]
    NotBegun,
    Asking(Instant),
    Answered(Instant),
}

impl Rounds {
    /// When the round that is under way began. A new one begins at `next_at`, given the start of the last.
    pub fn begin_if_due(
        &mut self,
        cx: &mut Context,
        group: &Group,
        links: &PeerLinks,
        next_at: impl FnOnce(Instant) -> Instant,
    ) -> Option<Instant> {
        let since = match *self {
            // One that was left unattended has outdated answers.
            Self::Asking(since) if cx.now - since <= patience(group, links) * 2 => since,
            Self::Answered(since) if !cx.wake_at(next_at(since)).has_come() => return None,
            _ => cx.now,
        };
        *self = Self::Asking(since);
        Some(since)
    }

    /// Asks the peers. True if that ends the round: they have answered and `is_rest_heard`, or the time is up.
    pub fn run(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        is_rest_heard: bool,
    ) -> bool {
        let Self::Asking(since) = *self else {
            return false;
        };
        Query::LastVote.since(since).run(cx, group, links);
        let all_heard = Query::Status.since(since).run(cx, group, links) && is_rest_heard;
        let has_ended = all_heard || cx.wake_at(since + patience(group, links)).has_come();
        if has_ended {
            *self = Self::Answered(since);
        }
        has_ended
    }
}

fn patience(group: &Group, links: &PeerLinks) -> Duration {
    let peers = group.peers().iter();
    let of_peers = peers.map(|peer| links[peer.link].link.patience());
    of_peers.fold(group.named_master().link.patience(), Duration::max)
}
