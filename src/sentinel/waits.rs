//! Telling the operator what is being put off, until when, and how to go ahead at once.

use std::time::Duration;

use super::context::Context;
use super::judge::{Doubt, Wait};
use super::master::Master;
use super::server::{Server, ServerId};
use super::time::seconds;
use crate::config::LogLevel;

/// A wait whose end moves by less is still the same wait.
const SAME_END: Duration = seconds(1);

/// One wait, in the words of the log and of `DOCTOR`.
#[derive(Clone, Debug)]
pub struct WaitNotice {
    pub message: String,
    pub remedy: &'static str,
}

impl Master {
    /// At most one for each server.
    fn waits(&self, cx: &Context) -> Vec<(ServerId, Wait)> {
        let guard = self
            .restart
            .filter(|restart| restart.lost_data)
            .map(|restart| {
                (
                    self.server.id,
                    Wait {
                        doubt: Doubt::LostData,
                        until: restart.until,
                    },
                )
            });
        let is_due = self.agreed_down_since.is_some() && self.failover.is_none() && guard.is_none();
        let promotion = is_due.then(|| self.prospect(cx)?.wait).flatten();
        let strangers = self.servers().filter_map(|server| {
            let until = server.belonging.doubted_until()?;
            Some((
                server.id,
                Wait {
                    doubt: Doubt::MayBeForeign,
                    until,
                },
            ))
        });
        let repairs = self.replicas.iter().filter_map(|replica| {
            let until = replica.majority_awaited_until?;
            Some((
                replica.server.id,
                Wait {
                    doubt: Doubt::MayBeNewerMaster,
                    until,
                },
            ))
        });
        let mut waits = Vec::new();
        for (id, wait) in guard
            .into_iter()
            .chain(promotion)
            .chain(strangers)
            .chain(repairs)
        {
            if cx.now < wait.until && waits.iter().all(|&(other, _)| other != id) {
                waits.push((id, wait));
            }
        }
        waits
    }

    pub fn wait_notices(&self, cx: &Context) -> Vec<WaitNotice> {
        let waits = self.waits(cx).into_iter();
        waits
            .filter_map(|(id, wait)| Some(notice(cx, self.server_by_id(id)?, wait)))
            .collect()
    }

    pub fn log_new_waits(&mut self, cx: &mut Context) {
        for (id, wait) in self.waits(cx) {
            cx.reached(wait.until);
            let Some((server, _)) = self.server_and_options(id) else {
                continue;
            };
            let is_logged =
                |logged: Wait| logged.doubt == wait.doubt && wait.until <= logged.until + SAME_END;
            if !server.logged_wait.replace(wait).is_some_and(is_logged) {
                let WaitNotice { message, remedy } = notice(cx, server, wait);
                self.say(cx, LogLevel::Warning, format_args!("{message} {remedy}"));
            }
        }
    }
}

fn notice(cx: &Context, server: &Server, wait: Wait) -> WaitNotice {
    let (awaited, then, remedy) = match wait.doubt {
        Doubt::Empty | Doubt::NotCurrent => (
            "the master to return",
            "the best replica is promoted",
            "SENTINEL FAILOVER promotes it now.",
        ),
        Doubt::MayBeForeign => (
            "that deployment's Sentinels to show",
            "it counts as ours",
            "SENTINEL FAILOVER can promote it now, and REPLICAOF on that server ends the doubt.",
        ),
        Doubt::MayBeNewerMaster => (
            "a majority to confirm the master",
            "it is told to follow the master",
            "REPLICAOF on that server does so now.",
        ),
        Doubt::LostData => (
            "a replica to take over, and counting the master as down",
            "its data is accepted",
            "SENTINEL FAILOVER needs no election, and SENTINEL PAUSE accepts the data now.",
        ),
    };
    let (address, doubt) = (server.address(cx), wait.doubt.clause());
    let left = (wait.until - cx.now).as_millis().div_ceil(1000);
    WaitNotice {
        message: format!("{address} {doubt}. Waiting up to {left} s for {awaited}; then {then}."),
        remedy,
    }
}
