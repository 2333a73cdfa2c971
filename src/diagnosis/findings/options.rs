//! `crash-down-after` and `fence-after`: whether they are at work, could be, or are worth setting.

use super::{Code, Findings, Severity};
use crate::diagnosis::{Master, Refusal, Server};

pub(super) fn examine(findings: &mut Findings, master: &Master) {
    if master.fenced {
        findings.add(Severity::Error, Code::FENCED,
            "This Sentinel holds up the master's writes: Sentinels that could elect a leader, and a replica, are out of reach.",
            "Mend the network. If the other hosts are gone for good, send SENTINEL SET name fence-after 0 to each Sentinel that is left.");
    }
    let mut refusals = master.servers().flat_map(|server| {
        let refusals = server
            .inspection
            .iter()
            .flat_map(|inspection| &inspection.refusals);
        refusals.map(|refusal| (&server.instance.address, refusal))
    });
    if master.fence_after_ms.is_some()
        && let Some((address, refusal)) = refusals.find(|(_, it)| it.command == Refusal::PAUSE)
    {
        let reply = refusal.reply.trim_end_matches('.');
        findings.add(Severity::Warning, Code::CANNOT_FENCE,
            format_args!("fence-after cannot work on {address}, which refuses CLIENT PAUSE: {reply}."),
            "A fence needs Redis 6.2 or later, and +client|pause +client|unpause for this Sentinel's ACL user.");
    }
    if master.fence_after_ms.is_some() {
        examine_cost_of_fence(findings, &master.server);
    }
    let options = [
        (
            master.crash_down_after_ms,
            "Without crash-down-after, a master that crashes is replaced only after the whole of down-after.",
        ),
        (
            master.fence_after_ms,
            "Without fence-after, a master that is cut off with its clients takes writes that the failover discards.",
        ),
    ];
    let unused = options.iter().filter(|(value, _)| value.is_none());
    let sentences: Vec<_> = unused.map(|&(_, sentence)| sentence).collect();
    if !sentences.is_empty() {
        findings.add(Severity::Info, Code::OPTIONS_UNUSED, sentences.join(" "),
            "Each has a price: see docs/crashes-and-partitions.md. Set them on every Sentinel, with SENTINEL SET.");
    }
}

fn examine_cost_of_fence(findings: &mut Findings, master: &Server) {
    if master.has_memory_limit {
        findings.add(Severity::Info, Code::FENCE_COST,
            "The master has maxmemory, and the writes that wait during a fence count against it. Clients that pipeline can cause evictions or OOM errors.",
            "Leave room below maxmemory, or bound the waiting writes with maxmemory-clients or client-query-buffer-limit.");
    }
    if master.may_hang_in_pause {
        findings.add(Severity::Info, Code::FENCE_COST,
            "All keys of the master expire, and this version never returns from RANDOMKEY if they have done so during a fence.",
            "Keep one key without an expiry in each database, or forbid RANDOMKEY.");
    }
}
