use super::{at, report};
use crate::sentinel::judge::replication::has_caught_up;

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
