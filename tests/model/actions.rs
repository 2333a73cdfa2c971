//! Everything that can happen next.

use crate::fleet::Fleet;
use crate::leader::{Attempt, Decision, Leader, Phase};
use crate::protocol::{Address, Epoch, Protocol, Step, addresses};
use crate::sentinels::SavedBy;
use crate::server::{EMPTY_START_ID, Place};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Write {
        master: Address,
    },
    Receive {
        replica: Address,
    },
    SyncPartially {
        replica: Address,
    },
    SyncFully {
        replica: Address,
    },
    Restart {
        server: Address,
        from: Place,
    },
    /// Steps 1 and 2, in the next epoch.
    Elect {
        reads: Epoch,
    },
    Detach {
        leader: Epoch,
        server: Address,
    },
    Connect {
        leader: Epoch,
        server: Address,
    },
    /// Steps 4 and 5.
    Save {
        leader: Epoch,
        decision: Decision,
        by: SavedBy,
    },
    GiveRole {
        leader: Epoch,
        server: Address,
    },
}

pub fn list(protocol: &Protocol, fleet: &Fleet, actions: &mut Vec<Action>) {
    for (epoch, leader) in fleet.leaders() {
        if let Some(attempt) = leader.attempt() {
            of_attempt(protocol, fleet, epoch, attempt, actions);
        }
    }
    for (epoch, leader) in fleet.leaders() {
        late_orders(epoch, leader, actions);
    }
    if fleet.left.epochs > 0 {
        let readable = fleet.sentinels.readable();
        actions.extend(readable.map(|it| Action::Elect { reads: it.epoch }));
    }
    for server in addresses() {
        if fleet.server(server).is_master() && fleet.left.writes > 0 {
            actions.push(Action::Write { master: server });
        }
        replication(protocol, fleet, server, actions);
        if fleet.left.restarts > 0 {
            restarts(fleet, server, actions);
        }
    }
}

fn replication(protocol: &Protocol, fleet: &Fleet, replica: Address, actions: &mut Vec<Action>) {
    let server = fleet.server(replica);
    let source = server.source().map(|source| fleet.server(source));
    let Some(source) = source.filter(|source| source.feeds_replicas()) else {
        return;
    };
    if server.is_linked() && server.info.place.is_within(source.info.place) {
        actions.push(Action::Receive { replica });
    }
    let may_resume = server.info.vouches || !protocol.has(Step::FullSyncAfterRestart);
    if may_resume && source.has_backlog() && source.info.has_prefix(server.info.place) {
        actions.push(Action::SyncPartially { replica });
    }
    // Any link can break for longer than the backlog lasts.
    actions.push(Action::SyncFully { replica });
}

/// A snapshot may be of any data that any server has had.
fn restarts(fleet: &Fleet, server: Address, actions: &mut Vec<Action>) {
    for (id, stream) in fleet.streams() {
        let offsets = 0..=fleet.offset_after(stream);
        actions.extend(offsets.map(|offset| Action::Restart {
            server,
            from: Place { id, offset },
        }));
    }
    let empty = Place {
        id: EMPTY_START_ID,
        offset: 0,
    };
    actions.push(Action::Restart {
        server,
        from: empty,
    });
}

/// A leader may detach any servers and renew at any time: when it is wise to is no part of the argument.
fn of_attempt(
    protocol: &Protocol,
    fleet: &Fleet,
    leader: Epoch,
    attempt: &Attempt,
    actions: &mut Vec<Action>,
) {
    for server in addresses().filter(|&server| attempt.info(server).is_none()) {
        actions.push(Action::Detach { leader, server });
        if !protocol.has(Step::RolesOnlyForDetachedServers) {
            actions.push(Action::Connect { leader, server });
        }
    }
    let mut save = |decision| {
        if fleet.sentinels.majority_would_save(leader) {
            actions.push(Action::Save {
                leader,
                decision,
                by: SavedBy::Majority,
            });
        }
        // A renewal that a minority has saved offers later leaders nothing that they could not read before.
        if decision != Decision::Renew {
            actions.push(Action::Save {
                leader,
                decision,
                by: SavedBy::Minority,
            });
        }
    };
    save(Decision::Renew);
    for knows_new_id in [false, true] {
        if knows_new_id && !fleet.has_been_made(attempt.last.new_id) {
            continue;
        }
        let survey = attempt.survey(protocol, knows_new_id);
        for server in addresses() {
            let Some(info) = attempt.info(server) else {
                continue;
            };
            let is_fresh_start = server == attempt.last.master && survey.may_start_afresh();
            if is_fresh_start || survey.may_choose(info) {
                save(Decision::Choose {
                    server,
                    knows_new_id,
                });
            }
        }
    }
}

fn late_orders(epoch: Epoch, leader: &Leader, actions: &mut Vec<Action>) {
    if let Phase::GivingRoles { .. } = leader.phase {
        let connected = addresses().filter(|&server| leader.is_connected[usize::from(server)]);
        actions.extend(connected.map(|server| Action::GiveRole {
            leader: epoch,
            server,
        }));
    }
}
