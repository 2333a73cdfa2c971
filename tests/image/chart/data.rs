//! What becomes of the data when pods stop and return.

use serde_json::json;

use super::release::*;
use crate::kubernetes::Cluster;
use crate::support::*;

const PODS: [usize; 3] = [0, 1, 2];

fn without_proxy() -> Cluster {
    installed(&json!({"proxy": {"enabled": false}}))
}

#[test]
fn rolling_restarts_onto_new_addresses_lose_no_write() {
    isolated(|| {
        let mut cluster = installed(&json!({}));
        let (clients, first_ids) = (Clients::start(&cluster), sentinel_ids(&cluster));

        for _ in 0..3 {
            cluster.roll_pods();
            clients.wait_for_progress();
        }

        clients.assert_nothing_lost(&cluster);
        assert!(logged(&cluster, "as named by 3 of 3 Sentinels") >= 3);
        assert_eq!(logged(&cluster, "+odown"), 0);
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

#[test]
fn a_scale_to_zero_and_back_loses_no_write() {
    isolated(|| {
        let mut cluster = installed(&json!({}));
        let clients = Clients::start(&cluster);

        cluster.delete_all();
        cluster.create_missing();

        clients.assert_nothing_lost(&cluster);
    });
}

#[test]
fn going_to_five_pods_and_back_loses_no_write() {
    isolated(|| {
        let mut cluster = installed(&json!({}));
        let clients = Clients::start(&cluster);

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

fn master_returns_without_its_volume(lost_pods: &[usize]) {
    let mut cluster = without_proxy();
    cluster.pods[0].server().ok("SET kept 1");
    for pod in &cluster.pods {
        wait_eq("it has the data", "1", || pod.server().call("GET kept"));
    }

    lost_pods.iter().for_each(|&ordinal| cluster.lose(ordinal));
    cluster.lose_volume(0);
    cluster.create_missing();

    assert_ne!(settle(&cluster), 0);
    for pod in &cluster.pods {
        assert_eq!(pod.server().ok("GET kept"), "1");
    }
}

#[test]
fn a_master_without_its_volume_empties_no_replica() {
    isolated(|| master_returns_without_its_volume(&[0]));
}

#[test]
fn a_master_without_its_volume_empties_no_replica_after_the_loss_of_every_pod() {
    isolated(|| master_returns_without_its_volume(&PODS));
}
