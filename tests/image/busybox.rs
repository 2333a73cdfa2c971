//! The image over a base that has no C library, and no server.

use crate::container::Image;
use crate::dns::NameServer;
use crate::drop_in::work_in_data;
use crate::manifest::split;
use crate::support::*;

#[test]
fn it_fails_over_with_tls_from_a_name_in_the_hosts_file_to_one_in_dns() {
    isolated(|| {
        let (fleet, image) = (Fleet::new(), Image::named("on-busybox"));
        assert!(!image.root.join("lib").exists());
        let authority = Certificate::authority(fleet.dir(), "authority");
        let certificate = authority.issue("node");
        let master = fleet.prepare_server(Flavor::Redis, &["repl-diskless-sync-delay 0"]);
        let replica_lines = [
            format!("replicaof in-file {}", master.port()),
            "replica-announce-ip in-dns".into(),
        ];
        let replica = fleet.prepare_server(Flavor::Redis, &replica_lines);
        let hosts_file = Names::only_a_file(&fleet);
        hosts_file.set(&[("in-file", master.ip())]);
        let dns = NameServer::start(&fleet, fleet.spare_addr().ip(), "test");
        dns.set(&[("in-dns.test".into(), replica.ip())]);
        for server in [&master, &replica] {
            authority.secure(server, &certificate);
            server.start();
        }
        let sentinel_lines = [
            "sentinel resolve-hostnames yes",
            "sentinel announce-hostnames yes",
            &format!("sentinel monitor mymaster in-file {} 1", master.port()),
            "sentinel down-after-milliseconds mymaster 2000",
        ];
        let sentinel = fleet.prepare_sentinel(Flavor::Ours, &sentinel_lines);
        authority.secure(&sentinel, &certificate);
        work_in_data(&sentinel);
        let mut launch = image
            .launch(&split("redis-sentinel /data/node.conf"))
            .mount(sentinel.dir(), "/data", false)
            .mount(&dns.resolver_config, "/etc/resolv.conf", true);
        for file in [
            &authority.cert_file,
            &certificate.cert_file,
            &certificate.key_file,
        ] {
            launch = launch.mount(file, file.to_str().unwrap(), true);
        }
        launch.start(&fleet, &sentinel);
        sentinel.wait_until_listening();
        master.ok("SET kept 1");
        wait_eq("the replica has it", "1", || replica.call("GET kept"));
        sentinel.wait_until_knows(MASTER_NAME, 1, 0);

        master.kill();

        let address = Some(format!("in-dns:{}", replica.port()));
        wait_eq("the new master", address, || {
            sentinel.master_addr(MASTER_NAME)
        });
        assert!(replica.is_master());
        assert_eq!(replica.ok("GET kept"), "1");
    });
}
