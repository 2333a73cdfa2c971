//! Decisions. Nothing here does I/O, reads a clock or draws on a global random source.
//!
//! [`SentinelState`] takes inputs through its `handle_*` methods and gives back an [`Effect`] at a time from
//! `poll_effect`. Inputs only note what happened. Each master that they concern then acts once, for all of them.
//!
//! Data goes one way: facts, then judgements, then actions. Each folder uses only those of earlier paragraphs below.

mod context;

mod link;

mod group;

mod judge;

mod orders;

mod detection;
mod election;
mod failover;
mod fence;
mod maintenance;
mod renewal;
mod repair;

mod master;

mod state;

mod operator;

pub use context::{
    ConnectionId, DEMOTED, DURATION_BUCKETS, DescriptorShortage, Effect, Environment, Event,
    Instant, MAX_HISTORY, MAX_QUEUED_SCRIPTS, MAX_RUNNING_SCRIPTS, Outcome, Periods, Record, Route,
    SaveTicket, ScriptEnd, ScriptId, ScriptView, SimulatedFailures, Totals, WRITES_MAY_BE_LOST,
    WRITES_PAUSED,
};
pub use group::{Hello, InfoCache, MAX_PEERS, MAX_REPLICAS, ProbeResults, Report};
pub use judge::{Coverage, ForgetError, ForgetTarget, Gap, Unfit, WaitNotice};
pub use maintenance::MAX_PAUSE;
pub use master::{AppointmentAnswer, FailoverError, PeerAnswer};
pub use operator::{
    FailoverRequest, Flags, InstanceView, MAX_MASTERS, MasterView, MonitorError, NoSuchMaster,
    PeerHealth, PeerOpinion, PeerView, RelayReport, ReplicaHealth, ReplicaView, ServerHealth,
    ServerView,
};
pub use state::{LONGEST_TICK, SentinelState};
