//! Choosing the replica to promote, and saying why the others were not.

use std::cmp::Reverse;
use std::fmt;
use std::time::Duration;

use super::Instant;
use super::abort::Abort;
use super::context::Context;
use super::failover::{Kind, Progress};
use super::lineage::{Lineage, Position};
use super::master::{Master, dialect};
use super::report::{ReplicationLink, Report};
use super::server::{Server, ServerId};
use super::time::{millis, seconds};
use crate::config::{LogLevel, RunId};

/// A replica whose link broke this many down-after periods before the master did is too far behind.
const STALE_AFTER_PERIODS: u32 = 10;
const SHORTEST_PATIENCE: Duration = millis(250);
const LONGEST_PATIENCE: Duration = seconds(1);
/// `SENTINEL DEBUG` can shorten the periods below the pace at which reports come.
const SHORTEST_VALIDITY: Duration = seconds(2);

/// Why a replica cannot be promoted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unfit {
    Down,
    Disconnected,
    Silent,
    NoRecentReport,
    PriorityZero,
    Loading,
    Stale(Duration),
    NeverSynced,
    CopiedTheLoss,
    NotReplicating,
    Foreign,
    IsTheMaster,
    Refuses(String),
}

impl fmt::Display for Unfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Down => write!(f, "it is down"),
            Self::Disconnected => write!(f, "it is disconnected"),
            Self::Silent => write!(f, "it has not answered PING lately"),
            Self::NoRecentReport => write!(f, "it has not answered INFO lately"),
            Self::PriorityZero => write!(f, "its priority is 0"),
            Self::Loading => write!(f, "it is still loading its data"),
            Self::Stale(span) => write!(
                f,
                "it lost the master {} s before the master was last seen",
                span.as_secs()
            ),
            Self::NeverSynced => write!(f, "it is empty and has never synced"),
            Self::CopiedTheLoss => write!(
                f,
                "it no longer holds the data from before the master's restart"
            ),
            Self::NotReplicating => write!(f, "it is not replicating from the master"),
            Self::Foreign => write!(f, "it belongs to another deployment"),
            Self::IsTheMaster => write!(f, "it is the master"),
            Self::Refuses(words) => write!(f, "it refuses to change its role: {words}"),
        }
    }
}

/// What every candidate is measured against.
pub(super) struct Standard {
    lineage: Lineage,
    /// How long ago the master was last seen with its data. `None` if staleness cannot be judged.
    master_unseen_for: Option<Duration>,
    /// Reports asked for before this do not count.
    reports_since: Instant,
}

/// Greater is better. The fields stand in the order in which they decide.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    already_promoted: bool,
    can_catch_up: bool,
    generation: Option<usize>,
    has_keys: bool,
    /// False if it has come back from an old snapshot: it has not synced since it started, and another holds more.
    is_intact: bool,
    /// Only where there is no master to have synced from, so that the data comes before the priority.
    ring_offset: u64,
    priority: Reverse<u32>,
    offset: u64,
    own_offset: u64,
    run_id: Option<Reverse<RunId>>,
}

impl Rank {
    fn advantage_over(&self, runner_up: Option<&Self>) -> &'static str {
        match runner_up {
            _ if self.already_promoted => "it was promoted already, and that only needs completing",
            None => "no other replica qualifies",
            Some(other) if self.can_catch_up != other.can_catch_up => {
                "it is in sync with the master"
            }
            Some(other)
                if (self.generation, self.has_keys) != (other.generation, other.has_keys) =>
            {
                "it holds the master's newest history"
            }
            Some(other) if self.is_intact != other.is_intact => {
                "the others have restarted with less data"
            }
            Some(other)
                if self.ring_offset == other.ring_offset && self.priority != other.priority =>
            {
                "it has the best priority"
            }
            Some(other) if (self.offset, self.own_offset) != (other.offset, other.own_offset) => {
                "it has the highest offset"
            }
            Some(_) => "it has the lowest run id among equals",
        }
    }
}

