//! What becomes of the data when pods stop and return.

use std::fs;

use serde_json::{Value as Json, json};

use super::release::*;
use crate::kubernetes::Cluster;
use crate::support::*;

const PODS: [usize; 3] = [0, 1, 2];

#[test]
fn rolling_restarts_onto_new_addresses_lose_no_write() {
    isolated(|| {
        let mut cluster = installed(&json!({}));
        let (clients, first_ids) = (Clients::start(&cluster), sentinel_ids(&cluster));
        // The first master is appointed as if it had failed.
        let failures = logged(&cluster, "+odown");

        for _ in 0..3 {
            cluster.roll_pods();
            clients.wait_for_progress();
        }

        clients.assert_nothing_lost(&cluster);
        assert!(logged(&cluster, "as named by 3 of 3 Sentinels") >= 3);
        assert_eq!(logged(&cluster, "+odown"), failures);
        assert_eq!(sentinel_ids(&cluster), first_ids);
    });
}

#[test]
fn a_pod_is_not_ready_while_dns_gives_the_others_its_old_address() {
    isolated(|| {
        let mut cluster = without_proxy();
        let master = cluster.pods[0].server().clone();
        cluster.has_stale_names = true;

        cluster.delete(2);
        cluster.create(2);

        cluster.pods[2].server().wait_until_listening();
        cluster.pods[2]
            .server()
            .ok(&format!("REPLICAOF {} 6379", cluster.host_of(0)));
        wait_until("it is in sync", || {
            let own = cluster.pods[2].server().info();
            own.get("master_link_status") == Some("up") && &master.info()["connected_slaves"] == "2"
        });
        holds_for(seconds(3), "it is not ready", || {
            !cluster.pods[2].is_ready()
        });
        cluster.has_stale_names = false;
        cluster.publish_names();
        assert_eq!(settle(&cluster), 0);
    });
}

#[test]
fn after_the_loss_of_every_pod_the_last_master_returns_with_every_write() {
    isolated(|| {
        let mut cluster = without_proxy();
        let writer = writer(&cluster);
        cluster.delete(0);
        cluster.create(0);
        let (master, first_ids) = (settle(&cluster), sentinel_ids(&cluster));
        assert_ne!(master, 0);
        writer.wait_for_progress();

        PODS.into_iter().for_each(|ordinal| cluster.lose(ordinal));
        cluster.create_missing();

        assert_eq!(settle(&cluster), master);
        let report = writer.finish(cluster.pods[master].server());
        println!("{report:?}");
        assert_eq!(report.lost, 0);
        assert_eq!(sentinel_ids(&cluster), first_ids);
    });
}

/// Brings the other pods back, and keeps the master's away for twice down-after.
fn return_master_last(cluster: &mut Cluster, master: usize) {
    let others: Vec<_> = PODS.into_iter().filter(|&it| it != master).collect();
    others.iter().for_each(|&ordinal| cluster.create(ordinal));
    let servers = others.iter().map(|&it| cluster.pods[it].server());
    servers.clone().for_each(Node::wait_until_listening);
    holds_for(seconds(10), "no replica takes over", || {
        !servers.clone().any(Node::is_master)
    });
    cluster.create(master);
}

/// By the state files, since a pod may be handed the master while all of them stop.
fn last_master(cluster: &Cluster) -> usize {
    let saved = PODS.map(|ordinal| {
        let state = cluster.data_volume(ordinal).join("sentinel.state");
        fs::read_to_string(state).unwrap()
    });
    let is_named_by_most = |ordinal: &usize| {
        let line = format!("monitor mymaster {} ", cluster.host_of(*ordinal));
        saved.iter().filter(|it| it.contains(&line)).count() >= 2
    };
    PODS.into_iter().find(is_named_by_most).unwrap()
}

#[test]
fn a_stop_of_all_pods_loses_no_write_though_the_master_returns_last() {
    isolated(|| {
        let mut cluster = installed(&json!({}));
        let clients = Clients::start(&cluster);

        cluster.delete_all();
        let master = last_master(&cluster);
        return_master_last(&mut cluster, master);

        assert_eq!(settle(&cluster), master);
        clients.assert_nothing_lost(&cluster);
    });
}

