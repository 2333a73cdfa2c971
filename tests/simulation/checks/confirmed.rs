//! Under `min-replicas-to-failover`, no write that `WAIT` confirmed is lost. There is no list of causes.

use std::collections::BTreeSet;

use redis_sentinel_rs::config::{Appointment, RunId};

use super::orders::Sighting;
use super::{Judge, Subject};
use crate::world::fleet::Fleet;
use crate::world::network::NodeId;
use crate::world::server::{Deed, Server, missing};

#[derive(Default)]
pub struct Promise {
    /// The writes that were confirmed since the promise was last void.
    confirmed: Vec<u32>,
    /// The servers that have stopped, or restarted and not caught up.
    forgetful: BTreeSet<NodeId>,
    /// More than K servers have been among those at once.
    pub was_void: bool,
    choice: Option<Choice>,
}

/// The newest appointment of another server than the one before. It binds later leaders too.
struct Choice {
    appointment: Appointment,
    /// The servers that the leader who made it could not reach.
    unseen: Vec<NodeId>,
}

impl Promise {
    /// Whether `chosen` was appointed by a leader that could not reach `holder`.
    pub fn was_chosen_without(&self, chosen: &Server, holder: NodeId) -> bool {
        self.choice
            .as_ref()
            .is_some_and(|it| it.appointment.run_id == chosen.run_id && it.unseen.contains(&holder))
    }

    /// It lacks a confirmed write, or has restarted from an append-only file and cannot show that it lacks none.
    pub fn rules_out(&self, node: NodeId, server: &Server) -> bool {
        let has_no_offset = self.forgetful.contains(&node) && server.settings.append_only;
        has_no_offset || !missing(&self.confirmed, server.held()).is_empty()
    }
}

/// The K of `WAIT`, if the option is on.
pub fn waited_for(fleet: &Fleet, group: usize) -> Option<usize> {
    fleet.layout.groups[group][0].waits_for
}

/// The newest that one of ours knows, if it runs.
pub fn appointment_of(fleet: &Fleet, sentinel: NodeId, group: usize) -> Option<Appointment> {
    let config = fleet.daemon(sentinel).state()?.config();
    let master = config
        .masters
        .iter()
        .find(|it| it.name == fleet.groups[group].name)?;
    Appointment::parse(master.appointment.as_ref()?.as_bytes())
}

impl Subject<'_> {
    /// Under the option, a master is down if it is a replica, or if another has been appointed or has its replicas.
    pub(super) fn is_unappointed(&self, group: usize, seen: &Sighting) -> bool {
        let fleet = self.fleet;
        let is_another = |run_id: RunId| run_id.as_str() != seen.run_id;
        let appointments = fleet
            .ours()
            .filter_map(|it| appointment_of(fleet, it, group));
        let newest = || appointments.max_by_key(|it| it.serial);
        let own = || appointment_of(fleet, self.node, group);
        let is_replaced = || {
            own()
                .into_iter()
                .chain(newest())
                .any(|it| is_another(it.run_id))
        };
        let servers = fleet.groups[group].servers.iter();
        let mut followed = servers
            .filter_map(|&it| fleet.followed_by(it))
            .chain([fleet.master(group)]);
        fleet.layout.has_appointments()
            && (seen.replica_since.is_some()
                || is_replaced()
                || followed.any(|it| is_another(fleet.server(it).run_id)))
    }
}

impl Judge {
    /// A leader is the first to save its appointment.
    pub(super) fn note_choices(&mut self, who: Subject) {
        let fleet = who.fleet;
        for group in (0..fleet.groups.len()).filter(|&it| waited_for(fleet, it).is_some()) {
            let Some(appointment) = appointment_of(fleet, who.node, group) else {
                continue;
            };
            let choice = &mut self.promises[group].choice;
            match choice {
                Some(last) if last.appointment.serial >= appointment.serial => {}
                Some(last) if last.appointment.run_id == appointment.run_id => {
                    last.appointment = appointment
                }
                _ => {
                    let servers = fleet.groups[group].servers.iter().copied();
                    let unseen =
                        servers.filter(|&it| self.paths.blocked_since(who.node, it).is_some());
                    *choice = Some(Choice {
                        appointment,
                        unseen: unseen.collect(),
                    });
                }
            }
        }
    }

    /// Whether the promise would still hold if this server lost its memory now.
    pub fn may_restart(&self, fleet: &Fleet, server: NodeId) -> bool {
        let Some(group) = fleet.nodes[server].group else {
            return true;
        };
        let others = self.promises[group]
            .forgetful
            .iter()
            .filter(|&&it| it != server);
        waited_for(fleet, group).is_none_or(|most| others.count() < most)
    }

    pub fn note_amnesia(&mut self, fleet: &Fleet, server: NodeId) {
        let is_void = !self.may_restart(fleet, server);
        let group = fleet.nodes[server].group;
        let Some(group) = group.filter(|&it| waited_for(fleet, it).is_some()) else {
            return;
        };
        let promise = &mut self.promises[group];
        promise.forgetful.insert(server);
        if is_void {
            promise.was_void = true;
            promise.confirmed.clear();
        }
    }

    pub(super) fn note_confirmation(
        &mut self,
        fleet: &Fleet,
        server: NodeId,
        group: usize,
        deed: &Deed,
    ) {
        let promise = &mut self.promises[group];
        match *deed {
            Deed::Confirmed(key) if Some(promise.forgetful.len()) <= waited_for(fleet, group) => {
                promise.confirmed.push(key)
            }
            Deed::LeftEmpty => self.note_amnesia(fleet, server),
            _ => {}
        }
    }

    /// One that a Sentinel has made the master counts as having all that there is.
    pub(super) fn note_catching_up(&mut self, fleet: &Fleet, node: NodeId) {
        let Some(promise) = fleet.nodes[node].group.map(|it| &mut self.promises[it]) else {
            return;
        };
        if promise.forgetful.contains(&node) && fleet.is_awake(node) {
            let server = fleet.server(node);
            let is_named = fleet.nodes[node]
                .group
                .is_some_and(|it| fleet.master(it) == node);
            if server.is_in_sync() || server.is_master() && is_named {
                promise.forgetful.remove(&node);
            }
        }
    }

    pub fn check_confirmed_writes(&mut self, fleet: &Fleet) {
        for group in (0..fleet.groups.len()).filter(|&it| waited_for(fleet, it).is_some()) {
            let (master, promise) = (fleet.master(group), &self.promises[group]);
            let lost = missing(&promise.confirmed, fleet.server(master).held());
            // A stock peer promises nothing.
            assert!(
                lost.is_empty() || fleet.layout.stock > 0,
                "confirmed: {} lacks {} confirmed writes, the first of them from {}",
                fleet.label(master),
                lost.len(),
                fleet.label(lost[0] as usize >> 20),
            );
            *self
                .tally
                .entry("confirmed writes that were kept")
                .or_default() += promise.confirmed.len() as u64;
        }
    }
}
