//! When a master is down: for this Sentinel (SDOWN), and for a quorum (ODOWN).

use std::time::Duration;

use super::appointee::Muster;
use super::holding::{INFO_AGE_ERROR, link_down_for};
use crate::sentinel::context::{Context, Instant, millis, seconds};
use crate::sentinel::group::{Group, Peer, Report, Role, Server};
use crate::sentinel::link::{Closure, Link, PeerLinks};

/// A server's own `FAILOVER` command forms a loop for a moment.
const LONGEST_LOOP_GRACE: Duration = seconds(2);
/// A leader that has swapped the roles tells us so within this.
const SWAP_GRACE: Duration = millis(500);
/// A lost packet makes a dial fruitless too. Where one in twenty is lost, two in a row are an everyday event.
const FRUITLESS_DIALS_OF_A_CRASH: u32 = 5;

/// Where several hold, the first is given as the cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Down {
    LostData,
    NotAppointed,
    Foreign,
    Loop,
    Crashed,
    HoldsUpWrites,
    Silent,
    HandedOver,
    CallsItselfReplica,
    SlowToRestart,
}

impl Down {
    /// As the log and `HISTORY` give it.
    pub fn cause(self) -> &'static str {
        match self {
            Self::LostData => "the master restarted with less data",
            Self::NotAppointed => "the master restarted, or lost its role or its replicas",
            Self::Foreign => "the master's address passed to another deployment",
            Self::Loop => "the servers followed each other in a loop",
            Self::Crashed => "the master crashed",
            Self::HoldsUpWrites => "the master held up writes for its own shutdown or FAILOVER",
            Self::Silent => "the master did not answer",
            Self::HandedOver => "the master handed over to a replica by itself",
            Self::CallsItselfReplica => "the master called itself a replica",
            Self::SlowToRestart => "the master was slow to restart",
        }
    }
}

/// Each way in which the master can be down, and from when it is if nothing changes.
pub fn master_down_times(group: &Group, cx: &Context) -> [(Down, Option<Instant>); 10] {
    let master = group.master();
    let options = group.options();
    let is_booting = master.booting && !options.reboot_down_after.is_zero();
    let restarted = master.restarted_at.filter(|_| is_booting);
    let replica_since = (master.role == Role::Replica).then_some(master.role_since);
    let two_reports = cx.periods.info.saturating_mul(2);
    // A server that is away may return with the newest data, so it gets as long as it would under stock.
    let answers = |server: &Server| server.link.is_usable() && server.down_since.is_none();
    let loop_since = (group.outage().loop_since).filter(|_| group.listed_replicas().all(answers));
    let loop_grace = options.down_after.min(LONGEST_LOOP_GRACE);
    [
        (
            Down::Silent,
            down_for_silence_at(&master.link, options.down_after),
        ),
        (Down::Crashed, crashed_at(group, cx)),
        (
            Down::HoldsUpWrites,
            master
                .holds_up_writes_since
                .map(|since| since + options.down_after),
        ),
        (
            Down::SlowToRestart,
            restarted.map(|at| at + options.reboot_down_after),
        ),
        (
            Down::CallsItselfReplica,
            replica_since.map(|at| at + options.down_after + two_reports),
        ),
        (
            Down::HandedOver,
            swapped_with(group, cx).map(|_| master.role_since + SWAP_GRACE),
        ),
        (Down::NotAppointed, unappointed_at(group, cx)),
        (Down::Foreign, master.listing.is_foreign().then_some(cx.now)),
        (Down::LostData, group.has_lost_data().then_some(cx.now)),
        (Down::Loop, loop_since.map(|since| since + loop_grace)),
    ]
}

/// Under `min-replicas-to-failover`, only the appointed process is a master. A leader is given time to finish.
fn unappointed_at(group: &Group, cx: &Context) -> Option<Instant> {
    let master = Some(group.master()).filter(|_| group.needs_appointments())?;
    let report = master.report_since(group.adopted())?;
    let grace = SWAP_GRACE + group.patience();
    let in_force = group.appointment_in_force().and(group.appointed());
    match in_force.filter(|it| Some(it.appointment.run_id) != report.run_id) {
        Some(other) if master.is_at(&other.appointment.address, &cx.names) => {
            Some(master.identified_at)
        }
        Some(other) => Some(other.taken_at + grace),
        None if report.is_detached() => Some(master.role_since + grace),
        None => {
            // Otherwise the master may just have taken an id that we have yet to read from it.
            let is_read = |it: &Server| {
                it.report
                    .as_ref()
                    .is_some_and(|it| it.received <= report.requested)
            };
            in_force.filter(|it| it.taken_at <= report.requested)?;
            let others = Muster::of(group, cx, |it| it.listing.is_ours() && is_read(it));
            others.has_a_rival_master().then_some(report.received)
        }
    }
}

