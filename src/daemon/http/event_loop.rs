//! The event loop's side of HTTP: a bounded queue of jobs, each of which is short.

use std::net::IpAddr;
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_local;
use tokio::time::{sleep, timeout};

use super::MAX_CONNECTIONS;
use crate::acl::{Acl, DEFAULT_USER, Denial};
use crate::commands::Server;
use crate::daemon::clock;
use crate::daemon::shared::Shared;
use crate::diagnosis::{Code, Master, Snapshot, capture};
use crate::sentinel::Instant;

/// The rest after each job. However many requests come, the loop is mostly free for its own work.
const REST: Duration = Duration::from_millis(1);
/// A loop that is silent for this long would enter TILT.
const PATIENCE: Duration = Duration::from_secs(2);

const INSPECTION_PERIOD: Duration = Duration::from_secs(300);
/// For a master whose last inspection was incomplete or found a fault that someone may be mending.
const SHORT_INSPECTION_PERIOD: Duration = Duration::from_secs(5);
const INSPECTIONS_AT_ONCE: usize = 4;
const PAUSE_BETWEEN_INSPECTIONS: Duration = Duration::from_millis(100);
/// How many masters one job looks at, to find those whose inspection is due.
const MASTERS_PER_JOB: usize = 128;

type Job = Box<dyn FnOnce(&mut Server, Instant) + Send>;

/// The event loop did not answer in time.
pub struct Stalled;

pub struct Credentials {
    pub user: Vec<u8>,
    pub password: Vec<u8>,
}

pub enum Access {
    Granted,
    NeedsPassword,
    Denied(&'static str),
}

#[derive(Clone)]
pub struct EventLoop(mpsc::Sender<Job>);

impl EventLoop {
    pub fn open(shared: &Rc<Shared>) -> Self {
        let (sender, mut jobs) = mpsc::channel::<Job>(MAX_CONNECTIONS);
        let shared = Rc::clone(shared);
        spawn_local(async move {
            while let Some(job) = jobs.recv().await {
                job(&mut shared.server.borrow_mut(), clock::now());
                if shared.server.borrow().wants_poll() {
                    shared.wake.notify_one();
                }
                sleep(REST).await;
            }
        });
        Self(sender)
    }

    pub async fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Server, Instant) -> T + Send + 'static,
    ) -> Result<T, Stalled> {
        let (sender, answer) = oneshot::channel();
        let job: Job = Box::new(move |server, now| drop(sender.send(job(server, now))));
        let round_trip = async {
            self.0.send(job).await.ok()?;
            answer.await.ok()
        };
        timeout(PATIENCE, round_trip)
            .await
            .ok()
            .flatten()
            .ok_or(Stalled)
    }

    pub async fn admit(
        &self,
        credentials: Option<Credentials>,
        peer: IpAddr,
    ) -> Result<Access, Stalled> {
        self.ask(move |server, _| admit(server, credentials, peer))
            .await
    }

    /// The facts, without findings.
    pub async fn capture(&self) -> Result<Snapshot, Stalled> {
        let mut masters = Vec::new();
        loop {
            let start = masters.len();
            let slice = self.ask(move |server, now| {
                let slice = capture::slice(&server.sentinel, start);
                let slice: Vec<_> = slice.map(|view| capture::master(view, now)).collect();
                (slice, server.sentinel.masters().len())
            });
            let (slice, total) = slice.await?;
            masters.extend(slice);
            if masters.len() >= total {
                break;
            }
        }
        self.ask(|server, now| Snapshot {
            masters,
            failovers: capture::failovers(&server.sentinel, None, server.moment(now)),
            ..capture::outline(&server.sentinel, server.moment(now))
        })
        .await
    }

    /// Goes round the masters once and starts the inspections that are due, so that later snapshots have their facts.
    pub fn inspection(
        &self,
        snapshot: &Snapshot,
    ) -> impl Future<Output = Result<(), Stalled>> + use<> {
        let masters = snapshot.masters.iter();
        let masters: Vec<_> = masters
            .map(|master| (master.name.clone(), inspection_period(master)))
            .collect();
        let event_loop = self.clone();
        let mut rest = masters.into_iter();
        async move {
            while rest.len() > 0 {
                let job = move |server: &mut Server, now| {
                    let started = rest
                        .by_ref()
                        .take(MASTERS_PER_JOB)
                        .filter(|(name, period)| {
                            server.sentinel.inspect(now, name.as_bytes(), *period);
                            server.sentinel.is_inquiring(name.as_bytes())
                        });
                    started.take(INSPECTIONS_AT_ONCE).for_each(drop);
                    rest
                };
                rest = event_loop.ask(job).await?;
                sleep(PAUSE_BETWEEN_INSPECTIONS).await;
            }
            Ok(())
        }
    }
}

fn inspection_period(master: &Master) -> Duration {
    let mut servers = master.servers();
    let is_incomplete =
        servers.any(|server| server.instance.is_up() && server.inspection.is_none());
    let is_faulty = master.findings.iter().any(|finding| {
        finding.is(Code::MASTER_DISPUTED)
            || finding.is(Code::COMMAND_REFUSED) && !master.can_fail_over
    });
    if is_incomplete || is_faulty {
        SHORT_INSPECTION_PERIOD
    } else {
        INSPECTION_PERIOD
    }
}

/// The rules are those for a client that sends `SENTINEL STATUS`.
fn admit(server: &mut Server, credentials: Option<Credentials>, peer: IpAddr) -> Access {
    if server.is_protected_from(peer) {
        return Access::Denied(
            "In protected mode, a Sentinel without a password serves only its own machine.",
        );
    }
    let acl = &mut server.acl;
    let time = server.host.wall_clock();
    let Some(Credentials { user, password }) = credentials else {
        let is_open = acl.default_is_open() && check(acl, DEFAULT_USER).is_ok();
        return if is_open {
            Access::Granted
        } else {
            Access::NeedsPassword
        };
    };
    let user = if user.is_empty() {
        DEFAULT_USER.into()
    } else {
        user
    };
    let (denial, access) = match acl
        .authenticate(&user, &password)
        .map(|user| check(acl, &user))
    {
        Some(Ok(())) => return Access::Granted,
        Some(Err(denial)) => (
            denial,
            Access::Denied("This user needs the ACL rule +sentinel|status."),
        ),
        None => (Denial::Auth("HTTP".into()), Access::NeedsPassword),
    };
    acl.record(denial, &user, format!("addr={peer} via=http"), time);
    access
}

fn check(acl: &Acl, user: &str) -> Result<(), Denial> {
    acl.check(user, "sentinel", Some("status"), std::iter::empty())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commands::{NullHost, Settings};
    use crate::sentinel::SentinelState;

    #[test]
    fn protected_mode_turns_other_machines_away() {
        let core = SentinelState::idle();
        let acl = Acl::default();
        let host = Box::new(NullHost);
        let mut server = Server::new(core, acl, Settings::default(), host, Instant::ORIGIN);
        let local = [127, 0, 0, 1].into();
        let remote = [192, 0, 2, 1].into();
        assert!(matches!(admit(&mut server, None, remote), Access::Granted));
        server.settings.protected_mode = true;
        assert!(matches!(
            admit(&mut server, None, remote),
            Access::Denied(_)
        ));
        assert!(matches!(admit(&mut server, None, local), Access::Granted));
    }
}
