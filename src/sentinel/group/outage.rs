//! What has been concluded about who is down, and the events that tell of it.

use std::time::Duration;

use super::peer::Peer;
use super::server::{Report, Role};
use super::{Group, Replica};
use crate::config::{Epoch, LogLevel};
use crate::sentinel::context::{Context, Instant, seconds};
use crate::sentinel::link::{Link, PeerLinks};

const ANSWER_LIFE_IN_ASKS: u32 = 5;
/// From when the master takes writes again. A later failover would undo too many of them, and by default the
/// replicas copy the master after this long anyway.
const GUARD_WINDOW: Duration = seconds(5);

/// What is known about the master's trouble.
#[derive(Default)]
pub struct Outage {
    /// ODOWN.
    pub agreed_since: Option<Instant>,
    /// When a quorum first agreed in this outage. Neither a lapse of the quorum nor a reset starts it anew.
    pub first_agreed: Option<Instant>,
    /// When the master last answered as one, with its data.
    pub last_intact: Option<Instant>,
    /// When the master last got a fresh dial. What peers said of it before then is outdated too.
    pub redialled_at: Instant,
    /// Since when the master and its replicas have been following each other in a loop.
    pub loop_since: Option<Instant>,
    /// The master has a new run id, and its data has not been accepted yet.
    pub restart: Option<Restart>,
}

#[derive(Clone, Copy)]
pub struct Restart {
    pub noticed: Instant,
    pub until: Instant,
    pub lost_data: bool,
}

/// Records a verdict. Returns the name of the event if it is a change.
fn mark(since: &mut Option<Instant>, is_down: bool, now: Instant) -> Option<&'static str> {
    (since.is_some() != is_down).then(|| {
        *since = is_down.then_some(now);
        if is_down { "+sdown" } else { "-sdown" }
    })
}

impl Group {
    pub fn outage(&self) -> &Outage {
        &self.outage
    }

    pub fn note_signs_of_life(&mut self, cx: &Context) {
        let server = &self.server;
        let outage = &mut self.outage;
        let answered = server.link.last_valid_reply;
        if outage.restart.is_none()
            && server.role == Role::Master
            && !server.listing.is_left_alone(cx.now)
        {
            outage.last_intact = outage.last_intact.max(answered);
        }
        if server.down_since.is_none() && answered > outage.first_agreed {
            outage.first_agreed = None;
        }
    }

    /// Someone has our vote in `epoch` or has won it, or we have sent a promotion in it.
    pub fn note_attempt(&mut self, epoch: Epoch) {
        self.attempted_in = self.attempted_in.max(epoch);
    }

    /// Whether someone may have promoted a replica without getting as far as to announce it.
    pub fn has_seen_an_attempt(&self) -> bool {
        self.attempted_in > self.config_epoch
    }

    pub fn note_loop(&mut self, now: Instant, is_loop: bool) {
        let since = self.outage.loop_since.unwrap_or(now);
        self.outage.loop_since = (is_loop && self.server.role == Role::Replica).then_some(since);
    }

    pub fn redial_master(&mut self, cx: &mut Context) {
        self.outage.redialled_at = cx.now;
        self.server.link.redial(cx);
    }

    pub fn mark_master(&mut self, cx: &mut Context, is_down: bool) {
        if let Some(name) = mark(&mut self.server.down_since, is_down, cx.now) {
            self.server.script_kill_sent = false;
            self.peers.iter_mut().for_each(Peer::forget_answers);
            self.emit(cx, LogLevel::Warning, name);
        }
    }

