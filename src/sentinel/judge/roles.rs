//! What to make of a listed replica that calls itself a master.

use crate::sentinel::lineage::Lineage;
use crate::sentinel::report::Report;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecondMaster {
    /// It was our master, and has not been promoted since. Only this one is demoted sooner than by stock.
    Replaced,
    /// It may have been promoted in a failover that we have not heard of.
    MayBePromoted,
    Unknown,
}

/// What we have seen of the server ourselves.
#[derive(Clone, Copy)]
pub struct Past {
    /// Our master was once at its address, and this process has not been seen as a replica since.
    pub led_before: bool,
    /// It was a master within a second of a restart, so its parent id comes from a snapshot.
    pub started_as_master: bool,
}

/// `master` is the last report of the master that we name.
pub fn second_master(
    lineage: &Lineage,
    master: Option<&Report>,
    report: &Report,
    past: Past,
) -> SecondMaster {
    let Some(history) = report.history else {
        return SecondMaster::Unknown;
    };
    let parent = report.parent.map(|(parent, _)| parent);
    // If both branch from the same parent, ours may be the older master, restarted, and we only came to know them
    // in the wrong order.
    let masters_parent = master.and_then(|master| Some(master.parent?.0));
    let may_be_newer =
        parent.is_some_and(|parent| lineage.is_newest(parent) || masters_parent == Some(parent));
    // A promotion leaves a parent id, which only a replica's full sync can erase.
    let was_never_promoted =
        past.started_as_master || parent.is_none() && report.replicas.is_empty();
    if lineage.contains(history) && !may_be_newer || past.led_before && was_never_promoted {
        SecondMaster::Replaced
    } else if parent.is_some() {
        SecondMaster::MayBePromoted
    } else {
        SecondMaster::Unknown
    }
}
