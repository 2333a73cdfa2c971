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

/// The rows of "What each step prevents".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    ReadingAMajority,
    DetachingBeforeReading,
    ClosingOtherConnections,
    CountingOnlyServersThatVouch,
    Ends { instead: Ranking },
    KeepingIdsWithUnknownEnds,
    BreakingTiesByTheLaterId,
    SavingOnAMajority,
    RolesOnlyForDetachedServers,
    StartingAsReplicaOfNowhere,
    FullSyncAfterRestart,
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
