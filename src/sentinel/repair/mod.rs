//! Putting right what a failover does not: wrong roles, two masters in one epoch, and instances that are gone.
//! No server is told anything until the peers have been asked whether our view of the master is stale.

use std::time::Duration;

use crate::config::{Address, Epoch, LogLevel};
use crate::sentinel::context::{Context, Instant, ServerId, millis, seconds, widening_pause};
use crate::sentinel::group::{Group, Instance, Replica};
use crate::sentinel::judge::{
    Confirmation, Doubt, Order, Vote, Wait, WrongRole, confirmation, is_master_sound,
    next_to_forget, repair_due_at, repair_order, winner_of_tie, wrong_role,
};
use crate::sentinel::link::PeerLinks;

const QUICKEST_ROUND: Duration = millis(20);
const SLOWEST_ROUND: Duration = seconds(1);

/// The latest round of questions to the peers, and when it began.
#[derive(Clone, Copy)]
enum Round {
    Asking(Instant),
    Answered(Instant),
}

pub struct Repair {
    round: Option<Round>,
    /// When a peer first, and last, named another master in our own config epoch. Forced failovers or a lost file
    /// can leave such a tie. No hello breaks it, and neither side may have a quorum to fail over with.
    tie: Option<(Instant, Instant)>,
    /// The servers that would have been given their order by now if a majority answered.
    waits: Vec<(ServerId, Wait)>,
    last_forgotten: Instant,
}

impl Repair {
    pub fn new(now: Instant) -> Self {
        Self {
            round: None,
            tie: None,
            waits: Vec::new(),
            last_forgotten: now,
        }
    }

    pub fn waits(&self) -> &[(ServerId, Wait)] {
        &self.waits
    }

    pub fn master_changed(&mut self) {
        (self.round, self.tie) = (None, None);
    }

    /// A peer names `address` in our own config epoch. In epoch 0 an address that we do not know is only a
    /// placeholder, or an operator's work in progress.
    pub fn peer_named(&mut self, cx: &mut Context, group: &mut Group, address: &Address) {
        let is_known = group.server_at(address, &cx.names).is_some();
        // While our master's name has not resolved, the peer may well mean the same server.
        let host = &group.master().link.endpoint.given().host;
        let is_placed = cx.names.ips_of(host).next().is_some();
        if is_placed
            && !group.is_current_at(cx, address)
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
        may_order: bool,
    ) -> Option<ServerId> {
        let tie = self.lasting_tie(cx);
        let forgetting = next_to_forget(group, cx, links, self.last_forgotten);
        let overdue = forgetting
            .map(|(_, due)| due)
            .filter(|&due| cx.reached(due));
        let concern = tie.max(overdue).max(self.find_wrong_roles(cx, group))?;
        let is_sound = is_master_sound(group, cx.now);
        if !may_order || !is_sound && tie.is_none() {
            return None;
        }
        let since = self.ask_around(cx, group, links, concern)?;
        let round = confirmation(group, cx, links, vote, since);
        if round.is_disputed {
            return None;
        }
        let winner = tie.and_then(|since| break_tie(cx, group, round, since));
        if winner.is_none() && is_sound && group.current().report_since(since).is_some() {
            (0..group.replicas().len()).for_each(|at| _ = self.give_order(cx, group, at, round));
            // A Sentinel that is cut off sees everyone as dead, so a majority of all it knows must have just answered.
            let is_allowed = |&(_, due): &_| due <= since && round.confirming >= group.majority();
            if let Some((instance, _)) = forgetting.filter(is_allowed) {
                self.forget(cx, group, links, instance);
            }
        }
        winner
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
    fn find_wrong_roles(&mut self, cx: &mut Context, group: &mut Group) -> Option<Instant> {
        let mut latest = None;
        for at in 0..group.replicas().len() {
            let wrong = wrong_role(group, cx, &group.replicas()[at].server);
            group.note_role_check(cx, at, wrong.is_some());
            let due =
                wrong.and_then(|wrong| repair_due_at(group, cx, &group.replicas()[at], wrong));
            latest = latest.max(due.filter(|&due| cx.reached(due)));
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
    fn ask_around(
        &mut self,
        cx: &mut Context,
        group: &mut Group,
        links: &mut PeerLinks,
        concern: Instant,
    ) -> Option<Instant> {
        let peers = group
            .peers()
            .iter()
            .map(|peer| links[peer.link].link.patience());
        let patience = peers.fold(group.current().link.patience(), Duration::max);
        let pause = |since: Instant| widening_pause(since - concern, QUICKEST_ROUND, SLOWEST_ROUND);
        let since = match self.round {
            Some(Round::Asking(since)) if cx.now - since <= patience * 2 => since,
            Some(Round::Answered(since))
                if since >= concern && !cx.reached(since + pause(since)) =>
            {
                return None;
            }
            _ => {
                group.ask_last_votes(cx, links);
                cx.now
            }
        };
        self.round = Some(Round::Asking(since));
        let is_concerned = |replica: &Replica| {
            replica.wrong_role_since.is_some()
                || self.tie.is_some() && replica.server.link.is_usable()
        };
        let all_heard = group.want_report(cx, group.current().id, since)
            & group.want_reports(cx, since, is_concerned)
            & group.want_statuses(cx, links, since, |_, _| true);
        if !all_heard && !cx.reached(since + patience) {
            return None;
        }
        self.round = Some(Round::Answered(since));
        cx.reached(cx.now + pause(since));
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
        let (server, id) = (&replica.server, replica.server.id);
        let wrong = wrong_role(group, cx, server)?;
        repair_due_at(group, cx, replica, wrong).filter(|&due| due <= cx.now)?;
        match repair_order(group, cx, replica, wrong, round) {
            Ok(Order::Now(reason)) => {
                let event = match wrong {
                    WrongRole::SecondMaster => "+convert-to-slave",
                    WrongRole::WrongMaster => "+fix-slave-config",
                };
                group.emit_for(cx, LogLevel::Notice, event, server);
                let (address, master) = (server.address(cx), group.current().address(cx));
                group.note(
                    cx,
                    format_args!("telling {address} to follow {master}: {reason}."),
                );
                group.order_to_follow(cx, id);
            }
            Ok(Order::WithoutMajorityAt(until)) => {
                cx.reached(until);
                let doubt = Doubt::MayBeNewerMaster;
                self.waits.retain(|&(other, _)| other != id);
                self.waits.push((id, Wait { doubt, until }));
            }
            Err(until) => _ = cx.reached(until?),
        }
        Some(())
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
    let (id, address, tied) = (winner.id, winner.address(cx), group.config_epoch());
    cx.raise_epoch(epoch);
    group.warn(
        cx,
        format_args!("two masters were chosen in epoch {tied}. Naming {address} in epoch {epoch}."),
    );
    group.chosen_in(epoch);
    Some(id)
}
