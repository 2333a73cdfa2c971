//! Decisions. Nothing here does I/O, reads a clock or draws on a global random source.
//!
//! [`SentinelState`] takes inputs through its `handle_*` methods and gives back an [`Effect`] at a time from
//! `poll_effect`. Inputs only note what happened. Each master that they concern then acts once, for all of them.

mod abort;
mod canvass;
mod channel;
mod context;
mod demotion;
mod discovery;
mod down;
mod effect;
mod election;
mod events;
mod failover;
mod foreign;
mod forgetting;
mod handover;
mod health;
mod hello;
mod history;
mod inputs;
mod judge;
mod lineage;
mod link;
mod maintenance;
mod master;
mod masters;
mod membership;
mod names;
mod operator;
mod peer;
mod peer_links;
mod periods;
mod redial;
mod repair;
mod replica;
mod repointing;
mod report;
mod restart;
mod role_change;
mod saving;
mod schedule;
mod scripts;
mod selection;
mod server;
mod state;
mod stranded;
mod survey;
mod switch;
mod tie;
mod tilt;
mod time;
mod transcript;
mod turn;
mod view;
mod waits;
mod wire;

pub use discovery::MAX_REPLICAS;
pub use effect::{ConnectionId, Effect, Event, SaveTicket, ScriptEnd, ScriptId};
pub use election::PeerAnswer;
pub use forgetting::{ForgetError, ForgetTarget};
pub use health::{PeerHealth, PeerOpinion, ReplicaHealth, ServerHealth};
pub use hello::Hello;
pub use history::{DURATION_BUCKETS, MAX_HISTORY, Outcome, Record, Totals};
pub use judge::selection::Unfit;
pub use maintenance::{MAX_PAUSE, RelayReport};
pub use membership::MAX_PEERS;
pub use operator::{
    FailoverError, FailoverRequest, MAX_MASTERS, MonitorError, NoSuchMaster, SimulatedFailures,
};
pub use periods::Periods;
pub use report::Report;
pub use scripts::{MAX_QUEUED_SCRIPTS, MAX_RUNNING_SCRIPTS, ScriptView};
pub use state::{Environment, LONGEST_TICK, SentinelState};
pub use survey::Facts;
pub use time::Instant;
pub use transcript::Transcript;
pub use view::{Flags, InstanceView, MasterView, PeerView, ReplicaView, ServerView};
pub use waits::WaitNotice;
