//! What follows a stall of this process: nothing is done until everyone has been heard afresh.

use std::ops::Range;

use super::SentinelState;
use crate::sentinel::context::Instant;
use crate::sentinel::group::Group;
use crate::sentinel::link::{Link, PeerLink};
use crate::sentinel::master::Master;

impl SentinelState {
    pub(super) fn enter_tilt(&mut self, stall: &Range<Instant>) {
        // An order that was given before the stall must not go out after it.
        for connection in self.cx.wire.with_output() {
            self.handle_unreachable(self.cx.now, connection, "this Sentinel was stalled");
            self.cx.close(connection);
        }
        for id in self
            .masters
            .ids_where(|master| master.leading_in().is_some())
        {
            self.with_master(id, |master, cx, _| master.stalled(cx));
        }
        for slot in self.masters.iter_mut() {
            slot.master.group_mut().excuse(stall);
        }
        for (_, shared) in self.peer_links.iter_mut() {
            shared.link.excuse(stall, shared.shortest_down_after());
        }
    }

    pub(super) fn end_tilt_if_due(&mut self) {
        let Some(since) = self.cx.tilt.since() else {
            return;
        };
        let is_awaited =
            |link: &Link, down_after| link.is_behind(since) && self.cx.now < since + down_after;
        let awaits_server = |group: &Group| {
            group
                .servers()
                .any(|it| is_awaited(&it.link, group.options().down_after))
        };
        let awaits_peer =
            |shared: &PeerLink| is_awaited(&shared.link, shared.shortest_down_after());
        let is_all_heard = !self.peer_links.iter().any(awaits_peer)
            && !self.masters.iter().map(Master::group).any(awaits_server);
        if self.cx.end_tilt_if_due(is_all_heard) {
            for slot in self.masters.iter_mut() {
                slot.master.group_mut().forget_opinions();
            }
            self.wake_all();
        }
    }
}
