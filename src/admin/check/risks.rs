//! Settings that load, and that their author will probably regret.

use std::collections::HashMap;
use std::net::IpAddr;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use super::Notes;
use crate::acl::Acl;
use crate::config::{Line, MasterConfig, Origin, Problem, TlsAuthClients};

/// A fork or a slow command holds up a healthy server for about this long.
const SHORTEST_SAFE_DOWN_AFTER: Duration = Duration::from_millis(500);
/// A restart or a short network fault takes about this long.
const SHORTEST_SAFE_FORGET_AFTER: Duration = Duration::from_secs(60);

/// A busy peer or a lost packet is silent for about this long.
const SHORTEST_SAFE_FENCE_AFTER: Duration = Duration::from_millis(400);

/// `acl` is `None` if the users do not load.
pub(super) fn examine(notes: &mut Notes, acl: Option<&Acl>) {
    let config = notes.config;
    if let Some(acl) = acl {
        examine_exposure(notes, acl);
    }
    examine_file_modes(notes);
    let options = &config.loaded.sentinel.options;
    if !options.deny_scripts_reconfig {
        notes.about(
            &["sentinel", "deny-scripts-reconfig"],
            "any client that may send SENTINEL SET can make this Sentinel run any program",
        );
    }
    if options.announce_hostnames && !options.resolve_hostnames {
        notes.about(
            &["sentinel", "announce-hostnames"],
            "'sentinel announce-hostnames yes' needs 'sentinel resolve-hostnames yes' on every Sentinel",
        );
    }
    let lines = config
        .lines
        .iter()
        .filter(|line| line.starts_with(&["sentinel"]));
    let lines: HashMap<_, _> = lines
        .map(|line| ((line.name(1), line.word(2)), line))
        .collect();
    for master in &config.loaded.sentinel.masters {
        for (directive, message) in risks_of(master) {
            match lines.get(&(directive.into(), master.name.as_bytes())) {
                Some(line) => notes.at(line, message),
                None => notes.about(
                    &["sentinel", "state-config-file"],
                    format!("{}: {message}", master.name),
                ),
            }
        }
    }
}

fn examine_exposure(notes: &mut Notes, acl: &Acl) {
    let settings = &notes.config.loaded.settings;
    let is_open = acl.default_is_open();
    let is_unguarded = is_open && !settings.protected_mode;
    let is_remote = |ip: IpAddr| !ip.to_canonical().is_loopback();
    let mut addresses = settings.bind.iter();
    let is_reachable =
        addresses.any(|address| address.ip().map_or(address.host != "localhost", is_remote));
    let takes_anyone = settings.port != 0
        || settings.tls.port != 0 && settings.tls.auth_clients != TlsAuthClients::Yes;
    if is_open && settings.access.requirepass.is_some() {
        notes.about(
            &["requirepass"],
            "'requirepass' protects nothing: the 'user' line or the ACL file leaves the default user without a password",
        );
    } else if is_unguarded && is_reachable && takes_anyone {
        notes.about(
            &["bind"],
            "there is no password: anyone who reaches the port can start a failover or remove a master; set 'requirepass'",
        );
    }
    if settings
        .http_listen
        .is_some_and(|address| is_remote(address.ip()))
        && (is_unguarded || !is_open)
    {
        let message = if is_open {
            "anyone who reaches the HTTP port can read the topology"
        } else {
            "HTTP carries passwords in the clear: give its clients an ACL user that has only +sentinel|status"
        };
        notes.about(&["sentinel", "http-listen"], message);
    }
}

fn holds_password(line: &Line) -> bool {
    match line.name(0).as_str() {
        "sentinel" => ["auth-pass", "sentinel-pass"].contains(&line.name(1).as_str()),
        "user" => line.words.iter().skip(2).any(|rule| rule.starts_with(b">")),
        "requirepass" | "tls-key-file-pass" | "tls-client-key-file-pass" => {
            !line.word(1).is_empty()
        }
        _ => false,
    }
}

fn examine_file_modes(notes: &mut Notes) {
    let mut files = HashMap::new();
    for line in notes
        .config
        .lines
        .iter()
        .filter(|line| holds_password(line))
    {
        if let Origin::Line(path, _) = &line.origin {
            files.entry(path).or_insert(&line.origin);
        }
    }
    for (path, origin) in files {
        if path
            .metadata()
            .is_ok_and(|file| file.permissions().mode() & 0o004 != 0)
        {
            let message =
                "the file holds a password, and every user may read it; run chmod o-r on it";
            notes.problems.push(Problem::new(origin, message));
        }
    }
}

/// Each risk, with the directive that it is about.
fn risks_of(master: &MasterConfig) -> impl Iterator<Item = (&'static str, &'static str)> {
    let options = &master.options;
    let sentinels = master.peers.len() + 1;
    let is_loopback =
        |host: &str| host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()) || host == "localhost";
    let has_remote_peer = master
        .peers
        .iter()
        .any(|peer| !is_loopback(&peer.address.host));
    let servers_to_fail_over = options
        .min_replicas_to_failover
        .map(|count| count.get() as usize);
    let replicas = master.replicas.len();
    let risks = [
        (
            replicas > 0 && servers_to_fail_over > Some(replicas),
            "min-replicas-to-failover",
            "it is above the number of known replicas, so a master that fails can never be replaced",
        ),
        (
            replicas == 0 && servers_to_fail_over.is_some(),
            "min-replicas-to-failover",
            "no replica is listed, and one that starts as a replica of nowhere is found only by a known-replica line",
        ),
        (
            servers_to_fail_over.is_some() && options.forget_after.is_some(),
            "min-replicas-to-failover",
            "a replica that forget-after has dropped gets no role when it returns as a replica of nowhere",
        ),
        (
            options.quorum == 1,
            "monitor",
            "with a quorum of 1, one Sentinel's bad link is enough to start a failover",
        ),
        (
            sentinels > 1 && options.quorum as usize >= sentinels,
            "monitor",
            "the quorum is not below the number of known Sentinels, so losing one of them rules out a failover",
        ),
        (
            is_loopback(&master.address.host) && has_remote_peer,
            "monitor",
            "the master has a loopback address, which leads elsewhere for peers and clients on other machines",
        ),
        (
            options.down_after < SHORTEST_SAFE_DOWN_AFTER,
            "down-after-milliseconds",
            "below 500 ms, a fork or a slow command is enough to fail over a healthy master",
        ),
        (
            options
                .fence_after
                .is_some_and(|after| after < SHORTEST_SAFE_FENCE_AFTER),
            "fence-after",
            "below 400 ms, a few lost packets are enough to hold up a healthy master's writes",
        ),
        (
            options.crash_down_after >= Some(options.down_after),
            "crash-down-after",
            "it has no effect unless it is below down-after-milliseconds",
        ),
        (
            options.parallel_syncs == 0,
            "parallel-syncs",
            "with 0, the other replicas are repointed only after failover-timeout",
        ),
        (
            options.auth_user.is_some() && options.auth_password.is_none(),
            "auth-user",
            "the user is not used without 'sentinel auth-pass'",
        ),
        (
            options
                .forget_after
                .is_some_and(|after| after < SHORTEST_SAFE_FORGET_AFTER),
            "forget-after",
            "below a minute, a restart is enough for a peer to be forgotten, which lowers the majority",
        ),
    ];
    risks
        .into_iter()
        .filter_map(|(applies, directive, message)| applies.then_some((directive, message)))
}
