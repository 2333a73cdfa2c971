//! Whether a fence is raised, renewed or lifted. In doubt there is none, as under stock.

use crate::sentinel::context::ServerId;
use crate::sentinel::group::Group;

/// What has become of the server that a fence is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fenced {
    Master,
    /// We name another master, and this one has yet to be demoted.
    Replaced,
    NoMaster,
    /// `SENTINEL RESET` has dropped it.
    Forgotten,
}

#[derive(Clone, Copy, Debug)]
pub struct FenceEvidence {
    /// `fence-after` is set, and failovers are not paused.
    pub is_wanted: bool,
    /// `None` while there is no fence.
    pub fenced: Option<Fenced>,
    pub is_master_sound: bool,
    /// For `fence-after` or longer.
    pub is_cut_off: bool,
    /// In the last round, a peer knew of a newer master or was electing one.
    pub is_disputed: bool,
    /// A majority has just said that it is certain of the master.
    pub is_confirmed: bool,
    pub are_replicas_fed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FenceVerdict {
    None,
    Raise,
    Renew,
    /// The cause is gone, but nothing shows yet that the master was not replaced.
    LetLapse,
    Lift(&'static str),
}

pub fn fenced_server(group: &Group, id: ServerId) -> Fenced {
    match group.server(id) {
        None => Fenced::Forgotten,
        Some(it) if it.upstream().is_some() || it.listing.is_foreign() => Fenced::NoMaster,
        Some(it) if it.is_same_as(group.named_master()) => Fenced::Master,
        Some(_) => Fenced::Replaced,
    }
}

pub fn fence_verdict(evidence: FenceEvidence) -> FenceVerdict {
    let Some(fenced) = evidence.fenced else {
        return match evidence.is_wanted && evidence.is_cut_off && evidence.is_master_sound {
            true => FenceVerdict::Raise,
            false => FenceVerdict::None,
        };
    };
    match fenced {
        _ if !evidence.is_wanted => FenceVerdict::Lift("an operator has lifted it"),
        Fenced::Forgotten => FenceVerdict::Lift("the master was reset"),
        Fenced::NoMaster => FenceVerdict::Lift("it is no master any more"),
        Fenced::Replaced => FenceVerdict::Renew,
        Fenced::Master if evidence.is_disputed => FenceVerdict::Renew,
        Fenced::Master if evidence.is_confirmed => {
            FenceVerdict::Lift("a majority confirms the master")
        }
        Fenced::Master if evidence.is_cut_off => FenceVerdict::Renew,
        Fenced::Master if evidence.are_replicas_fed => {
            FenceVerdict::Lift("its replicas still follow it")
        }
        Fenced::Master => FenceVerdict::LetLapse,
    }
}
