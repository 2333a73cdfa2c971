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

/// `master` is the last report of the master that we name.
pub fn second_master(
    lineage: &Lineage,
    master: Option<&Report>,
    report: &Report,
    is_former_master: bool,
) -> SecondMaster {
    let Some(history) = report.history else {
        return SecondMaster::Unknown;
    };
    let is_as_we_knew_it = lineage.contains(history);
    let was_master = is_former_master || is_as_we_knew_it;
    // A true successor branches from the history in which we knew this one. If both branch from the same
    // parent instead, ours may be the older master, restarted, and we only came to know them in the wrong order.
    let masters_parent = master.and_then(|master| Some(master.parent?.0));
    match report.parent.map(|(parent, _)| parent) {
        Some(parent)
            if lineage.is_newest(parent)
                || !was_master
                || is_as_we_knew_it && masters_parent == Some(parent) =>
        {
            SecondMaster::MayBePromoted
        }
        _ if was_master => SecondMaster::Replaced,
        _ => SecondMaster::Unknown,
    }
}
