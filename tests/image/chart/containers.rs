//! What becomes of the data when a server's container is killed, and its pod stays.

use nix::sys::signal::Signal;

use super::release::*;
use crate::kubernetes::Cluster;
use crate::support::*;

fn restart_server(cluster: &Cluster, ordinal: usize) {
    let container = &cluster.pods[ordinal].containers()[1];
    container.end(Signal::SIGKILL);
    container.start_again(&cluster.fleet);
    container.node.wait_until_listening();
}

#[test]
fn a_pod_is_not_ready_until_its_append_only_file_has_what_it_synced() {
    isolated(|| {
        let cluster = without_proxy();
        write_data(&cluster);
        let (pod, server) = (&cluster.pods[1], cluster.pods[1].server());

        restart_server(&cluster, 1);
        // In microseconds for each key. It stands for much data.
        server.ok("CONFIG SET rdb-key-save-delay 600000000");

        wait_until("it is in sync, and writes its file", || {
            let info = server.info();
            &info["master_link_status"] == "up" && &info["aof_rewrite_in_progress"] == "1"
        });
        holds_for(seconds(3), "it is not ready", || !pod.is_ready());
        server.ok("CONFIG SET rdb-key-save-delay 0 appendonly no");
        server.ok("CONFIG SET appendonly yes");
        pod.wait_until_ready();

        server.ok("CONFIG SET rdb-key-save-delay 600000000");
        server.ok("BGREWRITEAOF");
        assert!(pod.is_ready(), "an ordinary rewrite leaves a whole file");
    });
}

#[test]
fn after_a_restart_of_the_master_with_a_pod_away_the_operator_chooses() {
    isolated(|| {
        let mut cluster = without_proxy();
        write_data(&cluster);
        cluster.delete(2);

        restart_server(&cluster, 0);

        wait_until("the Sentinels wait", || {
            let findings = cluster.pods[1].sentinel().ok("SENTINEL DOCTOR mymaster");
            format!("{findings:?}").contains("failover-held")
        });
        go_on_with(&cluster, 1);
        cluster.create(2);
        assert_eq!(settle(&cluster), 1);
        assert_all_have_the_data(&cluster);
    });
}

#[test]
fn a_server_without_a_role_answers_no_read() {
    isolated(|| {
        let mut cluster = without_proxy();
        cluster.lose(1);
        cluster.lose(2);

        restart_server(&cluster, 0);

        wait_until("it refuses", || {
            let reply = cluster.pods[0].server().call("GET kept");
            format!("{reply:?}").contains("MASTERDOWN")
        });
    });
}
