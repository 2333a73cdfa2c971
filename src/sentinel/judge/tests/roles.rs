use super::watched::Watched;
use super::{LOSS, at, lineage, report};
use crate::sentinel::judge::Confirmation;
use crate::sentinel::judge::promoted::SecondMaster::*;
use crate::sentinel::judge::promoted::{Past, may_be_promoted, second_master};
use crate::sentinel::judge::roles::{Order, WrongRole, repair_due_at, repair_order, wrong_role};

#[test]
fn only_a_master_that_was_replaced_is_known_to_be_outdated() {
    let master = "id=b@70 parent=a@50";
    let lineage = lineage(&["id=a@50", master]);
    let master = report(master, at(0));
    let past = |was_master, started_as_master| Past {
        was_master,
        was_replica: false,
        started_as_master,
    };
    let unseen = past(false, false);
    let former = past(true, false);
    let restarted_former = past(true, true);
    let cases = [
        ("id=a@60", unseen, Replaced),
        ("id=a@60 parent=d@9", unseen, LooksReplaced),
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

#[test]
fn a_wrong_role_is_put_right_sooner_than_by_stock_only_if_a_majority_is_certain() {
    use {Order::*, WrongRole::*};
    let replaced = "id=a@60";
    let promoted = "id=c@70 parent=b@70";
    let astray = "id=b@70 link=never follows=9";
    let overdue = "failover-timeout has passed";
    // Each case: the server, for how many seconds it has been so, how many of three Sentinels agree, the verdict.
    #[rustfmt::skip]
    let cases = [
        ("id=b@70 link=up follows=1", 0, 3, None),
        ("id=a@60 loading=1", 0, 3, None),
        (replaced, 0, 2, Some((SecondMaster, Ok(Now("a majority confirms the master"))))),
        (replaced, 0, 1, Some((SecondMaster, Err(Some(at(LOSS + 8)))))),
        (promoted, 0, 3, Some((SecondMaster, Err(Some(at(LOSS + 8)))))),
        (promoted, 8, 2, Some((SecondMaster, Ok(Now("no Sentinel has claimed it"))))),
        (promoted, 8, 1, Some((SecondMaster, Ok(WithoutMajorityAt(at(LOSS + 368)))))),
        (astray, 0, 1, Some((WrongMaster, Err(None)))),
        (astray, 180, 1, Some((WrongMaster, Ok(Now(overdue))))),
    ];
    for (picture, seconds, agreeing, expected) in cases {
        let Watched {
            mut group, mut cx, ..
        } = Watched::new(&["id=b@70 parent=a@50", picture], 2);
        let wrong = wrong_role(&group, &cx, &group.replicas()[0].server);
        group.note_role_check(&cx, 0, wrong.is_some());
        let round = Confirmation {
            since: cx.now,
            confirming: agreeing,
            certain: agreeing,
            ..Confirmation::default()
        };
        cx.now = at(LOSS + seconds);
        let order = |wrong| repair_order(&group, &cx, &group.replicas()[0], wrong, round);
        let verdict = wrong.map(|wrong| (wrong, order(wrong)));
        assert_eq!(verdict, expected, "{picture}, {seconds} s, {agreeing}");
    }
}

#[test]
fn a_master_that_we_saw_as_a_replica_was_promoted_whatever_its_ids() {
    for (before, expected) in [("id=b@70 link=up follows=1", true), ("id=c@0", false)] {
        let mut it = Watched::new(&["id=b@70", before], 0);
        let id = it.group.replicas()[0].server.id;
        it.group
            .note_report(&mut it.cx, id, report("id=c@0 feeds=9", at(LOSS)));
        let server = &it.group.replicas()[0].server;
        assert_eq!(may_be_promoted(&it.group, server), expected, "{before}");
    }
}

#[test]
fn a_replaced_master_is_repaired_first_and_a_replica_of_another_server_last() {
    // The seconds from its first sight until the peers are asked about it.
    let cases = [
        ("id=a@60", 0),
        ("id=c@70 parent=b@70", 8),
        ("id=c@0", 8),
        ("id=b@70 link=never follows=9", 180),
    ];
    for (picture, seconds) in cases {
        let Watched { mut group, cx, .. } = Watched::new(&["id=b@70 parent=a@50", picture], 2);
        let wrong = wrong_role(&group, &cx, &group.replicas()[0].server).unwrap();
        group.note_role_check(&cx, 0, true);
        let due = repair_due_at(&group, &cx, &group.replicas()[0], wrong);
        assert_eq!(due, Some(at(LOSS + seconds)), "{picture}");
    }
}