impl Master {
    pub fn has_candidate(&self, cx: &Context) -> bool {
        let standard = self.standard(
            cx,
            self.server
                .link
                .silent_since
                .filter(|_| self.server.down_since.is_some()),
        );
        self.candidates()
            .any(|server| self.fitness(cx, &standard, server).is_ok())
    }

    /// In a ring the master is one more replica, and may hold the newest data.
    fn candidates(&self) -> impl Iterator<Item = &Server> {
        self.servers().skip(usize::from(self.ring_since.is_none()))
    }

    pub fn standard(&self, cx: &Context, reports_since: Option<Instant>) -> Standard {
        let reports = || {
            self.candidates()
                .filter(|server| !server.foreign)
                .filter_map(Server::current_report)
        };
        let link_down_for = |report: &Report| match report.upstream.as_ref()?.link {
            ReplicationLink::Up => Some(Duration::ZERO),
            ReplicationLink::DownFor(span) => Some(span.saturating_add(cx.now - report.received)),
            ReplicationLink::NeverUp => None,
        };
        let mut lineage = self.lineage.clone();
        if reports().all(|report| lineage.position(report).is_none()) && self.restart.is_none() {
            // We never saw the master's history, so the replica that was with it last stands in.
            let freshness = |report: &&Report| {
                (
                    report.has_keys,
                    link_down_for(report).map(|span| Reverse(span.as_secs() / 2)),
                    report.offset,
                )
            };
            reports()
                .max_by_key(freshness)
                .into_iter()
                .filter(|report| report.has_keys || !self.lineage.had_keys)
                .for_each(|report| lineage.extend(report));
        }
        lineage.had_keys |= reports().any(|report| report.has_keys);
        // Once every server, the master too, is known to be empty, there is no data left to wait for.
        lineage.had_keys &= !self.servers().all(|server| {
            server.link.is_responsive(cx.now)
                && server
                    .current_report()
                    .is_some_and(|report| !report.has_keys && !report.loading)
        });
        let master_unseen_for = self
            .master_unseen_for(cx)
            .or_else(|| reports().filter_map(link_down_for).min());
        Standard {
            lineage,
            master_unseen_for: master_unseen_for.filter(|_| self.ring_since.is_none()),
            reports_since: reports_since.unwrap_or(Instant::ORIGIN),
        }
    }

    fn master_unseen_for(&self, cx: &Context) -> Option<Duration> {
        let own = match (self.restart, self.server.upstream()) {
            (Some(restart), _) => Some(restart.last_intact),
            (None, Some(_)) => return None,
            (None, None) => self.server.link.last_valid_reply,
        };
        let by_peers = self.peers.iter().filter_map(|peer| {
            let status = peer.status.as_ref()?;
            Some(
                status
                    .master_silent_for?
                    .saturating_add(cx.now - status.asked),
            )
        });
        own.map(|seen| cx.now - seen).or_else(|| by_peers.min())
    }

