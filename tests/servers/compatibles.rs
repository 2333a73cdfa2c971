//! Kvrocks and Dragonfly, by the format of their `INFO` alone: no real one runs here.

use crate::stand_in::{Make, StandIns};
use crate::support::*;

/// No run id or replication id. Its key count is that of the last `DBSIZE SCAN`, which only the
/// master has had.
const KVROCKS: Make = Make {
    master_info: include_str!("../fixtures/kvrocks-master.info"),
    replica_info: include_str!("../fixtures/kvrocks-replica.info"),
    can_pause: false,
};

/// No run id and no link-down time. A master has no offset, only each replica's lag.
const DRAGONFLY: Make = Make {
    master_info: include_str!("../fixtures/dragonfly-master.info"),
    replica_info: include_str!("../fixtures/dragonfly-replica.info"),
    can_pause: true,
};

const COORDINATED: &str = "SENTINEL FAILOVER mymaster COORDINATED";
const ABORTED: &str = "-failover-abort-would-lose-writes";

/// Stand-ins, and a lone Sentinel that has read them all.
struct Watched {
    servers: StandIns,
    sentinel: Node,
    _fleet: Fleet,
}

impl Watched {
    fn start(make: Make, offsets: &[u64], down_after_ms: u64) -> Self {
        let fleet = Fleet::new();
        let servers = StandIns::start(&fleet, make, offsets);
        let (ip, port) = (servers.addr(0).ip(), servers.addr(0).port());
        let lines = [
            format!("sentinel monitor {MASTER_NAME} {ip} {port} 1"),
            format!("sentinel down-after-milliseconds {MASTER_NAME} {down_after_ms}"),
        ];
        let sentinel = fleet.sentinel(Flavor::Ours, &lines);
        wait_eq("the replicas that were read", offsets.len() - 1, || {
            let is_read = |replica: &&Record| {
                &replica["master-link-status"] == "ok" && &replica["flags"] == "slave"
            };
            sentinel
                .replicas(MASTER_NAME)
                .iter()
                .filter(is_read)
                .count()
        });
        Self {
            servers,
            sentinel,
            _fleet: fleet,
        }
    }

    #[track_caller]
    fn assert_led_by(&self, master: usize, follower: usize) {
        let addr = self.servers.addr(master);
        wait_eq("the master that is named", Some(addr.to_string()), || {
            self.sentinel.master_addr(MASTER_NAME)
        });
        wait_eq("whom the other follows", Some(addr), || {
            self.servers.upstream(follower)
        });
        assert_eq!(self.servers.upstream(master), None);
    }
}

fn a_crash_promotes_the_replica_with_the_most_data(make: Make) {
    let watched = Watched::start(make, &[5_000, 4_000, 5_000], 1_000);

    watched.servers.kill(0);

    watched.assert_led_by(2, 1);
}

#[test]
fn a_crashed_kvrocks_master_is_replaced_though_its_replicas_count_no_keys() {
    a_crash_promotes_the_replica_with_the_most_data(KVROCKS);
}

#[test]
fn a_crashed_dragonfly_master_is_replaced() {
    a_crash_promotes_the_replica_with_the_most_data(DRAGONFLY);
}

#[test]
fn a_planned_failover_of_kvrocks_goes_on_by_force() {
    let watched = Watched::start(KVROCKS, &[5_000, 5_000], 4_000);

    watched.sentinel.ok("SENTINEL FAILOVER mymaster");

    watched.assert_led_by(1, 0);
    assert_eq!(watched.sentinel.logged("+failover-forced"), 1);
}

#[test]
fn a_coordinated_failover_of_kvrocks_changes_nothing() {
    let watched = Watched::start(KVROCKS, &[5_000, 5_000], 4_000);

    watched.sentinel.ok(COORDINATED);

    watched.sentinel.wait_for_log(ABORTED);
    watched.assert_led_by(0, 1);
}

#[test]
fn a_coordinated_failover_promotes_a_dragonfly_replica_with_no_lag() {
    let watched = Watched::start(DRAGONFLY, &[5_000, 5_000], 4_000);

    watched.sentinel.ok(COORDINATED);

    watched.assert_led_by(1, 0);
}

#[test]
fn a_coordinated_failover_spares_a_dragonfly_master_whose_replica_stays_behind() {
    let watched = Watched::start(DRAGONFLY, &[5_000, 1_000], 4_000);
    let logged = |event| watched.sentinel.logged(event);

    watched.sentinel.ok(COORDINATED);

    wait_until("the attempt ends", || {
        logged(ABORTED) + logged("+promoted-slave") > 0
    });
    assert_eq!(logged("+promoted-slave"), 0, "the replica was promoted");
    watched.assert_led_by(0, 1);
}
