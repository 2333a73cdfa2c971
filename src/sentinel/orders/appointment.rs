//! Reading the appointments of a majority, and having a majority save ours: the two phases of Paxos.

use super::Query;
use crate::config::{Appointment, Epoch, Serial};
use crate::sentinel::context::{Context, Instant, SaveTicket, ServerId};
use crate::sentinel::group::{Detachment, Group, Keeper, Peer};
use crate::sentinel::link::PeerLinks;

/// Keeps the peers' appointments and ours alike. Behind a request for votes `since` then, it is the first phase.
pub fn exchange_appointments(
    cx: &mut Context,
    group: &mut Group,
    links: &mut PeerLinks,
    since: Instant,
) {
    let changed_at = group.appointed().map_or(since, |it| it.changed_at);
    let poll = Query::Appointment.since(since.max(changed_at));
    poll.repeat(cx, group, links, cx.periods.hello, |_| true);
}

/// A leader's dealings with the peers' appointments.
#[derive(Clone, Copy, Debug)]
pub struct Ballot {
    pub epoch: Epoch,
    /// When its election began.
    pub since: Instant,
}

/// An appointment of ours that a majority has yet to save.
#[derive(Clone, Debug)]
pub struct Proposal {
    ballot: Ballot,
    serial: Serial,
    since: Instant,
    ticket: SaveTicket,
    /// The servers that had confirmed their detachment by then.
    detached: Vec<ServerId>,
}

/// Whether a majority has answered as it must, or else why it never will.
pub type Agreement = Result<bool, &'static str>;

impl Ballot {
    /// Whether we have the newest appointment of a majority that will save none from an earlier epoch.
    pub fn read(self, cx: &mut Context, group: &mut Group, links: &mut PeerLinks) -> Agreement {
        let own_vote = Some((cx.id, self.epoch));
        let agrees = |peer: &Peer, voted_in, _| voted_in == self.epoch && peer.vote == own_vote;
        self.gather(cx, group, links, self.since, agrees)
    }

    pub fn next_serial(self, group: &Group) -> Serial {
        let own = group.appointment().map(|it| it.serial);
        let own = own.filter(|serial| serial.epoch == self.epoch);
        Serial {
            epoch: self.epoch,
            round: own.map_or(0, |serial| serial.round.saturating_add(1)),
        }
    }

    pub fn propose(
        self,
        cx: &mut Context,
        group: &mut Group,
        appointment: Appointment,
    ) -> Proposal {
        let serial = appointment.serial;
        group.take_appointment(cx, appointment);
        let detached = group
            .servers()
            .filter(|it| it.role_changes.detachment == Detachment::Confirmed);
        Proposal {
            ballot: self,
            serial,
            since: cx.now,
            ticket: cx.saving.request(),
            detached: detached.map(|server| server.id).collect(),
        }
    }

    /// `agrees` is given a peer, and its last vote and the serial of its appointment as they are on its disk.
    fn gather(
        self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        since: Instant,
        agrees: impl Fn(&Peer, Epoch, Option<Serial>) -> bool,
    ) -> Agreement {
        let own_vote = Some((cx.id, self.epoch));
        let keeper = |peer: &Peer| {
            peer.keeping
                .as_deref()
                .filter(|it| it.asked >= since)
                .map(|it| it.keeper)
        };
        let counts = |peer: &Peer| match keeper(peer) {
            // With such a peer nothing is promised anyway, and `DOCTOR` says so.
            Some(
                Keeper::Stock
                | Keeper::Forbids
                | Keeper::Ours {
                    min_replicas_to_failover: 0,
                    ..
                },
            ) => peer.vote == own_vote,
            Some(Keeper::Ours {
                voted_in,
                serial,
                is_saved,
                ..
            }) => is_saved && agrees(peer, voted_in, serial),
            Some(Keeper::Refuses) | None => false,
        };
        if group
            .appointment()
            .is_some_and(|it| it.serial.epoch > self.epoch)
        {
            return Err("a later leader has appointed a master");
        }
        if 1 + group.count_peers(links, counts) >= group.majority() {
            return Ok(true);
        }
        let has_moved_on = |peer: &Peer| matches!(keeper(peer), Some(Keeper::Ours { voted_in, .. }) if voted_in > self.epoch);
        if group.peers().iter().any(has_moved_on) {
            return Err("a peer has voted in a higher epoch");
        }
        let timeout = cx
            .periods
            .election_timeout
            .min(group.options().failover_timeout);
        if cx
            .wake_at(since + timeout + cx.saving.delay() * 4)
            .has_come()
        {
            return Err("no majority has saved the appointment");
        }
        let is_settled = |peer: &Peer| counts(peer) || keeper(peer) == Some(Keeper::Refuses);
        let poll = Query::Appointment.since(since);
        poll.repeat(cx, group, links, cx.periods.ask, is_settled);
        Ok(false)
    }
}

impl Proposal {
    /// Once this is true, the servers that are still detached may be given their roles.
    pub fn save(&self, cx: &mut Context, group: &mut Group, links: &mut PeerLinks) -> Agreement {
        let agrees = |_: &Peer, voted_in, serial| {
            voted_in <= self.ballot.epoch && serial == Some(self.serial)
        };
        let have_peers_saved = self.ballot.gather(cx, group, links, self.since, agrees)?;
        match cx.saving.outcome(self.ticket) {
            Some(false) => return Err("the appointment cannot be saved"),
            Some(true) if have_peers_saved => {}
            _ => return Ok(false),
        }
        for &id in &self.detached {
            if group
                .server(id)
                .is_some_and(|it| it.role_changes.detachment == Detachment::Confirmed)
            {
                group.note_detachment(id, Detachment::Cleared);
            }
        }
        Ok(true)
    }
}
