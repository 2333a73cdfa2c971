//! The facts by which the replicas of one master are compared.

use std::time::Duration;

use super::down::{agreed_as_by_stock, swapped_with};
use super::selection::{Choice, Unfit, best_replica};
use crate::sentinel::context::{Context, Instant, ServerId, seconds};
use crate::sentinel::group::{Belonging, Group, Lineage, Report, Restart, Server};

/// `SENTINEL DEBUG` can shorten the periods below the pace at which reports come.
const SHORTEST_VALIDITY: Duration = seconds(2);

pub struct SelectionCriteria<'a> {
    pub down_after: Duration,
    pub failover_timeout: Duration,
    pub lineage: &'a Lineage,
    pub master: MasterState,
    /// How long ago the master last answered with its data, to us or else to a peer.
    pub master_unseen_for: Option<Duration>,
    /// Some server had keys when it last reported.
    pub had_keys: bool,
    /// When a quorum first agreed that the master is down, in this outage.
    pub first_agreed: Option<Instant>,
    /// Someone may have promoted a replica without getting as far as to announce it.
    pub has_seen_an_attempt: bool,
    pub members: Vec<Member<'a>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MasterState {
    Serving,
    /// Its writes are paused: for a handover, or by itself.
    Paused,
    Silent {
        since: Instant,
        /// Its host answers, and nothing listens there.
        refuses_dials: bool,
    },
    /// It has a new run id, and its data is accepted by `until` at the latest.
    Restarted {
        until: Instant,
    },
    /// It answers, but as a replica or as a server of another deployment.
    NotOurMaster,
}

impl MasterState {
    pub fn answers_as_master(self) -> bool {
        matches!(self, Self::Serving | Self::Paused)
    }
}

/// A server that might be promoted.
pub struct Member<'a> {
    pub id: ServerId,
    /// Its fresh report, or why it cannot be given an order.
    pub report: Result<&'a Report, Unfit>,
    /// Its last two reports give different offsets.
    pub has_moved: bool,
    /// It has yet to say what it holds now that the master is down, and gets until then.
    pub awaited_until: Option<Instant>,
    pub is_the_master: bool,
    pub priority: u32,
    pub follows_master: bool,
    /// The roles have been swapped: it is a master, and ours is in sync with it.
    pub feeds_master: bool,
    pub belonging: Belonging,
    /// When it turned up, with its data loaded.
    pub ready_since: Instant,
    pub role_since: Instant,
    /// When this process was last asked, and said that it is a replica.
    pub was_replica_at: Option<Instant>,
}

impl<'a> SelectionCriteria<'a> {
    /// Reports that were asked for before `reports_since` do not count.
    pub fn of(group: &'a Group, cx: &Context, reports_since: Instant) -> Self {
        let outage = group.outage();
        let swapped_with = swapped_with(group, cx);
        // In a loop the master is one more replica, and may hold the newest data.
        let candidates = group.servers().skip(outage.loop_since.is_none().into());
        let member = |server| Member {
            report: fresh_report(group, cx, server, reports_since),
            has_moved: server.has_moved,
            awaited_until: awaited_until(group, server, reports_since),
            follows_master: group.follows(server, group.master(), &cx.names),
            feeds_master: swapped_with.is_some_and(|swapped_with| swapped_with.id == server.id),
            id: server.id,
            is_the_master: server.id == group.master().id,
            priority: server.priority,
            belonging: server.listing.belonging(),
            ready_since: server.ready_since,
            role_since: server.role_since,
            was_replica_at: server.was_replica_at,
        };
        let had_keys = |server: &Server| {
            !server.listing.is_foreign() && server.report.as_ref().is_some_and(Report::has_keys)
        };
        Self {
            down_after: group.options().down_after,
            failover_timeout: group.options().failover_timeout,
            lineage: group.lineage(),
            master: master_state(group, cx.now),
            master_unseen_for: master_unseen_for(group, cx.now),
            had_keys: group.servers().any(had_keys),
            first_agreed: agreed_as_by_stock(group),
            has_seen_an_attempt: group.has_seen_an_attempt(),
            members: candidates.map(member).collect(),
        }
    }

