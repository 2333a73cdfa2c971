//! What a server has made of our last order to change its role, and which parts of it it refuses.

use std::time::Duration;

use super::{Report, Server};
use crate::config::LogLevel;
use crate::resp::Frame;
use crate::sentinel::context::{Context, Instant, millis, seconds};
use crate::sentinel::link::{Part, error_of, is_passing, quoted};

/// After this, a refused part is tried again: the server's settings may have been mended.
const REFUSALS_LAST: Duration = seconds(10);
const BUSY_PAUSE: Duration = millis(100);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum OrderState {
    #[default]
    NotOrdered,
    Pending,
    Done,
    /// It may not have been carried out, and is worth sending again from then on.
    Retry(Instant),
    /// The server will not change its role, for this reason.
    Refused(String),
}

/// How far a server has got towards taking a role under `min-replicas-to-failover`, on this very connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Detachment {
    #[default]
    None,
    Ordered,
    Confirmed,
    /// A majority has saved our appointment since.
    Cleared,
}

#[derive(Default)]
pub struct RoleChanges {
    pub state: OrderState,
    pub detachment: Detachment,
    pub last_sent: Option<Instant>,
    /// When we last told it to follow while it was a master.
    pub demoted_at: Option<Instant>,
    refused: Vec<Part>,
    refused_at: Instant,
    lacks_config_file: bool,
    /// What the replies to the pending order have shown so far.
    progress: Progress,
}

#[derive(Default)]
struct Progress {
    followed: bool,
    busy: bool,
    newly_refused: bool,
    last_error: String,
}

impl RoleChanges {
    /// A server answers in order, so a report that arrives after the order's last reply was made after the order.
    pub fn note_report(&mut self, report: &Report) {
        self.detachment = match self.detachment {
            Detachment::Ordered if self.state != OrderState::Done => Detachment::Ordered,
            _ if !report.is_detached() => Detachment::None,
            Detachment::Ordered => Detachment::Confirmed,
            unchanged => unchanged,
        };
    }

    pub fn connection_lost(&mut self) {
        self.detachment = Detachment::None;
        if self.state == OrderState::Pending {
            self.state = OrderState::Retry(Instant::ORIGIN);
        }
    }

    pub fn retry_at(&self) -> Option<Instant> {
        match self.state {
            OrderState::Retry(at) => Some(at),
            _ => None,
        }
    }

    /// Why it would not change its role a moment ago.
    pub fn recent_refusal(&self, now: Instant) -> Option<&str> {
        match &self.state {
            OrderState::Refused(cause) if now - self.refused_at < REFUSALS_LAST => Some(cause),
            _ => None,
        }
    }

    pub fn allows(&self, part: Part) -> bool {
        !self.refused.contains(&part)
    }
}

fn lacks_config_file(error: &str) -> bool {
    error.contains("without a config file")
}

impl Server {
    pub fn note_order(&mut self, now: Instant, is_to_follow: bool) {
        let is_demotion = is_to_follow && self.upstream().is_none();
        let changes = &mut self.role_changes;
        if is_demotion {
            changes.demoted_at = Some(now);
        }
        if now - changes.refused_at >= REFUSALS_LAST {
            changes.refused.clear();
        }
        changes.state = OrderState::Pending;
        changes.progress = Progress::default();
        changes.last_sent = Some(now);
    }

    pub fn role_change_answered(&mut self, cx: &mut Context, part: Part, reply: &Frame) {
        match (part, error_of(reply), reply) {
            (Part::Commit, None, Frame::Array(results)) => self.transaction_ran(cx, results),
            (Part::Follow | Part::FollowByNewName, None, Frame::SimpleString(status)) => {
                self.role_changes.progress.followed = status.starts_with(b"OK");
            }
            (Part::End, ..) | (_, None, _) => {}
            (_, Some(error), _) if is_passing(error) => self.role_changes.progress.busy = true,
            (Part::Commit, Some(_), _)
                if self.role_changes.progress.newly_refused || self.role_changes.progress.busy => {}
            // Over maxmemory, Redis 7.0 queues nothing in a transaction, though it would run each command alone.
            (_, Some(error), _) if error.starts_with("OOM") => {
                self.part_refused(cx, Part::Begin, error)
            }
            (Part::Rewrite, Some(error), _) if lacks_config_file(error) => {
                self.note_missing_config_file(cx)
            }
            (_, Some(error), _) => self.part_refused(cx, part, error),
        }
        if matches!(part, Part::Commit | Part::End) {
            self.order_ended(cx);
        }
        let is_left_in_transaction = part == Part::Commit
            && error_of(reply).is_some_and(|error| error.starts_with("ERR unknown"));
        if is_left_in_transaction && self.role_changes.allows(Part::Begin) {
            self.link.close(cx);
        }
    }

    fn transaction_ran(&mut self, cx: &mut Context, results: &[Frame]) {
        let progress = &mut self.role_changes.progress;
        match results.first().map(error_of) {
            Some(None) => progress.followed = true,
            failure => progress.last_error = quoted(failure.flatten().unwrap_or("an empty reply")),
        }
        let followed = progress.followed;
        let mut errors = results
            .iter()
            .skip(1)
            .filter_map(error_of)
            .filter(|_| followed);
        if errors.clone().any(lacks_config_file) {
            self.note_missing_config_file(cx);
        }
        if let Some(error) = errors.find(|error| !lacks_config_file(error)) {
            let text = "has taken its new role, but CONFIG REWRITE or CLIENT KILL failed";
            self.log(cx, LogLevel::Warning, &format!("{text}: {}", quoted(error)));
        }
    }

    /// That is how charts run their servers, so it is no warning.
    fn note_missing_config_file(&mut self, cx: &mut Context) {
        if !std::mem::replace(&mut self.role_changes.lacks_config_file, true) {
            let text = "runs without a config file, so CONFIG REWRITE cannot save its role.";
            self.log(cx, LogLevel::Notice, text);
        }
    }

    fn part_refused(&mut self, cx: &mut Context, part: Part, error: &str) {
        let changes = &mut self.role_changes;
        if changes.allows(part) {
            changes.refused.push(part);
            changes.refused_at = cx.now;
            changes.progress.newly_refused = true;
            changes.progress.last_error = quoted(error);
            let text = format!(
                "refused {} in a role change: {}",
                part.label(),
                quoted(error)
            );
            self.log(cx, LogLevel::Warning, &text);
        }
    }

    fn log(&self, cx: &mut Context, level: LogLevel, text: &str) {
        cx.log(level, format!("{} {text}", self.address(cx)));
    }

    fn order_ended(&mut self, cx: &mut Context) {
        let changes = &mut self.role_changes;
        let can_follow = changes.allows(Part::Follow) || changes.allows(Part::FollowByNewName);
        changes.state = match &changes.progress {
            Progress { followed: true, .. } => OrderState::Done,
            Progress { busy: true, .. } => OrderState::Retry(cx.now + BUSY_PAUSE),
            Progress {
                newly_refused: true,
                ..
            } if can_follow => OrderState::Retry(cx.now),
            Progress { last_error, .. } => {
                changes.refused_at = cx.now;
                OrderState::Refused(last_error.clone())
            }
        };
    }
}
