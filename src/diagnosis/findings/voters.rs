//! Could the Sentinels elect a leader?

use super::{Code, Findings, Severity, cause, span};
use crate::diagnosis::{Master, Opinion, Peer};

const PASSWORD_REMEDY: &str = "Give all Sentinels the same requirepass, or set 'sentinel \
    sentinel-user' and 'sentinel sentinel-pass' to what the peer accepts.";

pub(super) fn examine(findings: &mut Findings, master: &Master, is_stock: bool) {
    count_votes(findings, master);
    count_paused(findings, master);
    for peer in &master.peers {
        if !findings.add_link_refusal("Sentinel", &peer.instance, PASSWORD_REMEDY) {
            examine_absence(findings, &master.name, peer, is_stock);
        }
        if let Some(opinion) = &peer.opinion {
            compare(findings, master, &peer.instance.address, opinion);
        }
    }
}

fn count_votes(findings: &mut Findings, master: &Master) {
    let usable = master.usable_sentinels;
    let known = master.known_sentinels();
    let count = format!("Usable Sentinels: {usable} of {known} known");
    if usable < master.majority() {
        findings.add(
            Severity::Error,
            Code::NO_MAJORITY,
            format_args!(
                "{count}. An election needs a majority of {}.",
                master.majority()
            ),
            "Bring back the Sentinels that are missing, or drop those that are gone for good.",
        );
    } else if usable < master.votes_needed() {
        findings.add(
            Severity::Error,
            Code::NO_QUORUM,
            format_args!("{count}. The quorum is {}.", master.quorum),
            "Start more Sentinels, or lower the quorum on each with SENTINEL SET.",
        );
    } else if usable == master.votes_needed() {
        findings.add(
            Severity::Warning,
            Code::NO_SPARE_SENTINEL,
            format_args!("{count}. A failover needs every one of them."),
            "Keep at least three Sentinels running on separate machines, with a quorum below their number.",
        );
    }
}

/// A paused peer still agrees that the master is down, but gives no vote.
fn count_paused(findings: &mut Findings, master: &Master) {
    let paused = master.peers.iter().filter(|peer| peer.paused);
    let paused: Vec<_> = paused.map(|peer| peer.instance.address.as_str()).collect();
    if paused.is_empty() || master.paused_for_ms.is_some() {
        return;
    }
    let (code, rest) =
        if master.usable_sentinels.saturating_sub(paused.len()) < master.votes_needed() {
            (Code::PAUSED, "too few")
        } else {
            (Code::PEER_PAUSED, "enough")
        };
    findings.add(
        Severity::Warning,
        code,
        format_args!("Automatic failovers are paused on {}, though not here. That leaves {rest} Sentinels to elect a leader.", paused.join(", ")),
        "Send SENTINEL RESUME once the maintenance is over, or SENTINEL PAUSE again to pause them all.",
    );
}

fn examine_absence(findings: &mut Findings, name: &str, peer: &Peer, is_stock: bool) {
    let Some(down_for) = peer.instance.down_for_ms else {
        return;
    };
    let address = &peer.instance.address;
    let command = if is_stock {
        format!("SENTINEL RESET {name}")
    } else {
        format!("SENTINEL FORGET {name} {address}")
    };
    findings.add(
        Severity::Warning,
        Code::DEAD_PEER,
        format_args!(
            "The Sentinel {address} has been down for {}, and still counts towards the majority.{}",
            span(down_for),
            cause(&peer.instance)
        ),
        format_args!("Restart it. If it is gone for good, send {command} to each of the others."),
    );
}

fn compare(findings: &mut Findings, master: &Master, peer: &str, opinion: &Opinion) {
    match &opinion.master {
        None => findings.add(
            Severity::Error,
            Code::MASTER_DISPUTED,
            format_args!("The Sentinel {peer} monitors no master of this name, and still counts towards the majority."),
            "Send it SENTINEL MONITOR, or send SENTINEL RESET to each of the others.",
        ),
        // The peers learn of a promotion a moment after its leader.
        Some(_) if opinion.agrees || master.failover_state.is_some() => {}
        Some(theirs) => findings.add(
            Severity::Error,
            Code::MASTER_DISPUTED,
            format_args!(
                "The Sentinel {peer} names {theirs} as master, in epoch {}; this one names {}, in epoch {}.",
                opinion.config_epoch, master.server.instance.address, master.config_epoch
            ),
            "The higher epoch wins within seconds. If the dispute lasts, send SENTINEL REMOVE and then \
             SENTINEL MONITOR to the Sentinel that is wrong.",
        ),
    }
    if let Some(theirs) = opinion.quorum.filter(|&quorum| quorum != master.quorum) {
        findings.add(
            Severity::Warning,
            Code::QUORUM_DISPUTED,
            format_args!(
                "The Sentinel {peer} has a quorum of {theirs}; this one has {}.",
                master.quorum
            ),
            "Give all the same quorum with SENTINEL SET.",
        );
    }
}
