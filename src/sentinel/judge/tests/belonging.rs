use super::watched::{Watched, peer_id};
use super::{at, lineage, report};
use crate::sentinel::group::Belonging::{self, *};
use crate::sentinel::group::Hello;
use crate::sentinel::judge::belonging::{after_report, after_strangers_hello, is_strangers_hello};

fn suspect(until: u64, has_master: bool) -> Belonging {
    Suspect {
        until: at(until),
        has_master,
    }
}

#[test]
fn a_report_can_raise_a_doubt_but_proves_nothing() {
    // Port 1 is a server of ours. A doubt that begins now lasts until 20.
    #[rustfmt::skip]
    let cases = [
        (Ours, "id=b@1 link=never follows=1", Ours),
        (Ours, "id=a@50 link=up follows=9", Ours),
        (Ours, "id=b@1", Ours),
        (Ours, "link=up follows=9", Ours),
        (Ours, "id=b@1 feeds=9", suspect(20, true)),
        (Ours, "id=b@1 feeds=9 keys=0", suspect(20, false)),
        (Ours, "id=b@1 link=never follows=9", suspect(20, false)),
        (suspect(10, false), "id=b@1 link=never follows=9", suspect(10, false)),
        (suspect(10, false), "id=c@9 link=up follows=9", suspect(20, true)),
        (suspect(10, true), "id=c@9 link=up follows=9", suspect(10, true)),
        (suspect(10, true), "id=c@9 link=never follows=1", Ours),
        (Named, "id=b@1 feeds=9", Named),
        (Foreign, "id=c@9 link=3 follows=9", Foreign),
        (Foreign, "id=d@9 parent=c@9", Foreign),
        (Foreign, "id=c@9 link=3 follows=1", Ours),
    ];
    let lineage = lineage(&["id=a@50"]);
    for (before, picture, expected) in cases {
        let report = report(picture, at(12));
        let after = after_report(
            before,
            &lineage,
            &report,
            |address| address.port == 1,
            at(20),
        );
        assert_eq!(after, expected, "{before:?}, {picture}");
    }
}

#[test]
fn a_strangers_hello_is_proof_only_if_its_master_lives() {
    assert_eq!(after_strangers_hello(suspect(10, true)), Foreign);
    for belonging in [Ours, Named, suspect(10, false)] {
        assert_eq!(after_strangers_hello(belonging), belonging);
    }
}

#[test]
fn nobody_is_a_stranger_to_a_sentinel_that_has_yet_to_meet_its_peers() {
    let text = format!("127.0.0.1,999,{},5,main,127.0.0.1,9,5", peer_id(99));
    let hello = Hello::parse(text.as_bytes()).unwrap();
    for (peers, is_stranger) in [(0, false), (1, true)] {
        let Watched { group, cx, links } = Watched::new(&["id=a@50"], peers);
        assert_eq!(is_strangers_hello(&group, &cx, &links, &hello), is_stranger);
    }
}
