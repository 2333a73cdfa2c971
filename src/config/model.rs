//! What the `sentinel` lines of a file say. The core starts from this and hands it back to be saved.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use super::{Address, Epoch, RunId, Secret};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SentinelConfig {
    pub id: Option<RunId>,
    pub current_epoch: Epoch,
    pub options: SentinelOptions,
    /// Shared, so that a save neither copies nor reads the masters that are unchanged since the last.
    pub masters: Vec<Arc<MasterConfig>>,
}

/// The settings that `SENTINEL CONFIG` reads and changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SentinelOptions {
    pub announce_ip: Option<String>,
    pub announce_port: Option<u16>,
    pub resolve_hostnames: bool,
    pub announce_hostnames: bool,
    pub deny_scripts_reconfig: bool,
    pub peer_user: Option<String>,
    pub peer_password: Option<Secret>,
}

impl Default for SentinelOptions {
    fn default() -> Self {
        Self {
            announce_ip: None,
            announce_port: None,
            resolve_hostnames: false,
            announce_hostnames: false,
            deny_scripts_reconfig: true,
            peer_user: None,
            peer_password: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MasterConfig {
    pub name: String,
    pub address: Address,
    pub options: MasterOptions,
    pub config_epoch: Epoch,
    /// The last epoch in which this Sentinel voted for this master.
    pub leader_epoch: Epoch,
    /// An [`Appointment`](super::Appointment), as text.
    pub appointment: Option<String>,
    pub replicas: Vec<Address>,
    pub peers: Vec<KnownPeer>,
}

impl MasterConfig {
    pub fn new(name: impl Into<String>, address: Address, quorum: u32) -> Self {
        Self {
            name: name.into(),
            address,
            options: MasterOptions::new(quorum),
            config_epoch: Epoch::ZERO,
            leader_epoch: Epoch::ZERO,
            appointment: None,
            replicas: Vec::new(),
            peers: Vec::new(),
        }
    }
}

/// The settings that `SENTINEL SET` changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MasterOptions {
    pub quorum: u32,
    pub down_after: Duration,
    pub failover_timeout: Duration,
    pub parallel_syncs: u32,
    pub auth_user: Option<String>,
    pub auth_password: Option<Secret>,
    pub notification_script: Option<String>,
    pub client_reconfig_script: Option<String>,
    /// Zero turns the check off.
    pub reboot_down_after: Duration,
    /// The server's name for a command, by the command's usual name as the user spelt it. Case is ignored.
    pub renamed_commands: BTreeMap<String, String>,
    /// Whether a master that restarts with less data than its replicas counts as down.
    pub restart_guard: bool,
    /// How long a peer or replica may stay down before it is dropped.
    pub forget_after: Option<Duration>,
    /// How long a master that has provably crashed may be gone before it counts as down.
    pub crash_down_after: Option<Duration>,
    /// How long a master may be cut off from a side that could replace it before its writes are paused.
    pub fence_after: Option<Duration>,
    /// How many servers must vouch for their data before any becomes the master.
    pub min_replicas_to_failover: Option<NonZeroU32>,
}

impl MasterOptions {
    pub const DEFAULT_DOWN_AFTER: Duration = Duration::from_secs(30);
    pub const DEFAULT_FAILOVER_TIMEOUT: Duration = Duration::from_secs(180);
    pub const DEFAULT_PARALLEL_SYNCS: u32 = 1;

    pub fn new(quorum: u32) -> Self {
        Self {
            quorum,
            down_after: Self::DEFAULT_DOWN_AFTER,
            failover_timeout: Self::DEFAULT_FAILOVER_TIMEOUT,
            parallel_syncs: Self::DEFAULT_PARALLEL_SYNCS,
            auth_user: None,
            auth_password: None,
            notification_script: None,
            client_reconfig_script: None,
            reboot_down_after: Duration::ZERO,
            renamed_commands: BTreeMap::new(),
            restart_guard: true,
            forget_after: None,
            crash_down_after: None,
            fence_after: None,
            min_replicas_to_failover: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KnownPeer {
    pub address: Address,
    /// Old files list peers without one.
    pub id: Option<RunId>,
}
