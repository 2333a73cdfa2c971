//! The snapshot. Its JSON form is public: fields may be added, and none changes its meaning.
//!
//! `None` means that the fact is not known, or that there is no such thing at present.

use serde::{Deserialize, Serialize};

use super::Finding;
use crate::sentinel::{Coverage, DescriptorShortage, WaitNotice};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Snapshot {
    /// Milliseconds since 1970.
    pub taken_at_ms: u64,
    pub sentinel: Sentinel,
    /// Those that concern every master.
    pub findings: Vec<Finding>,
    pub masters: Vec<Master>,
    /// Those in progress, then the newest first.
    pub failovers: Vec<Failover>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Sentinel {
    pub id: String,
    pub version: String,
    /// A stock Sentinel reveals less: no history, no counters, and nothing that takes an inspection.
    pub stock: bool,
    pub tilt: bool,
    pub save_error: Option<String>,
    /// Shown as a finding.
    #[serde(skip)]
    pub descriptor_shortage: Option<DescriptorShortage>,
    pub current_epoch: Option<u64>,
    pub times_tilted: Option<u64>,
    pub failed_saves: Option<u64>,
    pub dropped_hellos: Option<u64>,
    pub failover_totals: Vec<FailoverTotals>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FailoverTotals {
    pub outcome: String,
    pub count: u64,
    pub seconds: f64,
    /// An upper bound in seconds, and how many were within it and within no earlier one.
    pub buckets: Vec<(f64, u64)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Master {
    pub name: String,
    pub can_fail_over: bool,
    pub findings: Vec<Finding>,
    #[serde(flatten)]
    pub server: Server,
    /// ODOWN.
    pub agreed_down: bool,
    pub failover_state: Option<String>,
    pub paused_for_ms: Option<u64>,
    /// This Sentinel holds up the writes of the master, or of the one that it replaced.
    pub fenced: bool,
    pub down_after_ms: Option<u64>,
    pub crash_down_after_ms: Option<u64>,
    pub fence_after_ms: Option<u64>,
    pub min_replicas_to_failover: Option<u32>,
    /// The lowest count of `WAIT` whose writes no failover loses.
    pub covered_wait_count: Option<usize>,
    /// A quorum finds the master down, and `min-replicas-to-failover` forbids a failover.
    pub failover_held: bool,
    /// Shown as a finding: why it does, or would if the master failed now.
    #[serde(skip)]
    pub why_held: Option<String>,
    /// Shown as findings.
    #[serde(skip)]
    pub coverage: Option<Coverage>,
    /// Shown as findings.
    #[serde(skip)]
    pub waits: Vec<WaitNotice>,
    pub config_epoch: u64,
    pub quorum: u32,
    /// The Sentinels that would take part in an election now, this one included.
    pub usable_sentinels: usize,
    pub replicas: Vec<Replica>,
    pub peers: Vec<Peer>,
}

impl Master {
    pub fn known_sentinels(&self) -> usize {
        1 + self.peers.len()
    }

    pub fn majority(&self) -> usize {
        self.known_sentinels() / 2 + 1
    }

    pub fn votes_needed(&self) -> usize {
        self.majority().max(self.quorum as usize)
    }

    pub fn servers(&self) -> impl Iterator<Item = &Server> {
        let replicas = self.replicas.iter().map(|replica| &replica.server);
        [&self.server].into_iter().chain(replicas)
    }

    pub fn eligible_replicas(&self) -> usize {
        let replicas = self.replicas.iter();
        replicas.filter(|replica| replica.unfit.is_none()).count()
    }
}

/// What masters, replicas and peers have in common.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Instance {
    pub address: String,
    pub id: Option<String>,
    pub connected: bool,
    /// SDOWN.
    pub down_for_ms: Option<u64>,
    /// What is wrong with the link, as a clause: "cannot be reached: …".
    pub problem: Option<String>,
}

impl Instance {
    pub fn is_up(&self) -> bool {
        self.connected && self.down_for_ms.is_none()
    }

    pub fn state(&self) -> &'static str {
        match (self.down_for_ms, self.connected) {
            (Some(_), _) => "down",
            (None, false) => "disconnected",
            (None, true) => "up",
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Server {
    #[serde(flatten)]
    pub instance: Instance,
    pub offset: Option<u64>,
    pub append_only: Option<bool>,
    /// Whether `min-replicas-to-write` is in force.
    pub requires_replicas: Option<bool>,
    pub last_fork_ms: Option<u64>,
    pub has_memory_limit: bool,
    /// It is a Redis 6.2 or 7.0 whose keys all expire, so `RANDOMKEY` may never return during a pause.
    pub may_hang_in_pause: bool,
    #[serde(rename = "survey")]
    pub inspection: Option<Inspection>,
}

/// What a server said when it was last asked about its settings and our permissions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Inspection {
    pub takes_snapshots: Option<bool>,
    pub sync_delay_ms: Option<u64>,
    pub syncs_from_disk: bool,
    pub refusals: Vec<Refusal>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Refusal {
    pub command: String,
    pub reply: String,
}

impl Refusal {
    /// Stands for `SLAVEOF` too: either one will do.
    pub(super) const FOLLOW: &str = "REPLICAOF";
    pub(super) const KILL: &str = "CLIENT KILL";
    pub(super) const PAUSE: &str = "CLIENT PAUSE";
    pub(super) const CONFIG: &str = "CONFIG GET";
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Replica {
    #[serde(flatten)]
    pub server: Server,
    pub follows: Option<String>,
    pub link_up: bool,
    pub lag_bytes: Option<u64>,
    pub priority: u32,
    /// Another monitored master that lists the same server, and whose data it holds.
    pub belongs_to: Option<String>,
    /// Why it cannot be promoted, as a clause: "its priority is 0".
    pub unfit: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Peer {
    #[serde(flatten)]
    pub instance: Instance,
    pub opinion: Option<Opinion>,
    /// Failovers of this master are paused on it.
    pub paused: bool,
}

/// What a peer said about this master when it was last asked.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Opinion {
    /// `None` if it monitors no master of this name.
    pub master: Option<String>,
    pub agrees: bool,
    pub config_epoch: u64,
    pub quorum: Option<u32>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Failover {
    pub master: String,
    /// `in-progress`, `completed`, `observed` or `abandoned`.
    pub outcome: String,
    pub cause: String,
    pub epoch: u64,
    pub leader: Option<String>,
    pub old_master: String,
    pub new_master: Option<String>,
    /// Why that replica.
    pub choice: Option<String>,
    pub note: Option<String>,
    /// The time of the first step, in milliseconds since 1970.
    pub started_at_ms: u64,
    /// From SDOWN, or from the operator's request, to the last step.
    pub duration_ms: f64,
    pub steps: Vec<Step>,
}

impl Failover {
    /// In UTC, as RFC 3339 writes it.
    pub fn started_at(&self) -> String {
        chrono::DateTime::from_timestamp_millis(self.started_at_ms.cast_signed())
            .unwrap_or_default()
            .to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Step {
    pub name: String,
    /// Since the first step.
    pub after_ms: f64,
}
