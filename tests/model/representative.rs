//! States with the same future are explored once. They differ in addresses, or in what nothing will look at again.

use std::array;

use crate::appointment::{Appointment, Ends};
use crate::fleet::Fleet;
use crate::leader::{Leader, Phase};
use crate::protocol::{Address, SERVERS};
use crate::server::Role;
use crate::writes::Writes;

pub fn of(fleet: &Fleet) -> Fleet {
    let mut fleet = fleet.clone();
    if fleet.left.restarts == 0 {
        forget_snapshots(&mut fleet);
    }
    if fleet.left.epochs == 0 && fleet.leaders.iter().all(|it| it.attempt().is_none()) {
        forget_what_only_leaders_read(&mut fleet);
    }
    Renaming::that_sorts(&fleet).apply(&mut fleet);
    fleet
}

fn forget_snapshots(fleet: &mut Fleet) {
    fleet.uncounted = Writes::NONE;
    for stream in fleet.streams.iter_mut().flatten() {
        *stream = Writes::NONE;
    }
}

fn forget_what_only_leaders_read(fleet: &mut Fleet) {
    fleet.sentinels.others.fill(None);
    fleet.sentinels.agreed.ends = Ends::default();
    fleet.sentinels.agreed.new_id = 0;
    for server in &mut fleet.servers {
        server.info.made_its_id = false;
    }
    if fleet.left.restarts == 0 {
        fleet.streams.fill(None);
    }
}

struct Renaming {
    /// By new address.
    old_addresses: [usize; SERVERS],
}

impl Renaming {
    fn that_sorts(fleet: &Fleet) -> Self {
        let keys: [_; SERVERS] = array::from_fn(|address| {
            let server = &fleet.servers[address];
            let is_appointed = address == usize::from(fleet.sentinels.agreed.master);
            let connections = fleet.leaders.each_ref().map(|it| it.is_connected[address]);
            let role = (server.source().is_some(), server.feeds_replicas());
            (is_appointed, server.info, role, connections)
        });
        let mut old_addresses = array::from_fn(|address| address);
        old_addresses.sort_by_key(|&address| &keys[address]);
        Self { old_addresses }
    }

    fn apply(&self, fleet: &mut Fleet) {
        self.reorder(&mut fleet.servers);
        for server in &mut fleet.servers {
            match &mut server.role {
                Role::Master { acknowledged } => self.reorder(acknowledged),
                Role::Replica { of, .. } => self.rename(of),
                Role::Detached => {}
            }
        }
        for leader in &mut fleet.leaders {
            self.apply_to_leader(leader);
        }
        self.rename(&mut fleet.sentinels.agreed.master);
        for Appointment { master, .. } in fleet.sentinels.others.iter_mut().flatten() {
            self.rename(master);
        }
    }

    fn apply_to_leader(&self, leader: &mut Leader) {
        self.reorder(&mut leader.is_connected);
        match &mut leader.phase {
            Phase::Idle => {}
            Phase::Detaching(attempt) => {
                self.reorder(&mut attempt.detached);
                self.rename(&mut attempt.last.master);
            }
            Phase::GivingRoles { master } => self.rename(master),
        }
    }

    fn reorder<T: Copy>(&self, by_address: &mut [T; SERVERS]) {
        *by_address = self.old_addresses.map(|old| by_address[old]);
    }

    fn rename(&self, address: &mut Address) {
        let mut old_addresses = self.old_addresses.iter();
        let new = old_addresses.position(|&old| old == usize::from(*address));
        *address = new.expect("every address is renamed") as Address;
    }
}
