//! Pausing failovers, forgetting the dead, and inspecting a master for `DOCTOR`.

use std::time::Duration;

use super::NoSuchMaster;
use crate::sentinel::context::{Instant, SaveTicket};
use crate::sentinel::judge::{ForgetError, ForgetTarget};
use crate::sentinel::maintenance::MAX_PAUSE;
use crate::sentinel::master::Master;
use crate::sentinel::state::SentinelState;

/// How far the last `PAUSE` or `RESUME` has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RelayReport {
    /// The Sentinels that took the order, this one included.
    pub accepted: usize,
    pub known: usize,
    pub votes_needed: usize,
}

impl SentinelState {
    /// Pauses for `length`, at most `MAX_PAUSE`, or resumes if it is `None`. With `relay`, the order is passed on to
    /// the peers as `SENTINEL PAUSE name ms LOCAL` or `SENTINEL RESUME name LOCAL`, and `is_inquiring` holds meanwhile.
    pub fn pause(
        &mut self,
        now: Instant,
        name: &[u8],
        length: Option<Duration>,
        relay: bool,
    ) -> Result<(), NoSuchMaster> {
        let length = length.map(|length| length.min(MAX_PAUSE));
        self.with_named(now, name, |it, cx, _| it.set_pause(cx, length, relay))
            .ok_or(NoSuchMaster)
    }

    pub fn relay_report(&self, name: &[u8]) -> Option<RelayReport> {
        let group = self.masters.named(name)?.group();
        Some(RelayReport {
            accepted: 1 + group.count_peers(&self.peer_links, |peer| peer.took_relayed),
            known: 1 + group.peers().len(),
            votes_needed: group.votes_needed(),
        })
    }

    pub fn forget(
        &mut self,
        now: Instant,
        name: &[u8],
        target: &ForgetTarget,
    ) -> Result<SaveTicket, ForgetError> {
        let outcome = self.with_named(now, name, |master, cx, links| {
            master.forget(cx, links, target)?;
            Ok(cx.saving.request())
        });
        outcome.unwrap_or(Err(ForgetError::NoSuchMaster))
    }

    /// Starts an inspection, unless the last began within `max_age`. `is_inquiring` holds until it ends.
    pub fn inspect(&mut self, now: Instant, name: &[u8], max_age: Duration) {
        self.advance(now);
        let is_due = |master: &Master| master.inspection().is_due(now, max_age);
        if self.masters.named(name).is_some_and(is_due) {
            self.with_named(now, name, Master::inspect);
        }
    }

    /// Whether a reply about this master should still wait for servers or peers. It does not hold for long.
    pub fn is_inquiring(&self, name: &[u8]) -> bool {
        let master = self.masters.named(name);
        master.is_some_and(|it| it.pause().is_relaying() || it.inspection().is_running())
    }

    /// Rises each time `is_inquiring` may have turned false, so that a driver knows when to look again.
    pub fn inquiries_ended(&self) -> u64 {
        self.cx.inquiries_ended
    }
}
