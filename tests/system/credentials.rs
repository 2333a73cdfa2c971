//! Failovers where servers and Sentinels ask for passwords.

use crate::steps::*;
use crate::support::*;

fn with_server_password() -> Plan {
    Group::plan()
        .server_line("requirepass server-secret")
        .server_line("masterauth server-secret")
}

#[test]
fn passwords_on_servers_and_sentinels_work_and_stay_out_of_the_log() {
    let group = with_server_password()
        .sentinels(&[Flavor::Ours, Flavor::Ours, Flavor::Redis])
        .quorum(3)
        .down_after(2_500)
        .option("failover-timeout", 5_000)
        .option("auth-pass", "server-secret")
        .sentinel_line("requirepass sentinel-secret")
        .start();

    group.crash_master();

    assert_eq!(group.logged("-secret"), 0);
}

#[test]
fn peers_log_in_as_the_sentinel_user() {
    let mut group = Group::plan().start_servers();
    let mut lines = group.sentinel_lines();
    lines.extend(
        [
            "requirepass admin-secret",
            "user peer on >peer-secret allchannels +auth +client +ping +publish +sentinel",
            "sentinel sentinel-user peer",
            "sentinel sentinel-pass peer-secret",
        ]
        .map(str::to_owned),
    );
    group.sentinels = (0..3)
        .map(|_| group.fleet.sentinel(Flavor::Ours, &lines))
        .collect();
    group.wait_until_settled();

    assert_eq!(
        group.sentinels[0]
            .ok("CLIENT LIST")
            .text()
            .matches("user=peer")
            .count(),
        2
    );
    group.crash_master();
}

fn fails_over_under_the_minimal_acl(servers: Flavor) {
    let group = start_with_minimal_acl(Group::plan().servers(servers));
    hurry(&group);

    let new = group.crash_master();
    group.servers[0].start();

    group.wait_until_led_by(&new);
    assert!(!new.config().contains("replicaof"));
}

#[test]
fn the_minimal_acl_is_enough_on_redis() {
    fails_over_under_the_minimal_acl(Flavor::Redis);
}

#[test]
fn the_minimal_acl_is_enough_on_valkey() {
    fails_over_under_the_minimal_acl(Flavor::Valkey);
}

#[test]
fn a_wrong_password_shows_as_disconnected_until_it_is_corrected() {
    let group = with_server_password()
        .option("auth-pass", "mistaken")
        .start_servers();
    let sentinel = group.fleet.sentinel(Flavor::Ours, &group.sentinel_lines());

    wait_until("the master is out of reach", || {
        let master = sentinel.master(MASTER_NAME);
        master.has_flag("s_down") && master.has_flag("disconnected")
    });

    sentinel.ok("SENTINEL SET mymaster auth-pass server-secret");
    sentinel.wait_until_knows(MASTER_NAME, 2, 0);
    assert_eq!(
        sentinel.logged("server-secret") + sentinel.logged("mistaken"),
        0
    );
}
