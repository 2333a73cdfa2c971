//! Putting right what a failover does not: wrong roles, two masters in one epoch, and instances that are gone.
//! No server is told anything until the peers have been asked whether our view of the master is stale.

mod stranded;

use std::time::Duration;

use crate::config::{Address, Epoch, LogLevel};
use crate::sentinel::context::{Context, Instant, ServerId, millis, seconds, widening_pause};
use crate::sentinel::group::{Group, Instance, Replica, Server};
use crate::sentinel::judge::{
    Confirmation, Doubt, Order, Vote, Wait, WrongRole, confirmation, due_renewal,
    first_appointment_due_at, forgotten_by_a_peer, is_master_sound, lacks_appointment, may_forget,
    overdue, repair_due_at, repair_order, winner_of_tie, wrong_role,
};
use crate::sentinel::link::{PeerLinks, Request};
use crate::sentinel::orders::{Query, Rounds, order_to_follow};
use stranded::StrandedClients;

const QUICKEST_ROUND: Duration = millis(20);
const SLOWEST_ROUND: Duration = seconds(1);

/// How much the owner leaves to repair, given what else is under way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Nothing,
    SecondMasters,
    Everything,
}

pub struct Repair {
    rounds: Rounds,
    stranded: StrandedClients,
    /// When a peer first, and last, named another master in our own config epoch. Forced failovers or a lost file
    /// can leave such a tie. No hello breaks it, and neither side may have a quorum to fail over with.
    tie: Option<(Instant, Instant)>,
    /// The servers that would have been given their order by now if a majority answered.
    waits: Vec<(ServerId, Wait)>,
    last_forgotten: Instant,
    /// The last round has shown that a renewal is due, and for which servers.
    renewal: Option<Vec<ServerId>>,
}

impl Repair {
    pub fn new(now: Instant) -> Self {
        Self {
            rounds: Rounds::default(),
            stranded: StrandedClients::default(),
            tie: None,
            waits: Vec::new(),
            last_forgotten: now,
            renewal: None,
        }
    }

    pub fn waits(&self) -> &[(ServerId, Wait)] {
        &self.waits
    }

    pub fn master_changed(&mut self) {
        self.rounds = Rounds::default();
        self.tie = None;
        self.renewal = None;
    }

    /// Under `min-replicas-to-failover` repair gives no order itself.
    pub fn wants_renewal(&self) -> bool {
        self.renewal.is_some()
    }

    /// Returns the servers that it is for.
    pub fn take_renewal(&mut self) -> Vec<ServerId> {
        self.renewal.take().unwrap_or_default()
    }

    /// A peer names `address` in our own config epoch. In epoch 0 an address that we do not know is only a
    /// placeholder, or an operator's work in progress.
    pub fn peer_named(&mut self, cx: &mut Context, group: &mut Group, address: &Address) {
        let is_known = group.server_at(address, &cx.names).is_some();
        // While our master's name has not resolved, the peer may well mean the same server.
        let host = &group.master().link.endpoint.given().host;
        let is_placed = cx.names.ips_of(host).next().is_some();
        if is_placed
            && !group.is_named_master_at(cx, address)
            && (is_known || group.config_epoch() > Epoch::ZERO)
        {
            if !is_known {
                group.list_replica(cx, address.clone());
            }
            self.tie.get_or_insert((cx.now, cx.now)).1 = cx.now;
        }
    }

    /// Returns the server that has won a tie, and has been named in a new config epoch.
    pub fn act(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        vote: Vote,
        scope: Scope,
    ) -> Option<ServerId> {
        stop_busy_scripts(cx, group);
        self.stranded.act(cx, group);
        let tie = self.lasting_tie(cx).filter(|_| scope == Scope::Everything);
        let mut gone = overdue(group, cx, links, self.last_forgotten);
        gone.retain(|&(_, due)| scope == Scope::Everything && cx.wake_at(due).has_come());
        let first_gone = gone.first().map(|&(_, due)| due);
        let first_appointment =
            first_appointment_due_at(cx, group).filter(|&due| cx.wake_at(due).has_come());
        let concern = tie.max(first_gone).max(first_appointment);
        let concern = concern.max(self.find_wrong_roles(cx, group, scope));
        let is_sound = is_master_sound(group, cx.now);
        if concern.is_none() || scope == Scope::Nothing || !is_sound {
            self.renewal = None;
        }
        let concern = concern.filter(|_| scope != Scope::Nothing && (is_sound || tie.is_some()))?;
        let since = self.poll(cx, group, links, concern, !gone.is_empty())?;
        let round = confirmation(group, cx, links, vote, since);
        self.renewal = None;
        if round.is_disputed {
            return None;
        }
        let unsettled_tie = tie.filter(|_| group.appointment_in_force().is_none());
        let winner = unsettled_tie.and_then(|since| break_tie(cx, group, round, since));
        if winner.is_none() && is_sound && group.named_master().report_since(since).is_some() {
            if group.needs_appointments() {
                self.renewal = due_renewal(cx, group, round, tie.is_some());
            } else {
                (0..group.replicas().len())
                    .for_each(|at| _ = self.give_order(cx, group, at, round));
            }
            self.forget_one(cx, group, links, &gone, round);
        }
        winner
    }

    fn forget_one(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        gone: &[(Instance, Instant)],
        round: Confirmation,
    ) {
        let is_allowed = |&&(instance, due): &&(Instance, Instant)| {
            due <= round.since
                && (may_forget(group, round) || forgotten_by_a_peer(group, instance, round.since))
        };
        let Some(&(instance, _)) = gone.iter().find(is_allowed) else {
            return;
        };
        if let Instance::Peer(at) = instance
            && let Some(id) = group.peers()[at].id
        {
            group.note_forgotten(id);
        }
        self.forget(cx, group, links, instance);
    }

