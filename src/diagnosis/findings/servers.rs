//! Could a replica take over, and what would it cost?

use super::{ALLOW_COMMAND, Code, Findings, Severity, cause};
use crate::diagnosis::{Master, Refusal, Replica, Server};

const PASSWORD_REMEDY: &str = "Set auth-pass, and auth-user for an ACL user, with SENTINEL SET. A \
    master and its replicas must all accept the same.";

pub(super) fn examine(findings: &mut Findings, master: &Master) {
    // Under min-replicas-to-failover, who can vouch decides that.
    if master.eligible_replicas() == 0 && master.min_replicas_to_failover.is_none() {
        report_no_replica(findings, master);
    }
    examine_access(findings, "master", &master.server);
    for replica in &master.replicas {
        examine_access(findings, "replica", &replica.server);
        examine_replica(findings, master, replica);
    }
    // With that option, servers start as replicas of nowhere and clients wait for their writes.
    if master.min_replicas_to_failover.is_none() {
        examine_durability(findings, &master.server, master.fence_after_ms.is_some());
    }
    examine_forks(findings, master);
    examine_persistence(findings, master);
}

fn examine_forks(findings: &mut Findings, master: &Master) {
    let forks = master
        .servers()
        .filter_map(|it| Some((it.last_fork_ms?, &it.instance.address)));
    if let Some((fork_ms, address)) = forks
        .max()
        .filter(|&(ms, _)| master.down_after_ms.is_some_and(|limit| ms > limit / 2))
    {
        findings.add(
            Severity::Warning,
            Code::SLOW_FORK,
            format_args!("The last fork of {address} took {fork_ms} ms, over half of down-after. A failover causes a full sync, whose fork can stall the new master into the next failover."),
            format_args!("Raise down-after-milliseconds above {}, or make the fork faster: a smaller data set, and no transparent huge pages.", fork_ms.saturating_mul(2)),
        );
    }
}

/// `None` if that is not known.
fn persists(server: &Server) -> Option<bool> {
    match server.append_only? {
        true => Some(true),
        false => server.inspection.as_ref()?.takes_snapshots,
    }
}

fn examine_persistence(findings: &mut Findings, master: &Master) {
    let may_lead = |replica: &&Replica| replica.priority > 0;
    let replicas = master.replicas.iter().filter(may_lead).map(|it| &it.server);
    let mut leaders = std::iter::once(&master.server).chain(replicas);
    let keeper = master.servers().find(|it| persists(it) == Some(true));
    let forgetful = leaders.find(|it| persists(it) == Some(false));
    if let Some((keeper, forgetful)) = keeper.zip(forgetful) {
        let keeper = &keeper.instance.address;
        let forgetful = &forgetful.instance.address;
        findings.add(
            Severity::Warning,
            Code::MIXED_PERSISTENCE,
            format_args!("{keeper} saves its data and {forgetful} does not. If all servers restart while the latter is the master, the others copy its empty data set."),
            "Give all servers the same persistence, or set replica-priority 0 on the replicas that have none.",
        );
    }
}

fn report_no_replica(findings: &mut Findings, master: &Master) {
    let reasons = master.replicas.iter().filter_map(|replica| {
        let address = &replica.server.instance.address;
        let reason = replica.unfit.as_ref()?;
        Some(format!("{address}: {reason}"))
    });
    let (reasons, remedy) = if master.replicas.is_empty() {
        ("None is known".into(), "Start a replica of this master.")
    } else {
        (
            reasons.collect::<Vec<_>>().join("; "),
            master
                .waits
                .first()
                .map_or("Mend one of them, or start another replica.", |wait| {
                    wait.remedy
                }),
        )
    };
    findings.add(
        Severity::Error,
        Code::NO_ELIGIBLE_REPLICA,
        format_args!("No replica can be promoted. {reasons}."),
        remedy,
    );
}

