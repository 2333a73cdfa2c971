use super::{at, lineage, report};
use crate::sentinel::judge::roles::SecondMaster::*;
use crate::sentinel::judge::roles::second_master;

#[test]
fn only_a_master_that_was_replaced_is_known_to_be_outdated() {
    let master = "id=b@70 parent=a@50";
    let (lineage, master) = (lineage(&["id=a@50", master]), report(master, at(0)));
    // Each case: the second master, whether ours was at its address before, and the verdict.
    let cases = [
        ("id=a@60", false, Replaced),
        ("id=c@0", true, Replaced),
        ("id=c@50 parent=a@50", true, Replaced),
        ("id=c@70 parent=b@70", true, MayBePromoted),
        ("id=c@50 parent=a@50", false, MayBePromoted),
        ("id=c@0", false, Unknown),
        ("master_repl_offset=60", true, Unknown),
    ];
    for (picture, is_former, expected) in cases {
        let verdict = second_master(&lineage, Some(&master), &report(picture, at(0)), is_former);
        assert_eq!(verdict, expected, "{picture}");
    }
}
