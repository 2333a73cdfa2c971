//! The leader of one epoch.

use crate::appointment::Appointment;
use crate::choice::Survey;
use crate::protocol::{Address, Epoch, Protocol, SERVERS};
use crate::server::Info;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    Renew,
    Choose {
        server: Address,
        /// Some Sentinel has read the last master's new ID from it, and has passed it on.
        knows_new_id: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Phase {
    Idle,
    /// Steps 3 and 4.
    Detaching(Attempt),
    /// Step 6. An order is on its way on each open connection.
    GivingRoles {
        master: Address,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Leader {
    pub phase: Phase,
    pub is_connected: [bool; SERVERS],
}

impl Leader {
    pub const IDLE: Self = Self {
        phase: Phase::Idle,
        is_connected: [false; SERVERS],
    };

    pub fn attempt(&self) -> Option<&Attempt> {
        match &self.phase {
            Phase::Detaching(attempt) => Some(attempt),
            Phase::Idle | Phase::GivingRoles { .. } => None,
        }
    }

    pub fn has_orders_on_their_way(&self) -> bool {
        matches!(self.phase, Phase::GivingRoles { .. })
    }

    /// What it has read stays with it: it need not notice that the connection has gone.
    pub fn lose_connection(&mut self, server: Address) {
        self.is_connected[usize::from(server)] = false;
        if self.has_orders_on_their_way() && !self.is_connected.contains(&true) {
            *self = Self::IDLE;
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Attempt {
    /// The newest that it read in step 2.
    pub last: Appointment,
    pub detached: [Option<Info>; SERVERS],
}

impl Attempt {
    pub fn after_reading(last: Appointment) -> Self {
        Self {
            last,
            detached: [None; SERVERS],
        }
    }

    pub fn note_detached(&mut self, server: Address, info: Info) {
        self.detached[usize::from(server)] = Some(info);
        if server == self.last.master && info.run_id == self.last.run_id {
            self.last.ends.add_without_end(info.place.id);
        }
    }

    pub fn info(&self, server: Address) -> Option<&Info> {
        self.detached[usize::from(server)].as_ref()
    }

    pub fn survey<'a>(&'a self, protocol: &'a Protocol, knows_new_id: bool) -> Survey<'a> {
        let mut ends = self.last.ends;
        if knows_new_id {
            ends.add_without_end(self.last.new_id);
        }
        Survey {
            protocol,
            ends,
            detached: &self.detached,
        }
    }

    pub fn appointment(
        &self,
        protocol: &Protocol,
        epoch: Epoch,
        decision: Decision,
    ) -> Appointment {
        let Decision::Choose {
            server,
            knows_new_id,
        } = decision
        else {
            return Appointment { epoch, ..self.last };
        };
        let chosen = self.info(server).expect("only a detached server is chosen");
        Appointment {
            epoch,
            master: server,
            run_id: chosen.run_id,
            new_id: epoch,
            ends: self
                .survey(protocol, knows_new_id)
                .ends_after_choosing(chosen),
        }
    }
}