/// The only way in which a replica or a peer is down.
pub fn down_for_silence_at(link: &Link, down_after: Duration) -> Option<Instant> {
    link.silent_since.map(|since| since + down_after)
}

/// When the master closed our connection, if `crash-down-after` is set and it has not spoken since.
pub fn closure(group: &Group) -> Option<Closure> {
    let closure = group
        .options()
        .crash_down_after
        .and(group.master().link.closure);
    closure.filter(|closure| closure.at >= group.adopted())
}

/// The master has closed our connection, takes no new one, and its replicas have lost it at the same time.
pub fn crashed_at(group: &Group, cx: &Context) -> Option<Instant> {
    let master = group.master();
    let closure = closure(group)?;
    let due = closure.at + group.options().crash_down_after?;
    let followers = || {
        group
            .servers()
            .skip(1)
            .filter(|server| group.follows(server, master, &cx.names))
    };
    let reports = || followers().filter_map(|server| server.report_since(closure.at));
    if reports().any(Report::is_linked) {
        return None;
    }
    // The failover takes the witnesses away, one by one.
    if master.down_since.is_some() {
        return Some(due);
    }
    let is_awaited = |server: &Server| {
        server.link.is_responsive(cx.now) && server.report_since(closure.at).is_none()
    };
    let lost_it_then = |report| {
        link_down_for(report, cx.now)
            .is_some_and(|down| down <= cx.now - closure.at + INFO_AGE_ERROR)
    };
    let takes_no_connection =
        closure.is_refused || master.link.commands.fruitless_dials() >= FRUITLESS_DIALS_OF_A_CRASH;
    let has_witnesses = reports().any(lost_it_then) && !followers().any(is_awaited);
    (takes_no_connection && has_witnesses).then_some(due)
}

/// When a quorum first agreed in this outage, or would have without `crash-down-after`. What is not done on proof
/// counts from here.
pub fn agreed_as_by_stock(group: &Group) -> Option<Instant> {
    let silent = closure(group)
        .and_then(|_| down_for_silence_at(&group.master().link, group.options().down_after));
    group
        .outage()
        .first_agreed
        .map(|at| at.max(silent.unwrap_or(at)))
}

/// The Sentinels that have found the master down `since` then, this one included, or 0 if this one does not.
pub fn agreeing_sentinels(group: &Group, links: &PeerLinks, since: Instant) -> usize {
    let agrees = |peer: &Peer| peer.agrees_since.is_some_and(|at| at >= since);
    let down_since = group.master().down_since;
    down_since.map_or(0, |_| 1 + group.count_peers(links, agrees))
}

/// The listed server that the master is in sync with, if that is a master. The server's own `FAILOVER` command
/// leaves them so, and so does `REPLICAOF` by hand.
pub fn swapped_with<'a>(group: &'a Group, cx: &Context) -> Option<&'a Server> {
    let master = group.master();
    let report = master.live_report()?;
    let upstream = report
        .upstream
        .as_ref()
        .filter(|upstream| upstream.link.is_up())?;
    let server = group.server_at(&upstream.address, &cx.names)?;
    let own = server.report_since(master.role_since)?;
    let feeds_it =
        report.requested >= group.adopted() && own.is_master() && own.history == report.history;
    (feeds_it && server.down_since.is_none() && !server.listing.is_foreign()).then_some(server)
}

/// A chain of replicas that is longer than the list of servers has come round on itself.
pub fn is_loop(group: &Group, cx: &Context) -> bool {
    let mut chain = std::iter::successors(Some(group.master()), |server| {
        let upstream = server.live_report()?.upstream.as_ref()?;
        let next = group.server_at(&upstream.address, &cx.names)?;
        next.report_since(group.adopted()).map(|_| next)
    });
    chain.nth(group.replicas().len() + 1).is_some()
}
