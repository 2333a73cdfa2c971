//! `min-replicas-to-failover`: which `WAIT` count it covers, and whether it stands in the way of a failover.

use super::{Code, Findings, Severity};
use crate::diagnosis::{Master, Server};
use crate::sentinel::{Coverage, Gap};

pub(super) fn examine(findings: &mut Findings, master: &Master) {
    let Some(coverage) = &master.coverage else {
        return;
    };
    examine_coverage(findings, coverage);
    match &master.why_held {
        Some(why) if master.agreed_down => findings.add(
            Severity::Error,
            Code::FAILOVER_HELD,
            format_args!("The failover is held back: {why}."),
            "Bring back the servers that it waits for, or drop those that are gone for good with SENTINEL FORGET. To fail over without them, and risk confirmed writes, set min-replicas-to-failover to 0.",
        ),
        Some(why) => findings.add(
            Severity::Error,
            Code::TOO_FEW_VOUCH,
            format_args!("If the master failed now, there would be no failover: {why}."),
            "Bring those replicas back, or let them finish their sync, before you restart another server.",
        ),
        None => {}
    }
    let syncs_from_disk =
        |it: &&Server| it.inspection.as_ref().is_some_and(|it| it.syncs_from_disk);
    if let Some(server) = master.servers().find(syncs_from_disk) {
        let address = &server.instance.address;
        findings.add(
            Severity::Warning,
            Code::DISK_SYNC,
            format_args!("{address} has repl-diskless-sync off. Two replicas can then share one snapshot, and the second goes back behind writes that it has confirmed."),
            "Set repl-diskless-sync yes on every server.",
        );
    }
}

fn examine_coverage(findings: &mut Findings, coverage: &Coverage) {
    for Gap { cause, remedy } in &coverage.gaps {
        let message = format_args!("No WAIT count is covered: {cause}.");
        findings.add(Severity::Warning, Code::WAIT_UNCOVERED, message, remedy);
    }
    let replicas = coverage.replicas;
    match coverage.wait_count {
        None => {}
        Some(1) => findings.add(
            Severity::Info,
            Code::WAIT_COVERED,
            "No failover loses a write that WAIT 1 confirmed.",
            "Keep every server starting as a replica of nowhere, which no Sentinel can check.",
        ),
        Some(count) => findings.add(
            Severity::Info,
            Code::WAIT_COVERED,
            format_args!("No failover loses a write that WAIT {count} confirmed. A lower count is not covered: the master has {replicas} replicas, more than the option allows for with that."),
            format_args!("To cover WAIT 1, set min-replicas-to-failover to {replicas}, or drop the replicas that are gone with SENTINEL FORGET."),
        ),
    }
}