    /// The checks that hold even for a replica that an operator names.
    fn basic_fitness<'a>(
        &self,
        cx: &Context,
        standard: &Standard,
        server: &'a Server,
    ) -> Result<&'a Report, Unfit> {
        let refuse_if =
            |condition: bool, reason: Unfit| if condition { Err(reason) } else { Ok(()) };
        let recently = cx.periods.ping.saturating_mul(5).max(SHORTEST_VALIDITY);
        let validity = if self.server.down_since.is_some() {
            recently
        } else {
            cx.periods.info.saturating_mul(3).max(recently)
        };
        refuse_if(
            server.down_since.is_some() && server.id != self.server.id,
            Unfit::Down,
        )?;
        refuse_if(!server.link.is_usable(), Unfit::Disconnected)?;
        refuse_if(
            cx.now - server.link.last_valid_reply.unwrap_or(server.link.created) > recently,
            Unfit::Silent,
        )?;
        let is_fresh = |report: &&Report| {
            report.requested >= standard.reports_since && cx.now - report.received <= validity
        };
        let report = server
            .current_report()
            .filter(is_fresh)
            .ok_or(Unfit::NoRecentReport)?;
        refuse_if(
            server.id != self.server.id && server.is_same_as(&self.server),
            Unfit::IsTheMaster,
        )?;
        refuse_if(server.foreign, Unfit::Foreign)?;
        refuse_if(server.priority == 0, Unfit::PriorityZero)?;
        refuse_if(report.loading, Unfit::Loading)?;
        server
            .role_changes
            .recent_refusal(cx.now)
            .map_or(Ok(report), |words| Err(Unfit::Refuses(words.into())))
    }

    /// An operator may choose data that we would not, but not a replica that a living master cannot hand over to.
    pub fn fitness_when_named(
        &self,
        cx: &Context,
        standard: &Standard,
        server: &Server,
    ) -> Result<(), Unfit> {
        if server.id == self.server.id {
            return Err(Unfit::IsTheMaster);
        }
        let report = self.basic_fitness(cx, standard, server)?;
        if self.is_taking_writes(cx) && !report.is_linked() {
            Err(Unfit::NotReplicating)
        } else {
            Ok(())
        }
    }

    pub fn fitness<'a>(
        &self,
        cx: &Context,
        standard: &Standard,
        server: &'a Server,
    ) -> Result<&'a Report, Unfit> {
        let report = self.basic_fitness(cx, standard, server)?;
        if standard.lineage.position(report).is_none() {
            if self.restart.is_some_and(|restart| restart.lost_data) {
                return Err(Unfit::CopiedTheLoss);
            }
            if standard.lineage.had_keys && !report.has_keys && !report.is_linked() {
                return Err(Unfit::NeverSynced);
            }
        }
        if let Some(ReplicationLink::DownFor(span)) =
            report.upstream.as_ref().map(|upstream| upstream.link)
            && let Some(unseen_for) = standard.master_unseen_for
        {
            // INFO counts whole seconds, so it may overstate by one.
            let head_start = span
                .saturating_add(cx.now - report.received)
                .saturating_sub(unseen_for.saturating_add(seconds(1)));
            if head_start > self.options.down_after.saturating_mul(STALE_AFTER_PERIODS) {
                return Err(Unfit::Stale(head_start));
            }
        }
        Ok(report)
    }

    pub fn is_taking_writes(&self, cx: &Context) -> bool {
        self.server.down_since.is_none()
            && self.server.link.is_responsive(cx.now)
            && self.server.upstream().is_none()
    }

    /// The one to promote, and why.
    pub fn best_candidate(
        &self,
        cx: &Context,
        standard: &Standard,
    ) -> Option<(&Server, &'static str)> {
        let fit = || {
            self.candidates()
                .filter_map(|server| Some((server, self.fitness(cx, standard, server).ok()?)))
        };
        let furthest = fit()
            .filter_map(|(_, report)| standard.lineage.position(report))
            .max();
        let rank = |&(server, report): &(&Server, &Report)| {
            let position = standard.lineage.position(report);
            let offset = position.map_or(0, |position| position.offset);
            Rank {
                already_promoted: self.is_half_promoted(server, report, position, furthest),
                can_catch_up: self.is_taking_writes(cx) && report.is_linked(),
                generation: position.map(|position| position.generation),
                has_keys: position.is_some() || report.has_keys,
                is_intact: position == furthest
                    || report
                        .upstream
                        .as_ref()
                        .is_none_or(|upstream| upstream.link != ReplicationLink::NeverUp),
                ring_offset: self.ring_since.map_or(0, |_| offset),
                priority: Reverse(server.priority),
                offset,
                own_offset: report.offset,
                run_id: report.run_id.map(Reverse),
            }
        };
        let (best, best_rank) = fit()
            .map(|entry| (entry.0, rank(&entry)))
            .max_by(|a, b| a.1.cmp(&b.1))?;
        let runner_up = fit()
            .filter(|(server, _)| !server.is_same_as(best))
            .map(|entry| rank(&entry))
            .max();
        Some((best, best_rank.advantage_over(runner_up.as_ref())))
    }

    /// Whether an earlier leader promoted it and got no further. Clients may have been sent to it already. One that
    /// someone detached while the master was still at work is only an outdated copy.
    fn is_half_promoted(
        &self,
        server: &Server,
        report: &Report,
        position: Option<Position>,
        furthest: Option<Position>,
    ) -> bool {
        let Some((own, furthest)) = position.zip(furthest) else {
            return false;
        };
        let is_former_master = self
            .replicas
            .iter()
            .any(|replica| replica.server.id == server.id && replica.former_master);
        let outlived_master = self
            .server
            .link
            .last_valid_reply
            .is_none_or(|seen| seen <= server.role_since)
            || self.restart.is_some();
        report.is_master()
            && report.parent.is_some()
            && !is_former_master
            && own.generation == furthest.generation
            && (own == furthest || outlived_master && self.restraint.has_seen_an_attempt)
    }

    /// Reads every replica afresh, since an earlier leader may have been at work, and gives a slow one a moment.
    pub fn select(
        &mut self,
        cx: &mut Context,
        kind: Kind,
        named: Option<ServerId>,
        since: Instant,
    ) -> Progress {
        let (dialect, is_ring) = (dialect(&self.options), self.ring_since.is_some());
        let mut all_heard = !is_ring || self.server.want_report(cx, dialect, since);
        for server in self.replicas.iter_mut().map(|replica| &mut replica.server) {
            let is_heard =
                server.want_report(cx, dialect, since) && server.current_report().is_some();
            let is_awaited = server.down_since.is_none()
                && !server.link.commands.is_failing()
                && named.is_none_or(|id| id == server.id);
            all_heard &= is_heard || !is_awaited;
        }
        let patience = self
            .servers()
            .map(|server| server.link.patience())
            .max()
            .unwrap_or_default();
        if !all_heard
            && !cx.reached(
                since
                    + (self.options.down_after / 2)
                        .clamp(SHORTEST_PATIENCE, LONGEST_PATIENCE)
                        .max(patience),
            )
        {
            return Progress::Wait;
        }
        let fallen_silent = self
            .server
            .link
            .silent_since
            .filter(|_| self.server.down_since.is_some());
        let standard = self.standard(
            cx,
            Some(fallen_silent.map_or(since, |silent| silent.min(since))),
        );
        let chosen = match named.and_then(|id| self.server_by_id(id)) {
            Some(server) => self
                .fitness_when_named(cx, &standard, server)
                .ok()
                .map(|()| (server, "the operator named it")),
            None => self
                .best_candidate(cx, &standard)
                .filter(|_| named.is_none()),
        };
        match chosen.map(|(server, why)| (server.id, why)) {
            Some((id, why)) => self.selected(cx, kind, id, why),
            None => {
                self.explain_unfitness(cx, &standard, named);
                Progress::Abort(Abort::NoGoodReplica)
            }
        }
    }

    fn explain_unfitness(
        &mut self,
        cx: &mut Context,
        standard: &Standard,
        named: Option<ServerId>,
    ) {
        let reason = |server: &Server| match named {
            Some(id) => self
                .fitness_when_named(cx, standard, server)
                .err()
                .filter(|_| id == server.id),
            None => self.fitness(cx, standard, server).err(),
        };
        let reasons: Vec<_> = self
            .candidates()
            .filter_map(|server| Some(format!("{}: {}", server.address(cx), reason(server)?)))
            .collect();
        let reasons = if reasons.is_empty() {
            "none is known".into()
        } else {
            reasons.join("; ")
        };
        self.say(
            cx,
            LogLevel::Warning,
            format_args!("no replica can be promoted ({reasons})."),
        );
        if let Some(record) = self.record().filter(|_| named.is_some()) {
            record.note = Some(format!("the named replica cannot take over ({reasons})"));
        }
    }
}
