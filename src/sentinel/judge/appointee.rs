//! Which server may be appointed under `min-replicas-to-failover`, or why none may.

use std::cmp::Reverse;

use super::handover::{CatchUp, PING_BYTES, can_resume};
use super::vouching::Testimony;
use crate::config::{Address, Appointment, End, Serial};
use crate::sentinel::context::{Context, ServerId};
use crate::sentinel::group::{Group, Server};

/// The servers that a choice is made among.
pub struct Muster<'a> {
    pub appointment: Option<&'a Appointment>,
    /// `min-replicas-to-failover`.
    pub needed: usize,
    /// All servers, whether they answer or not.
    pub known: usize,
    pub present: Vec<Present<'a>>,
}

#[derive(Clone, Copy)]
pub struct Present<'a> {
    pub id: ServerId,
    pub testimony: Testimony<'a>,
    pub priority: u32,
    /// It is at the appointed address, or at the configured one while there is no appointment.
    pub is_last_master: bool,
}

#[derive(Clone, Copy)]
pub struct Appointee<'a> {
    pub server: Present<'a>,
    pub reason: &'static str,
    /// More servers have restarted than the promise allows for.
    pub is_fresh_start: bool,
}

/// Why there is no failover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hold {
    TooFewVouch { vouching: usize, needed: usize },
    Unordered,
    NobodyMayLead,
    LastMasterIsAway,
    LastMasterIsEmpty,
}

/// Each server once, without those of other deployments.
pub fn members(group: &Group) -> impl Iterator<Item = &Server> {
    let all = [group.named_master()]
        .into_iter()
        .chain(group.shown_replicas());
    all.filter(|server| !server.listing.is_foreign())
}

/// A replica that the master lists can confirm writes, even if we cannot list it.
pub fn server_count(group: &Group) -> usize {
    let report = group.named_master().report.as_ref();
    let feeding = report.map_or(0, |report| 1 + report.replicas.len());
    members(group).count().max(feeding)
}

