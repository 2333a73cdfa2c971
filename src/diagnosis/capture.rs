//! Copying facts out of the core. This runs on the event loop, so no call does much.

use std::time::Duration;

use super::{
    Failover, FailoverTotals, Inspection, Instance, Master, Opinion, Peer, Refusal, Replica,
    Sentinel, Server, Snapshot, Step,
};
use crate::config::Address;
use crate::sentinel::{
    DURATION_BUCKETS, InstanceView, Instant, MAX_HISTORY, MasterView, Outcome, PeerHealth,
    PeerView, ProbeResults, Record, ReplicaHealth, ReplicaView, SentinelState, ServerHealth,
};

/// A slice ends with the master that brings it to this many servers and peers.
const INSTANCES_PER_SLICE: usize = 192;

/// The same moment on the core's clock and on the wall.
#[derive(Clone, Copy)]
pub struct Moment {
    pub now: Instant,
    pub since_1970: Duration,
}

/// All but the masters and the failovers.
pub fn outline(state: &SentinelState, moment: Moment) -> Snapshot {
    Snapshot {
        taken_at_ms: millis(moment.since_1970),
        sentinel: Sentinel {
            id: state.id().to_string(),
            version: env!("CARGO_PKG_VERSION").into(),
            stock: false,
            tilt: state.tilt_since().is_some(),
            save_error: state.save_error().map(String::from),
            descriptor_shortage: state.descriptor_shortage(),
            current_epoch: Some(state.current_epoch().get()),
            times_tilted: Some(state.times_tilted()),
            failed_saves: Some(state.failed_saves()),
            dropped_hellos: Some(state.dropped_hellos()),
            failover_totals: Outcome::ALL.map(|outcome| totals(state, outcome)).into(),
        },
        ..Snapshot::default()
    }
}

fn totals(state: &SentinelState, outcome: Outcome) -> FailoverTotals {
    let totals = state.failover_totals(outcome);
    FailoverTotals {
        outcome: outcome.name().into(),
        count: totals.count,
        seconds: totals.duration.as_secs_f64(),
        buckets: DURATION_BUCKETS.into_iter().zip(totals.buckets).collect(),
    }
}

/// As many masters as can be captured in one turn, from this position on. Empty past the last.
pub fn slice(state: &SentinelState, start: usize) -> impl Iterator<Item = MasterView<'_>> {
    let mut instances = 0;
    state.masters().skip(start).take_while(move |master| {
        let has_room = instances < INSTANCES_PER_SLICE;
        instances += 1 + master.replica_count() + master.peer_count();
        has_room
    })
}

pub fn master(view: MasterView, now: Instant) -> Master {
    let replicas = view.replicas(now).zip(view.replica_health());
    let peers = view.peers(now).zip(view.peer_health(now));
    let peers: Vec<_> = peers.map(|(view, health)| peer(&view, health)).collect();
    // A peer that watches another address neither agrees that ours is down nor votes on it.
    let opinions = peers.iter().filter_map(|peer| peer.opinion.as_ref());
    let dissenters = opinions.filter(|opinion| !opinion.agrees).count();
    let coverage = view.coverage();
    Master {
        name: view.name().into(),
        server: server(&view.server(now).instance, &view.master_health()),
        agreed_down: view.agreed_down_for(now).is_some(),
        failover_state: view.failover_state().map(String::from),
        paused_for_ms: view.paused_for(now).map(millis),
        fenced: view.is_fenced(),
        down_after_ms: Some(millis(view.options().down_after)),
        crash_down_after_ms: view.options().crash_down_after.map(millis),
        fence_after_ms: view.options().fence_after.map(millis),
        min_replicas_to_failover: view.options().min_replicas_to_failover.map(u32::from),
        covered_wait_count: coverage.as_ref().and_then(|it| it.wait_count),
        failover_held: view.is_held(),
        why_held: view.why_held(),
        coverage,
        waits: view.waits(),
        config_epoch: view.config_epoch().get(),
        quorum: view.options().quorum,
        usable_sentinels: view.answering_sentinels().saturating_sub(dissenters).max(1),
        replicas: replicas
            .map(|(view, health)| replica(&view, &health))
            .collect(),
        peers,
        ..Master::default()
    }
}

