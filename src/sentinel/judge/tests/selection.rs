use super::{Fleet, LOSS, at};
use crate::sentinel::Unfit;
use crate::sentinel::context::seconds;
use crate::sentinel::judge::selection::{best_replica, eligibility_when_named, objection};
use crate::sentinel::judge::{Doubt, criteria::MasterState};

const MASTER: &str = "id=a@50 keys=9";

#[test]
fn the_first_of_two_replicas_is_the_better() {
    #[rustfmt::skip]
    let cases = [
        ("id=a@60 keys=9 link=5 priority=1", "id=a@60 keys=9 link=5", "it has the best priority"),
        ("id=a@70 keys=9 link=5", "id=a@60 keys=9 link=5 priority=1", "the others hold less of the master's history"),
        ("id=a@70 keys=9 link=up", "id=a@60 keys=9 link=up priority=1", "the others hold less of the master's history"),
        // Offsets that still move were read at different moments.
        ("id=a@60 keys=9 link=up moved=1 priority=1", "id=a@70 keys=9 link=up moved=1", "it has the best priority"),
        ("id=a@60 keys=9 link=up heard=0 priority=1", "id=a@70 keys=9 link=up heard=0", "it has the best priority"),
        // Redis 6 answers PONG all the same.
        ("id=a@60 keys=9 link=5", "id=a@60 keys=9 link=5 priority=1 rdb_last_bgsave_status=err", "the others have failed to save"),
        ("id=a@60 keys=9 link=5", "id=a@60 keys=9 link=5 priority=1 aof_last_write_status=err", "the others have failed to save"),
        // Restarted: empty, from an old snapshot, from an append-only file.
        ("id=a@60 keys=9 link=5", "id=b@1 keys=0 link=never priority=1", "the others are empty"),
        ("id=a@60 keys=9 link=5", "id=a@55 keys=9 link=never priority=1", "the others hold less of the master's history"),
        ("id=a@60 keys=9 link=5", "id=b@1 keys=9 link=never priority=1", "it was in sync with the master"),
        // Flushed for a sync that never ended, with its id intact.
        ("id=b@1 keys=9 link=never", "id=a@60 keys=0 link=5 priority=1", "the others are empty"),
        ("id=a@60 keys=9 link=5", "id=a@60 keys=0 link=5 priority=1", "the others are empty"),
        // A queue that has just been drained.
        ("id=a@70 keys=0 link=5", "id=a@60 keys=1 link=5", "the others hold less of the master's history"),
        // All have restarted. An id that cannot be placed says nothing, and neither does a count of keys.
        ("id=a@60 keys=9 link=never", "id=a@55 keys=9 link=never priority=1", "the others hold less of the master's history"),
        ("id=b@1 keys=9 link=never priority=1", "id=a@55 keys=8 link=never", "it has the best priority"),
        ("id=b@1 keys=8 link=never priority=1", "id=a@55 keys=99 link=never", "it has the best priority"),
        ("id=b@1 keys=9 link=never", "id=c@900 keys=9 uptime=900", "it has the highest offset"),
        // The master took an id that we never saw. The other replica was cut off, and has not noticed.
        ("id=c@900 keys=9 link=5", "id=a@40 keys=10 link=up priority=1", "it was in sync with the master"),
        ("id=a@60 keys=9 link=5", "id=b@900 parent=a@40 keys=9 link=never", "the others hold less of the master's history"),
        ("id=b@1 keys=9 link=never", "id=c@900 keys=9 link=up follows=9 priority=1 suspect=1010", "the others may belong to another deployment"),
        // Kvrocks.
        ("master_repl_offset=60 keys=uncounted link=down priority=1", "master_repl_offset=60 keys=9 link=down", "it has the best priority"),
        // Detached while the master was at work, and a former master that is back from its snapshot.
        ("id=a@60 keys=9 link=5", "id=b@900 parent=a@55 keys=9 priority=1 uptime=900 seen-as-replica=995", "the others hold less of the master's history"),
        ("id=a@60 keys=9 link=5", "id=b@60 parent=a@60 keys=9 priority=1 uptime=2", "it was in sync with the master"),
    ];
    for (better, worse, reason) in cases {
        for (replicas, winner) in [([better, worse], 0), ([worse, better], 1)] {
            let fleet = Fleet::new(&[MASTER], &replicas, at(LOSS + 5));
            let choice = best_replica(&fleet.with_silent_master(), fleet.now).unwrap();
            assert_eq!(
                (choice.replica.0, choice.reason),
                (winner, reason),
                "{replicas:?}"
            );
        }
    }
}

