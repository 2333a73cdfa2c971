//! `crash-down-after`: the ends of a master that count as a crash, and the troubles that do not.

use std::io;
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread;

use crate::support::*;

/// No test waits as long as down-after.
fn plan() -> Plan {
    Group::plan()
        .down_after(600_000)
        .option("crash-down-after", 50)
}

fn expect_replaced_as_crashed(group: &Group) {
    let new = group.wait_for_new_master(&group.servers[0]);
    assert_eq!(new.ok("GET seed"), "1");
    wait_until("the history gives the cause", || {
        let histories = group.sentinels.iter().map(|it| it.ok("SENTINEL HISTORY"));
        format!("{:?}", histories.collect::<Vec<_>>()).contains("the master crashed")
    });
}

#[test]
fn a_kill_and_a_clean_shutdown_are_not_waited_out() {
    for end in [Node::kill, |node: &Node| _ = node.stop()] {
        let group = plan().start();
        end(&group.servers[0]);
        expect_replaced_as_crashed(&group);
    }
}

#[test]
fn an_address_that_vanishes_once_it_has_closed_has_crashed() {
    isolated(|| {
        let group = plan().start();
        let others: Vec<_> = group.servers[1..].iter().chain(&group.sentinels).collect();
        // The close gets out, and no dial is answered.
        let _vanished = Partition::one_way(&others, &[&group.servers[0]]);
        group.servers[0].kill();
        expect_replaced_as_crashed(&group);
    });
}

/// Accepts every connection, and closes it if the server takes none.
fn start_proxy(fleet: &Fleet, server: SocketAddr) -> SocketAddr {
    let listener = TcpListener::bind(fleet.spare_addr()).unwrap();
    let address = listener.local_addr().unwrap();
    let relay = |from: &TcpStream, to: &TcpStream| {
        let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
        thread::spawn(move || (io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
    };
    thread::spawn(move || {
        for front in listener.incoming().flatten() {
            if let Ok(back) = TcpStream::connect(server) {
                relay(&front, &back);
                relay(&back, &front);
            }
        }
    });
    address
}

#[test]
fn a_proxy_that_accepts_and_closes_hides_no_crash() {
    let group = plan().replicas(1).start_servers();
    let (master, replica) = (&group.servers[0], &group.servers[1]);
    let proxy = start_proxy(&group.fleet, master.addr());
    let proxy = format!("{} {}", proxy.ip(), proxy.port());
    replica.ok(&format!("REPLICAOF {proxy}"));
    let lines = [
        format!("sentinel monitor {MASTER_NAME} {proxy} 1"),
        format!("sentinel down-after-milliseconds {MASTER_NAME} 600000"),
        format!("sentinel crash-down-after {MASTER_NAME} 50"),
        format!("sentinel known-replica {MASTER_NAME} {}", replica.ip_port()),
    ];
    wait_until("the replica is in sync", || {
        &replica.info()["master_link_status"] == "up"
    });
    let sentinel = group.fleet.sentinel(Flavor::Ours, &lines);
    wait_until("the master has answered", || {
        !sentinel.master(MASTER_NAME)["runid"].is_empty()
    });

    master.kill();

    wait_until("the replica is named", || {
        sentinel.names(MASTER_NAME, replica)
    });
}

#[test]
fn killed_connections_a_full_server_and_a_stall_are_no_crash() {
    let group = plan().start();
    let master = &group.servers[0];
    let stays_up = |trouble| holds_for(millis(700), trouble, || group.logged("+sdown master") == 0);
    let mut console = master.client();
    console.call("CLIENT KILL TYPE replica");
    console.call("CLIENT KILL TYPE normal");
    stays_up("all its connections are killed");

    group.wait_until_led_by(master);
    console.call("CONFIG SET maxclients 1");
    console.call("CLIENT KILL TYPE normal");
    stays_up("it is at maxclients");

    console.call("CONFIG SET maxclients 1000");
    master.freeze();
    stays_up("it is stalled");
}
