use crate::sentinel::judge::fence::FenceVerdict::*;
use crate::sentinel::judge::fence::{FenceEvidence, Fenced, fence_verdict};

#[test]
fn a_fence_is_raised_on_evidence_and_lifted_on_evidence() {
    use Fenced::*;
    #[rustfmt::skip]
    let cases = [
        (Option::None, "wanted sound cut-off", Raise),
        (Option::None, "wanted sound", None),
        (Option::None, "wanted cut-off", None),
        (Option::None, "sound cut-off", None),
        (Some(Master), "wanted cut-off", Renew),
        (Some(Master), "wanted cut-off fed", Renew),
        (Some(Master), "wanted disputed confirmed fed", Renew),
        (Some(Replaced), "wanted confirmed fed", Renew),
        (Some(Master), "wanted", LetLapse),
        (Some(Master), "wanted cut-off confirmed", Lift("a majority confirms the master")),
        (Some(Master), "wanted fed", Lift("its replicas still follow it")),
        (Some(NoMaster), "wanted cut-off disputed", Lift("it is no master any more")),
        (Some(Forgotten), "wanted cut-off", Lift("the master was reset")),
        (Some(Replaced), "cut-off disputed", Lift("an operator has lifted it")),
    ];
    for (fenced, facts, expected) in cases {
        let evidence = FenceEvidence {
            is_wanted: facts.contains("wanted"),
            fenced,
            is_master_sound: facts.contains("sound"),
            is_cut_off: facts.contains("cut-off"),
            is_disputed: facts.contains("disputed"),
            is_confirmed: facts.contains("confirmed"),
            are_replicas_fed: facts.contains("fed"),
        };
        assert_eq!(fence_verdict(evidence), expected, "{fenced:?} {facts}");
    }
}