    pub fn forget(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        instance: Instance,
    ) {
        group.forget(cx, links, instance);
        self.last_forgotten = cx.now;
    }

    /// Since when a peer has kept naming another master. An operator who moves the Sentinels to a new one by hand
    /// has as long to finish as under stock, which then demotes one of the two.
    fn lasting_tie(&mut self, cx: &Context) -> Option<Instant> {
        let grace = cx.periods.hello_grace();
        self.tie.take_if(|&mut (_, last)| cx.now - last > grace);
        self.tie
            .filter(|&(first, last)| last - first >= grace)
            .map(|(first, _)| first)
    }

    /// Returns the latest time at which a repair fell due.
    fn find_wrong_roles(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        scope: Scope,
    ) -> Option<Instant> {
        let mut latest = None;
        for at in 0..group.replicas().len() {
            let wrong = wrong_role(group, cx, &group.replicas()[at].server);
            let wrong =
                wrong.filter(|&it| it == WrongRole::SecondMaster || scope == Scope::Everything);
            group.note_role_check(cx, at, wrong.is_some());
            let due =
                wrong.and_then(|wrong| repair_due_at(group, cx, &group.replicas()[at], wrong));
            latest = latest.max(due.filter(|&due| cx.wake_at(due).has_come()));
        }
        let is_wrong = |id| {
            group
                .replica(id)
                .is_some_and(|replica| replica.wrong_role_since.is_some())
        };
        self.waits.retain(|&(id, _)| is_wrong(id));
        latest
    }

    /// Runs rounds of questions about something that fell due at `concern`. As each ends, returns when it began.
    fn poll(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        concern: Instant,
        is_anyone_gone: bool,
    ) -> Option<Instant> {
        let pause = |since: Instant| widening_pause(since - concern, QUICKEST_ROUND, SLOWEST_ROUND);
        let next_at = |last: Instant| match last < concern {
            true => concern,
            false => last + pause(last),
        };
        let since = self.rounds.begin_if_due(cx, group, links, next_at)?;
        if is_anyone_gone && !group.can_reach_majority(links) {
            Query::Forgotten.since(since).run(cx, group, links);
        }
        let is_concerned = |replica: &Replica| {
            replica.wrong_role_since.is_some()
                || self.tie.is_some() && replica.server.link.is_usable()
        };
        let are_servers_heard = group.want_report(cx, group.named_master().id, since)
            & group.want_reports(cx, since, is_concerned);
        let are_appointments_heard =
            !lacks_appointment(group) || Query::Appointment.since(since).run(cx, group, links);
        if !self.rounds.run(
            cx,
            group,
            links,
            are_servers_heard && are_appointments_heard,
        ) {
            return None;
        }
        cx.wake_at(cx.now + pause(since));
        Some(since)
    }

    fn give_order(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        at: usize,
        round: Confirmation,
    ) -> Option<()> {
        let replica = &group.replicas()[at];
        let server = &replica.server;
        let id = replica.server.id;
        let wrong = wrong_role(group, cx, server)?;
        repair_due_at(group, cx, replica, wrong).filter(|&due| due <= cx.now)?;
        match repair_order(group, cx, replica, wrong, round) {
            Ok(Order::Now(reason)) => {
                let event = match wrong {
                    WrongRole::SecondMaster => "+convert-to-slave",
                    WrongRole::WrongMaster => "+fix-slave-config",
                };
                group.emit_for(cx, LogLevel::Notice, event, server);
                let address = server.address(cx);
                let master = group.named_master().address(cx);
                group.note(
                    cx,
                    format_args!("telling {address} to follow {master}: {reason}."),
                );
                order_to_follow(cx, group, id, group.named_master().id);
            }
            Ok(Order::WithoutMajorityAt(until)) => {
                cx.wake_at(until);
                let doubt = Doubt::MayBeNewerMaster;
                self.waits.retain(|&(other, _)| other != id);
                self.waits.push((id, Wait { doubt, until }));
            }
            Err(until) => _ = cx.wake_at(until?),
        }
        Some(())
    }
}

/// Once for each time that a server goes down. The server itself refuses if the script has written.
fn stop_busy_scripts(cx: &mut Context, group: &mut Group) {
    let to_stop = |server: &Server| {
        let is_due = server.down_since.is_some()
            && !server.script_kill_sent
            && server.link.is_usable()
            && !server.listing.is_left_alone(cx.now);
        Some((server.id, server.link.busy_with.filter(|_| is_due)?))
    };
    let busy: Vec<_> = group.servers().filter_map(to_stop).collect();
    for (id, command) in busy {
        group.send(cx, id, Request::Notice, &[command, "KILL"]);
        group.note_script_kill(id);
    }
}

/// The winning side goes first. The other steps in for stock peers, which never do.
fn break_tie(
    cx: &mut Context,
    group: &mut Group,
    round: Confirmation,
    since: Instant,
) -> Option<ServerId> {
    let winner = winner_of_tie(group, cx, round)?;
    let has_waited = cx.now - since >= cx.periods.hello_grace().saturating_mul(2);
    let epoch = cx
        .epoch
        .next()
        .filter(|_| has_waited || winner.is_same_as(group.master()))?;
    let id = winner.id;
    let address = winner.address(cx);
    let tied = group.config_epoch();
    cx.raise_epoch(epoch);
    group.warn(
        cx,
        format_args!(
            "two masters were chosen in epoch {tied}. Naming {address} in epoch {epoch}. What the other took is lost."
        ),
    );
    group.chosen_in(epoch);
    Some(id)
}
