//! What an operator asks of one master.

use std::time::Duration;

use super::Master;
use crate::config::Address;
use crate::sentinel::context::{Context, Instant, millis};
use crate::sentinel::failover::{Failover, Kind};
use crate::sentinel::group::Group;
use crate::sentinel::judge::{
    ForgetError, ForgetTarget, SelectionCriteria, Unfit, best_replica, eligibility_when_named,
    find_dead, why_held,
};
use crate::sentinel::link::PeerLinks;
use crate::sentinel::maintenance::Inspection;

/// A request repeated this quickly is the same request, even if the first has finished.
const REPEATED_REQUEST_WINDOW: Duration = millis(50);
const FIRST_VERSION_TO_PAUSE_WRITES: (u8, u8) = (6, 2);

#[derive(Debug, PartialEq, Eq)]
pub enum FailoverError {
    NoSuchMaster,
    InProgress,
    NoGoodReplica,
    /// A coordinated failover needs a master that answers, and can pause its writes.
    CannotHandOver,
    /// `min-replicas-to-failover` forbids it, for this reason.
    Held(String),
    UnknownReplica,
    /// The replica that was named cannot take over. The reason prints as a clause: "its priority is 0".
    UnfitReplica(Unfit),
    CannotSave,
    /// A coordinated failover needs votes, which paused Sentinels do not give.
    Paused,
}

impl Master {
    pub fn request_failover(
        &mut self,
        cx: &mut Context,
        links: &PeerLinks,
        kind: Kind,
        to: Option<&Address>,
    ) -> Result<(), FailoverError> {
        let kind = match self.group.needs_appointments() {
            true => Kind::Coordinated,
            false => kind,
        };
        let is_repeated = |at: Instant| cx.now - at < REPEATED_REQUEST_WINDOW;
        // An election that too few Sentinels are left to decide must not keep the operator waiting.
        let gives_way = |failover: &Failover| {
            kind == Kind::Forced
                && failover.kind() == Kind::Automatic
                && failover.candidacy().is_some()
                && !self.group.can_reach_majority(links)
        };
        if !self.failover().is_none_or(gives_way)
            || self.failover_requested.is_some_and(is_repeated)
        {
            return Err(FailoverError::InProgress);
        }
        let group = &self.group;
        let criteria = SelectionCriteria::of(group, cx, Instant::ORIGIN);
        let find = |address| {
            group
                .server_at(address, &cx.names)
                .ok_or(FailoverError::UnknownReplica)
        };
        let named = to.map(find).transpose()?.map(|server| server.id);
        match named.map(|id| eligibility_when_named(&criteria, id)) {
            // Our last report may be from before it had reconnected. Selection reads it afresh.
            Some(Err(Unfit::NotReplicating)) if group.is_settling(cx.now) => {}
            Some(eligibility) => eligibility.map_err(FailoverError::UnfitReplica)?,
            None => _ = best_replica(&criteria, cx.now).ok_or(FailoverError::NoGoodReplica)?,
        }
        if let Some(why) = why_held(group, cx, |_| true) {
            return Err(FailoverError::Held(why));
        }
        if kind == Kind::Coordinated && cannot_hand_over(group) {
            return Err(FailoverError::CannotHandOver);
        }
        if kind == Kind::Coordinated && self.pause.is_on(cx.now) {
            return Err(FailoverError::Paused);
        }
        if cx.saving.error().is_some() {
            return Err(FailoverError::CannotSave);
        }
        group.note(cx, format_args!("failing over at an operator's request."));
        if self.failover.is_some() {
            self.stand_down(cx, "an operator has forced a failover");
        }
        self.failover_requested = Some(cx.now);
        self.start_failover(cx, kind, named);
        Ok(())
    }

    /// Resumes if `length` is `None`.
    pub fn set_pause(&mut self, cx: &mut Context, length: Option<Duration>, relay: bool) {
        self.pause.set(cx, &mut self.group, length, relay);
        if length.is_some() && self.failover().is_some_and(Failover::needs_quorum) {
            self.stand_down(cx, "failovers are paused");
        }
    }

    pub fn inspection(&self) -> &Inspection {
        &self.inspection
    }

    pub fn inspect(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.inspection.start(cx, &mut self.group, links);
    }

    pub fn forget(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        target: &ForgetTarget,
    ) -> Result<(), ForgetError> {
        let instance = match find_dead(&self.group, cx, links, target) {
            Ok(_) | Err(ForgetError::Alive) if self.failover.is_some() => {
                return Err(ForgetError::InProgress);
            }
            found => found?,
        };
        self.repair.forget(cx, &mut self.group, links, instance);
        Ok(())
    }

    pub fn reset(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.stand_down(cx, "the master was reset");
        match self.group.needs_appointments() {
            true => self.group.reset_with_care(cx, links),
            false => self.group.reset(cx, links),
        }
        self.repair.master_changed();
        self.election.settled_in(self.vote().epoch);
    }
}

/// Whether it is already known that the master could not be paused.
fn cannot_hand_over(group: &Group) -> bool {
    let master = group.master();
    let report = master.report_since(group.adopted());
    let is_too_old = |version| version < FIRST_VERSION_TO_PAUSE_WRITES;
    master.link.commands.is_failing()
        || master.listing.is_foreign()
        || report.is_some_and(|it| !it.is_master() || it.version.is_some_and(is_too_old))
}
