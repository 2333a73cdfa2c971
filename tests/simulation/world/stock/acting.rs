//! The acting half of the stock peer: down detection, election, failover and repair, a step a tick.

use std::cmp::Reverse;
use std::net::SocketAddr;
use std::time::Duration;

use redis_sentinel_rs::sentinel::Instant;

use super::line::{Asked, Every};
use super::watching::Watched;
use super::{Group, Own};
use crate::world::network::Network;

const ANSWER_LIFE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub struct Attempt {
    epoch: u64,
    since: Instant,
    step: Step,
}

#[derive(Clone, Copy)]
enum Step {
    Electing,
    Selecting,
    Promoting(usize),
    Repointing(usize),
}

impl Attempt {
    pub fn state_name(&self) -> &'static str {
        match self.step {
            Step::Electing => "wait_start",
            Step::Selecting => "select_slave",
            Step::Promoting(_) => "wait_promotion",
            Step::Repointing(_) => "reconf_slaves",
        }
    }
}

impl Watched {
    fn change_role(&mut self, net: &mut Network, own: &Own, master: Option<SocketAddr>) {
        let (host, port) = master.map_or(("NO".into(), "ONE".into()), |to| {
            (to.ip().to_string(), to.port().to_string())
        });
        let commands: [&[&str]; 6] = [
            &["MULTI"],
            &["SLAVEOF", &host, &port],
            &["CONFIG", "REWRITE"],
            &["CLIENT", "KILL", "TYPE", "normal"],
            &["CLIENT", "KILL", "TYPE", "pubsub"],
            &["EXEC"],
        ];
        self.line.ask_all(net, own.node, Asked::Other, &commands);
    }

    fn is_reachable(&self) -> bool {
        self.down_since.is_none() && self.line.connected
    }
}

impl Group {
    pub fn current_address(&self) -> SocketAddr {
        match self.attempt {
            Some(Attempt {
                step: Step::Repointing(promoted),
                ..
            }) => self.servers[promoted].line.address,
            _ => self.servers[0].line.address,
        }
    }

    pub fn is_agreed_down(&self, now: Instant) -> bool {
        let agreeing = self
            .peers
            .iter()
            .filter(|peer| peer.says_down_at.is_some_and(|at| now - at < ANSWER_LIFE));
        self.servers[0].down_since.is_some() && 1 + agreeing.count() >= self.options.quorum as usize
    }

    pub fn act(&mut self, net: &mut Network, own: &mut Own) {
        self.judge_servers(net.now, own);
        match self.attempt {
            Some(attempt) => self.advance(net, own, attempt),
            None if self.is_agreed_down(net.now) && net.now >= self.held_back_until => {
                self.vote(net, own, own.id, own.epoch + 1);
                self.attempt = Some(Attempt {
                    epoch: own.epoch,
                    since: net.now,
                    step: Step::Electing,
                });
                self.peers
                    .iter_mut()
                    .for_each(|peer| peer.question = Every::default());
            }
            None => self.repair(net, own),
        }
        if self.servers[0].down_since.is_some() {
            self.ask_peers(net, own);
        }
    }

    fn judge_servers(&mut self, now: Instant, own: &Own) {
        let down_after = self.options.down_after;
        for (index, server) in self.servers.iter_mut().enumerate() {
            let demoted = server.report.as_ref().is_some_and(|report| {
                index == 0
                    && report.follows.is_some()
                    && now - report.unchanged_since > down_after + own.periods.info * 2
            });
            if demoted || server.line.silent_for(now) > down_after {
                server.down_since.get_or_insert(now);
                server.last_down = now;
            } else {
                server.down_since = None;
            }
        }
    }

    fn ask_peers(&mut self, net: &mut Network, own: &Own) {
        let master = self.servers[0].line.address;
        for peer in &mut self.peers {
            if peer.line.connected && peer.question.due(net.now, own.periods.ask) {
                let (ip, port, epoch) = (
                    master.ip().to_string(),
                    master.port().to_string(),
                    own.epoch.to_string(),
                );
                let candidate = if self.attempt.is_some() {
                    own.id.as_str()
                } else {
                    "*"
                };
                let question = [
                    "SENTINEL",
                    "is-master-down-by-addr",
                    &ip,
                    &port,
                    &epoch,
                    candidate,
                ];
                peer.line.ask(net, own.node, Asked::Opinion, &question);
            }
        }
    }

