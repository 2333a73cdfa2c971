use super::{at, lineage, report};
use crate::sentinel::judge::roles::SecondMaster::*;
use crate::sentinel::judge::roles::{Past, second_master};

#[test]
fn only_a_master_that_was_replaced_is_known_to_be_outdated() {
    let master = "id=b@70 parent=a@50";
    let (lineage, master) = (lineage(&["id=a@50", master]), report(master, at(0)));
    let past = |led_before, started_as_master| Past {
        led_before,
        started_as_master,
    };
    let (unseen, former, restarted_former) =
        (past(false, false), past(true, false), past(true, true));
    let cases = [
        ("id=a@60", unseen, Replaced),
        ("id=c@0", former, Replaced),
        ("id=c@50 parent=a@50", restarted_former, Replaced),
        ("id=c@70 parent=b@70", restarted_former, Replaced),
        ("id=c@70 parent=b@70", former, MayBePromoted),
        ("id=c@50 parent=a@50", former, MayBePromoted),
        ("id=c@0", unseen, Unknown),
        ("id=c@9 feeds=1", former, Unknown),
        ("master_repl_offset=60", former, Unknown),
    ];
    for (picture, past, expected) in cases {
        let verdict = second_master(&lineage, Some(&master), &report(picture, at(0)), past);
        assert_eq!(verdict, expected, "{picture}");
    }
}
