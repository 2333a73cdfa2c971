//! One snapshot of a Sentinel, and what it says about the next failover. Nothing here does I/O.
//!
//! `SENTINEL DOCTOR`, `--status`, the metrics and the page all show a [`Snapshot`]. Capturing one only copies facts
//! from the core, a slice at a time; [`Snapshot::diagnose`] derives the findings, and may run anywhere.

pub mod capture;
mod findings;
mod snapshot;

pub use findings::{Code, Finding, Severity};
pub use snapshot::{
    Failover, FailoverTotals, Inspection, Instance, Master, Opinion, Peer, Refusal, Replica,
    Sentinel, Server, Snapshot, Step,
};