fn instance(view: &InstanceView) -> Instance {
    Instance {
        address: Address::new(view.host, view.port).to_string(),
        id: view.run_id.map(ToString::to_string),
        connected: !view.flags.disconnected,
        down_for_ms: view.down_for.map(millis),
        problem: view.link_problem.map(String::from),
    }
}

fn server(view: &InstanceView, health: &ServerHealth) -> Server {
    Server {
        instance: instance(view),
        offset: health.offset,
        append_only: health.has_append_log,
        requires_replicas: health.requires_replicas,
        last_fork_ms: health.last_fork.map(millis),
        has_memory_limit: health.has_memory_limit,
        may_hang_in_pause: health.may_hang_in_pause,
        inspection: health.facts.map(inspection),
    }
}

/// The server's words, if it takes the order to change its role under neither name.
fn refusal_to_follow(facts: &ProbeResults) -> Option<&String> {
    facts.refuses_slaveof.as_ref()?;
    facts.refuses_replicaof.as_ref()
}

fn inspection(facts: &ProbeResults) -> Inspection {
    let replies = [
        (Refusal::FOLLOW, refusal_to_follow(facts)),
        (Refusal::KILL, facts.refuses_client_kill.as_ref()),
        (Refusal::PAUSE, facts.refuses_client_pause.as_ref()),
        (Refusal::CONFIG, facts.refuses_config_get.as_ref()),
    ];
    let refusals = replies.into_iter().filter_map(|(command, reply)| {
        reply.map(|reply| Refusal {
            command: command.into(),
            reply: reply.clone(),
        })
    });
    Inspection {
        takes_snapshots: facts.takes_snapshots,
        sync_delay_ms: facts.sync_delay.map(millis),
        syncs_from_disk: facts.syncs_from_disk,
        refusals: refusals.collect(),
    }
}

fn replica(view: &ReplicaView, health: &ReplicaHealth) -> Replica {
    let refusal = health.server.facts.and_then(refusal_to_follow);
    let unfit = health.unfit.as_ref().map(ToString::to_string);
    Replica {
        server: server(&view.server.instance, &health.server),
        follows: view
            .follows
            .map(|(host, port)| Address::new(host, port).to_string()),
        link_up: view.link_up,
        lag_bytes: health.lag,
        priority: view.priority,
        belongs_to: health.belongs_to.map(String::from),
        unfit: unfit.or_else(|| refusal.map(|_| "it refuses to change its role".into())),
    }
}

fn peer(view: &PeerView, health: PeerHealth) -> Peer {
    let opinion = health.opinion.filter(|_| health.answers);
    Peer {
        instance: instance(&view.instance),
        paused: health.answers && health.is_paused,
        opinion: opinion.map(|opinion| Opinion {
            master: opinion.master.map(ToString::to_string),
            agrees: opinion.names_our_master,
            config_epoch: opinion.config_epoch.get(),
            quorum: opinion.quorum,
        }),
    }
}

/// The latest failovers of one master, or of all.
pub fn failovers(state: &SentinelState, name: Option<&[u8]>, moment: Moment) -> Vec<Failover> {
    state
        .history()
        .filter(|record| name.is_none_or(|name| record.master.as_bytes() == name))
        .take(MAX_HISTORY)
        .map(|record| failover(record, moment))
        .collect()
}

fn failover(record: &Record, moment: Moment) -> Failover {
    let start = record.steps.first().map_or(moment.now, |&(_, at)| at);
    let exact_millis = |span: Duration| span.as_micros() as f64 / 1000.0;
    let steps = record.steps.iter().map(|&(name, at)| Step {
        name: name.into(),
        after_ms: exact_millis(at - start),
    });
    Failover {
        master: record.master.clone(),
        outcome: record.outcome.map_or("in-progress", Outcome::name).into(),
        cause: record.cause.into(),
        epoch: record.epoch.get(),
        leader: record.leader.as_ref().map(ToString::to_string),
        old_master: record.old_master.to_string(),
        new_master: record.new_master.as_ref().map(ToString::to_string),
        choice: record.choice.clone(),
        note: record.note.clone(),
        started_at_ms: millis(moment.since_1970.saturating_sub(moment.now - start)),
        duration_ms: exact_millis(record.duration()),
        steps: steps.collect(),
    }
}

fn millis(span: Duration) -> u64 {
    span.as_millis().try_into().unwrap_or(u64::MAX)
}