    pub(super) fn member(&self, id: ServerId) -> Option<&Member<'a>> {
        self.members.iter().find(|member| member.id == id)
    }

    pub(super) fn reports(&self) -> impl Iterator<Item = &'a Report> {
        (self.members.iter())
            .filter(|member| member.belonging != Belonging::Foreign)
            .filter_map(|member| member.report.as_ref().ok().copied())
    }
}

/// The choice that an election would lead to. Only offsets read after the master went silent count.
pub fn prospect(group: &Group, cx: &Context) -> Option<Choice> {
    let master = group.master();
    let since = master.link.silent_since.min(master.down_since);
    let criteria = SelectionCriteria::of(group, cx, since.unwrap_or(Instant::ORIGIN));
    best_replica(&criteria, cx.now)
}

/// A replica that is busy may hold the most, so it is waited for until it answers, is down or takes no connection.
fn awaited_until(group: &Group, server: &Server, reports_since: Instant) -> Option<Instant> {
    let master_down = group.master().down_since?;
    let link = &server.link;
    let is_final = |report: &Report| {
        report.requested >= master_down || report.requested >= reports_since && !report.is_linked()
    };
    let has_answered = server.live_report().is_some_and(is_final);
    let is_gone = server.down_since.is_some() || link.commands.is_failing();
    let asked = link.silent_since.or(link.commands.oldest_pending())?;
    let until = asked.min(master_down) + group.options().down_after;
    (!has_answered && !is_gone).then_some(until)
}

fn master_state(group: &Group, now: Instant) -> MasterState {
    let server = group.master();
    let outage = group.outage();
    let link = &server.link;
    let answers = server.link.is_responsive(now);
    let is_silent = server.down_since.is_some() || !answers;
    let is_another = server.upstream().is_some() || server.listing.is_foreign();
    match (outage.restart, link.silent_since.filter(|_| is_silent)) {
        (Some(Restart { until, .. }), _) => MasterState::Restarted { until },
        _ if answers && is_another => MasterState::NotOurMaster,
        (None, Some(since)) => MasterState::Silent {
            since,
            refuses_dials: !link.commands.is_open()
                && link.commands.refused_at() > since.max(outage.redialled_at),
        },
        (None, None) if server.holds_up_writes_since.is_some() => MasterState::Paused,
        (None, None) => MasterState::Serving,
    }
}

fn master_unseen_for(group: &Group, now: Instant) -> Option<Duration> {
    let by_peers = group.peers().iter().filter_map(|peer| {
        let status = peer.status.as_ref()?;
        Some(status.master_silent_for?.saturating_add(now - status.asked))
    });
    let own = group.outage().last_intact.map(|seen| now - seen);
    own.or_else(|| by_peers.min())
}

fn fresh_report<'a>(
    group: &Group,
    cx: &Context,
    server: &'a Server,
    since: Instant,
) -> Result<&'a Report, Unfit> {
    let master = group.master();
    let link = &server.link;
    let recently = cx.periods.ping.saturating_mul(5).max(SHORTEST_VALIDITY);
    let validity = match master.down_since {
        Some(_) => recently,
        None => cx.periods.info.saturating_mul(3).max(recently),
    };
    let is_valid = |it: &&Report| it.requested >= since && cx.now - it.received <= validity;
    let is_replica = server.id != master.id;
    let refusal = server.role_changes.recent_refusal(cx.now);
    Err(match (server.live_report().filter(is_valid), refusal) {
        _ if is_replica && server.down_since.is_some() => Unfit::Down,
        _ if !link.is_usable() => Unfit::Disconnected,
        _ if link.cannot_persist => Unfit::CannotPersist,
        _ if cx.now - link.last_valid_reply.unwrap_or(link.created) > recently => Unfit::Silent,
        (None, _) => Unfit::NoRecentReport,
        _ if is_replica && server.is_same_as(master) => Unfit::IsTheMaster,
        (_, Some(words)) => Unfit::Refuses(words.into()),
        (Some(report), None) => return Ok(report),
    })
}
