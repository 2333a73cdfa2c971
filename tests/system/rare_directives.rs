//! Directives that few deployments set.

use std::fs;
use std::net::TcpStream;
use std::os::unix::fs::MetadataExt;

use openssl::bn::BigNum;
use openssl::dh::Dh;

use crate::support::*;

#[test]
fn tls_is_served_with_a_file_of_dh_parameters_and_a_bad_one_is_named() {
    let fleet = Fleet::new();
    let file = fleet.dir().join("dh.pem");
    let prime = BigNum::get_rfc3526_prime_3072().unwrap();
    let parameters = Dh::from_pqg(prime, None, BigNum::from_u32(2).unwrap()).unwrap();
    fs::write(&file, parameters.params_to_pem().unwrap()).unwrap();
    let authority = Certificate::authority(fleet.dir(), "authority");
    let line = format!("tls-dh-params-file {}", file.display());
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &[line]);
    authority.secure(&sentinel, &authority.issue("sentinel"));

    sentinel.start();
    assert_eq!(sentinel.ok("PING"), "PONG");
    sentinel.stop();

    let config = sentinel.config_path();
    let start = || invoke(&[config.to_str().unwrap()], "");
    fs::write(&file, "no parameters").unwrap();
    start().assert(1, &["tls-dh-params-file", "dh.pem"]);
    fs::remove_file(&file).unwrap();
    start().assert(1, &["tls-dh-params-file", "No such file"]);
}

#[test]
fn the_unix_socket_gets_its_group() {
    // Only root can give a file to a group that it is not in. Anyone else tries the last of their own.
    let group = if nix::unistd::geteuid().is_root() {
        nix::unistd::Group::from_name("daemon")
    } else {
        let groups = nix::unistd::getgroups().unwrap();
        nix::unistd::Group::from_gid(groups.last().copied().unwrap_or_else(nix::unistd::getegid))
    };
    let group = group.unwrap().unwrap();
    let fleet = Fleet::new();
    let path = fleet.dir().join("socket");
    let lines = [
        format!("unixsocket {}", path.display()),
        format!("unixsocketgroup {}", group.name),
    ];
    let sentinel = fleet.sentinel(Flavor::Ours, &lines);
    sentinel.ok("PING");
    assert_eq!(fs::metadata(&path).unwrap().gid(), group.gid.as_raw());
    invoke(&["--ping", path.to_str().unwrap()], "").assert(0, &["answers"]);

    sentinel.stop();
    sentinel.spawn(sentinel.command().args(["--unixsocketgroup", "no-such"]));
    assert_eq!(sentinel.wait_for_exit().code(), Some(1));
    assert_eq!(sentinel.logged("there is no group no-such"), 1);
    assert!(!path.exists());
}

#[test]
fn under_upstart_it_stops_itself_once_it_listens_and_does_not_fork() {
    for mode in ["upstart", "auto"] {
        let fleet = Fleet::new();
        let lines = [format!("supervised {mode}"), "daemonize yes".into()];
        let sentinel = fleet.prepare_sentinel(Flavor::Ours, &lines);

        sentinel.spawn(sentinel.command().env("UPSTART_JOB", "sentinel"));

        wait_until("it stops itself", || {
            process_status(sentinel.pid()).is_some_and(|it| it["State"].starts_with('T'))
        });
        assert!(TcpStream::connect(sentinel.addr()).is_ok());
        sentinel.thaw();
        let info = sentinel.info();
        assert_eq!(&info["process_supervised"], "upstart");
        assert_eq!(info.number("process_id"), i64::from(sentinel.pid()));
        assert!(sentinel.stop().success());
    }
}

#[test]
fn without_upstart_it_warns_and_serves() {
    let fleet = Fleet::new();
    let sentinel = fleet.sentinel(Flavor::Ours, &["supervised upstart"]);
    sentinel.wait_for_log("UPSTART_JOB is not");
    assert_eq!(&sentinel.info()["process_supervised"], "no");
}

#[test]
fn an_unannounced_replica_is_hidden_from_clients_and_can_still_take_over() {
    let group = Group::plan().start_servers();
    let [master, listed, hidden] = &group.servers[..] else {
        unreachable!()
    };
    hidden.ok("CONFIG SET replica-announced no");
    hidden.ok("CONFIG SET replica-priority 1");
    let lines = monitor_lines(MASTER_NAME, master, 1, 1_000);
    let sentinel = group.fleet.sentinel(Flavor::Ours, &lines);

    sentinel.wait_until_knows(MASTER_NAME, 1, 0);
    assert!(sentinel.view_of(MASTER_NAME, listed).is_some());
    assert_eq!(sentinel.master(MASTER_NAME).number("num-slaves"), 2);

    master.kill();
    listed.wait_until_follows(hidden);
    assert!(sentinel.names(MASTER_NAME, hidden));
}
