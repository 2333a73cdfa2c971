//! IPv6, Unix sockets, host names, and what is announced.

use std::fs;
use std::net::{Ipv6Addr, SocketAddr};
use std::os::unix::fs::PermissionsExt;

use crate::support::*;

const BY_NAME: [&str; 2] = [
    "sentinel resolve-hostnames yes",
    "sentinel announce-hostnames yes",
];

fn watching_by_name(fleet: &Fleet, host: &str, port: u16, more: &[String]) -> Node {
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &BY_NAME);
    sentinel.append_config(&[
        format!("sentinel monitor {MASTER_NAME} {host} {port} 1"),
        format!("sentinel down-after-milliseconds {MASTER_NAME} 1000"),
    ]);
    sentinel.append_config(more);
    sentinel.start();
    sentinel
}

fn wait_until_linked(sentinel: &Node, server: &Node) {
    let id = server.info()["run_id"].to_owned();
    wait_eq("the run id of the master", id, || {
        sentinel.master(MASTER_NAME)["runid"].to_owned()
    });
}

fn named_master(sentinel: &Node) -> Vec<String> {
    sentinel
        .ok(&format!("SENTINEL GET-MASTER-ADDR-BY-NAME {MASTER_NAME}"))
        .texts()
}

/// The address at the front of the next hello on the server.
fn announced_on(server: &Node) -> String {
    let mut subscriber = server.client();
    subscriber.call("SUBSCRIBE __sentinel__:hello");
    let hello = subscriber.read().unwrap().texts().remove(2);
    hello.split(',').take(2).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_failover_runs_over_ipv6() {
    isolated(|| {
        let fleet = Fleet::new();
        let start = |node: Node| {
            let port = fleet.spare_port();
            node.append_config(&["bind ::1", "bind-source-addr ::1", &format!("port {port}")]);
            node.set_endpoint(Endpoint::plain(SocketAddr::from((
                Ipv6Addr::LOCALHOST,
                port,
            ))));
            node.start();
            node
        };
        let master = start(fleet.prepare_server(Flavor::Redis, &[""]));
        let replica = start(
            fleet.prepare_server(Flavor::Redis, &[format!("replicaof {}", master.ip_port())]),
        );
        replica.wait_until_follows(&master);
        let lines = monitor_lines(MASTER_NAME, &master, 2, 1_000);
        let sentinels =
            [Flavor::Ours; 2].map(|flavor| start(fleet.prepare_sentinel(flavor, &lines)));
        for sentinel in &sentinels {
            sentinel.wait_until_knows(MASTER_NAME, 1, 1);
        }
        assert_eq!(
            &sentinels[0].replicas(MASTER_NAME)[0]["name"],
            replica.addr().to_string()
        );

        master.kill();

        for sentinel in &sentinels {
            wait_eq(
                "the master",
                ["::1".to_owned(), replica.port().to_string()],
                || named_master(sentinel),
            );
        }
        assert!(replica.is_master());
        wait_until("it is saved", || {
            sentinels[0]
                .config()
                .contains(&format!("monitor {MASTER_NAME} {}", replica.ip_port()))
        });
    });
}

#[test]
fn a_unix_socket_serves_with_its_mode_and_is_removed_at_exit() {
    let fleet = Fleet::new();
    let sentinel = fleet.sentinel(
        Flavor::Ours,
        &["unixsocket sentinel.sock", "unixsocketperm 660"],
    );
    let path = sentinel.dir().join("sentinel.sock");
    // A crash leaves the file behind.
    sentinel.restart();
    let mut client = wait_for("the socket", || Client::connect_unix(&path).ok());
    assert_eq!(client.call("SENTINEL MYID").text(), sentinel.id());
    assert_eq!(
        fs::metadata(&path).unwrap().permissions().mode() & 0o777,
        0o660
    );
    assert!(sentinel.stop().success());
    assert!(!path.exists());
}

#[test]
fn hellos_carry_the_source_address_unless_another_is_announced() {
    let fleet = Fleet::new();
    let server = fleet.server(Flavor::Redis, &[""]);
    let sentinel = fleet.sentinel(
        Flavor::Ours,
        &monitor_lines(MASTER_NAME, &server, 1, 30_000),
    );
    assert_eq!(announced_on(&server), sentinel.ip_port());

    sentinel.stop();
    let outside = fleet.spare_addr().ip();
    sentinel.append_config(&[
        format!("sentinel announce-ip {outside}"),
        "sentinel announce-port 4321".into(),
    ]);
    sentinel.start();
    assert_eq!(announced_on(&server), format!("{outside} 4321"));
}

#[test]
fn host_names_come_back_as_given_through_a_failover() {
    isolated(|| {
        let fleet = Fleet::new();
        let names = Names::only_a_file(&fleet);
        let master = fleet.server(Flavor::Redis, &[""]);
        let follow = format!("replicaof Db-0.test {}", master.port());
        let replica =
            fleet.prepare_server(Flavor::Redis, &[&follow, "replica-announce-ip Db-1.test"]);
        names.set(&[("db-0.test", master.ip()), ("db-1.test", replica.ip())]);
        replica.start();
        wait_until("the replica is in sync", || {
            replica.info().get("master_link_status") == Some("up")
        });
        let sentinel = watching_by_name(&fleet, "Db-0.test", master.port(), &[]);
        sentinel.wait_until_knows(MASTER_NAME, 1, 0);
        assert_eq!(named_master(&sentinel)[0], "Db-0.test");

        master.kill();

        wait_eq("the master", "Db-1.test", || {
            named_master(&sentinel).remove(0)
        });
        assert!(replica.is_master());
        sentinel.wait_for_log("+switch-master");
        sentinel.stop();
        sentinel.start();
        assert_eq!(named_master(&sentinel)[0], "Db-1.test");
    });
}

#[test]
fn without_announce_hostnames_clients_are_given_the_address() {
    isolated(|| {
        let fleet = Fleet::new();
        let names = Names::only_a_file(&fleet);
        let server = fleet.server(Flavor::Redis, &[""]);
        names.set(&[("db.test", server.ip())]);
        let sentinel = watching_by_name(
            &fleet,
            "db.test",
            server.port(),
            &["sentinel announce-hostnames no".into()],
        );
        wait_until_linked(&sentinel, &server);
        assert_eq!(named_master(&sentinel)[0], server.ip());
    });
}

#[test]
fn a_name_is_followed_from_unknown_to_one_address_to_another() {
    isolated(|| {
        let fleet = Fleet::new();
        let names = Names::only_a_file(&fleet);
        let [first, second] = [(); 2].map(|()| fleet.server(Flavor::Redis, &[""]));
        assert_eq!(first.port(), second.port());
        let sentinel = watching_by_name(&fleet, "db.test", first.port(), &[]);
        sentinel.wait_for_log("Failed to resolve hostname 'db.test'");

        names.set(&[("db.test", first.ip())]);
        wait_until_linked(&sentinel, &first);

        // Nothing listens at the address that comes first.
        names.set(&[("db.test", "127.0.0.1".into()), ("db.test", second.ip())]);
        first.kill();
        wait_until_linked(&sentinel, &second);
    });
}

#[test]
fn the_last_good_address_outlives_its_name() {
    isolated(|| {
        let fleet = Fleet::new();
        let names = Names::only_a_file(&fleet);
        let server = fleet.server(Flavor::Redis, &[""]);
        names.set(&[("db.test", server.ip())]);
        let sentinel = watching_by_name(&fleet, "db.test", server.port(), &[]);
        wait_until_linked(&sentinel, &server);

        names.set(&[]);
        server.kill();
        sentinel.wait_for_log("Failed to resolve hostname 'db.test'");
        server.start();
        wait_until_linked(&sentinel, &server);
    });
}

#[test]
fn hanging_look_ups_delay_no_good_name_no_failover_no_save_and_no_exit() {
    isolated(|| {
        let group = Group::plan().replicas(1).start_servers();
        let (master, replica) = (&group.servers[0], &group.servers[1]);
        let names = Names::hanging_unless_listed(&group.fleet);
        names.set(&[("db.test", master.ip())]);
        // More names than there are threads for them, and all asked for before the good one.
        let hung: Vec<_> = (0..300)
            .map(|n| format!("sentinel monitor hung{n} hung{n}.test 6379 2"))
            .collect();
        let sentinel = group.fleet.sentinel(
            Flavor::Ours,
            &[&BY_NAME.map(String::from)[..], &hung].concat(),
        );
        names.wait_for_a_query();
        sentinel.ok(&format!(
            "SENTINEL MONITOR {MASTER_NAME} db.test {} 1",
            master.port()
        ));
        sentinel.ok(&format!(
            "SENTINEL SET {MASTER_NAME} down-after-milliseconds 1000"
        ));
        sentinel.wait_until_knows(MASTER_NAME, 1, 0);

        master.kill();

        wait_until("it names the replica", || {
            sentinel.names(MASTER_NAME, replica)
        });
        sentinel.ok("SENTINEL FLUSHCONFIG");
        assert!(sentinel.stop().success());
        assert_eq!(sentinel.logged("+tilt"), 0);
    });
}
