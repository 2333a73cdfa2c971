//! The step of a failover that chooses a replica: gathering the facts for the judgement, and acting on it.

use std::time::Duration;

use super::abort::Abort;
use super::context::Context;
use super::failover::{Kind, Progress};
use super::judge::belonging::Belonging;
use super::judge::selection::{Choice, best_replica, eligibility_when_named, objection};
use super::judge::{Group, MasterState, Member};
use super::master::{Master, dialect};
use super::report::Report;
use super::server::{Server, ServerId};
use super::time::{millis, seconds};
use super::{Instant, Unfit};
use crate::config::LogLevel;

const SHORTEST_PATIENCE: Duration = millis(250);
const LONGEST_PATIENCE: Duration = seconds(1);
/// `SENTINEL DEBUG` can shorten the periods below the pace at which reports come.
const SHORTEST_VALIDITY: Duration = seconds(2);

impl Master {
    /// Reports that were asked for before `reports_since` do not count.
    pub fn group(&self, cx: &Context, reports_since: Instant) -> Group<'_> {
        // In a ring the master is one more replica, and may hold the newest data.
        let candidates = self.servers().skip(usize::from(self.ring_since.is_none()));
        let member = |server| Member {
            report: self.fresh_report(cx, server, reports_since),
            follows_master: self.follows(server, &self.server, &cx.names),
            feeds_master: self
                .successor(cx)
                .is_some_and(|successor| successor.id == server.id),
            id: server.id,
            priority: server.priority,
            belonging: server.belonging,
            ready_since: server.ready_since,
            role_since: server.role_since,
            was_replica_at: server.was_replica_at,
        };
        let had_keys = |server: &Server| {
            !server.is_foreign() && server.report.as_ref().is_some_and(Report::has_keys)
        };
        Group {
            down_after: self.options.down_after,
            failover_timeout: self.options.failover_timeout,
            lineage: &self.lineage,
            master: self.state(cx),
            master_unseen_for: self.master_unseen_for(cx),
            had_keys: self.servers().any(had_keys),
            first_agreed: self.first_agreed,
            has_seen_an_attempt: self.restraint.has_seen_an_attempt,
            members: candidates.map(member).collect(),
        }
    }

    fn state(&self, cx: &Context) -> MasterState {
        let (server, link) = (&self.server, &self.server.link);
        let is_silent = server.down_since.is_some() || !link.is_responsive(cx.now);
        match (self.restart, link.silent_since.filter(|_| is_silent)) {
            (Some(restart), _) => MasterState::Restarted {
                until: restart.until,
            },
            _ if link.is_responsive(cx.now)
                && (server.upstream().is_some() || server.belonging == Belonging::Foreign) =>
            {
                MasterState::NotOurMaster
            }
            (None, Some(since)) => MasterState::Silent {
                since,
                refuses_dials: !link.commands.is_open()
                    && link.commands.refused_at() > since.max(self.redial.since),
            },
            (None, None) => MasterState::Serving,
        }
    }

    fn master_unseen_for(&self, cx: &Context) -> Option<Duration> {
        let by_peers = self.peers.iter().filter_map(|peer| {
            let status = peer.status.as_ref()?;
            Some(
                status
                    .master_silent_for?
                    .saturating_add(cx.now - status.asked),
            )
        });
        let own = self.last_intact.map(|seen| cx.now - seen);
        own.or_else(|| by_peers.min())
    }

    fn fresh_report<'a>(
        &self,
        cx: &Context,
        server: &'a Server,
        since: Instant,
    ) -> Result<&'a Report, Unfit> {
        let refuse_if =
            |condition: bool, reason: Unfit| if condition { Err(reason) } else { Ok(()) };
        let recently = cx.periods.ping.saturating_mul(5).max(SHORTEST_VALIDITY);
        let validity = if self.server.down_since.is_some() {
            recently
        } else {
            cx.periods.info.saturating_mul(3).max(recently)
        };
        let is_listed_replica = server.id != self.server.id;
        refuse_if(
            is_listed_replica && server.down_since.is_some(),
            Unfit::Down,
        )?;
        refuse_if(!server.link.is_usable(), Unfit::Disconnected)?;
        refuse_if(server.link.cannot_persist, Unfit::CannotPersist)?;
        refuse_if(
            cx.now - server.link.last_valid_reply.unwrap_or(server.link.created) > recently,
            Unfit::Silent,
        )?;
        let report = server
            .current_report()
            .filter(|report| report.requested >= since && cx.now - report.received <= validity)
            .ok_or(Unfit::NoRecentReport)?;
        refuse_if(
            is_listed_replica && server.is_same_as(&self.server),
            Unfit::IsTheMaster,
        )?;
        server
            .role_changes
            .recent_refusal(cx.now)
            .map_or(Ok(report), |words| Err(Unfit::Refuses(words.into())))
    }

    /// The choice that an election would lead to. Only offsets read after the master went silent count.
    pub fn prospect(&self, cx: &Context) -> Option<Choice> {
        let silent_since = self.server.link.silent_since.unwrap_or(Instant::ORIGIN);
        let since = silent_since.min(self.server.down_since.unwrap_or(Instant::ORIGIN));
        best_replica(&self.group(cx, since), cx.now)
    }

    pub fn fitness_when_named(&self, group: &Group, id: ServerId) -> Result<(), Unfit> {
        let member = group.members.iter().find(|member| member.id == id);
        let member = member.filter(|_| id != self.server.id);
        eligibility_when_named(group, member.ok_or(Unfit::IsTheMaster)?)
    }

    /// Reads every replica afresh, since an earlier leader may have been at work, and gives a slow one a moment.
    pub fn select(
        &mut self,
        cx: &mut Context,
        kind: Kind,
        named: Option<ServerId>,
        since: Instant,
    ) -> Progress {
        if !self.has_heard_replicas(cx, named, since) {
            return Progress::Wait;
        }
        let fallen_silent =
            (self.server.link.silent_since).filter(|_| self.server.down_since.is_some());
        let group = self.group(cx, fallen_silent.map_or(since, |silent| silent.min(since)));
        let chosen = match named {
            Some(id) => {
                (self.fitness_when_named(&group, id).ok()).map(|()| (id, "the operator named it"))
            }
            None => best_replica(&group, cx.now)
                .filter(|choice| choice.wait.is_none() || kind != Kind::Automatic)
                .map(|choice| (choice.replica, choice.reason)),
        };
        if let Some((id, why)) = chosen {
            return self.selected(cx, kind, id, why);
        }
        let reasons = self.objections(cx, &group, named);
        self.say(
            cx,
            LogLevel::Warning,
            format_args!("no replica can be promoted ({reasons})."),
        );
        Progress::Abort(Abort::NoGoodReplica(match named {
            Some(_) => format!("the named replica cannot take over ({reasons})"),
            None => "no replica qualifies".into(),
        }))
    }

    /// True also once those that are missing have had their time.
    fn has_heard_replicas(
        &mut self,
        cx: &mut Context,
        named: Option<ServerId>,
        since: Instant,
    ) -> bool {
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
        let usual = (self.options.down_after / 2).clamp(SHORTEST_PATIENCE, LONGEST_PATIENCE);
        let patience = self.servers().map(|server| server.link.patience());
        all_heard || cx.reached(since + patience.fold(usual, Duration::max))
    }

    fn objections(&self, cx: &Context, group: &Group, named: Option<ServerId>) -> String {
        let reason = |member: &Member| {
            let unfit = match named {
                Some(id) if id == member.id => self.fitness_when_named(group, id).err(),
                Some(_) => None,
                None => objection(group, member, cx.now),
            };
            Some(format!(
                "{}: {}",
                self.server_by_id(member.id)?.address(cx),
                unfit?
            ))
        };
        let reasons: Vec<_> = group.members.iter().filter_map(reason).collect();
        if reasons.is_empty() {
            "none is known".into()
        } else {
            reasons.join("; ")
        }
    }
}
