//! Replies that wait while the core asks servers and peers.

use std::time::Duration;

use super::{NO_SUCH_MASTER, named};
use crate::commands::{Call, Failure, JobId, Outcome, Server};
use crate::diagnosis::capture::{self, Moment};
use crate::diagnosis::{Code, Snapshot};
use crate::resp::Reply;
use crate::sentinel::{Instant, RelayReport};

/// All that are due are answered in one turn, so their number bounds that turn.
const MAX_INQUIRIES: usize = 64;
/// The core ends each inquiry sooner, but other clients can start one after another.
const MAX_WAIT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub(super) enum Question {
    Doctor,
    Status { next: Option<usize> },
    Pause,
    Resume,
}

struct Inquiry {
    job: JobId,
    question: Question,
    masters: Vec<String>,
    until: Instant,
}

#[derive(Default)]
pub(in crate::commands) struct Inquiries {
    /// Oldest first.
    waiting: Vec<Inquiry>,
    /// The core's count when they were last looked at.
    ended: u64,
}

impl Call<'_> {
    pub(super) fn check_room_for_inquiry(&self) -> Outcome {
        if self.server.inquiries.waiting.len() >= MAX_INQUIRIES {
            return Err(Failure::fixed(
                "ERR Too many requests are waiting for servers and peers. Try again",
            ));
        }
        Ok(())
    }

    pub(super) fn answer_after_inquiry(
        &mut self,
        question: Question,
        masters: Vec<String>,
    ) -> Outcome {
        if !self.server.is_inquiring(&masters) {
            return self
                .server
                .answer(question, &masters, self.now, &mut self.reply);
        }
        let inquiry = Inquiry {
            job: self.defer(),
            question,
            masters,
            until: self.now + MAX_WAIT,
        };
        self.server.inquiries.waiting.push(inquiry);
        Ok(())
    }
}

impl Server {
    pub fn moment(&self, now: Instant) -> Moment {
        Moment {
            now,
            since_1970: self.host.wall_clock(),
        }
    }

    pub(in crate::commands) fn answer_inquiries(&mut self, now: Instant) {
        let Some(oldest) = self.inquiries.waiting.first() else {
            return;
        };
        if self.inquiries.ended == self.sentinel.inquiries_ended() && now < oldest.until {
            return;
        }
        self.inquiries.ended = self.sentinel.inquiries_ended();
        for inquiry in std::mem::take(&mut self.inquiries.waiting) {
            if now < inquiry.until && self.is_inquiring(&inquiry.masters) {
                self.inquiries.waiting.push(inquiry);
            } else {
                self.finish_job_with(inquiry.job, now, |server, reply| {
                    server.answer(inquiry.question, &inquiry.masters, now, reply)
                });
            }
        }
    }

    fn is_inquiring(&self, masters: &[String]) -> bool {
        masters
            .iter()
            .any(|name| self.sentinel.is_inquiring(name.as_bytes()))
    }

    /// Writes nothing if it fails.
    fn answer(
        &self,
        question: Question,
        masters: &[String],
        now: Instant,
        reply: &mut Reply,
    ) -> Outcome {
        let name = masters.first().map_or(&[][..], String::as_bytes);
        let relayed = || self.sentinel.relay_report(name).ok_or(NO_SUCH_MASTER);
        match question {
            Question::Doctor => {
                named(self, name)?;
                write_diagnosis(reply, &self.diagnosis(masters, now));
            }
            Question::Status { next } => {
                let mut snapshot = self.diagnosis(masters, now);
                if next.is_none() {
                    snapshot.failovers = capture::failovers(&self.sentinel, None, self.moment(now));
                }
                let json = serde_json::to_vec(&snapshot).map_err(Failure::err)?;
                reply.array(2);
                reply.count(next.unwrap_or(0));
                reply.bulk(json);
            }
            Question::Pause => reply.status(pause_report(relayed()?)),
            Question::Resume => reply.status(resume_report(relayed()?)),
        }
        Ok(())
    }

    fn diagnosis(&self, masters: &[String], now: Instant) -> Snapshot {
        let mut snapshot = capture::outline(&self.sentinel, self.moment(now));
        let views = masters
            .iter()
            .filter_map(|name| self.sentinel.master(name.as_bytes()));
        snapshot.masters = views.map(|view| capture::master(view, now)).collect();
        snapshot.diagnose();
        // A part of the status can be empty while the Sentinel is not.
        let has_masters = self.sentinel.masters().len() > 0;
        snapshot
            .findings
            .retain(|finding| !(has_masters && finding.code == Code::NO_MASTERS.0));
        snapshot
    }
}

fn write_diagnosis(reply: &mut Reply, snapshot: &Snapshot) {
    let of_masters = snapshot.masters.iter().flat_map(|master| &master.findings);
    let findings = snapshot.findings.iter().chain(of_masters);
    let would_work = snapshot.masters.iter().all(|master| master.can_fail_over);
    reply.map(2);
    reply.field("can-fail-over", if would_work { "yes" } else { "no" });
    reply.bulk("findings");
    reply.array(findings.clone().count());
    for finding in findings {
        reply.map(4);
        reply.field("severity", finding.severity.name());
        reply.field("code", &finding.code);
        reply.field("message", &finding.message);
        reply.field("remedy", &finding.remedy);
    }
}

fn pause_report(
    RelayReport {
        accepted,
        known,
        votes_needed,
    }: RelayReport,
) -> String {
    let count = format!("Paused on {accepted} of {known} Sentinels");
    // The rest may have a lower quorum than ours, but no quorum gets them past the majority.
    if known.saturating_sub(accepted) < votes_needed.min(known / 2 + 1) {
        format!("OK {count}. No leader can be elected")
    } else {
        format!("PARTIAL {count}. The rest could still elect a leader and fail over")
    }
}

fn resume_report(
    RelayReport {
        accepted, known, ..
    }: RelayReport,
) -> String {
    let count = format!("Resumed on {accepted} of {known} Sentinels");
    if accepted >= known {
        format!("OK {count}")
    } else {
        format!("PARTIAL {count}. Any other that is paused stays so until its pause ends")
    }
}
