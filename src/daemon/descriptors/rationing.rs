//! Which links get a descriptor when there are too few for all.
//!
//! Links to peers always do. Command links come next, and close a link for hellos if they must. Links for hellos
//! share the rest in turns, as each is needed now and then to discover a master's peers.

use std::time::Duration;

use rustc_hash::FxHashSet;

use crate::daemon::clock;
use crate::daemon::links::Links;
use crate::sentinel::{ConnectionId, Instant, Route, SentinelState};

/// Long enough to dial and to hear a round of hellos.
const TURN: Duration = Duration::from_secs(5);
/// Links for hellos leave this many free, so that each dial to a dead server does not close one of them.
pub const KEPT_FOR_DIALS: usize = 8;
const NO_DESCRIPTOR: &str = "the open-file limit leaves no descriptor for it";

#[derive(Default)]
pub struct Rationing {
    /// The links for hellos that have been served in this round.
    had_turn: FxHashSet<Route>,
    /// One that has not been served found no room in this turn.
    is_anyone_waiting: bool,
    turn_ends: Instant,
}

impl Rationing {
    /// Whether the connection may be dialled. If not, the core has been told.
    pub fn admit(
        &mut self,
        id: ConnectionId,
        room: usize,
        links: &mut Links,
        core: &mut SentinelState,
    ) -> bool {
        let is_admitted = match core.route(id) {
            Some(route) if route.is_for_hellos() => {
                self.admit_for_hellos(route, links.count() + KEPT_FOR_DIALS < room)
            }
            Some(route) => {
                shed_down_to(room.saturating_sub(1), links, core);
                links.count() < room || matches!(route, Route::Peer(_))
            }
            // The core has given it up already.
            None => return false,
        };
        if !is_admitted {
            core.handle_unreachable(clock::now(), id, NO_DESCRIPTOR);
        }
        is_admitted
    }

    fn admit_for_hellos(&mut self, route: Route, has_room: bool) -> bool {
        if self.had_turn.contains(&route) {
            return false;
        }
        self.is_anyone_waiting |= !has_room;
        has_room
    }

    /// Ends a turn that is over, and gives back what a smaller `room` no longer allows.
    pub fn review(&mut self, room: usize, links: &mut Links, core: &mut SentinelState) {
        shed_down_to(room, links, core);
        let now = clock::now();
        if now < self.turn_ends {
            return;
        }
        self.turn_ends = now + TURN;
        if std::mem::take(&mut self.is_anyone_waiting) {
            let served = open_for_hellos(links, core).map(|(_, route)| route);
            self.had_turn.extend(served);
            shed_down_to(0, links, core);
        } else {
            self.had_turn.clear();
        }
    }
}

/// Closes links for hellos until `room` links are left in all, or none for hellos.
fn shed_down_to(room: usize, links: &mut Links, core: &mut SentinelState) {
    let excess = links.count().saturating_sub(room);
    let chosen: Vec<_> = open_for_hellos(links, core).take(excess).collect();
    for (id, _) in chosen {
        links.close(id);
        core.handle_unreachable(clock::now(), id, NO_DESCRIPTOR);
    }
}

fn open_for_hellos(
    links: &Links,
    core: &SentinelState,
) -> impl Iterator<Item = (ConnectionId, Route)> {
    let routes = links.ids().filter_map(|id| Some((id, core.route(id)?)));
    routes.filter(|(_, route)| route.is_for_hellos())
}