#[test]
fn a_replica_that_was_down_before_a_full_stop_does_not_win() {
    isolated(|| {
        let mut cluster = without_proxy();
        let writer = writer(&cluster);
        cluster.delete(2);
        writer.wait_for_progress();

        cluster.lose(1);
        cluster.lose(0);
        return_master_last(&mut cluster, 0);

        assert_eq!(settle(&cluster), 0);
        assert_eq!(writer.finish(cluster.pods[0].server()).lost, 0);
    });
}

#[test]
fn min_replicas_to_failover_can_be_turned_off_and_on_again() {
    isolated(|| {
        let mut cluster = installed(&json!({}));
        let clients = Clients::start(&cluster);
        let is_covered = |cluster: &Cluster| {
            let sentinel = cluster.pods[settle(cluster)].sentinel();
            format!("{:?}", sentinel.ok("SENTINEL DOCTOR mymaster")).contains("wait-covered")
        };

        upgrade(
            &mut cluster,
            &json!({"sentinel": {"minReplicasToFailover": 0}}),
        );
        assert!(!is_covered(&cluster));
        upgrade(&mut cluster, &json!({}));
        wait_until("WAIT is covered", || is_covered(&cluster));

        clients.assert_nothing_lost(&cluster);
    });
}

#[test]
fn going_to_five_pods_and_back_loses_no_write() {
    isolated(|| {
        let mut cluster = installed(&json!({}));
        let clients = Clients::start(&cluster);

        // The new Sentinels start out with the first pod as their master.
        cluster.delete(0);
        cluster.create(0);
        settle(&cluster);

        upgrade(&mut cluster, &json!({"pods": 5}));
        settle(&cluster);
        for last in [4, 3] {
            let host = cluster.host_of(last);
            cluster.delete(last);
            cluster.pods.pop();
            for (pod, port) in cluster.pods.iter().flat_map(|it| [(it, 6379), (it, 26379)]) {
                let request = format!("SENTINEL FORGET mymaster {host}:{port}");
                wait_eq("it is down, and forgotten", "OK", || {
                    pod.sentinel().call(&request)
                });
            }
        }
        upgrade(&mut cluster, &json!({}));

        clients.assert_nothing_lost(&cluster);
    });
}

#[test]
fn a_master_whose_replicas_have_stopped_takes_no_write() {
    isolated(|| {
        let mut cluster = without_proxy();

        cluster.delete(1);
        cluster.delete(2);

        let reply = cluster.pods[0].server().call("SET alone 1");
        assert!(format!("{reply:?}").contains("NOREPLICAS"), "{reply:?}");
    });
}

fn master_returns_without_its_volume(minimum: Json, lost_pods: &[usize]) -> Cluster {
    let sentinel = json!({"minReplicasToFailover": minimum});
    let mut cluster = installed(&json!({"sentinel": sentinel, "proxy": {"enabled": false}}));
    write_data(&cluster);

    lost_pods.iter().for_each(|&ordinal| cluster.lose(ordinal));
    fs::remove_dir_all(cluster.data_volume(0)).unwrap();
    cluster.create_missing();
    cluster
}

#[track_caller]
fn assert_a_replica_takes_over(cluster: &Cluster) {
    assert_ne!(settle(cluster), 0);
    assert_all_have_the_data(cluster);
}

#[test]
fn a_master_without_its_volume_empties_no_replica() {
    isolated(|| {
        assert_a_replica_takes_over(&master_returns_without_its_volume("majority".into(), &[0]));
    });
}

#[test]
fn after_the_loss_of_every_pod_and_the_masters_volume_the_operator_chooses() {
    isolated(|| {
        let cluster = master_returns_without_its_volume("majority".into(), &PODS);
        wait_until("the Sentinels wait", || {
            logged(&cluster, "the last master is empty") > 0
        });

        go_on_with(&cluster, 2);

        assert_eq!(settle(&cluster), 2);
        assert_a_replica_takes_over(&cluster);
    });
}

#[test]
fn without_min_replicas_to_failover_a_master_without_its_volume_empties_no_replica() {
    isolated(|| assert_a_replica_takes_over(&master_returns_without_its_volume(0.into(), &PODS)));
}
