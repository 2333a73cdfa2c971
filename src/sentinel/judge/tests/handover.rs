use super::{Fleet, LOSS, at, report};
use crate::sentinel::context::ServerId;
use crate::sentinel::judge::criteria::MasterState;
use crate::sentinel::judge::handover::{catch_up_from, has_caught_up, has_taken_writes, heir};

#[test]
fn a_replica_has_caught_up_only_if_a_figure_shows_it() {
    #[rustfmt::skip]
    let cases = [
        ("id=a@50", "id=a@50 link=up", true),
        ("id=a@50", "id=a@49 link=up", false),
        ("id=a@50", "id=b@90 link=up", false),
        ("id=a@50", "id=b@90 parent=a@50", true),
        ("id=a@50", "id=a link=up", false),
        // Dragonfly counts its lag in records. That of Redis is in seconds, and comes with an offset.
        ("id=a feeds=2,lag=0", "id=a@10 link=up", true),
        ("id=a feeds=2,lag=40", "id=a@10 link=up", false),
        ("id=a feeds=2,offset=10,lag=0", "id=a@10 link=up", false),
        ("id=a", "id=a@10 link=up", false),
    ];
    for (master, replica, expected) in cases {
        let [paused, follower] = [master, replica].map(|picture| report(picture, at(0)));
        let verdict = has_caught_up(&paused, paused.replicas.first(), &follower);
        assert_eq!(verdict, expected, "{master}, {replica}");
    }
}

#[test]
fn only_the_replication_ping_may_move_a_paused_masters_offset() {
    // What it says a second after it was read at offset 50.
    let cases = [
        ("id=a@50 link=never", false),
        ("id=a@64 link=never", false),
        ("id=b@900 parent=a@50 link=up", false),
        ("id=a@1 link=never", false),
        ("id=a@77 link=never", true),
        ("id=a@190 link=never", true),
        ("id=b@900 parent=a@77 link=up", true),
    ];
    for (demoted, expected) in cases {
        let verdict = has_taken_writes(&report("id=a@50", at(0)), &report(demoted, at(1)));
        assert_eq!(verdict, expected, "{demoted}");
    }
}

#[test]
fn the_heir_has_every_write_and_a_preferred_replica_is_worth_a_wait() {
    // Only the first replica has caught up. Each case: the other, and whether that one is waited for.
    let cases = [
        ("id=a@40 link=up heard=0", false),
        ("id=a@40 link=up heard=0 priority=1", true),
        ("id=a@40 link=up heard=30 priority=1", false),
        ("id=a@40 link=3 priority=1", false),
        ("id=a@40 link=up heard=0 priority=0", false),
    ];
    for (other, is_awaited) in cases {
        let fleet = Fleet::new(&["id=a@50"], &["id=a@50 link=up", other], at(LOSS));
        let criteria = fleet.criteria(MasterState::Paused);
        let chosen = heir(&criteria, |id| id == ServerId(0), fleet.now).unwrap();
        let verdict = (chosen.replica.0, chosen.is_second_choice);
        assert_eq!(verdict, (0, is_awaited), "{other}");
        assert_eq!(heir(&criteria, |_| false, fleet.now), None);
    }
}

#[test]
fn a_preferred_replica_catches_up_only_if_the_backlog_has_what_it_lacks() {
    const AHEAD: &str = "id=a@70 keys=9 link=5 repl_backlog_first_byte_offset=41";
    // Each case: the other replicas, then the one that takes over and those that follow along.
    #[rustfmt::skip]
    let cases: [(&[&str], _); 8] = [
        (&["id=a@40 link=5 priority=1"], Some((1, vec![]))),
        (&["id=a@60 link=5 priority=2", "id=a@50 link=up priority=1"], Some((2, vec![1]))),
        (&["id=a@60 link=5 priority=1", "id=a@50 link=5 priority=0", "id=a@9 link=5"], Some((1, vec![2]))),
        (&["id=a@39 link=5 priority=1"], None),
        (&["id=a@60 link=5"], None),
        (&["id=a@60 link=5 priority=0"], None),
        (&["id=b@60 link=never priority=1"], None),
        (&["id=a@60 link=5 priority=1 rdb_last_bgsave_status=err"], None),
    ];
    for (others, expected) in cases {
        let fleet = Fleet::new(&["id=a@50"], &[&[AHEAD], others].concat(), at(LOSS + 5));
        let plan = catch_up_from(&fleet.with_silent_master(), ServerId(0), fleet.now);
        let plan = plan.map(|it| (it.preferred.0, it.others.iter().map(|id| id.0).collect()));
        assert_eq!(plan, expected, "{others:?}");
    }
}
