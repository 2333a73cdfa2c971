use super::watched::Watched;
use super::{LOSS, at};
use crate::sentinel::context::millis;
use crate::sentinel::judge::down::{Down::*, crashed_at, is_loop, master_down_times};

#[test]
fn each_way_of_being_down_has_its_own_delay() {
    // The master comes first, and down-after is 5 s. A verdict is the first reason, and its delay in milliseconds.
    #[rustfmt::skip]
    let cases: [(&[&str], _); 8] = [
        (&["id=a@50", "id=a@50 link=up follows=1"], None),
        (&["id=a@50", "silent"], None),
        (&["silent", "id=a@50 link=up follows=1"], Some((Silent, 5000))),
        (&["id=b@50 link=up follows=2", "id=b@50"], Some((HandedOver, 500))),
        (&["id=a@50 link=never follows=2", "id=b@50"], Some((CallsItselfReplica, 25_000))),
        (&["id=b@50 link=up follows=9", "id=a@50 link=up follows=1"], Some((CallsItselfReplica, 25_000))),
        (&["id=a@50 link=1 follows=2", "id=a@50 link=1 follows=1"], Some((Loop, 2000))),
        (&["id=a@50 link=1 follows=2", "id=a@50 link=1 follows=1", "silent"], Some((CallsItselfReplica, 25_000))),
    ];
    for (servers, expected) in cases {
        let Watched { mut group, cx, .. } = Watched::new(servers, 0);
        group.note_loop(cx.now, is_loop(&group, &cx));
        let times = master_down_times(&group, &cx).into_iter();
        let first = times
            .filter_map(|(why, from)| Some((why, from?)))
            .min_by_key(|&(_, from)| from);
        let expected = expected.map(|(why, delay)| (why, at(LOSS) + millis(delay)));
        assert_eq!(first, expected, "{servers:?}");
    }
}

#[test]
fn a_crash_needs_a_close_a_refusal_and_every_replica_as_witness() {
    // How many connections the master ends, of which the first had worked, and what its replicas then say.
    #[rustfmt::skip]
    let cases: [(_, &[&str], _); 9] = [
        (2, &["link=0 follows=1", "link=1 follows=1"], true),
        (2, &["link=0 follows=1", "silent"], true),
        (2, &["link=0 follows=1", "link=up follows=9"], true),
        (2, &["link=0 follows=1", "link=up follows=1"], false),
        (2, &["link=60 follows=1"], false),
        (2, &["link=never follows=1"], false),
        (2, &["silent"], false),
        (1, &["link=0 follows=1"], false),
        (0, &["link=0 follows=1"], false),
    ];
    for (closes, replicas, has_crashed) in cases {
        let mut it = Watched::new(&[&["id=a@50"], replicas].concat(), 0);
        it.set(|options| options.crash_down_after = Some(millis(50)));
        (0..closes).for_each(|_| it.close_link_to_master());
        let expected = has_crashed.then_some(at(LOSS) + millis(50));
        assert_eq!(
            crashed_at(&it.group, &it.cx),
            expected,
            "{closes} {replicas:?}"
        );
        it.set(|options| options.crash_down_after = None);
        assert_eq!(crashed_at(&it.group, &it.cx), None);
    }
}