#[test]
fn a_replica_that_was_promoted_after_the_masters_loss_is_adopted_at_once() {
    for promoted in [
        "id=b@55 parent=a@55 keys=9 seen-as-replica=1001",
        "id=b@55 parent=a@55 keys=9 seen-as-replica=1001 priority=0",
        "id=c@1 parent=b@1 keys=0 seen-as-replica=1004 uptime=2",
        "id=b@60 parent=a@60 keys=9 uptime=900",
        "id=c@55 keys=9 feeds=master",
    ] {
        let replicas = ["id=a@60 keys=9 link=5 priority=1", promoted];
        let fleet = Fleet::new(&[MASTER], &replicas, at(LOSS + 5));
        let choice = best_replica(&fleet.with_silent_master(), fleet.now).unwrap();
        assert_eq!((choice.replica.0, choice.wait), (1, None), "{promoted}");
    }
}

#[test]
fn only_an_up_to_date_replica_is_promoted_sooner_than_by_stock() {
    use Doubt::*;
    // A quorum agreed at 1005. Each case: the second, the replicas, and what is awaited until when.
    #[rustfmt::skip]
    let cases: [(u64, &[&str], _); 19] = [
        (1005, &["id=a@60 keys=9 link=5"], None),
        (1005, &["id=a@60 keys=9 link=up heard=5"], None),
        (1005, &["id=a@60 keys=0 link=5"], None),
        (1030, &["id=a@60 keys=9 link=0 ready=1030"], None),
        // There from the start, and so promoted when stock would.
        (1005, &["id=a@60 keys=9 link=20"], Some((NotUpToDate, 1007))),
        (1005, &["id=a@60 keys=9 link=up heard=0"], Some((NotUpToDate, 1007))),
        (1007, &["id=b@1 keys=9 link=never ready=1006"], None),
        (1005, &["id=a@49 keys=9 link=5"], Some((NotUpToDate, 1007))),
        // Another replica has not answered yet.
        (1005, &["id=a@60 keys=9 link=5", "link=up awaited=1008"], Some((Busy, 1008))),
        (1008, &["id=a@60 keys=9 link=5", "link=up awaited=1008"], None),
        (1005, &["id=a@60 keys=9 link=5", "link=up awaited=1008 priority=0"], None),
        // Late: restarted, cut off, or a former master.
        (1030, &["id=a@60 keys=9 link=never ready=1030"], Some((NotUpToDate, 1390))),
        (1030, &["id=a@40 keys=9 link=up heard=40 ready=1030"], Some((NotUpToDate, 1390))),
        (1030, &["id=b@60 parent=a@60 keys=9 uptime=0 ready=1030"], Some((NotUpToDate, 1390))),
        (1390, &["id=a@60 keys=9 link=never ready=1030"], None),
        (1007, &["id=b@1 keys=0 link=never"], Some((Empty, 1050))),
        (1050, &["id=b@1 keys=0 link=never"], None),
        (1030, &["id=b@1 keys=0 link=never", "id=c@1 keys=9 link=never ready=1030"], Some((Empty, 1050))),
        (1007, &["id=b@900 keys=9 link=up follows=9 suspect=1010"], Some((MayBeForeign, 1010))),
    ];
    for (second, replicas, expected) in cases {
        let fleet = Fleet::new(&[MASTER], replicas, at(second));
        let choice = best_replica(&fleet.with_silent_master(), fleet.now).unwrap();
        assert_eq!(
            choice.wait.map(|(_, wait)| (wait.doubt, wait.until)),
            expected.map(|(doubt, until)| (doubt, at(until))),
            "{replicas:?} at {second}"
        );
    }
}

