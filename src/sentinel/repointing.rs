//! The last step of a failover: making the other replicas follow the promoted one, a few at a time.

use std::time::Duration;

use super::Instant;
use super::context::Context;
use super::demotion::Demotion;
use super::failover::{Kind, Progress, Step};
use super::judge::roles::SecondMaster;
use super::master::{Master, dialect};
use super::peer_links::PeerLinks;
use super::replica::{Replica, Repointing};
use super::server::ServerId;
use super::time::millis;
use crate::config::LogLevel;

/// Stock announces the switch once every replica is in sync, which can take minutes.
const SWITCH_PATIENCE: Duration = millis(200);

impl Master {
    pub fn repoint(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        promoted: ServerId,
        since: Instant,
        demotion: Demotion,
    ) -> Progress {
        self.announce_to_peers(cx, links);
        let next = self.demote_old_master(cx, links, demotion);
        if next != demotion {
            return Progress::Next(Step::Repointing {
                replica: promoted,
                since,
                demotion: next,
            });
        }
        let link = &self.current().link;
        if self.has_switched() && self.server.down_since.is_some()
            || link
                .silent_since
                .is_some_and(|silent| cx.reached(silent + self.options.down_after))
        {
            self.say(
                cx,
                LogLevel::Warning,
                format_args!("repointing no more replicas: the new master is down."),
            );
            self.emit(cx, LogLevel::Warning, "+failover-end");
            return Progress::Finish;
        }
        (0..self.replicas.len()).for_each(|at| self.track_repointing(cx, at));
        let is_busy =
            |replica: &&Replica| self.is_awaited(cx, replica) && replica.repointing.is_some();
        let mut busy = self.replicas.iter().filter(is_busy).count();
        for at in 0..self.replicas.len() {
            if busy < self.options.parallel_syncs as usize
                && self.start_repointing(cx, at, "+slave-reconf-sent")
            {
                busy += 1;
            }
        }
        let timed_out = cx.reached(since + self.options.failover_timeout);
        if !timed_out
            && (demotion != Demotion::Over
                || self
                    .replicas
                    .iter()
                    .any(|replica| self.is_awaited(cx, replica)))
        {
            if promoted != self.server.id && cx.reached(since + SWITCH_PATIENCE) {
                self.record()
                    .into_iter()
                    .for_each(|record| record.reach("switched", cx.now));
                self.switch_to(cx, promoted);
                // Asks the peers again: the switch has voided the questions that were under way.
                cx.reached(cx.now + millis(1));
            }
            return Progress::Wait;
        }
        if timed_out {
            self.emit(cx, LogLevel::Warning, "+failover-end-for-timeout");
        }
        self.emit(cx, LogLevel::Warning, "+failover-end");
        for at in 0..self.replicas.len() {
            self.start_repointing(cx, at, "+slave-reconf-sent-be");
        }
        Progress::Finish
    }

    /// Whether the failover waits for it. A second address of a server is not a second server.
    fn is_awaited(&self, cx: &Context, replica: &Replica) -> bool {
        let server = &replica.server;
        let first_entry = self
            .servers()
            .find(|other| other.is_same_as(server) && other.down_since.is_none());
        let old_master = self
            .failover
            .as_ref()
            .and_then(|failover| self.server_by_id(failover.old_master));
        replica.repointing != Some(Repointing::Done)
            && server.may_follow(cx.now)
            && !self.may_be_newer_master(replica)
            && !server.is_same_as(self.current())
            && !old_master.is_some_and(|old_master| server.is_same_as(old_master))
            && first_entry.is_some_and(|first| first.id == server.id)
    }

    /// Whether another leader may have promoted it: since we were elected or told it to follow, or at any time if no
    /// peer voted for us.
    /// Such a server is left to repair, which asks first.
    fn may_be_newer_master(&self, replica: &Replica) -> bool {
        let may_have_missed_it = self.failover.as_ref().is_some_and(|failover| {
            failover.kind == Kind::Forced
                || self.peers.is_empty()
                || matches!(replica.repointing, Some(Repointing::Sent { at }) if replica.server.report_since(at).is_some())
                || replica.server.role_since > failover.started
        });
        may_have_missed_it && self.second_master(replica) == Some(SecondMaster::MayBePromoted)
    }

    /// Only a report of the new master that is as recent as the replica's run id shows that they are two servers.
    fn may_be_told_to_follow(&mut self, cx: &mut Context, at: usize) -> bool {
        let (since, promoted) = (self.replicas[at].server.identified_at, self.current().id);
        self.is_awaited(cx, &self.replicas[at])
            && self
                .server_and_options(promoted)
                .is_some_and(|(server, options)| server.want_report(cx, dialect(options), since))
    }

    fn start_repointing(&mut self, cx: &mut Context, at: usize, event: &'static str) -> bool {
        let replica = &self.replicas[at];
        let is_ready = replica.repointing.is_none()
            && replica.server.link.is_usable()
            && replica.server.current_report().is_some();
        if !is_ready || !self.may_be_told_to_follow(cx, at) {
            return false;
        }
        let new_master = self.current().address(cx);
        self.reveal(cx, self.replicas[at].server.id);
        let replica = &mut self.replicas[at];
        replica
            .server
            .change_role(cx, dialect(&self.options), Some(&new_master));
        replica.repointing = Some(Repointing::Sent { at: cx.now });
        cx.reached(cx.now + cx.periods.repoint_timeout);
        self.emit_for(cx, LogLevel::Notice, event, &self.replicas[at].server);
        true
    }

    fn track_repointing(&mut self, cx: &mut Context, at: usize) {
        while let Some((next, event)) = self.repointing_news(cx, &self.replicas[at]) {
            self.replicas[at].repointing = Some(next);
            self.emit_for(cx, LogLevel::Notice, event, &self.replicas[at].server);
        }
        let Replica {
            server, repointing, ..
        } = &self.replicas[at];
        let (Some(Repointing::Sent { .. } | Repointing::Syncing), Some(sent)) =
            (*repointing, server.role_changes.last_sent)
        else {
            return;
        };
        let is_retried = server.current_report().is_some()
            && server.role_changes.wants_retry(cx)
            && self.may_be_told_to_follow(cx, at);
        let new_master = self.current().address(cx);
        let server = &mut self.replicas[at].server;
        if is_retried {
            server.change_role(cx, dialect(&self.options), Some(&new_master));
        }
        server.poll_report(cx, dialect(&self.options), sent);
    }

    fn repointing_news(
        &self,
        cx: &mut Context,
        replica: &Replica,
    ) -> Option<(Repointing, &'static str)> {
        let server = &replica.server;
        let follows = self.follows(server, self.current(), &cx.names);
        match replica.repointing? {
            Repointing::Sent { at } if follows && server.report_since(at).is_some() => {
                Some((Repointing::Syncing, "+slave-reconf-inprog"))
            }
            Repointing::Sent { at }
                if cx.reached(at + cx.periods.repoint_timeout)
                    || server.role_changes.recent_refusal(cx.now).is_some() =>
            {
                Some((Repointing::Done, "-slave-reconf-sent-timeout"))
            }
            Repointing::Syncing
                if server
                    .upstream()
                    .is_some_and(|upstream| upstream.link.is_up()) =>
            {
                Some((Repointing::Done, "+slave-reconf-done"))
            }
            _ => None,
        }
    }
}