    /// `down_at` says from when a replica or a peer is down.
    pub fn mark_others(
        &mut self,
        cx: &mut Context,
        links: &PeerLinks,
        down_at: impl Fn(&Link) -> Option<Instant>,
    ) {
        for at in 0..self.replicas.len() {
            let server = &mut self.replicas[at].server;
            let is_down = down_at(&server.link).is_some_and(|at| cx.wake_at(at).has_come());
            if let Some(name) = mark(&mut server.down_since, is_down, cx.now) {
                server.script_kill_sent = false;
                if !is_down {
                    server.returned_at = cx.now;
                }
                if server.listing.is_listed() {
                    self.emit_for(cx, LogLevel::Warning, name, &self.replicas[at].server);
                }
            }
        }
        for at in 0..self.peers.len() {
            let peer = &mut self.peers[at];
            let is_down =
                down_at(&links[peer.link].link).is_some_and(|at| cx.wake_at(at).has_come());
            if let Some(name) = mark(&mut peer.down_since, is_down, cx.now) {
                self.emit_for_peer(cx, links, LogLevel::Warning, name, &self.peers[at]);
            }
        }
    }

    pub fn expire_opinions(&mut self, cx: &mut Context) {
        let life = cx.periods.ask.saturating_mul(ANSWER_LIFE_IN_ASKS);
        for peer in &mut self.peers {
            peer.agrees_since
                .take_if(|&mut at| cx.wake_at(at + life).has_come());
        }
    }

    pub fn mark_agreement(&mut self, cx: &mut Context, agreeing: usize) {
        let quorum = self.options.quorum as usize;
        let is_down = agreeing > 0 && agreeing >= quorum;
        if is_down {
            self.outage.first_agreed.get_or_insert(cx.now);
        }
        match mark(&mut self.outage.agreed_since, is_down, cx.now) {
            Some(_) if is_down => {
                let count = format_args!("#quorum {agreeing}/{quorum}");
                self.emit_with(cx, LogLevel::Warning, "+odown", count);
            }
            Some(_) => self.emit(cx, LogLevel::Warning, "-odown"),
            None => {}
        }
    }

    /// A wait that began anew with every return would never end for a replica that keeps stalling.
    pub fn note_returns(&mut self, is_late: impl Fn(Instant) -> bool) {
        let wait = self.retry_period();
        for Replica { server, .. } in &mut self.replicas {
            if !is_late(server.ready_since) || server.returned_at >= server.ready_since + wait {
                server.ready_since = server.returned_at;
            }
        }
    }

    pub fn has_lost_data(&self) -> bool {
        self.outage.restart.is_some_and(|restart| restart.lost_data)
    }

    /// The master has a new run id. `previous` is the last report of its earlier run.
    pub(super) fn note_restart(&mut self, now: Instant, previous: &Report) {
        // One last seen as a replica may have restarted before its promotion, which took nothing from it.
        let may_have_lost = |report: &&Report| {
            // One that starts as a replica of nowhere feeds nobody, and is replaced anyway.
            let is_harmless = self.needs_appointments() && report.is_detached();
            self.options.restart_guard
                && !is_harmless
                && (previous.is_master() || report.is_empty())
        };
        if let Some(report) = self.server.report.as_ref().filter(may_have_lost) {
            let age = report.uptime.filter(|_| !report.loading);
            self.outage.restart = Some(Restart {
                noticed: now,
                until: now + GUARD_WINDOW.saturating_sub(age.unwrap_or_default()),
                lost_data: self.has_lost_data(),
            });
        }
    }

    pub fn note_still_loading(&mut self, now: Instant) {
        if let Some(restart) = &mut self.outage.restart {
            restart.until = now + GUARD_WINDOW;
        }
    }

    pub fn mark_data_lost(&mut self, cx: &mut Context) {
        if let Some(restart) = &mut self.outage.restart {
            restart.lost_data = true;
            self.emit(cx, LogLevel::Warning, "+restart-guard");
        }
    }

    pub fn accept_restart(&mut self, cx: &mut Context, why: &str) {
        let master = self.server.address(cx);
        let text = format_args!(
            "{master} has restarted, and stays the master with the data that it has: {why}."
        );
        if self.has_lost_data() {
            self.emit(cx, LogLevel::Warning, "-restart-guard");
            self.warn(cx, text);
        } else {
            self.note(cx, text);
        }
        self.outage.restart = None;
        self.learn_from_master(cx);
    }
}
