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
}

#[derive(Clone, Copy, Debug)]
pub struct Testimony<'a> {
    pub report: &'a Report,
    pub run_id: RunId,
    pub history: RunId,
    pub offset: u64,
    pub vouches: bool,
    /// Bounds on its position. They differ only if no appointment lists its id with an end that is known.
    at_least: Option<Position>,
    at_most: Option<Position>,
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

/// Where each term that has ended did so, of those that pass `test`.
fn ends(
    appointment: Option<&Appointment>,
    test: impl Fn(&Term) -> bool,
) -> impl Iterator<Item = Position> {
    let terms = appointment.into_iter().flat_map(|it| &it.terms);
    terms.enumerate().filter_map(move |(term, it)| {
        let offset = it.end.offset().filter(|_| test(it))?;
        Some(Position { offset, term })
    })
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
        // A former master drops its id and its parent once it has had no replica for `repl-backlog-ttl`.
        let as_former_master = ends(appointment, |term| term.master == run_id).max();
        let as_former_master = as_former_master.filter(|_| is_alone && report.parent.is_none());
        let after_fresh_start = ends(appointment, |term| term.end == End::At(0)).max();
        let at_least = own.or(at_branch).or(as_former_master);
        let at_most = match as_former_master {
            Some(_) => ends(appointment, |_| true).max(),
            None => own.or(at_branch.filter(|_| is_alone)),
        };
        Some(Self {
            report,
            run_id,
            history,
            offset,
            vouches: vouches(appointment, server),
            at_least: at_least.or(after_fresh_start.filter(|_| has_followed(report))),
            at_most,
        })
    }

    /// Whether its id and offset can be trusted to stand for its data. They outlast a flush before a full sync.
    pub fn is_intact(&self) -> bool {
        self.vouches || self.report.backlog_start.is_some() || self.report.has_keys()
    }

    pub fn is_placed(&self) -> bool {
        self.at_most.is_some() && self.at_least == self.at_most
    }

    /// Whether the data of `other` is a prefix of its own.
    pub fn extends(&self, other: &Self) -> bool {
        let own = (self.history, self.offset);
        let mut places = [own].into_iter().chain(self.report.parent);
        places.any(|(history, offset)| history == other.history && offset >= other.offset)
    }

    /// Whether it has every confirmed write that `other` has.
    pub fn covers(&self, other: &Self) -> bool {
        self.extends(other) || other.at_most.is_some() && self.at_least >= other.at_most
    }

    /// The terms of an appointment of this server, in which its present id has that `end`. After a fresh start no
    /// earlier write is promised, so nothing needs to be left in doubt.
    pub fn next_terms(
        &self,
        last: Option<&Appointment>,
        end: End,
        is_fresh_start: bool,
    ) -> Vec<Term> {
        let shared = self.at_least.map_or(0, |position| position.offset);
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
