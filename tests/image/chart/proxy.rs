//! The one address for clients that know nothing of Sentinel.

use std::iter;
use std::time::Instant;

use serde_json::json;

use super::plain_client::PlainClient;
use super::release::*;
use crate::kubernetes::Pod;
use crate::manifest::split;
use crate::support::*;

/// The run id of the server that a new connection through this proxy reaches.
fn reached_through(proxy: &Pod) -> Option<String> {
    let info = proxy.server().try_call("INFO server").ok()?;
    Some(Record::from_info(&info.text())["run_id"].to_owned())
}

/// Asks without a pause, since a proxy that starts could be misled for only a moment.
fn first_reached_through(proxy: &Pod) -> String {
    let start = Instant::now();
    let mut attempts = iter::repeat(proxy).take_while(|_| start.elapsed() < PATIENCE);
    attempts.find_map(reached_through).expect("a server")
}

fn run_id(pod: &Pod) -> String {
    pod.server().info()["run_id"].to_owned()
}

#[test]
fn a_plain_client_loses_no_write_in_planned_failovers() {
    isolated(|| {
        let cluster = installed(&json!({}));
        let client = PlainClient::start(&cluster);

        for _ in 0..5 {
            let old = settle(&cluster);
            let asked = Instant::now();
            let sidecar = &cluster.pods[old].containers()[0];
            run(&mut sidecar.inside(&split("redis-sentinel --failover mymaster")));
            client.wait_for_progress();
            println!("writes flow again after {:?}", asked.elapsed());
            assert_ne!(settle(&cluster), old);
        }

        let report = client.finish(cluster.pods[settle(&cluster)].server());
        println!("{} acknowledged", report.acknowledged);
        assert_eq!(report.lost, 0);
    });
}

#[test]
fn a_replaced_master_that_still_calls_itself_one_gets_no_client() {
    isolated(|| {
        // So that nothing but the proxy keeps writes from it.
        let cluster = installed(&json!({"server": {"minReplicasToWrite": 0}}));
        let (old, client) = (&cluster.pods[0], PlainClient::start(&cluster));
        let old_id = Some(run_id(old));

        old.cut_off_from(&cluster.pods[1]);
        old.cut_off_from(&cluster.pods[2]);
        let new = wait_for("the others have a new master", || {
            agreed_master(&cluster, [1, 2]).filter(|&master| master != 0)
        });

        let size = |pod: &Pod| pod.server().ok("SCARD proxied").integer();
        let (new, inherited) = (&cluster.pods[new], size(&cluster.pods[new]));
        wait_until("the open connection has moved", || size(new) > inherited);
        assert_eq!(first_reached_through(&cluster.start_proxy()), run_id(new));
        for proxy in &cluster.proxies {
            wait_eq("where it leads", Some(run_id(new)), || {
                reached_through(proxy)
            });
        }
        let left_behind = size(old);
        holds_for(seconds(3), "the old master gets nothing", || {
            let mut proxies = cluster.proxies.iter();
            proxies.all(|proxy| reached_through(proxy) != old_id) && size(old) == left_behind
        });
        client.wait_for_progress();
        assert!(old.server().is_master());
        assert_eq!(agreed_master(&cluster, [0]), Some(0));
    });
}

#[test]
fn a_client_is_taken_off_a_master_whose_node_has_failed() {
    isolated(|| {
        let mut cluster = installed(&json!({}));
        let client = PlainClient::start(&cluster);

        cluster.lose(0);

        client.wait_for_progress();
        assert_ne!(agreed_master(&cluster, [1, 2]), Some(0));
    });
}
