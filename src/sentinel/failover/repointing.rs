//! The last step of a failover: making the other replicas follow the promoted one, a few at a time.

use std::time::Duration;

use super::{Chosen, Failover, Kind, Progress};
use crate::config::LogLevel;
use crate::sentinel::context::{Context, Instant, ServerId, millis};
use crate::sentinel::group::{Group, Report, Server};
use crate::sentinel::judge::{down_for_silence_at, may_be_promoted};
use crate::sentinel::orders::{may_take_a_role, order_to_follow};

/// Stock announces the switch once every replica is in sync, which can take minutes.
const SWITCH_PATIENCE: Duration = millis(200);

/// How far a replica has got in following the one that was promoted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repointing {
    Sent { at: Instant },
    Syncing,
    Done,
}

impl Failover {
    pub fn repointing(&self, replica: ServerId) -> Option<Repointing> {
        let entry = self.repointing.iter().find(|&&(id, _)| id == replica);
        entry.map(|&(_, repointing)| repointing)
    }

    pub(super) fn repoint(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        next: Chosen,
    ) -> Progress {
        let promoted = next.id;
        let since = next.since;
        let down_after = group.options().down_after;
        if self.has_switched(group) && group.master().down_since.is_some()
            || down_for_silence_at(&group.named_master().link, down_after)
                .is_some_and(|at| cx.wake_at(at).has_come())
        {
            self.stop_repointing(cx, group, "the new master is down");
            return Progress::Finish;
        }
        let mut replicas: Vec<_> = group.servers().skip(1).map(|server| server.id).collect();
        // It is a second master until it is told.
        replicas.sort_by_key(|&id| self.source.is_none_or(|source| source.id != id));
        replicas
            .iter()
            .for_each(|&id| _ = self.track(cx, group, id));
        let is_busy =
            |&&id: &&ServerId| self.is_awaited(cx, group, id) && self.repointing(id).is_some();
        let mut busy = replicas.iter().filter(is_busy).count();
        for &id in &replicas {
            if busy < group.options().parallel_syncs as usize
                && self.start_repointing(cx, group, id, "+slave-reconf-sent")
            {
                busy += 1;
            }
        }
        if cx
            .wake_at(since + group.options().failover_timeout)
            .has_come()
        {
            group.emit(cx, LogLevel::Warning, "+failover-end-for-timeout");
        } else if !self.has_demoted() || replicas.iter().any(|&id| self.is_awaited(cx, group, id)) {
            if promoted == group.master().id || !cx.wake_at(since + SWITCH_PATIENCE).has_come() {
                return Progress::Wait;
            }
            self.record.reach("switched", cx.now);
            // Asks the peers again: the switch voids the questions that are under way.
            cx.wake_at(cx.now + millis(1));
            return Progress::Switch(promoted);
        }
        group.emit(cx, LogLevel::Warning, "+failover-end");
        for id in replicas {
            self.start_repointing(cx, group, id, "+slave-reconf-sent-be");
        }
        Progress::Finish
    }

    /// Whether the failover waits for it. A second address of a server is not a second server.
    fn is_awaited(&self, cx: &Context, group: &Group, id: ServerId) -> bool {
        group.server(id).is_some_and(|server| {
            let is_it = |other: &Server| other.is_same_as(server);
            let first_entry = group
                .servers()
                .find(|other| is_it(other) && other.down_since.is_none());
            self.repointing(id) != Some(Repointing::Done)
                && (self.repointing(id).is_some() || may_take_a_role(group, server))
                && server.may_follow(cx.now)
                && !self.may_be_newer_master(group, server)
                && !is_it(group.named_master())
                && !group.server(self.old_master).is_some_and(is_it)
                && first_entry.is_some_and(|first| first.id == id)
        })
    }

