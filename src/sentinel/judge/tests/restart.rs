use super::{Fleet, LOSS, at, report};
use crate::sentinel::judge::criteria::MasterState;
use crate::sentinel::judge::restart::has_lost_data;

const CURRENT: &str = "id=a@60 keys=1000 link=1";

fn is_guarded(restarted: &str, replica: &str) -> bool {
    let fleet = Fleet::new(&["id=a@50 keys=1000"], &[replica], at(LOSS + 1));
    let criteria = fleet.criteria(MasterState::Restarted {
        until: at(LOSS + 6),
    });
    has_lost_data(&criteria, &report(restarted, fleet.now), fleet.now)
}

#[test]
fn a_master_is_down_only_if_it_provably_lost_data() {
    #[rustfmt::skip]
    let cases = [
        ("empty", "id=b@0 keys=0", true),
        ("empty, and written to", "id=b@0 keys=900 loaded=0", true),
        ("empty Redis 6, and written to", "id=b@0 keys=3 changes=3", true),
        ("its append-only file is gone", "id=b@0 keys=1 loaded=0 changes=1 aof_enabled=1 aof_base_size=0", true),
        ("an older snapshot", "id=b@55 parent=a@55 keys=1000 loaded=1000", true),
        ("a clean restart", "id=b@60 parent=a@60 keys=1000 loaded=1000", false),
        ("a clean restart of Redis 6, and written to", "id=b@0 keys=1000 changes=5000", false),
        ("a small snapshot on Redis 6", "id=b@0 keys=3 changes=0", false),
        ("a snapshot with no id", "id=b@0 keys=3 loaded=3", false),
        ("an append-only file", "id=b@0 keys=3 loaded=0 changes=9 aof_enabled=1 aof_base_size=89", false),
        ("an append-only file with no base", "id=b@0 keys=1000 loaded=0 changes=1000 aof_enabled=1 aof_base_size=0", false),
        ("a restored backup", "id=b@55 parent=a@55 keys=2001 loaded=2001", false),
        ("no count of its keys", "keys=uncounted", false),
    ];
    for (case, restarted, expected) in cases {
        assert_eq!(is_guarded(restarted, CURRENT), expected, "{case}");
    }
}

#[test]
fn only_an_up_to_date_replica_that_can_be_promoted_takes_over() {
    #[rustfmt::skip]
    let cases = [
        ("it has not noticed the restart", "id=a@60 keys=1000 link=up", true),
        ("a peer has just promoted it", "id=c@60 parent=a@60 keys=1000 seen-as-replica=1001", true),
        ("it lost the master earlier", "id=a@60 keys=1000 link=24", false),
        ("it lags, and still has more than the master", "id=a@40 keys=1000 link=1", true),
        ("it was cut off, and has not noticed", "id=a@40 keys=1000 link=up heard=24", false),
        ("it has restarted too", "id=a@60 keys=1000 link=never", false),
        ("it has copied the master", "id=c@5 keys=1 link=up", false),
        ("it has resumed from the master", "id=b@70 parent=a@60 keys=1000 link=up", false),
        ("it is empty too", "id=a@60 keys=0 link=1", false),
        ("its priority is 0", "id=a@60 keys=1000 link=1 priority=0", false),
    ];
    for (case, replica, expected) in cases {
        assert_eq!(is_guarded("id=b@0 keys=0", replica), expected, "{case}");
    }
}
