//! The StatefulSet's scripts, through what happens to pods.

use crate::kubelet::Cluster;
use crate::support::*;

const PODS: [usize; 3] = [0, 1, 2];

/// Waits until all are ready and in touch, and gives the master's ordinal.
fn settle(cluster: &Cluster) -> usize {
    for ordinal in PODS {
        cluster.wait_until_ready(ordinal);
    }
    let master = wait_for("all name one master, which both replicas follow", || {
        cluster.pods.iter().position(|master| {
            let address = Some(format!("{}:6379", master.host));
            let mut pods = cluster.pods.iter();
            pods.all(|pod| pod.sentinel.master_addr(MASTER_NAME) == address)
                && master.server.info().number("connected_slaves") == 2
        })
    });
    for pod in &cluster.pods {
        pod.sentinel.wait_until_knows(MASTER_NAME, 2, 2);
    }
    master
}

fn boot() -> (Cluster, Writer) {
    let cluster = Cluster::apply();
    assert_eq!(settle(&cluster), 0);
    let pods = cluster.pods.iter();
    let sentinels: Vec<_> = pods.map(|pod| pod.sentinel.clone()).collect();
    let writer = Writer::start(MASTER_NAME, &sentinels, &cluster.pods[0].server);
    (cluster, writer)
}

fn ids(cluster: &Cluster) -> Vec<String> {
    cluster.pods.iter().map(|pod| pod.sentinel.id()).collect()
}

#[test]
fn rolling_restarts_onto_new_addresses_lose_no_write() {
    isolated(|| {
        let (mut cluster, writer) = boot();
        let first_ids = ids(&cluster);

        // Each goes as soon as the one before is ready, without the rest that `minReadySeconds` gives.
        for ordinal in [2, 1, 0].repeat(3) {
            cluster.delete(ordinal);
            writer.wait_for_progress();
            cluster.create(ordinal);
            cluster.wait_until_ready(ordinal);
        }

        let report = writer.finish(&cluster.pods[settle(&cluster)].server);
        let logged = |text| -> usize {
            let pods = cluster.pods.iter();
            pods.map(|pod| pod.server.logged(text) + pod.sentinel.logged(text))
                .sum()
        };
        let handovers = logged("as named by 3 of 3 Sentinels");
        println!("{handovers} handovers, {report:?}");
        assert_eq!(report.lost, 0);
        assert!(handovers >= 3);
        assert_eq!(logged("+odown"), 0);
        assert_eq!(ids(&cluster), first_ids);
        assert!(!cluster.has_shown_the_password());
    });
}

#[test]
fn after_the_loss_of_every_pod_the_last_master_returns_with_every_write() {
    isolated(|| {
        let (mut cluster, writer) = boot();
        cluster.delete(0);
        cluster.create(0);
        let (master, first_ids) = (settle(&cluster), ids(&cluster));
        assert_ne!(master, 0);
        writer.wait_for_progress();

        PODS.into_iter().for_each(|ordinal| cluster.lose(ordinal));
        cluster.create(0);
        cluster.pods[0]
            .server
            .wait_for_log("fewer than 2 Sentinels");
        cluster.create(2);
        cluster.create(1);

        assert_eq!(settle(&cluster), master);
        let report = writer.finish(&cluster.pods[master].server);
        println!("{report:?}");
        assert_eq!(report.lost, 0);
        assert_eq!(ids(&cluster), first_ids);
    });
}

fn master_returns_without_its_volume(lost_pods: &[usize]) {
    let (mut cluster, writer) = boot();
    drop(writer);
    let size = cluster.pods[0].server.ok("DBSIZE").integer();
    for pod in &cluster.pods {
        wait_eq("it has the data", size, || {
            pod.server.ok("DBSIZE").integer()
        });
    }

    lost_pods.iter().for_each(|&ordinal| cluster.lose(ordinal));
    cluster.lose_volume(0);
    lost_pods
        .iter()
        .for_each(|&ordinal| cluster.create(ordinal));

    assert_ne!(settle(&cluster), 0);
    for pod in &cluster.pods {
        assert_eq!(pod.server.ok("DBSIZE").integer(), size);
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
