//! The Prometheus exporter finds in us what it finds in stock.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use crate::support::*;

fn start_exporter(group: &Group, sentinel: &Node) -> Node {
    let address = group.fleet.spare_addr();
    let exporter = group.fleet.program(
        Command::new(find_program("prometheus-redis-exporter"))
            .arg(format!("-redis.addr=redis://{}", sentinel.addr()))
            .arg(format!("-web.listen-address={address}")),
    );
    exporter.set_endpoint(Endpoint::plain(address));
    exporter.wait_until_listening();
    exporter
}

/// The Sentinel metrics with their labels and values, and whether the scrape worked.
fn scrape(exporter: &Node) -> BTreeSet<String> {
    let mut socket = TcpStream::connect(exporter.addr()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    let mut page = String::new();
    socket.read_to_string(&mut page).unwrap();
    let wanted = [
        "redis_sentinel_",
        "redis_up ",
        "redis_exporter_last_scrape_error",
    ];
    page.lines()
        .filter(|line| wanted.iter().any(|start| line.starts_with(start)))
        .map(str::to_owned)
        .collect()
}

#[test]
fn the_sentinel_metrics_are_those_of_stock_before_and_after_a_failover() {
    let group = Group::plan()
        .sentinels(&[Flavor::Ours, Flavor::Redis, Flavor::Ours])
        .down_after(2_500)
        .option("failover-timeout", 5_000)
        .start();
    let [ours, stock] = [0, 1].map(|index| start_exporter(&group, &group.sentinels[index]));
    let compare = |master: &Node, healthy_replicas: usize| {
        let labels = format!(
            "{{master_address=\"{}\",master_name=\"mymaster\"}}",
            master.addr()
        );
        let sample = format!("redis_sentinel_master_ok_slaves{labels} {healthy_replicas}");
        let expected = wait_for(&sample, || {
            Some(scrape(&stock)).filter(|metrics| metrics.contains(&sample))
        });
        assert!(expected.contains("redis_up 1"), "{expected:#?}");
        wait_eq("the same metrics", expected, || scrape(&ours));
    };

    compare(&group.servers[0], 2);
    compare(&group.crash_master(), 1);
}