    fn advance(&mut self, net: &mut Network, own: &Own, attempt: Attempt) {
        let (now, timeout) = (net.now, self.options.failover_timeout);
        let next = |step| {
            Some(Attempt {
                step,
                since: now,
                ..attempt
            })
        };
        match attempt.step {
            Step::Electing if self.has_won(own, attempt.epoch) => {
                self.attempt = next(Step::Selecting)
            }
            Step::Electing if now - attempt.since > timeout.min(own.periods.election_timeout) => {
                self.attempt = None
            }
            Step::Electing => {}
            Step::Selecting => {
                self.attempt = self.best_replica(now).and_then(|chosen| {
                    self.servers[chosen].change_role(net, own, None);
                    next(Step::Promoting(chosen))
                });
            }
            Step::Promoting(chosen) => {
                let report = self.servers[chosen].report.as_ref();
                if report.is_some_and(|report| {
                    report.follows.is_none() && report.received > attempt.since
                }) {
                    self.config_epoch = attempt.epoch;
                    self.attempt = next(Step::Repointing(chosen));
                    self.lines().for_each(|line| line.hello = Every::default());
                } else if now - attempt.since > timeout {
                    self.attempt = None;
                }
            }
            Step::Repointing(promoted) => {
                self.repoint(net, own, promoted, now - attempt.since > timeout)
            }
        }
    }

    fn has_won(&self, own: &Own, epoch: u64) -> bool {
        let own_vote = (self.voted_for, self.voted_in) == (Some(own.id), epoch);
        let votes = usize::from(own_vote)
            + self
                .peers
                .iter()
                .filter(|peer| peer.vote == Some((own.id, epoch)))
                .count();
        votes * 2 > self.peers.len() + 1 && votes >= self.options.quorum as usize
    }

    fn best_replica(&self, now: Instant) -> Option<usize> {
        let master_down_for = self.servers[0]
            .down_since
            .map_or(Duration::ZERO, |since| now - since);
        let fit = self
            .servers
            .iter()
            .enumerate()
            .skip(1)
            .filter_map(|(index, server)| {
                let report = server.report.as_ref()?;
                let fit = server.is_reachable()
                    && report.priority > 0
                    && now - report.received < ANSWER_LIFE
                    && report.link_down_for <= master_down_for + self.options.down_after * 10;
                fit.then_some((
                    report.priority,
                    Reverse(report.offset),
                    &report.run_id,
                    index,
                ))
            });
        fit.min().map(|best| best.3)
    }

    fn repoint(&mut self, net: &mut Network, own: &Own, promoted: usize, timed_out: bool) {
        let (now, master) = (net.now, self.servers[promoted].line.address);
        let is_done = |server: &Watched| {
            server
                .report
                .as_ref()
                .is_some_and(|report| report.follows == Some(master) && report.link_up)
                || server
                    .repointed_at
                    .is_some_and(|at| now - at > own.periods.repoint_timeout)
        };
        let mut left: Vec<_> = (self.servers.iter_mut().skip(1))
            .filter(|server| {
                server.line.address != master && server.down_since.is_none() && !is_done(server)
            })
            .collect();
        let finished = left.is_empty() || timed_out;
        let under_way = left
            .iter()
            .filter(|server| server.repointed_at.is_some())
            .count();
        let room = if timed_out {
            usize::MAX
        } else {
            (self.options.parallel_syncs as usize).saturating_sub(under_way)
        };
        for server in left
            .iter_mut()
            .filter(|server| server.repointed_at.is_none() && server.line.connected)
            .take(room)
        {
            server.repointed_at = Some(now);
            server.change_role(net, own, Some(master));
        }
        if finished {
            self.switch_to(net, own, master);
        }
    }

    fn repair(&mut self, net: &mut Network, own: &Own) {
        let now = net.now;
        let (master, replicas) = self
            .servers
            .split_first_mut()
            .expect("there is always a master");
        let is_sane = master.report.as_ref().is_some_and(|report| {
            report.follows.is_none()
                && now - report.received < own.periods.info * 2
                && master.down_since.is_none()
        });
        for server in replicas.iter_mut().filter(|_| is_sane) {
            let Some(report) = server
                .report
                .as_ref()
                .filter(|report| report.received > server.repointed_at.unwrap_or_default())
            else {
                continue;
            };
            let wait = if report.follows.is_none() {
                own.periods.hello * 4
            } else {
                self.options.failover_timeout
            };
            if report.follows != Some(master.line.address)
                && report.received - report.unchanged_since.max(server.last_down) > wait
            {
                server.repointed_at = Some(now);
                server.change_role(net, own, Some(master.line.address));
            }
        }
    }
}