fn examine_replica(findings: &mut Findings, master: &Master, replica: &Replica) {
    let instance = &replica.server.instance;
    let address = &instance.address;
    let should_be_linked = instance.is_up()
        && replica.server.offset.is_some()
        && master.server.instance.is_up()
        && master.failover_state.is_none();
    if let Some(reason) = replica
        .unfit
        .as_ref()
        .filter(|_| master.eligible_replicas() > 0)
    {
        let (severity, remedy) = if replica.priority == 0 && instance.is_up() {
            (
                Severity::Info,
                "Raise its replica-priority if it should be a candidate.",
            )
        } else {
            (
                Severity::Warning,
                "Mend it, or drop it from each Sentinel if it is gone for good.",
            )
        };
        let message = format!(
            "The replica {address} cannot be promoted: {reason}.{}",
            cause(instance)
        );
        findings.add(severity, Code::REPLICA_INELIGIBLE, message, remedy);
    }
    if let Some(other) = &replica.belongs_to {
        findings.add(
            Severity::Error,
            Code::SHARED_SERVER,
            format_args!("The server {address} is also listed under the master {other}, whose data it holds. It is left to that one."),
            format_args!("Correct the port mapping or replica-announce-port that leads here, then send SENTINEL RESET {} to each Sentinel.", master.name),
        );
    }
    if should_be_linked && !replica.link_up {
        findings.add(
            Severity::Warning,
            Code::REPLICA_UNLINKED,
            format_args!("The replica {address} is not in sync with the master, so promoting it would lose writes."),
            "Wait if it is syncing. Otherwise read its log: a wrong masterauth or a firewall is the usual cause.",
        );
    }
}

fn examine_access(findings: &mut Findings, role: &str, server: &Server) {
    findings.add_link_refusal(role, &server.instance, PASSWORD_REMEDY);
    let inspection = server.inspection.iter().filter(|_| server.instance.is_up());
    for Refusal { command, reply } in inspection.flat_map(|inspection| &inspection.refusals) {
        let (severity, consequence) = match command.as_str() {
            Refusal::FOLLOW => (Severity::Error, "its role cannot be changed"),
            Refusal::KILL => (
                Severity::Warning,
                "its clients stay connected when its role changes",
            ),
            Refusal::CONFIG if !reply.starts_with("NOPERM") => (
                Severity::Warning,
                "a new role is not saved in its config file",
            ),
            // The usual ACL for Sentinels lacks the last two, and they matter only on a master.
            _ if role != "master" => continue,
            Refusal::PAUSE => (Severity::Info, "a manual failover cannot be lossless"),
            _ => (Severity::Info, "its persistence cannot be checked"),
        };
        let address = &server.instance.address;
        let reply = reply.trim_end_matches('.');
        let message = format!("The {role} {address} refuses {command}, so {consequence}: {reply}.");
        findings.add(severity, Code::COMMAND_REFUSED, message, ALLOW_COMMAND);
    }
}

fn examine_durability(findings: &mut Findings, master: &Server, has_fence: bool) {
    if let Some(inspection) = &master.inspection
        && (master.append_only, inspection.takes_snapshots) == (Some(false), Some(false))
        && inspection.sync_delay_ms == Some(0)
    {
        findings.add(
            Severity::Warning,
            Code::EMPTY_RESTART,
            "The master has no persistence and starts a full sync without delay: after a quick restart, \
             the replicas may copy its empty data set before a failover can stop them.",
            "On every server, set appendonly yes, or repl-diskless-sync yes with repl-diskless-sync-delay 5.",
        );
    }
    if master.requires_replicas == Some(false) && !has_fence {
        findings.add(
            Severity::Info,
            Code::UNBOUNDED_WRITE_LOSS,
            "The master has no min-replicas-to-write: if it is cut off with its clients, it goes on \
             acknowledging writes that the failover discards.",
            "On every server, set min-replicas-to-write 1 and min-replicas-max-lag 10, if refusing writes \
             is better than losing them.",
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fork_is_slow_from_half_of_down_after() {
        for (last_fork_ms, is_slow) in [(None, false), (Some(500), false), (Some(501), true)] {
            let mut master = Master {
                down_after_ms: Some(1000),
                replicas: vec![Replica::default()],
                ..Master::default()
            };
            master.replicas[0].server.last_fork_ms = last_fork_ms;
            let mut findings = Findings::default();
            examine_forks(&mut findings, &master);
            assert_eq!(findings.0.len(), usize::from(is_slow), "{last_fork_ms:?}");
        }
    }
}