impl<'a> Muster<'a> {
    pub fn of(group: &'a Group, cx: &Context, is_present: impl Fn(&Server) -> bool) -> Self {
        let appointment = group.appointment();
        let last_master = group.appointment_in_force().map(|it| &it.address);
        let mut servers: Vec<&Server> = Vec::new();
        for server in members(group).filter(|it| it.may_follow(cx.now) && is_present(it)) {
            if !servers.iter().any(|other| other.is_same_as(server)) {
                servers.push(server);
            }
        }
        let present = |server: &&'a Server| {
            let report = server.live_report()?;
            let is_copy = |other: &Server| {
                let has_same_id = other
                    .report
                    .as_ref()
                    .is_some_and(|it| it.history == report.history);
                has_same_id && !other.is_same_as(server)
            };
            let is_last_master = match last_master.and_then(|it| group.server_at(it, &cx.names)) {
                Some(last) => last.is_same_as(server),
                None => last_master.is_none() && group.master().is_same_as(server),
            };
            Some(Present {
                id: server.id,
                testimony: Testimony::of(appointment, server, members(group).any(is_copy))?,
                priority: server.priority,
                is_last_master,
            })
        };
        let needed = group.options().min_replicas_to_failover;
        Self {
            appointment,
            needed: needed.map_or(0, |count| count.get() as usize),
            known: server_count(group),
            present: servers.iter().filter_map(present).collect(),
        }
    }

    pub fn has(&self, id: ServerId) -> bool {
        self.present.iter().any(|it| it.id == id)
    }

    fn count(&self, test: impl Fn(&Testimony) -> bool) -> usize {
        self.present.iter().filter(|it| test(&it.testimony)).count()
    }

    /// The K of `WAIT`, and the most servers that may have restarted at a time.
    fn spare(&self) -> usize {
        self.known.saturating_sub(self.needed)
    }

    pub fn appointee(&self) -> Result<Appointee<'a>, Hold> {
        let vouching = self.count(|it| it.vouches);
        let needed = self.needed;
        let restarted = self.present.len() - vouching;
        if self.present.len() >= needed && restarted > self.spare() {
            return self.after_too_many_restarts();
        }
        if vouching < needed {
            return Err(Hold::TooFewVouch { vouching, needed });
        }
        let covered =
            |it: &Present| self.count(|other| other.vouches && it.testimony.covers(other));
        let is_safe = |it: &&Present| it.testimony.is_intact() && covered(it) >= needed;
        let safe = self.present.iter().filter(is_safe);
        let best = safe.max_by_key(|it| (covered(it), self.rank(it)));
        let server = *best.ok_or(Hold::Unordered)?;
        if !server.is_last_master && self.present.iter().all(|it| it.priority == 0) {
            return Err(Hold::NobodyMayLead);
        }
        Ok(Appointee {
            server,
            reason: "it has every confirmed write",
            is_fresh_start: false,
        })
    }

    /// Among servers that have every confirmed write, the one with the most others wins.
    fn rank(&self, server: &Present) -> impl Ord + use<> {
        let testimony = server.testimony;
        (
            self.count(|other| other.is_intact() && testimony.covers(other)),
            self.count(|other| other.is_intact() && testimony.extends(other)),
            // Without a backlog, each replica would need a full sync.
            testimony.report.backlog_start.is_some(),
            server.is_last_master,
            server.preference(),
            Reverse(testimony.run_id),
        )
    }

    /// No M servers will ever vouch, so the best guess must do. An append-only file keeps the keys but no offset.
    fn after_too_many_restarts(&self) -> Result<Appointee<'a>, Hold> {
        let fresh_start = |server: &Present<'a>, reason| Appointee {
            server: *server,
            reason,
            is_fresh_start: true,
        };
        let last = self.present.iter().find(|it| it.is_last_master);
        let last = last.ok_or(Hold::LastMasterIsAway)?;
        let with_keys = || {
            self.present
                .iter()
                .filter(|it| it.testimony.report.has_keys())
        };
        let is_ahead = |one: &Present, other: &Present| {
            one.testimony.covers(&other.testimony) && !other.testimony.covers(&one.testimony)
        };
        let is_outdone = |server: &Present| with_keys().any(|other| is_ahead(other, server));
        // A queue that was drained is as empty as a volume that was lost, but its files show the difference.
        let Testimony { report, offset, .. } = last.testimony;
        let has_its_data = report.has_keys() || report.has_logged_commands || offset > 0;
        if has_its_data && !is_outdone(last) {
            let reason = match self.appointment {
                Some(_) => "the servers have restarted, and it was the last master",
                None => "no appointment is known, and it is the configured master",
            };
            return Ok(fresh_start(last, reason));
        }
        let is_everyone_back = self.present.len() >= self.known;
        if with_keys().next().is_none() && (is_everyone_back || self.appointment.is_none()) {
            return Ok(fresh_start(last, "no server has any keys"));
        }
        let has_the_most = |it: &&Present| match has_its_data {
            true => is_ahead(it, last) && !is_outdone(it),
            false => {
                is_everyone_back && with_keys().all(|other| it.testimony.covers(&other.testimony))
            }
        };
        let best = with_keys()
            .filter(has_the_most)
            .max_by_key(|it| self.rank(it));
        let reason = "the servers have restarted, and it holds more than the last master";
        best.map(|it| fresh_start(it, reason))
            .ok_or(Hold::LastMasterIsEmpty)
    }

    /// The server that a handover or a catch-up was for, if it has all that `best` has.
    pub fn as_good_as(&self, best: &Appointee<'a>, wished: ServerId) -> Option<Present<'a>> {
        let best = best.server.testimony;
        let is_level = |own: &Testimony| {
            // No write is as short as the PING that a paused master still sends.
            let gap = best.offset.checked_sub(own.offset);
            own.is_intact() && own.history == best.history && matches!(gap, Some(0 | PING_BYTES))
        };
        let mut present = self.present.iter().copied();
        present.find(|it| it.id == wished && is_level(&it.testimony))
    }

    /// `None` if `source` is to stay the master.
    pub fn catch_up_from(&self, source: &Present) -> Option<CatchUp> {
        let resuming = || {
            let others = self.present.iter();
            others.filter(|it| {
                it.testimony.vouches && can_resume(source.testimony.report, it.testimony.report)
            })
        };
        let is_better =
            |it: &&Present| !source.is_last_master && it.preference() > source.preference();
        let better = resuming().filter(is_better);
        let preferred = better
            .max_by_key(|it| (it.preference(), it.testimony.offset))?
            .id;
        let others = resuming().map(|it| it.id).filter(|&id| id != preferred);
        Some(CatchUp {
            preferred,
            others: others.collect(),
        })
    }

    /// Whether enough servers to confirm a write follow a master that nobody appointed, as after roles were changed by
    /// hand. To point them back at the appointed one would lose those writes.
    pub fn has_a_rival_master(&self) -> bool {
        let unplaced = || {
            self.present
                .iter()
                .map(|it| it.testimony)
                .filter(|it| !it.is_placed())
        };
        unplaced().any(|one| {
            unplaced().filter(|it| it.history == one.history).count() > self.spare().max(1)
        })
    }
}

