//! An open-file limit that is too low for the links.

use super::{Code, Findings, Severity};
use crate::diagnosis::Sentinel;

pub(super) fn examine(findings: &mut Findings, sentinel: &Sentinel) {
    let Some(shortage) = sentinel.descriptor_shortage else {
        return;
    };
    let (severity, consequence) = if shortage.link_room < shortage.links_wanted {
        (
            Severity::Error,
            "Hellos are heard only in turns, and a server that gets no link at all counts as down.",
        )
    } else {
        (Severity::Warning, "Few are to spare for a failover.")
    };
    let message = format!("{} {consequence}", shortage.description());
    findings.add(severity, Code::FEW_DESCRIPTORS, message, shortage.advice());
}
