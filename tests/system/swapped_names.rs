//! Two replicas that return on each other's addresses, while their names follow one at a time.

use std::net::SocketAddr;

use crate::support::*;

fn relocate(server: &Node, to: SocketAddr) {
    let lines = ["bind", "bind-source-addr"].map(|name| format!("{name} {}", to.ip()));
    server.append_config(&lines);
    server.set_endpoint(Endpoint::plain(to));
}

fn run_id_behind(sentinel: &Node, host: &str) -> Option<String> {
    let replicas = sentinel.replicas(MASTER_NAME);
    let record = replicas.iter().find(|record| &record["ip"] == host)?;
    Some(record["runid"].to_owned())
}

#[test]
fn no_name_is_dropped_for_sharing_an_address_and_each_finds_its_server_again() {
    isolated(|| {
        let fleet = Fleet::new();
        let names = Names::only_a_file(&fleet);
        let master = fleet.server(Flavor::Redis, &[""]);
        let hosts = ["db1.test", "db2.test"];
        let [first, second] = hosts.map(|host| {
            let lines = [
                format!("replicaof {}", master.ip_port()),
                format!("replica-announce-ip {host}"),
            ];
            fleet.server(Flavor::Redis, &lines)
        });
        let publish = |ips: [&Node; 2]| names.set(&[0, 1].map(|at| (hosts[at], ips[at].ip())));
        publish([&first, &second]);
        let mut lines = monitor_lines(MASTER_NAME, &master, 1, 1_000);
        lines.extend(["resolve", "announce"].map(|verb| format!("sentinel {verb}-hostnames yes")));
        let sentinel = fleet.sentinel(Flavor::Ours, &lines);
        sentinel.ok("SENTINEL DEBUG info-period 200");
        sentinel.wait_until_knows(MASTER_NAME, 2, 0);

        let addresses = [first.addr(), second.addr()];
        for (server, to) in [(&first, addresses[1]), (&second, addresses[0])] {
            server.kill();
            relocate(server, to);
        }
        publish([&first, &first]);
        first.start();
        // Long enough for a name whose address does not answer to be looked up again.
        holds_for(seconds(3), "both names are listed", || {
            let mut hosts = hosts.iter();
            hosts.all(|host| run_id_behind(&sentinel, host).is_some())
        });
        publish([&first, &second]);
        second.start();

        for (host, server) in hosts.into_iter().zip([&first, &second]) {
            server.wait_until_follows(&master);
            let id = Some(server.info()["run_id"].to_owned());
            wait_eq(host, id, || run_id_behind(&sentinel, host));
        }
        master.kill();
        sentinel.wait_for_log("+switch-master");
        let is_first = &sentinel.master(MASTER_NAME)["ip"] == hosts[0];
        assert_eq!(
            [first.is_master(), second.is_master()],
            [is_first, !is_first]
        );
    });
}
