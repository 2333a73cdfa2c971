//! The state as a list of entries, each of which is one `sentinel` line.

use std::mem::discriminant;
use std::num::NonZeroU32;
use std::time::Duration;

use super::{
    Address, Epoch, KnownPeer, MasterConfig, RunId, Secret, SentinelConfig, SentinelOptions,
};

/// One fact about this Sentinel or about a master. Empty text and zero stand for "not set".
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Entry<'a> {
    Id(RunId),
    CurrentEpoch(Epoch),
    AnnounceIp(&'a str),
    AnnouncePort(u16),
    ResolveHostnames(bool),
    AnnounceHostnames(bool),
    DenyScriptsReconfig(bool),
    PeerUser(&'a str),
    PeerPassword(&'a [u8]),

    Monitor(Place<'a>, u32),
    DownAfter(Duration),
    FailoverTimeout(Duration),
    ParallelSyncs(u32),
    AuthUser(&'a str),
    AuthPassword(&'a [u8]),
    NotificationScript(&'a str),
    ClientReconfigScript(&'a str),
    RebootDownAfter(Duration),
    RestartGuard(bool),
    ForgetAfter(Duration),
    CrashDownAfter(Duration),
    FenceAfter(Duration),
    MinReplicasToFailover(Option<NonZeroU32>),
    /// A command that is renamed to itself is not renamed.
    Rename(&'a str, &'a str),
    ConfigEpoch(Epoch),
    LeaderEpoch(Epoch),
    Appointment(&'a str),
    Replica(Place<'a>),
    Peer(Place<'a>, Option<RunId>),
}

/// A borrowed [`Address`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Place<'a> {
    pub port: u16,
    pub host: &'a str,
}

impl<'a> Place<'a> {
    pub fn of(address: &'a Address) -> Self {
        Self {
            host: &address.host,
            port: address.port,
        }
    }

    pub fn to_address(self) -> Address {
        Address::new(self.host, self.port)
    }

    pub fn is_host_name(self) -> bool {
        // A link-local IPv6 address may name its interface after a percent sign.
        let ip = self.host.split('%').next().unwrap_or_default();
        ip.parse::<std::net::IpAddr>().is_err()
    }
}

impl<'a> Entry<'a> {
    /// Whether both entries give a value to the same thing, so that only one of them can hold.
    pub fn competes_with(&self, other: &Entry<'_>) -> bool {
        match (self, other) {
            (Self::Rename(ours, _), Entry::Rename(theirs, _)) => ours.eq_ignore_ascii_case(theirs),
            (Self::Peer(_, Some(ours)), Entry::Peer(_, Some(theirs))) => ours == theirs,
            (Self::Replica(ours), Entry::Replica(theirs))
            | (Self::Peer(ours, _), Entry::Peer(theirs, _)) => ours == theirs,
            _ => discriminant(self) == discriminant(other),
        }
    }

    pub fn is_epoch(&self) -> bool {
        matches!(
            self,
            Self::CurrentEpoch(_) | Self::ConfigEpoch(_) | Self::LeaderEpoch(_)
        )
    }

    /// Whether Sentinels find this out for themselves, as opposed to being told.
    pub fn is_learnt(&self) -> bool {
        self.is_epoch()
            || matches!(
                self,
                Self::Appointment(_) | Self::Replica(_) | Self::Peer(..)
            )
    }

    pub fn place(&self) -> Option<Place<'a>> {
        match *self {
            Self::Monitor(place, _) | Self::Replica(place) | Self::Peer(place, _) => Some(place),
            _ => None,
        }
    }

    /// Applies an entry about this Sentinel. An epoch never goes down.
    pub fn apply(self, config: &mut SentinelConfig) {
        let options = &mut config.options;
        match self {
            Self::Id(id) => config.id = Some(id),
            Self::CurrentEpoch(epoch) => config.current_epoch = config.current_epoch.max(epoch),
            Self::AnnounceIp(host) => options.announce_ip = owned(host),
            Self::AnnouncePort(port) => options.announce_port = (port != 0).then_some(port),
            Self::ResolveHostnames(on) => options.resolve_hostnames = on,
            Self::AnnounceHostnames(on) => options.announce_hostnames = on,
            Self::DenyScriptsReconfig(on) => options.deny_scripts_reconfig = on,
            Self::PeerUser(user) => options.peer_user = owned(user),
            Self::PeerPassword(password) => options.peer_password = secret(password),
            _ => {}
        }
    }

    /// Applies an entry about a master. An epoch never goes down, and no node is listed twice.
    pub fn apply_to_master(self, master: &mut MasterConfig) {
        let options = &mut master.options;
        match self {
            Self::Monitor(place, quorum) => {
                master.address = place.to_address();
                options.quorum = quorum;
            }
            Self::DownAfter(period) => options.down_after = period,
            Self::FailoverTimeout(period) => options.failover_timeout = period,
            Self::ParallelSyncs(count) => options.parallel_syncs = count,
            Self::AuthUser(user) => options.auth_user = owned(user),
            Self::AuthPassword(password) => options.auth_password = secret(password),
            Self::NotificationScript(path) => options.notification_script = owned(path),
            Self::ClientReconfigScript(path) => options.client_reconfig_script = owned(path),
            Self::RebootDownAfter(period) => options.reboot_down_after = period,
            Self::RestartGuard(on) => options.restart_guard = on,
            Self::ForgetAfter(period) => options.forget_after = unless_zero(period),
            Self::CrashDownAfter(period) => options.crash_down_after = unless_zero(period),
            Self::FenceAfter(period) => options.fence_after = unless_zero(period),
            Self::MinReplicasToFailover(count) => options.min_replicas_to_failover = count,
            Self::Rename(from, to) => {
                let renamed = &mut options.renamed_commands;
                renamed.retain(|known, _| !known.eq_ignore_ascii_case(from));
                if from != to {
                    renamed.insert(from.to_owned(), to.to_owned());
                }
            }
            Self::ConfigEpoch(epoch) => master.config_epoch = master.config_epoch.max(epoch),
            Self::LeaderEpoch(epoch) => master.leader_epoch = master.leader_epoch.max(epoch),
            Self::Appointment(text) => master.appointment = owned(text),
            // Stock saves a peer with port 0 while it does not know the peer's address.
            Self::Replica(place) | Self::Peer(place, _) if place.port == 0 => {}
            Self::Replica(place) => add_replica(&mut master.replicas, place),
            Self::Peer(place, id) => add_peer(&mut master.peers, place, id),
            _ => {}
        }
    }
}

fn add_replica(replicas: &mut Vec<Address>, place: Place<'_>) {
    if replicas.iter().all(|known| Place::of(known) != place) {
        replicas.push(place.to_address());
    }
}

/// A later line for the same id replaces the earlier one. Two ids at one address both stay, as after a swap of
/// addresses: dropping either would lower the majority.
fn add_peer(peers: &mut Vec<KnownPeer>, place: Place<'_>, id: Option<RunId>) {
    let is_here = |peer: &KnownPeer| Place::of(&peer.address) == place;
    let id = id.or_else(|| peers.iter().find(|peer| is_here(peer))?.id);
    peers.retain(|peer| {
        if peer.id.is_some() {
            peer.id != id
        } else {
            !is_here(peer)
        }
    });
    let address = place.to_address();
    peers.push(KnownPeer { address, id });
}

fn owned(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| text.to_owned())
}

fn secret(bytes: &[u8]) -> Option<Secret> {
    (!bytes.is_empty()).then(|| Secret::new(bytes))
}

fn text(value: &Option<String>) -> &str {
    value.as_deref().unwrap_or_default()
}

fn exposed(value: &Option<Secret>) -> &[u8] {
    value.as_ref().map_or(&[], Secret::expose)
}

/// Every entry about this Sentinel, those at their default too.
pub(super) fn own_entries(config: &SentinelConfig) -> Vec<Entry<'_>> {
    let SentinelOptions {
        announce_ip,
        announce_port,
        resolve_hostnames,
        announce_hostnames,
        deny_scripts_reconfig,
        peer_user,
        peer_password,
    } = &config.options;
    let rest = [
        Entry::CurrentEpoch(config.current_epoch),
        Entry::AnnounceIp(text(announce_ip)),
        Entry::AnnouncePort(announce_port.unwrap_or(0)),
        Entry::ResolveHostnames(*resolve_hostnames),
        Entry::AnnounceHostnames(*announce_hostnames),
        Entry::DenyScriptsReconfig(*deny_scripts_reconfig),
        Entry::PeerUser(text(peer_user)),
        Entry::PeerPassword(exposed(peer_password)),
    ];
    config.id.map(Entry::Id).into_iter().chain(rest).collect()
}

/// As [`own_entries`], but with `resolve-hostnames` on while any address is a name: the file would not load
/// otherwise.
pub(super) fn own_entries_to_save(config: &SentinelConfig, has_host_names: bool) -> Vec<Entry<'_>> {
    let mut entries = own_entries(config);
    for entry in &mut entries {
        if let Entry::ResolveHostnames(on) = entry {
            *on |= has_host_names;
        }
    }
    entries
}

pub(super) fn has_host_names(master: &MasterConfig) -> bool {
    let peers = master.peers.iter().map(|peer| &peer.address);
    let mut addresses = peers.chain(&master.replicas).chain([&master.address]);
    addresses.any(|address| Place::of(address).is_host_name())
}

/// Every entry about a master, those at their default too. The `monitor` entry is the first.
pub(super) fn master_entries(master: &MasterConfig) -> impl Iterator<Item = Entry<'_>> {
    let options = &master.options;
    let single = [
        Entry::Monitor(Place::of(&master.address), options.quorum),
        Entry::DownAfter(options.down_after),
        Entry::FailoverTimeout(options.failover_timeout),
        Entry::ParallelSyncs(options.parallel_syncs),
        Entry::AuthUser(text(&options.auth_user)),
        Entry::AuthPassword(exposed(&options.auth_password)),
        Entry::NotificationScript(text(&options.notification_script)),
        Entry::ClientReconfigScript(text(&options.client_reconfig_script)),
        Entry::RebootDownAfter(options.reboot_down_after),
        Entry::RestartGuard(options.restart_guard),
        Entry::ForgetAfter(options.forget_after.unwrap_or_default()),
        Entry::CrashDownAfter(options.crash_down_after.unwrap_or_default()),
        Entry::FenceAfter(options.fence_after.unwrap_or_default()),
        Entry::MinReplicasToFailover(options.min_replicas_to_failover),
        Entry::ConfigEpoch(master.config_epoch),
        Entry::LeaderEpoch(master.leader_epoch),
    ];
    let renames = options.renamed_commands.iter();
    let replicas = master.replicas.iter();
    let peers = master.peers.iter();
    single
        .into_iter()
        .chain(master.appointment.as_deref().map(Entry::Appointment))
        .chain(renames.map(|(from, to)| Entry::Rename(from, to)))
        .chain(replicas.map(|address| Entry::Replica(Place::of(address))))
        .chain(peers.map(|peer| Entry::Peer(Place::of(&peer.address), peer.id)))
}

/// The entries that cancel the renames which `base` has and `master` has not.
pub(super) fn undone_renames<'a>(
    master: &'a MasterConfig,
    base: &'a MasterConfig,
) -> impl Iterator<Item = Entry<'a>> {
    let is_undone = |from: &&String| {
        let mut kept = master.options.renamed_commands.keys();
        !kept.any(|known| known.eq_ignore_ascii_case(from))
    };
    let undone = base.options.renamed_commands.keys().filter(is_undone);
    undone.map(|from| Entry::Rename(from, from))
}

/// A master that no `monitor` line has named yet. No real master has its quorum of zero.
pub(super) fn blank_master(name: &str) -> MasterConfig {
    MasterConfig::new(name, Address::new("", 0), 0)
}

/// 0 turns an option of ours off.
pub fn unless_zero(period: Duration) -> Option<Duration> {
    (!period.is_zero()).then_some(period)
}
