//! A snapshot as text for a terminal.

use crate::admin::{counted, printable};
use crate::diagnosis::{Failover, Finding, Instance, Master, Severity, Snapshot};

const FAILOVERS_SHOWN: usize = 5;
const WIDTH: usize = 100;

pub fn render(snapshot: &Snapshot) -> String {
    let mut lines = vec![summary(snapshot)];
    if snapshot.sentinel.stock {
        lines.push(
            "A stock Sentinel does not reveal refusals, failed saves, disputes or persistence."
                .into(),
        );
    }
    lines.extend(snapshot.findings.iter().flat_map(finding));
    for master in &snapshot.masters {
        lines.extend([String::new(), heading(master)]);
        lines.extend(aligned(&rows(master)));
        lines.extend(master.findings.iter().flat_map(finding));
    }
    if !snapshot.failovers.is_empty() {
        lines.extend([String::new(), "Latest failovers".into()]);
        let latest = snapshot.failovers.iter().take(FAILOVERS_SHOWN);
        lines.extend(aligned(&latest.map(failover).collect::<Vec<_>>()));
    }
    lines
        .iter()
        .map(|line| printable(line.trim_end()) + "\n")
        .collect()
}

/// Monitoring systems show the first line alone.
fn summary(snapshot: &Snapshot) -> String {
    let verdict = match snapshot.worst_severity() {
        None | Some(Severity::Info) => "OK",
        Some(Severity::Warning) => "WARNING",
        Some(Severity::Error) => "ERROR",
    };
    let sentinel = &snapshot.sentinel;
    let masters = &snapshot.masters;
    format!(
        "{verdict}: {} of {} can fail over (Sentinel {:.8}, {} {})",
        masters.iter().filter(|master| master.can_fail_over).count(),
        counted(masters.len(), "master"),
        sentinel.id,
        if sentinel.stock {
            "stock"
        } else {
            env!("CARGO_PKG_NAME")
        },
        sentinel.version
    )
}

fn heading(master: &Master) -> String {
    let coverage = match (master.min_replicas_to_failover, master.covered_wait_count) {
        (None, _) => String::new(),
        (_, None) => "; NO WAIT count is covered".into(),
        (_, Some(count)) => format!("; WAIT {count} is covered"),
    };
    format!(
        "{}: {} fail over; {} of {} Sentinels usable, {} needed; epoch {}{coverage}",
        master.name,
        if master.can_fail_over {
            "can"
        } else {
            "CANNOT"
        },
        master.usable_sentinels,
        master.known_sentinels(),
        master.votes_needed(),
        master.config_epoch
    )
}

fn rows(master: &Master) -> Vec<[String; 6]> {
    let row = |role: &str, instance: &Instance, lag: String, priority: String| {
        let id = format!("{:.8}", instance.id.as_deref().unwrap_or("?"));
        [
            role.into(),
            instance.address.clone(),
            id,
            instance.state().into(),
            lag,
            priority,
        ]
    };
    let plain = |role, instance| row(role, instance, String::new(), String::new());
    let mut rows = vec![
        ["ROLE", "ADDRESS", "ID", "STATE", "LAG", "PRIORITY"].map(String::from),
        plain("master", &master.server.instance),
    ];
    rows.extend(master.replicas.iter().map(|replica| {
        let lag = replica
            .lag_bytes
            .map_or("?".into(), |bytes| format!("{bytes} B"));
        row(
            "replica",
            &replica.server.instance,
            lag,
            replica.priority.to_string(),
        )
    }));
    rows.extend(
        master
            .peers
            .iter()
            .map(|peer| plain("peer", &peer.instance)),
    );
    rows
}

fn failover(failover: &Failover) -> [String; 6] {
    let successor = failover.new_master.as_deref().unwrap_or("none");
    [
        failover.started_at(),
        failover.master.clone(),
        failover.outcome.clone(),
        format!("{} -> {successor}", failover.old_master),
        format!("{:.0} ms", failover.duration_ms),
        failover.note.as_ref().unwrap_or(&failover.cause).clone(),
    ]
}

fn aligned<const N: usize>(rows: &[[String; N]]) -> Vec<String> {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0).min(WIDTH));
    let line = |row: &[String; N]| {
        row.iter()
            .zip(widths)
            .map(|(cell, width)| format!("  {cell:width$}"))
            .collect()
    };
    rows.iter().map(line).collect()
}

fn finding(finding: &Finding) -> Vec<String> {
    let mut lines = vec![format!("  {}: {}", finding.severity.name(), finding.code)];
    lines.extend(wrapped(&finding.message));
    lines.extend(wrapped(&format!("Remedy: {}", finding.remedy)));
    lines
}

fn wrapped(text: &str) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for word in text.split(' ') {
        match lines
            .last_mut()
            .filter(|line| line.len() + word.len() < WIDTH)
        {
            Some(line) => line.extend([" ", word]),
            None => lines.push(format!("    {word}")),
        }
    }
    lines
}