impl Present<'_> {
    fn preference(&self) -> impl Ord + use<> {
        let can_save = !self.testimony.report.has_failed_to_save;
        (self.priority > 0, can_save, Reverse(self.priority))
    }
}

impl Appointee<'_> {
    /// A detached server takes a new id when it is promoted, so its present one ends here.
    pub fn appointment(
        &self,
        last: Option<&Appointment>,
        serial: Serial,
        address: Address,
    ) -> Appointment {
        let testimony = &self.server.testimony;
        let end = match testimony.report.is_master() {
            true => End::Open,
            false => End::At(testimony.offset),
        };
        let mut appointment = Appointment {
            serial,
            address,
            run_id: testimony.run_id,
            terms: Vec::new(),
        };
        for term in testimony.next_terms(last, end, self.is_fresh_start) {
            appointment.add_term(term);
        }
        appointment
    }
}

impl Hold {
    /// Says why, and names the servers that are awaited.
    pub fn explain(self, group: &Group, cx: &Context, muster: &Muster) -> String {
        let why = match self {
            Self::TooFewVouch { vouching, needed } => {
                format!(
                    "{vouching} of the {needed} servers that min-replicas-to-failover asks for can vouch for their data"
                )
            }
            Self::Unordered => {
                "the servers that answer have histories that cannot be ordered".into()
            }
            Self::NobodyMayLead => "each server that answers has priority 0".into(),
            Self::LastMasterIsAway => {
                "too many servers have restarted, and the last master is not back".into()
            }
            Self::LastMasterIsEmpty => {
                "too many servers have restarted, and the last master is empty".into()
            }
        };
        let is_serving =
            |server: &Server| server.id == group.named_master().id && server.down_since.is_none();
        let vouches = |server: &Server| {
            muster
                .present
                .iter()
                .any(|it| it.id == server.id && it.testimony.vouches)
        };
        // One that has restarted can catch up only while there is a master.
        let is_awaited = |server: &&Server| match members(group).any(is_serving) {
            true => !vouches(server) && !is_serving(server),
            false => !muster.has(server.id),
        };
        let awaited = members(group).filter(is_awaited);
        let awaited: Vec<_> = awaited
            .map(|server| server.address(cx).to_string())
            .collect();
        match awaited.is_empty() {
            true => format!("{why}; there is no other server to wait for"),
            false => format!("{why}; waiting for {}", awaited.join(", ")),
        }
    }
}

/// Why a failover could not replace the master now, in words. `None` if it could, or if the option is off.
pub fn why_held(
    group: &Group,
    cx: &Context,
    is_present: impl Fn(&Server) -> bool,
) -> Option<String> {
    if !group.needs_appointments() {
        return None;
    }
    let muster = Muster::of(group, cx, |it| {
        it.link.is_answering(cx.now) && is_present(it)
    });
    let hold = muster.appointee().err()?;
    Some(hold.explain(group, cx, &muster))
}
