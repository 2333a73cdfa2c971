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
    let Some((parent, _)) = report.parent else {
        let was_master = past.led_before || lineage.contains(history);
        return if was_master {
            SecondMaster::Replaced
        } else {
            SecondMaster::Unknown
        };
    };
    // If both branch from the same parent, ours may be the older master, restarted, and we only came to know them
    // in the wrong order.
    let is_sibling = master
        .and_then(|master| master.parent)
        .is_some_and(|(other, _)| other == parent);
    let is_as_we_knew_it = lineage.contains(history) && !lineage.is_newest(parent) && !is_sibling;
    if is_as_we_knew_it || past.led_before && past.started_as_master {
        SecondMaster::Replaced
    } else {
        SecondMaster::MayBePromoted
    }
}
