//! Step 4: which servers a leader may choose, and the ends that follow from its choice.

use crate::appointment::{Ends, Position};
use crate::protocol::{Protocol, Ranking, SERVERS, Step};
use crate::server::Info;
use crate::writes::Offset;

#[derive(Clone, Copy)]
enum Standing {
    At(Position),
    /// No end is known for its ID, so it may hold more than its parent shows.
    AtLeast(Position),
}

/// What a leader goes by.
pub struct Survey<'a> {
    pub protocol: &'a Protocol,
    pub ends: Ends,
    pub detached: &'a [Option<Info>; SERVERS],
}

impl Survey<'_> {
    pub fn may_choose(&self, candidate: &Info) -> bool {
        let counts_all = !self.protocol.has(Step::CountingOnlyServersThatVouch);
        let covered = self
            .infos()
            .filter(|other| other.vouches || counts_all)
            .filter(|other| self.holds_as_much(candidate, other));
        covered.count() >= self.protocol.m()
    }

    pub fn may_start_afresh(&self) -> bool {
        let restarted = self.infos().filter(|info| !info.vouches).count();
        if self.protocol.has(Step::RequiringMoreThanKRestarts) {
            restarted > self.protocol.k && self.infos().count() >= self.protocol.m()
        } else {
            restarted >= self.protocol.m()
        }
    }

    pub fn ends_after_choosing(&self, chosen: &Info) -> Ends {
        let mut ends = self.ends;
        match self.standing(chosen) {
            Standing::At(position) => ends.lower_to(position.offset),
            Standing::AtLeast(bound) => ends.make_unknown_above(bound.offset),
        }
        if !self.protocol.has(Step::KeepingIdsWithUnknownEnds) {
            ends.drop_unknown();
        }
        ends.end_at(chosen.place);
        ends
    }

    fn infos(&self) -> impl Iterator<Item = &Info> {
        self.detached.iter().flatten()
    }

    fn holds_as_much(&self, one: &Info, other: &Info) -> bool {
        if let Some(Step::Ends { instead }) = self.protocol.without {
            return rank(instead, one) >= rank(instead, other);
        }
        let (Standing::At(own) | Standing::AtLeast(own)) = self.standing(one);
        let is_no_lower = match self.standing(other) {
            Standing::At(its) if self.protocol.has(Step::BreakingTiesByTheLaterId) => own >= its,
            Standing::At(its) => own.offset >= its.offset,
            Standing::AtLeast(_) => false,
        };
        is_no_lower || one.has_prefix(other.place)
    }

    fn standing(&self, info: &Info) -> Standing {
        if let Some(position) = self.ends.position(info.place) {
            return Standing::At(position);
        }
        match info.parent.and_then(|parent| self.ends.position(parent)) {
            Some(position) if self.was_promoted_in_vain(info) => Standing::At(position),
            Some(position) => Standing::AtLeast(position),
            None => Standing::AtLeast(Position::default()),
        }
    }

    /// An ID under which a write was confirmed is listed by the next appointment, and by all after it.
    fn was_promoted_in_vain(&self, info: &Info) -> bool {
        let sharers = self.infos().filter(|it| it.place.id == info.place.id);
        info.made_its_id && !self.ends.lists(info.place.id) && sharers.count() == 1
    }
}

fn rank(ranking: Ranking, info: &Info) -> (u8, Offset) {
    match ranking {
        Ranking::OffsetAlone => (0, info.place.offset),
        Ranking::NewestIdThenOffset => (info.place.id, info.place.offset),
    }
}
