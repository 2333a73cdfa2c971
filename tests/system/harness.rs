//! The harness itself: the other tests prove nothing if it cannot see a loss or cut a link.

use std::net::TcpStream;

use crate::support::*;

#[test]
fn a_dropped_fleet_leaves_no_process_and_no_file() {
    let fleet = Fleet::new();
    let server = fleet.server(Flavor::Redis, &["hz 1"]);
    // This one is a grandchild, which only the process group can reach.
    let orphan = fleet.prepare_server(Flavor::Valkey, &["hz 1"]);
    let script = fleet.script("background", "\"$@\" &");
    orphan.spawn(
        std::process::Command::new(script)
            .arg(Flavor::Valkey.binary())
            .arg(orphan.config_path()),
    );
    orphan.wait_until_listening();
    server.freeze();
    let dir = fleet.dir().to_owned();

    drop(fleet);

    assert!(!server.is_running());
    wait_until("the orphan is gone", || {
        TcpStream::connect(orphan.addr()).is_err()
    });
    assert_eq!(dir.exists(), std::env::var_os("KEEP_TEST_FILES").is_some());
}

#[test]
fn the_writer_counts_the_writes_that_a_stock_failover_loses() {
    let group = Group::plan()
        .replicas(1)
        .sentinels(&[Flavor::Redis])
        .down_after(10_000)
        .start();
    group.tell_sentinels("SENTINEL DEBUG publish-period 200 info-period 200");
    let writer = group.writer();

    group.sentinels[0].ok("SENTINEL FAILOVER mymaster");

    let report = writer.finish(&group.wait_for_new_master(&group.servers[0]));
    assert!(
        0 < report.lost && report.lost < report.acknowledged,
        "{report:?}"
    );
}

#[test]
fn a_partition_cuts_nodes_off_from_each_other_and_not_from_the_test() {
    isolated(|| {
        let group = Group::plan().replicas(1).start_servers();
        let (master, replica) = (&group.servers[0], &group.servers[1]);

        let partition = Partition::between(&[master], &[replica]);
        master.ok("SET during 1");
        holds_for(millis(300), "the write stays on the master", || {
            replica.ok("GET during").is_null()
        });

        partition.heal();
        wait_eq("the write arrives", "1", || replica.ok("GET during"));
    });
}
