//! The state of everything, and what each action does to it.

use crate::actions::Action;
use crate::leader::{Attempt, Decision, Leader, Phase};
use crate::protocol::{Address, Bounds, Epoch, MAX_EPOCH, Protocol, SERVERS, Step};
use crate::sentinels::{SavedBy, Sentinels};
use crate::server::{EMPTY_START_ID, FIRST_ID, IDS, Id, Place, Role, Server};
use crate::writes::{Offset, Writes};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fleet {
    pub servers: [Server; SERVERS],
    pub sentinels: Sentinels,
    /// By epoch.
    pub leaders: [Leader; MAX_EPOCH + 1],
    /// All that a master has held under each ID.
    pub streams: [Option<Writes>; IDS],
    /// Those that moved no offset.
    pub uncounted: Writes,
    pub confirmed: Writes,
    pub left: Bounds,
}

impl Fleet {
    pub fn in_sync(bounds: Bounds) -> Self {
        let replica = Role::Replica {
            of: 0,
            is_linked: true,
        };
        let mut servers = [Server::at_first_start(replica); SERVERS];
        servers[0] = Server::at_first_start(Role::NEW_MASTER);
        let mut streams = [None; IDS];
        streams[usize::from(FIRST_ID)] = Some(Writes::NONE);
        Self {
            servers,
            sentinels: Sentinels::at_first_start(),
            leaders: [Leader::IDLE; MAX_EPOCH + 1],
            streams,
            uncounted: Writes::NONE,
            confirmed: Writes::NONE,
            left: bounds,
        }
    }

    pub fn server(&self, address: Address) -> &Server {
        &self.servers[usize::from(address)]
    }

    pub fn leaders(&self) -> impl Iterator<Item = (Epoch, &Leader)> {
        (0..).zip(&self.leaders)
    }

    pub fn streams(&self) -> impl Iterator<Item = (Id, Writes)> {
        let streams = (0..).zip(&self.streams);
        streams.filter_map(|(id, &stream)| Some((id, stream?)))
    }

    pub fn stream(&self, id: Id) -> Writes {
        self.streams[usize::from(id)].unwrap_or_default()
    }

    pub fn offset_after(&self, data: Writes) -> Offset {
        data.without(self.uncounted).count()
    }

    pub fn has_been_made(&self, id: Id) -> bool {
        self.streams[usize::from(id)].is_some()
    }

    pub fn apply(&mut self, protocol: &Protocol, action: Action) {
        match action {
            Action::Write { master } => self.write(protocol, master),
            Action::Receive { replica } => self.replicate(protocol, replica, Server::receive_one),
            Action::SyncPartially { replica } => {
                self.replicate(protocol, replica, Server::sync_partially)
            }
            Action::SyncFully { replica } => self.replicate(protocol, replica, Server::sync_fully),
            Action::Restart { server, from } => self.restart(protocol, server, from),
            Action::Elect { reads } => self.elect(protocol, reads),
            Action::Detach { leader, server } => self.detach(protocol, leader, server),
            Action::Connect { leader, server } => self.connect(leader, server),
            Action::Save {
                leader,
                decision,
                by,
            } => self.save(protocol, leader, decision, by),
            Action::GiveRole { leader, server } => self.give_role(protocol, leader, server),
        }
    }

    fn server_mut(&mut self, address: Address) -> &mut Server {
        &mut self.servers[usize::from(address)]
    }

    fn leader_mut(&mut self, epoch: Epoch) -> &mut Leader {
        &mut self.leaders[usize::from(epoch)]
    }

    fn write(&mut self, protocol: &Protocol, master: Address) {
        let write = Writes::only(protocol.bounds.writes - self.left.writes);
        self.left.writes -= 1;
        if !self.server(master).has_backlog() {
            self.uncounted = self.uncounted.with(write);
        }
        self.server_mut(master).append(write);
        self.note_stream(master);
    }

    fn note_stream(&mut self, master: Address) {
        let server = *self.server(master);
        self.streams[usize::from(server.info.place.id)] = Some(server.data);
    }

    /// The replica acknowledges at once, and a client waits for each write: that confirms the most.
    fn replicate(
        &mut self,
        protocol: &Protocol,
        replica: Address,
        transfer: fn(&mut Server, &Server),
    ) {
        let address = self.server(replica).source().expect("it is a replica");
        if !self.server(address).has_backlog() {
            self.server_mut(address).start_backlog();
        }
        let source = *self.server(address);
        transfer(self.server_mut(replica), &source);
        let data = self.server(replica).data;
        let Role::Master { acknowledged } = &mut self.servers[usize::from(address)].role else {
            return;
        };
        acknowledged[usize::from(replica)] = data;
        for write in data.each() {
            let replicas = acknowledged.iter().filter(|it| it.includes(write));
            if replicas.count() >= protocol.k {
                self.confirmed = self.confirmed.with(write);
            }
        }
        // Forgetting what no longer matters makes equal states of many.
        *acknowledged = acknowledged.map(|writes| writes.without(self.confirmed));
    }

