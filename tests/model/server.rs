//! A Redis server, as far as replication goes.

use crate::protocol::{Address, Epoch, MAX_EPOCH, SERVERS};
use crate::writes::{Offset, Writes};

/// A replication ID, named by the epoch whose promotion made it. A leader promotes at most once.
pub type Id = Epoch;

pub const FIRST_ID: Id = 0;
/// Stands for the random ID of each server that starts empty. They can share it, as they have the same data.
pub const EMPTY_START_ID: Id = MAX_EPOCH as Id + 1;
/// The first master started as a replica of nowhere too, and was promoted from here.
pub const FIRST_PARENT: Place = Place {
    id: EMPTY_START_ID + 1,
    offset: 0,
};
pub const IDS: usize = FIRST_PARENT.id as usize + 1;

/// A place in the stream of one replication ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub id: Id,
    pub offset: Offset,
}

impl Place {
    pub fn is_within(self, other: Self) -> bool {
        self.id == other.id && self.offset <= other.offset
    }
}

/// All that a Sentinel can read from a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Info {
    pub run_id: u8,
    pub place: Place,
    pub parent: Option<Place>,
    pub made_its_id: bool,
    pub vouches: bool,
}

impl Info {
    pub fn has_prefix(&self, place: Place) -> bool {
        place.is_within(self.place) || self.parent.is_some_and(|parent| place.is_within(parent))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// An acknowledgement goes on counting when its replica has gone, as the master may not have noticed.
    Master {
        acknowledged: [Writes; SERVERS],
    },
    /// It dials the address by itself, whoever is there. A link that has been up is taken to be up still.
    Replica {
        of: Address,
        is_linked: bool,
    },
    Detached,
}

impl Role {
    pub const NEW_MASTER: Self = Self::Master {
        acknowledged: [Writes::NONE; SERVERS],
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Server {
    pub role: Role,
    pub info: Info,
    pub data: Writes,
}

impl Server {
    pub fn at_first_start(role: Role) -> Self {
        let place = Place {
            id: FIRST_ID,
            offset: 0,
        };
        let is_master = role == Role::NEW_MASTER;
        let info = Info {
            run_id: 0,
            place,
            parent: is_master.then_some(FIRST_PARENT),
            made_its_id: is_master,
            vouches: true,
        };
        Self {
            role,
            info,
            data: Writes::NONE,
        }
    }

    pub fn is_master(&self) -> bool {
        matches!(self.role, Role::Master { .. })
    }

    pub fn is_linked(&self) -> bool {
        matches!(self.role, Role::Replica { is_linked, .. } if is_linked)
    }

    pub fn feeds_replicas(&self) -> bool {
        self.is_master() || self.is_linked()
    }

    pub fn source(&self) -> Option<Address> {
        match self.role {
            Role::Replica { of, .. } => Some(of),
            Role::Master { .. } | Role::Detached => None,
        }
    }

    /// A process gets one with its first sync, on either side of it. `repl-backlog-ttl` is 0, so it keeps it.
    pub fn has_backlog(&self) -> bool {
        self.info.vouches
    }

    pub fn append(&mut self, write: Writes) {
        self.data = self.data.with(write);
        if self.has_backlog() {
            self.info.place.offset += 1;
        }
    }

    /// A real master takes another ID here. No replica has had the one before, so this one can stand for both.
    pub fn start_backlog(&mut self) {
        self.info.parent = None;
        self.info.vouches = true;
    }

    pub fn promote(&mut self, id: Id) {
        if self.is_master() {
            return;
        }
        self.role = Role::NEW_MASTER;
        self.take_id(id);
        self.info.made_its_id = true;
    }

    pub fn point_at(&mut self, master: Address) {
        self.role = Role::Replica {
            of: master,
            is_linked: false,
        };
    }

    pub fn receive_one(&mut self, source: &Self) {
        if let Some(write) = source.data.without(self.data).each().next() {
            self.append(write);
        }
    }

    /// It takes the source's ID at once, however far behind it is.
    pub fn sync_partially(&mut self, source: &Self) {
        if self.info.place.id != source.info.place.id {
            self.take_id(source.info.place.id);
        }
        self.finish_sync();
    }

    /// The sync is diskless, so it joins no snapshot that began earlier.
    pub fn sync_fully(&mut self, source: &Self) {
        self.data = source.data;
        self.info.place = source.info.place;
        self.info.parent = None;
        self.finish_sync();
    }

    pub fn restart(&mut self, place: Place, data: Writes) {
        self.role = Role::Detached;
        self.data = data;
        self.info = Info {
            run_id: self.info.run_id + 1,
            place,
            parent: None,
            made_its_id: false,
            vouches: false,
        };
    }

    fn take_id(&mut self, id: Id) {
        self.info.parent = Some(self.info.place);
        self.info.place.id = id;
    }

    fn finish_sync(&mut self) {
        if let Role::Replica { is_linked, .. } = &mut self.role {
            *is_linked = true;
        }
        self.info.made_its_id = false;
        self.info.vouches = true;
    }
}
