//! What one run of the checker explores: the protocol, perhaps without one of its steps, within bounds.

use stateright::{Model, Property};

use crate::actions::{self, Action};
use crate::fleet::Fleet;

pub const SERVERS: usize = 3;
pub const MAX_EPOCH: usize = 4;

pub type Address = u8;
/// The first master is appointed in epoch 0.
pub type Epoch = u8;

pub fn addresses() -> impl Iterator<Item = Address> {
    0..SERVERS as Address
}

/// The steps and rules of the protocol, each with how a confirmed write is lost without it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// A leader that missed a failover renews the old master, or places the servers by an outdated appointment.
    ReadingAMajority,
    /// The old master and a replica go on confirming after the offsets were read.
    DetachingBeforeReading,
    /// An overtaken leader's order points a holder at an old master.
    ClosingOtherConnections,
    /// The only holder among the M has restarted empty.
    CountingOnlyServersThatVouch,
    /// By offset alone, an old master wins with writes that nobody confirmed. By newest id, a replica wins that took the
    /// new id before it had caught up.
    Ends { instead: Ranking },
    /// The master that made the id is placed where it was promoted, and a server without its writes wins.
    KeepingIdsWithUnknownEnds,
    /// A master without a backlog takes a write that moves no offset, and a server without it wins.
    BreakingTiesByTheLaterId,
    /// Two leaders each attach servers to a master of their own.
    SavingOnAMajority,
    /// A late order reaches a replica that has since confirmed writes for a newer master.
    RolesOnlyForDetachedServers,
    /// A master restarts empty, and its replicas copy it.
    StartingAsReplicaOfNowhere,
    /// A holder restarts from an old snapshot, and vouches before it has caught up.
    FullSyncAfterRestart,
    /// With K ≥ M, the last master restarts from an old snapshot while the holders are only cut off.
    RequiringMoreThanKRestarts,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ranking {
    OffsetAlone,
    NewestIdThenOffset,
}

/// How many of each there may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Bounds {
    pub epochs: Epoch,
    pub writes: u8,
    pub restarts: u8,
}

pub struct Protocol {
    /// The count of replicas that confirm a write.
    pub k: usize,
    pub bounds: Bounds,
    pub without: Option<Step>,
    pub properties: fn() -> Vec<Property<Self>>,
}

impl Protocol {
    pub fn m(&self) -> usize {
        SERVERS - self.k
    }

    pub fn has(&self, step: Step) -> bool {
        self.without != Some(step)
    }
}

impl Model for Protocol {
    type State = Fleet;
    type Action = Action;

    fn init_states(&self) -> Vec<Fleet> {
        vec![Fleet::in_sync(self.bounds)]
    }

    fn actions(&self, fleet: &Fleet, possible: &mut Vec<Action>) {
        actions::list(self, fleet, possible);
    }

    fn next_state(&self, fleet: &Fleet, action: Action) -> Option<Fleet> {
        let mut next = fleet.clone();
        next.apply(self, action);
        (next != *fleet).then_some(next)
    }

    /// The promise is void beyond this.
    fn within_boundary(&self, fleet: &Fleet) -> bool {
        let not_caught_up = fleet.servers.iter().filter(|it| !it.info.vouches);
        not_caught_up.count() <= self.k
    }

    fn properties(&self) -> Vec<Property<Self>> {
        (self.properties)()
    }
}
