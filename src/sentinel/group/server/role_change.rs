//! Telling a server whom to follow, and doing without the parts of that order which it refuses.

use std::time::Duration;

use super::Server;
use super::stranded::StrandedClients;
use crate::config::{Address, LogLevel};
use crate::resp::Frame;
use crate::sentinel::context::{Context, Instant, millis, seconds};
use crate::sentinel::link::{Dialect, Part, Request, error_of, is_passing, quoted};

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

#[derive(Default)]
pub struct RoleChanges {
    pub state: OrderState,
    pub last_sent: Option<Instant>,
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
    pub fn connection_lost(&mut self) {
        if self.state == OrderState::Pending {
            self.state = OrderState::Retry(Instant::ORIGIN);
        }
    }

    pub fn wants_retry(&self, cx: &mut Context) -> bool {
        matches!(self.state, OrderState::Retry(at) if cx.reached(at))
    }

    /// Why it would not change its role a moment ago.
    pub fn recent_refusal(&self, now: Instant) -> Option<&str> {
        match &self.state {
            OrderState::Refused(cause) if now - self.refused_at < REFUSALS_LAST => Some(cause),
            _ => None,
        }
    }

    fn allows(&self, part: Part) -> bool {
        !self.refused.contains(&part)
    }
}

fn lacks_config_file(error: &str) -> bool {
    error.contains("without a config file")
}

impl Server {
    /// Orders it to follow `master`, or nobody, and asks for a report right behind.
    pub fn change_role(
        &mut self,
        cx: &mut Context,
        dialect: Dialect<'_>,
        master: Option<&Address>,
    ) {
        match master {
            Some(_) if self.upstream().is_none() => {
                self.stranded = Some(Box::new(StrandedClients::new(cx.now)));
            }
            Some(_) => {}
            None => self.stranded = None,
        }
        let changes = &mut self.role_changes;
        if cx.now - changes.refused_at >= REFUSALS_LAST {
            changes.refused.clear();
        }
        let port = master.map_or_else(|| "ONE".into(), |master| master.port.to_string());
        let host = master.map_or("NO", |master| &master.host);
        let follow = if changes.allows(Part::Follow) {
            Part::Follow
        } else {
            Part::FollowByNewName
        };
        let atomic = changes.allows(Part::Begin) && changes.allows(Part::Commit);
        let parts: [(Part, &[&str]); 7] = [
            (Part::Begin, &["MULTI"]),
            (follow, &[follow.label(), host, &port]),
            (Part::Rewrite, &["CONFIG", "REWRITE"]),
            (Part::KillClients, &["CLIENT", "KILL", "TYPE", "normal"]),
            (Part::KillClients, &["CLIENT", "KILL", "TYPE", "pubsub"]),
            (Part::Commit, &["EXEC"]),
            (Part::End, &["PING"]),
        ];
        changes.state = OrderState::Pending;
        changes.progress = Progress::default();
        changes.last_sent = Some(cx.now);
        for (part, words) in parts {
            let is_wanted = match part {
                Part::Begin | Part::Commit => atomic,
                Part::End => !atomic,
                _ => part == follow || self.role_changes.allows(part),
            };
            if is_wanted {
                self.link
                    .commands
                    .send(cx, Request::RoleChange(part), &dialect.command(words));
            }
        }
        self.ask_for_report(cx, dialect);
    }

    pub fn disconnect_clients(&mut self, cx: &mut Context, dialect: Dialect<'_>) {
        if cx.tilt.is_on() || !self.role_changes.allows(Part::KillClients) {
            return;
        }
        let (server, why) = (self.address(cx), "some may still be writing to it");
        let text = format!("Disconnecting the clients of {server} again, as {why}.");
        cx.log(LogLevel::Notice, text);
        let words = dialect.command(&["CLIENT", "KILL", "TYPE", "normal"]);
        self.link.commands.send(cx, Request::Notice, &words);
    }

    /// An input can come between a decision and its write, and overturn it.
    pub fn withdraw_unsent_order(&mut self, cx: &mut Context) {
        let connection = self.link.commands.id();
        let is_unsent = connection.is_some_and(|id| cx.wire.has_output_on(id));
        if is_unsent && self.role_changes.state == OrderState::Pending {
            self.link.close(cx);
            self.role_changes.connection_lost();
        }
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