    fn restart(&mut self, protocol: &Protocol, server: Address, from: Place) {
        self.left.restarts -= 1;
        let data = self.snapshot(from);
        self.server_mut(server).restart(from, data);
        for leader in &mut self.leaders {
            leader.lose_connection(server);
        }
        if !protocol.has(Step::StartingAsReplicaOfNowhere) && from.id == EMPTY_START_ID {
            self.server_mut(server).promote(EMPTY_START_ID);
        }
    }

    fn snapshot(&self, place: Place) -> Writes {
        let writes = self.stream(place.id).each();
        let prefixes = writes.scan(Writes::NONE, |data, write| {
            *data = data.with(write);
            Some(*data)
        });
        let within = prefixes.take_while(|&data| self.offset_after(data) <= place.offset);
        within.last().unwrap_or_default()
    }

    fn elect(&mut self, protocol: &Protocol, reads: Epoch) {
        let last = self.sentinels.readable().find(|it| it.epoch == reads);
        let attempt = Attempt::after_reading(*last.expect("it is readable"));
        self.sentinels.epoch += 1;
        self.left.epochs -= 1;
        // After the last election nobody reads, so what only a minority saves has no effect.
        if self.left.epochs == 0 && protocol.has(Step::SavingOnAMajority) {
            self.sentinels.others.fill(None);
            self.end_earlier_attempts(self.sentinels.epoch);
        }
        self.leader_mut(self.sentinels.epoch).phase = Phase::Detaching(attempt);
    }

    fn connect(&mut self, leader: Epoch, server: Address) {
        self.leader_mut(leader).is_connected[usize::from(server)] = true;
    }

    fn detach(&mut self, protocol: &Protocol, leader: Epoch, server: Address) {
        self.close_other_connections(protocol, server);
        self.connect(leader, server);
        if protocol.has(Step::DetachingBeforeReading) {
            self.server_mut(server).role = Role::Detached;
        }
        let info = self.server(server).info;
        if let Phase::Detaching(attempt) = &mut self.leader_mut(leader).phase {
            attempt.note_detached(server, info);
        }
    }

    fn save(&mut self, protocol: &Protocol, epoch: Epoch, decision: Decision, by: SavedBy) {
        let leader = self.leader_mut(epoch);
        let attempt = leader.attempt().expect("it has an attempt");
        let appointment = attempt.appointment(protocol, epoch, decision);
        let master = appointment.master;
        if decision == Decision::Renew {
            leader.lose_connection(master);
        }
        let may_give_roles = by == SavedBy::Majority || !protocol.has(Step::SavingOnAMajority);
        if may_give_roles && leader.is_connected.contains(&true) {
            leader.phase = Phase::GivingRoles { master };
        } else {
            *leader = Leader::IDLE;
        }
        self.sentinels.save(appointment, by);
        if by == SavedBy::Majority && protocol.has(Step::ReadingAMajority) {
            self.sentinels.hide_outdated();
            self.end_earlier_attempts(epoch);
        }
    }

    /// Nobody would read what they save. They could still detach a server, which only keeps it from acting, and
    /// any server may fail to act anyway.
    fn end_earlier_attempts(&mut self, epoch: Epoch) {
        for leader in &mut self.leaders[..usize::from(epoch)] {
            if leader.attempt().is_some() {
                *leader = Leader::IDLE;
            }
        }
    }

    fn give_role(&mut self, protocol: &Protocol, leader: Epoch, server: Address) {
        let Phase::GivingRoles { master } = self.leader_mut(leader).phase else {
            unreachable!("it has orders on their way");
        };
        self.close_other_connections(protocol, server);
        self.leader_mut(leader).lose_connection(server);
        if server == master {
            self.server_mut(server).promote(leader);
            self.note_stream(server);
        } else {
            self.server_mut(server).point_at(master);
        }
    }

    fn close_other_connections(&mut self, protocol: &Protocol, server: Address) {
        if protocol.has(Step::ClosingOtherConnections) {
            for leader in &mut self.leaders {
                leader.lose_connection(server);
            }
        }
    }
}
