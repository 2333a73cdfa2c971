//! Giving servers their roles under `min-replicas-to-failover`, while the master stays.
//!
//! An order is safe only from a leader, so this takes the steps of a failover: an election, the detachment of those
//! servers, and an appointment of the same master in the new epoch. It is also how the first appointment is made.

use crate::config::{Appointment, Epoch, LogLevel};
use crate::sentinel::context::{Context, Instant, ServerId, millis};
use crate::sentinel::group::Group;
use crate::sentinel::judge::{
    Appointee, Candidacy, Count, Muster, WrongRole, names_the_appointed, wrong_role,
};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::orders::{Ballot, Detaching, Proposal, may_take_a_role, order_to_follow};

pub struct Renewal {
    ballot: Ballot,
    /// The servers that have a wrong role.
    strays: Vec<ServerId>,
    step: Step,
}

enum Step {
    /// Peers are asked once our own vote is on disk.
    Electing {
        asking_since: Option<Instant>,
    },
    Reading,
    Detaching {
        since: Instant,
        orders: Detaching,
    },
    Saving(Proposal),
}

pub enum Progress {
    Wait,
    /// The master has been chosen again, in the epoch of this renewal.
    Finish,
    /// Whoever still finds a wrong role tries again.
    GiveUp,
}

impl Renewal {
    pub fn start(cx: &mut Context, group: &mut Group, epoch: Epoch, strays: Vec<ServerId>) -> Self {
        group.note(
            cx,
            format_args!("standing in epoch {epoch}, to renew the master's appointment."),
        );
        group.ask_for_report(cx, group.master().id);
        Self {
            ballot: Ballot {
                epoch,
                since: cx.now,
            },
            strays,
            step: Step::Electing { asking_since: None },
        }
    }

    pub fn epoch(&self) -> Epoch {
        self.ballot.epoch
    }

    pub fn candidacy(&self) -> Option<Candidacy> {
        let Step::Electing { asking_since } = self.step else {
            return None;
        };
        Some(Candidacy {
            epoch: self.ballot.epoch,
            started: self.ballot.since,
            asking_since,
            needs_votes: true,
            is_retried: true,
        })
    }

    /// Takes as many steps as can be taken now. `count` is that of its candidacy, while it has one.
    pub fn advance(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        count: Option<Count>,
    ) -> Progress {
        match count {
            Some(Count::Lost(_)) => return Progress::GiveUp,
            Some(Count::ReadyToAsk) => {
                self.step = Step::Electing {
                    asking_since: Some(cx.now),
                };
                // Without peers the next count is the last.
                cx.wake_at(cx.now + millis(1));
            }
            Some(Count::Won) => {
                let epoch = self.ballot.epoch;
                group.note(
                    cx,
                    format_args!("elected in epoch {epoch}, for the renewal."),
                );
                self.step = Step::Reading;
            }
            _ => {}
        }
        self.take_steps(cx, group, links).unwrap_or_else(|why| {
            let epoch = self.ballot.epoch;
            group.note(
                cx,
                format_args!("the renewal of epoch {epoch} is given up: {why}."),
            );
            Progress::GiveUp
        })
    }

    fn take_steps(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
    ) -> Result<Progress, &'static str> {
        let master = group.master();
        let is_first = group.appointment_in_force().is_none();
        if is_first && master.down_since.is_some() {
            return Err("the master is down");
        }
        if let Step::Reading = self.step
            && self.ballot.read(cx, group, links)?
            && (!is_first || group.want_report(cx, group.master().id, self.ballot.since))
        {
            let orders = Detaching::default();
            self.step = Step::Detaching {
                since: cx.now,
                orders,
            };
        }
        if let Step::Detaching { since, orders } = &mut self.step {
            let appointment = renewed_appointment(cx, group, self.ballot)?;
            for &id in &self.strays {
                detach(cx, group, orders, id);
            }
            let awaits_one = group.servers().any(|server| orders.awaits(server));
            if !awaits_one || cx.wake_at(*since + Detaching::patience(group)).has_come() {
                self.step = Step::Saving(self.ballot.propose(cx, group, appointment));
            }
        }
        if let Step::Saving(proposal) = &self.step
            && proposal.save(cx, group, links)?
        {
            self.attach(cx, group);
            group.chosen_in(self.ballot.epoch);
            cx.saving.request();
            return Ok(Progress::Finish);
        }
        Ok(Progress::Wait)
    }

    fn attach(&self, cx: &mut Context, group: &mut Group) {
        let master = group.master().address(cx);
        for &id in &self.strays {
            let Some(server) = group.server(id) else {
                continue;
            };
            let address = server.address(cx);
            if may_take_a_role(group, server) && server.may_follow(cx.now) {
                let why = "a majority has saved its appointment";
                group.note(
                    cx,
                    format_args!("telling {address} to follow {master}: {why}."),
                );
                order_to_follow(cx, group, id, group.master().id);
            } else {
                group.note(
                    cx,
                    format_args!("{address} was not detached in time, and gets its role later."),
                );
            }
        }
    }
}

/// The same appointment in our epoch, or a first one for the master that we name.
fn renewed_appointment(
    cx: &Context,
    group: &Group,
    ballot: Ballot,
) -> Result<Appointment, &'static str> {
    let master = group.master();
    let serial = ballot.next_serial(group);
    if let Some(last) = group.appointment_in_force() {
        let is_kept = last.serial.epoch < ballot.epoch && names_the_appointed(group, cx);
        let renewed = is_kept.then(|| Appointment {
            serial,
            ..last.clone()
        });
        return renewed.ok_or("another server has been appointed");
    }
    let muster = Muster::of(group, cx, |server| {
        server.id == master.id && server.upstream().is_none()
    });
    let appointee = Appointee {
        server: *muster
            .present
            .first()
            .ok_or("the master cannot be appointed")?,
        reason: "it is the master",
        is_fresh_start: false,
    };
    Ok(appointee.appointment(group.appointment(), serial, master.address(cx)))
}

fn detach(cx: &mut Context, group: &mut Group, orders: &mut Detaching, id: ServerId) -> Option<()> {
    let server = group.server(id)?;
    if !orders.has_told(id) {
        let event = match wrong_role(group, cx, server)? {
            WrongRole::SecondMaster => "+convert-to-slave",
            WrongRole::WrongMaster => "+fix-slave-config",
        };
        group.emit_for(cx, LogLevel::Notice, event, server);
    }
    orders.order(cx, group, id);
    Some(())
}
