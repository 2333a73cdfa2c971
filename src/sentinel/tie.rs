//! Two masters in one config epoch, as forced failovers or a lost file can leave them. No hello can break such a
//! tie, and neither side may have a quorum to fail over with. So one of them is named again in a new epoch.

use std::cmp::Reverse;

use super::canvass::Verdict;
use super::context::Context;
use super::master::Master;
use super::repair::GRACE_IN_HELLOS;
use super::server::Server;
use super::{Instant, MAX_REPLICAS};
use crate::config::{Address, Epoch, LogLevel};

impl Master {
    /// A peer names `address` in our own config epoch. In epoch 0 an address that we do not know is only a
    /// placeholder, or an operator's work in progress.
    pub fn note_claim(&mut self, cx: &mut Context, address: &Address) {
        let is_known = self.server_at(address, &cx.names).is_some();
        // While our master's name has not resolved, the peer may well mean the same server.
        let is_placed = cx
            .names
            .ips_of(&self.server.link.endpoint.given().host)
            .next()
            .is_some();
        if is_placed
            && !self.is_current_at(cx, address)
            && (is_known || self.config_epoch > Epoch::ZERO)
        {
            if !is_known && self.replicas.len() < MAX_REPLICAS {
                self.add_replica(cx, address.clone());
                self.tell_of_replica(cx, self.replicas.len() - 1);
            }
            self.rival_claim.get_or_insert((cx.now, cx.now)).1 = cx.now;
        }
    }

    /// Since when a peer has kept naming another master. An operator who moves the Sentinels to a new one by hand
    /// has as long to finish as under stock, which then demotes one of the two.
    pub fn lasting_tie(&mut self, cx: &Context) -> Option<Instant> {
        let grace = cx.periods.hello.saturating_mul(GRACE_IN_HELLOS);
        self.rival_claim
            .take_if(|&mut (_, last)| cx.now - last > grace);
        self.rival_claim
            .filter(|&(first, last)| last - first >= grace)
            .map(|(first, _)| first)
    }

    /// True if it did. The winning side goes first; the other steps in for stock peers, which never do.
    pub fn break_tie(&mut self, cx: &mut Context, verdict: Verdict, since: Instant) -> bool {
        let Some(winner) = self.winner_of_tie(cx, verdict) else {
            return false;
        };
        let (next, address, is_ours) = (
            winner.id,
            winner.address(cx),
            winner.is_same_as(&self.server),
        );
        let may_act =
            is_ours || cx.now - since >= cx.periods.hello.saturating_mul(2 * GRACE_IN_HELLOS);
        let Some(epoch) = cx.epoch.next().filter(|_| may_act) else {
            return false;
        };
        cx.raise_epoch(epoch);
        self.say(
            cx,
            LogLevel::Warning,
            format_args!(
                "two masters were chosen in epoch {}. Naming {address} in epoch {epoch}.",
                self.config_epoch
            ),
        );
        self.config_epoch = epoch;
        if is_ours {
            self.start_afresh(cx);
        } else {
            let former = self.server.address(cx);
            self.switch_to(cx, next);
            self.reconfigure_clients(cx, "observer", &former, &address);
        }
        true
    }

    /// The one that most Sentinels name and see up, but never a replica. `None` without a majority's answers.
    fn winner_of_tie(&self, cx: &Context, verdict: Verdict) -> Option<&Server> {
        let statuses = || {
            self.peers
                .iter()
                .filter_map(|peer| peer.status_since(verdict.since))
        };
        if self.failover.is_some()
            || verdict.is_unfinished
            || statuses().count() + 1 < self.majority()
        {
            return None;
        }
        let named_by_peers = statuses()
            .filter(|status| status.config_epoch == self.config_epoch)
            .filter_map(|status| {
                Some((
                    self.server_at(status.address.as_ref()?, &cx.names)?,
                    !status.sees_it_down,
                ))
            });
        let named: Vec<_> = named_by_peers
            .chain([(&self.server, self.server.down_since.is_none())])
            .collect();
        if named
            .iter()
            .all(|(server, _)| server.is_same_as(&self.server))
        {
            return None;
        }
        let rank = |server: &&Server| {
            let backers = || named.iter().filter(|(other, _)| other.is_same_as(server));
            (
                backers().filter(|&&(_, is_up)| is_up).count(),
                server.down_since.is_none(),
                backers().count(),
                Reverse(server.address(cx)),
            )
        };
        let may_be_named = |server: &&Server| match server.report_since(verdict.since) {
            Some(report) => report.is_master(),
            // Naming one that is down lets a quorum form, and replace it.
            None => server.down_since.is_some() && server.upstream().is_none(),
        };
        named
            .iter()
            .map(|&(server, _)| server)
            .filter(|server| !server.is_left_alone(cx.now))
            .filter(may_be_named)
            .max_by_key(rank)
    }
}
