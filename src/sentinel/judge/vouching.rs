//! What one server's report proves under `min-replicas-to-failover`: whether it can vouch for its data, and how much
//! of the appointed master's it holds.

use super::holding::INFO_AGE_ERROR;
use crate::config::{Appointment, End, RunId, Term};
use crate::sentinel::group::{ReplicationLink, Report, Server};

/// A place in the appointed master's data. More is greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Position {
    offset: u64,
    /// A master without a backlog takes writes while its offset stands still, and a new id after them.
    term: usize,
    has_ended: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Testimony<'a> {
    pub report: &'a Report,
    pub run_id: RunId,
    pub history: RunId,
    pub offset: u64,
    pub vouches: bool,
    /// `None` if it has copied from a master whose id no appointment lists.
    position: Option<Position>,
    /// It holds the appointed master's data at least up to here.
    least_offset: Option<u64>,
}

fn position_of(
    appointment: Option<&Appointment>,
    (history, offset): (RunId, u64),
) -> Option<Position> {
    let mut terms = appointment?.terms.iter().enumerate();
    let (term, &Term { end, .. }) = terms.find(|(_, term)| term.history == history)?;
    (end != End::Unknown).then_some(Position {
        offset: offset.min(end.offset().unwrap_or(offset)),
        term,
        has_ended: end != End::Open,
    })
}

pub fn gives_offsets(report: &Report) -> bool {
    report.run_id.is_some() && report.history.is_some() && report.stream_offset.is_some()
}

/// Whether its link to a master has been up, in this run and since it last was a master.
fn has_followed(report: &Report) -> bool {
    match report.upstream.as_ref().map(|it| it.link) {
        Some(ReplicationLink::Up) => true,
        // Redis 5 counts from 1970 if the link has never been up.
        Some(ReplicationLink::DownFor(span)) => report
            .uptime
            .is_some_and(|uptime| span <= uptime.saturating_add(INFO_AGE_ERROR)),
        _ => false,
    }
}

/// Whether it still has all that it ever confirmed.
pub fn vouches(appointment: Option<&Appointment>, server: &Server) -> bool {
    let report = server.report.as_ref();
    report.is_some_and(|report| shows_its_memory(appointment, report, server.has_been_in_sync))
}

/// A process starts without a backlog, and may drop it for a full sync, with or without its keys.
fn shows_its_memory(
    appointment: Option<&Appointment>,
    report: &Report,
    has_been_in_sync: bool,
) -> bool {
    let terms = || appointment.into_iter().flat_map(|it| &it.terms);
    let is_appointed = appointment.is_some_and(|it| Some(it.run_id) == report.run_id);
    let has_led = terms().any(|term| Some(term.master) == report.run_id);
    let has_synced = has_been_in_sync || has_followed(report) || has_led;
    let Some(backlog_start) = report.backlog_start else {
        return is_appointed || has_synced && report.has_keys();
    };
    // A master that starts from a snapshot has a backlog too, but a new id and nothing from before it.
    let was_promoted_by_hand = report
        .parent
        .is_some_and(|(_, branch)| backlog_start < branch);
    is_appointed
        || has_synced
        || was_promoted_by_hand
        || terms().any(|it| Some(it.history) == report.history)
}

/// The master before the appointed one drops its id and its parent once it has had no replica for
/// `repl-backlog-ttl`. It still holds its whole term.
fn end_of_last_term(appointment: Option<&Appointment>, run_id: RunId) -> Option<(RunId, u64)> {
    let terms = &appointment?.terms;
    let own = terms.iter().rfind(|term| term.master == run_id)?;
    let last_end = terms.iter().filter_map(|term| term.end.offset()).max();
    let end = own.end.offset().filter(|&end| Some(end) == last_end)?;
    Some((own.history, end))
}

impl<'a> Testimony<'a> {
    /// `None` while it loads, and for a server that gives no offsets. `is_copied` if another has the same id.
    pub fn of(
        appointment: Option<&Appointment>,
        server: &'a Server,
        is_copied: bool,
    ) -> Option<Self> {
        let report = server.report.as_ref().filter(|it| !it.loading)?;
        let run_id = report.run_id?;
        let history = report.history?;
        let offset = report.stream_offset?;
        let own = position_of(appointment, (history, offset));
        let at_branch = report
            .parent
            .and_then(|parent| position_of(appointment, parent));
        // No write was confirmed under an id of its own making that no leader has met and nobody has copied.
        let is_listed = appointment.is_some_and(|it| it.term(history).is_some());
        let is_alone = !is_listed && !has_followed(report) && !is_copied;
        let before_own_id = || match report.parent {
            Some(_) => at_branch,
            None => position_of(appointment, end_of_last_term(appointment, run_id)?),
        };
        let position = own.or_else(|| before_own_id().filter(|_| is_alone));
        let least = position.or(at_branch).map(|it| it.offset);
        Some(Self {
            report,
            run_id,
            history,
            offset,
            vouches: vouches(appointment, server),
            position,
            least_offset: least.or(has_followed(report).then_some(0)),
        })
    }

    /// Whether its id and offset can be trusted to stand for its data. They outlast a flush before a full sync.
    pub fn is_intact(&self) -> bool {
        self.vouches || self.report.backlog_start.is_some() || self.report.has_keys()
    }

    pub fn is_placed(&self) -> bool {
        self.position.is_some()
    }

    /// Whether the data of `other` is a prefix of its own.
    pub fn extends(&self, other: &Self) -> bool {
        let own = (self.history, self.offset);
        let mut places = [own].into_iter().chain(self.report.parent);
        places.any(|(history, offset)| history == other.history && offset >= other.offset)
    }

    /// Whether it has every confirmed write that `other` has.
    pub fn covers(&self, other: &Self) -> bool {
        let is_no_lower = |theirs: Position| match self.position {
            Some(own) => own >= theirs,
            None => theirs.has_ended && self.least_offset >= Some(theirs.offset),
        };
        self.extends(other) || other.position.is_some_and(is_no_lower)
    }

    /// The terms of an appointment of this server, in which its present id has that `end`. After a fresh start no
    /// earlier write is promised, so nothing needs to be left in doubt.
    pub fn next_terms(
        &self,
        last: Option<&Appointment>,
        end: End,
        is_fresh_start: bool,
    ) -> Vec<Term> {
        let shared = self.least_offset.unwrap_or(0);
        let is_certain = self.is_placed() || is_fresh_start;
        let next_end = |term: &Term| match term.end {
            _ if term.history == self.history => end,
            End::At(offset) if offset <= shared => term.end,
            End::At(_) | End::Open if is_certain => End::At(shared),
            _ => End::Unknown,
        };
        let earlier = last.into_iter().flat_map(|it| &it.terms);
        let earlier = earlier.map(|term| Term {
            end: next_end(term),
            ..*term
        });
        let own = Term {
            history: self.history,
            master: self.run_id,
            end,
        };
        let is_new = last.is_none_or(|it| it.term(self.history).is_none());
        earlier.chain(is_new.then_some(own)).collect()
    }
}
