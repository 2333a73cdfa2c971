//! The newest appointment that this Sentinel knows, and what its peers have said of theirs.

use redis_protocol::resp2::types::BytesFrame as Frame;

use super::{Answer, Group, Report};
use crate::config::{Appointment, End, Epoch, Serial, Term};
use crate::sentinel::context::{Context, Instant, PeerLinkId, SaveTicket, ServerId};
use crate::sentinel::link::{bulk_of, error_of};

pub struct Appointed {
    pub appointment: Appointment,
    pub taken_at: Instant,
    /// When it was taken, or last got another term.
    pub changed_at: Instant,
    pub ticket: SaveTicket,
}

/// A peer's last answer to `SENTINEL APPOINTMENT`.
#[derive(Clone, Copy, Debug)]
pub struct Keeping {
    pub asked: Instant,
    pub keeper: Keeper,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keeper {
    /// It lacks the command.
    Stock,
    /// Its ACL forbids the command.
    Forbids,
    /// It does not monitor this master, or gave no answer that can be read.
    Refuses,
    Ours {
        min_replicas_to_failover: u32,
        voted_in: Epoch,
        /// Of its appointment.
        serial: Option<Serial>,
        /// Both the vote and the appointment are on its disk.
        is_saved: bool,
    },
}

impl Appointed {
    pub(super) fn new(appointment: Appointment, now: Instant, ticket: SaveTicket) -> Box<Self> {
        Box::new(Self {
            appointment,
            taken_at: now,
            changed_at: now,
            ticket,
        })
    }

    fn add_term(&mut self, cx: &mut Context, term: Term) {
        if term.end == End::Open && self.appointment.add_term(term) {
            self.changed_at = cx.now;
            self.ticket = cx.saving.request();
        }
    }
}

impl Group {
    /// Whether `min-replicas-to-failover` is on.
    pub fn needs_appointments(&self) -> bool {
        self.options.min_replicas_to_failover.is_some()
    }

    pub fn appointed(&self) -> Option<&Appointed> {
        self.appointed.as_deref()
    }

    pub fn appointment(&self) -> Option<&Appointment> {
        Some(&self.appointed()?.appointment)
    }

    /// `None` also if a Sentinel without the option has chosen a master since, or we have yet to hear of a newer one.
    pub fn appointment_in_force(&self) -> Option<&Appointment> {
        let appointment = self.appointment();
        appointment.filter(|it| it.serial.epoch >= self.config_epoch)
    }

    /// Keeps the newer of this and ours. Two copies of the same one may each know other ids of its master.
    pub fn take_appointment(&mut self, cx: &mut Context, offered: Appointment) {
        if !self.needs_appointments() || !cx.is_plausible(offered.serial.epoch) {
            return;
        }
        match &mut self.appointed {
            Some(own) if own.appointment.serial > offered.serial => {}
            Some(own) if own.appointment.serial == offered.serial => {
                let is_same = own.appointment.run_id == offered.run_id;
                for &term in offered.terms.iter().filter(|_| is_same) {
                    own.add_term(cx, term);
                }
            }
            _ => {
                cx.raise_epoch(offered.serial.epoch);
                self.appointed = Some(Appointed::new(offered, cx.now, cx.saving.request()));
            }
        }
    }

    /// The appointed process takes a new id when it is promoted, and another when it has no backlog at a full sync.
    pub(super) fn learn_term(&mut self, cx: &mut Context, id: ServerId) -> Option<()> {
        let report = self.server(id)?.report_since(self.appointed()?.taken_at)?;
        let term = Term {
            history: report.history?,
            master: report.run_id?,
            end: End::Open,
        };
        let appointed = self.appointed.as_mut()?;
        (appointed.appointment.run_id == term.master).then(|| appointed.add_term(cx, term))
    }

    /// The id that a master without a backlog takes at its first full sync has no parent. Unless it is read before
    /// that master fails, nothing shows how its replicas compare with the others.
    pub fn watch_for_new_id(&mut self, cx: &mut Context) {
        let master = self.named_master();
        let has_no_backlog = |report: &Report| report.is_master() && report.backlog_start.is_none();
        let followers = self
            .replicas
            .iter()
            .filter(|it| self.follows(&it.server, master, &cx.names));
        if master.live_report().is_some_and(has_no_backlog)
            && let Some(since) = followers.map(|it| it.following_since).max()
        {
            self.poll_report(cx, master.id, since);
        }
    }

    pub(super) fn appointment_answered(
        &mut self,
        cx: &mut Context,
        link: PeerLinkId,
        answer: Answer<'_>,
    ) {
        let (keeper, appointment) = read_answer(answer.reply).unwrap_or((Keeper::Refuses, None));
        for peer in self.peers.iter_mut().filter(|peer| peer.link == link) {
            peer.replied(cx, answer);
            let asked = answer.asked;
            peer.keeping = Some(Box::new(Keeping { asked, keeper }));
        }
        if let Some(appointment) = appointment {
            self.take_appointment(cx, appointment);
        }
    }
}

fn read_answer(reply: &Frame) -> Option<(Keeper, Option<Appointment>)> {
    let Frame::Array(parts) = reply else {
        return match error_of(reply)?.to_ascii_lowercase() {
            error if error.starts_with("err unknown") => Some((Keeper::Stock, None)),
            error if error.starts_with("noperm") => Some((Keeper::Forbids, None)),
            _ => None,
        };
    };
    let [
        Frame::Integer(count),
        Frame::Integer(vote),
        Frame::Integer(saved),
        text,
    ] = &parts[..]
    else {
        return None;
    };
    let appointment = match bulk_of(text)? {
        b"" => None,
        text => Some(Appointment::parse(text)?),
    };
    let keeper = Keeper::Ours {
        min_replicas_to_failover: (*count).try_into().ok()?,
        voted_in: Epoch::new((*vote).try_into().ok()?)?,
        serial: appointment.as_ref().map(|it| it.serial),
        is_saved: *saved == 1,
    };
    Some((keeper, appointment))
}