    /// Whether another leader may have promoted it: since we were elected or told it to follow, or at any time if no
    /// peer voted for us. Such a server is left to repair, which asks first.
    fn may_be_newer_master(&self, group: &Group, server: &Server) -> bool {
        let has_not_followed = match self.repointing(server.id) {
            Some(Repointing::Sent { at }) => server.report_since(at).is_some(),
            _ => false,
        };
        let had_no_voters = self.kind == Kind::Forced || group.peers().is_empty();
        let is_unexplained = match self.source.filter(|source| source.id == server.id) {
            Some(source) => !source.is_undisturbed(group),
            None => had_no_voters || server.role_since > self.started,
        };
        (is_unexplained || has_not_followed) && may_be_promoted(group, server)
    }

    /// Only a report of the new master that is as recent as the replica's run id shows that they are two servers.
    fn may_be_told_to_follow(&self, cx: &mut Context, group: &mut Group, id: ServerId) -> bool {
        let since = group.server(id).map(|server| server.identified_at);
        self.is_awaited(cx, group, id)
            && since.is_some_and(|since| group.want_report(cx, group.named_master().id, since))
    }

    fn start_repointing(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        id: ServerId,
        event: &'static str,
    ) -> bool {
        let is_ready = |server: &Server| server.link.is_usable() && server.live_report().is_some();
        let is_told = self.repointing(id).is_none()
            && group.server(id).is_some_and(is_ready)
            && self.may_be_told_to_follow(cx, group, id);
        if is_told {
            group.reveal(cx, id);
            order_to_follow(cx, group, id, group.named_master().id);
            cx.wake_at(cx.now + cx.periods.repoint_timeout);
            self.note_repointing(cx, group, id, (Repointing::Sent { at: cx.now }, event));
        }
        is_told
    }

    fn note_repointing(
        &mut self,
        cx: &mut Context,
        group: &Group,
        id: ServerId,
        (next, event): (Repointing, &'static str),
    ) {
        self.repointing.retain(|&(other, _)| other != id);
        self.repointing.push((id, next));
        if let Some(server) = group.server(id) {
            group.emit_for(cx, LogLevel::Notice, event, server);
        }
    }

    fn track(&mut self, cx: &mut Context, group: &mut Group, id: ServerId) -> Option<()> {
        let server = group.server(id)?;
        while let Some(news) = self.repointing_news(cx, group, server) {
            self.note_repointing(cx, group, id, news);
        }
        self.repointing(id)
            .filter(|&repointing| repointing != Repointing::Done)?;
        let sent = server.role_changes.last_sent?;
        if server.live_report().is_some()
            && server
                .role_changes
                .retry_at()
                .is_some_and(|at| cx.wake_at(at).has_come())
            && self.may_be_told_to_follow(cx, group, id)
        {
            order_to_follow(cx, group, id, group.named_master().id);
        }
        group.poll_report(cx, id, sent);
        Some(())
    }

    fn repointing_news(
        &self,
        cx: &mut Context,
        group: &Group,
        server: &Server,
    ) -> Option<(Repointing, &'static str)> {
        let follows = group.follows(server, group.named_master(), &cx.names);
        let has_refused = server.role_changes.recent_refusal(cx.now).is_some();
        match self.repointing(server.id)? {
            Repointing::Sent { at } if follows && server.report_since(at).is_some() => {
                Some((Repointing::Syncing, "+slave-reconf-inprog"))
            }
            Repointing::Sent { at }
                if cx.wake_at(at + cx.periods.repoint_timeout).has_come() || has_refused =>
            {
                Some((Repointing::Done, "-slave-reconf-sent-timeout"))
            }
            Repointing::Sent { at }
                if server.has_reported(at) && !may_take_a_role(group, server) =>
            {
                Some((Repointing::Done, "-slave-reconf-sent-timeout"))
            }
            Repointing::Syncing if server.report.as_ref().is_some_and(Report::is_linked) => {
                Some((Repointing::Done, "+slave-reconf-done"))
            }
            _ => None,
        }
    }
}
