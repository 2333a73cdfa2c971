//! The queue of notification and client-reconfiguration scripts.

use std::collections::VecDeque;
use std::time::Duration;

use super::Context;
use super::effect::{Effect, ScriptEnd, ScriptId};
use super::time::{Instant, millis, seconds, widening_pause};
use crate::config::LogLevel;

pub const MAX_RUNNING_SCRIPTS: usize = 16;
pub const MAX_QUEUED_SCRIPTS: usize = 256;
const MAX_RUNS: u32 = 10;
/// The exit code by which a script asks to be run again.
const TRY_AGAIN: i32 = 1;
/// Stands for the exit code of a script that could not be started.
const NOT_STARTED: i32 = 2;
/// Between tries to start a script on a host that is short of something.
const SHORTEST_HOLD: Duration = millis(100);
const LONGEST_HOLD: Duration = seconds(2);

#[derive(Clone, Copy, Debug)]
pub struct ScriptView<'a> {
    pub argv: &'a [String],
    pub running: bool,
    /// Zero unless it is running.
    pub pid: u32,
    /// How long it has been running, or how long until it may start.
    pub time: Duration,
    pub runs: u32,
}

#[derive(Default)]
pub struct Scripts {
    jobs: VecDeque<Job>,
    runs_started: u64,
    /// All wait with one that was postponed, so that they keep their order.
    held_until: Instant,
    /// Something was queued or has ended since the queue was last looked at.
    pub changed: bool,
}

struct Job {
    argv: Vec<String>,
    runs: u32,
    postponed_since: Option<Instant>,
    state: State,
}

enum State {
    Waiting {
        until: Instant,
    },
    Running {
        id: ScriptId,
        pid: u32,
        since: Instant,
        killed: bool,
    },
}

impl Job {
    fn is_running(&self) -> bool {
        matches!(self.state, State::Running { .. })
    }
}

impl Scripts {
    pub fn views(&self, now: Instant) -> impl ExactSizeIterator<Item = ScriptView<'_>> {
        self.jobs.iter().map(move |job| {
            let (pid, time) = match job.state {
                State::Waiting { until } => (0, until - now),
                State::Running { pid, since, .. } => (pid, now - since),
            };
            ScriptView {
                argv: &job.argv,
                running: job.is_running(),
                pid,
                time,
                runs: job.runs,
            }
        })
    }

    pub fn started(&mut self, script: ScriptId, process: u32) {
        let Some(at) = self.position(script) else {
            return;
        };
        let job = &mut self.jobs[at];
        job.postponed_since = None;
        if let State::Running { pid, .. } = &mut job.state {
            *pid = process;
        }
    }

    fn position(&self, script: ScriptId) -> Option<usize> {
        self.jobs
            .iter()
            .position(|job| matches!(job.state, State::Running { id, .. } if id == script))
    }
}

impl Context {
    pub fn queue_script(&mut self, argv: Vec<String>) {
        let jobs = &mut self.scripts.jobs;
        jobs.push_back(Job {
            argv,
            runs: 0,
            postponed_since: None,
            state: State::Waiting { until: self.now },
        });
        self.scripts.changed = true;
        if jobs.len() > MAX_QUEUED_SCRIPTS
            && let Some(oldest) = jobs.iter().position(|job| !job.is_running())
        {
            jobs.remove(oldest);
            self.complain(
                "script queue",
                format_args!("Over {MAX_QUEUED_SCRIPTS} scripts are queued: dropping the oldest."),
            );
        }
    }

    /// Starts those that are due, and kills those that have run for too long.
    pub fn run_scripts(&mut self) {
        self.scripts.changed = false;
        let mut running = self
            .scripts
            .jobs
            .iter()
            .filter(|job| job.is_running())
            .count();
        let is_held = self.now < self.scripts.held_until;
        for at in 0..self.scripts.jobs.len() {
            let job = &mut self.scripts.jobs[at];
            match &mut job.state {
                State::Waiting { .. } if is_held => {}
                State::Waiting { until } if *until <= self.now && running < MAX_RUNNING_SCRIPTS => {
                    running += 1;
                    job.runs += 1;
                    self.scripts.runs_started += 1;
                    let id = ScriptId(self.scripts.runs_started);
                    job.state = State::Running {
                        id,
                        pid: 0,
                        since: self.now,
                        killed: false,
                    };
                    self.effects.push_back(Effect::RunScript {
                        script: id,
                        argv: job.argv.clone(),
                    });
                }
                State::Running {
                    id,
                    pid,
                    since,
                    killed: killed @ false,
                } if self.now - *since > self.periods.script_max_runtime => {
                    *killed = true;
                    let script = *id;
                    let text = format!("{} {pid}", job.argv[0]);
                    self.event(LogLevel::Warning, "-script-timeout", text);
                    self.effects.push_back(Effect::KillScript { script });
                }
                _ => {}
            }
        }
    }

    pub fn script_ended(&mut self, script: ScriptId, end: ScriptEnd) {
        let Some(at) = self.scripts.position(script) else {
            return;
        };
        self.scripts.changed = true;
        let (signal, code) = match end {
            ScriptEnd::Exited(code) => (0, code),
            ScriptEnd::Signalled(signal) => (signal, 0),
            ScriptEnd::Postponed(cause) => return self.postpone_script(at, &cause),
            ScriptEnd::NotStarted(cause) => {
                let path = &self.scripts.jobs[at].argv[0];
                self.log(
                    LogLevel::Warning,
                    format!("Cannot start the script {path}: {cause}"),
                );
                (0, NOT_STARTED)
            }
        };
        let job = &mut self.scripts.jobs[at];
        if (signal != 0 || code == TRY_AGAIN) && job.runs < MAX_RUNS {
            let delay = self
                .periods
                .script_retry_delay
                .saturating_mul(1 << (job.runs - 1));
            job.state = State::Waiting {
                until: self.now + delay,
            };
        } else if let Some(job) = self.scripts.jobs.remove(at)
            && (signal, code) != (0, 0)
        {
            self.event(
                LogLevel::Warning,
                "-script-error",
                format!("{} {signal} {code}", job.argv[0]),
            );
        }
    }

    /// It keeps its place in the queue, and the try does not count as a run.
    fn postpone_script(&mut self, at: usize, cause: &str) {
        let jobs = &mut self.scripts.jobs;
        let is_news = jobs.iter().all(|job| job.postponed_since.is_none());
        let job = &mut jobs[at];
        let since = *job.postponed_since.get_or_insert(self.now);
        let until = self.now + widening_pause(self.now - since, SHORTEST_HOLD, LONGEST_HOLD);
        job.runs -= 1;
        job.state = State::Waiting { until };
        self.scripts.held_until = self.scripts.held_until.max(until);
        if is_news {
            let path = &job.argv[0];
            let text = format!("Cannot start the script {path} for now: {cause}. Retrying.");
            self.log(LogLevel::Warning, text);
        }
    }
}