#[test]
fn a_late_replica_waits_for_a_master_that_may_only_be_cut_off() {
    for (link, waits) in [("up heard=30", true), ("3", true), ("30", false)] {
        let replica = format!("id=a@60 keys=9 ready=1030 link={link}");
        let fleet = Fleet::new(&[MASTER], &[&replica], at(1030));
        let criteria = fleet.criteria(MasterState::Silent {
            since: at(LOSS),
            refuses_dials: false,
        });
        let choice = best_replica(&criteria, fleet.now).unwrap();
        assert_eq!(choice.wait.is_some(), waits, "{replica}");
    }
}

#[test]
fn a_sentinel_that_never_saw_the_master_takes_no_old_snapshot_for_a_promotion() {
    let replica = "id=b@90 parent=a@50 keys=9 link=5";
    for (other, winner) in [("id=c@40 parent=a@40", 0), ("id=c@90 parent=b@90", 1)] {
        let other = format!("{other} keys=9 uptime=900");
        let fleet = Fleet::new(&[], &[replica, &other], at(LOSS + 5));
        let mut criteria = fleet.with_silent_master();
        criteria.master_unseen_for = None;
        assert_eq!(
            best_replica(&criteria, fleet.now).unwrap().replica.0,
            winner,
            "{other}"
        );
    }
}

#[test]
fn no_keys_are_awaited_from_a_master_that_had_none() {
    let fleet = Fleet::new(&["id=a@50 keys=0"], &["id=b@1 keys=0 link=never"], at(1007));
    let choice = best_replica(&fleet.with_silent_master(), fleet.now).unwrap();
    assert_eq!(choice.wait, None);
}

#[test]
fn an_operator_who_names_a_replica_overrides_what_rests_on_its_data() {
    use Unfit::*;
    #[rustfmt::skip]
    let cases = [
        ("id=a@60 keys=9 link=5 priority=0", PriorityZero, Err(PriorityZero)),
        ("id=a@60 link=never loading=1", Loading, Err(Loading)),
        ("id=a@40 keys=9 link=66", Stale(seconds(60)), Ok(())),
        ("id=b@1 keys=0 link=never", Delayed(Doubt::Empty), Ok(())),
        ("id=b@900 keys=9 link=up follows=9 suspect=proven", Foreign, Ok(())),
    ];
    for (replica, unfit, when_named) in cases {
        let fleet = Fleet::new(&[MASTER], &[replica], at(LOSS + 5));
        let criteria = fleet.with_silent_master();
        let member = criteria.members[0].id;
        assert_eq!(
            objection(&criteria, member, fleet.now),
            Some(unfit),
            "{replica}"
        );
        assert_eq!(
            eligibility_when_named(&criteria, member),
            when_named,
            "{replica}"
        );
    }
}

#[test]
fn the_order_of_histories_counts_only_where_it_shows_a_loss() {
    // The master's reports, whether an unheard server has replaced it since, the better replica and the worse.
    #[rustfmt::skip]
    let cases = [
        (["id=a@50", "id=b@50 parent=a@50"], false, "id=a@50 keys=1 link=5 priority=1", "id=c@900 keys=9 link=5"),
        (["id=a@50", "id=b@5"], false, "id=b@5 keys=1 link=never", "id=a@50 keys=9 link=never"),
        (["id=a@50", "id=b@5"], true, "id=a@50 keys=9 link=never", "id=b@5 keys=1 link=never"),
    ];
    for (masters, is_replaced, better, worse) in cases {
        let mut fleet = Fleet::new(&masters, &[worse, better], at(LOSS + 5));
        if is_replaced {
            fleet.lineage.note_switch(None);
        }
        let choice = best_replica(&fleet.with_silent_master(), fleet.now).unwrap();
        assert_eq!(choice.replica.0, 1, "{masters:?} {is_replaced}");
    }
}
