//! The values that change what runs in a pod.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use serde_json::json;

use super::release::*;
use crate::kubernetes::{Cluster, selects};
use crate::manifest::{list, split};
use crate::support::*;

/// What `kubectl exec` into the first pod's server would print.
fn exec(cluster: &Cluster, line: &str) -> String {
    run(&mut cluster.pods[0].containers()[1].inside(&split(line)))
}

fn assert_plain_cli_works(cluster: &Cluster, program: &str) {
    assert_eq!(exec(cluster, &format!("{program} PING")), "PONG\n");
    let id = exec(cluster, &format!("{program} -p 26379 SENTINEL MYID"));
    assert_eq!(id.trim(), cluster.pods[0].sentinel().id());
}

fn assert_a_rolling_restart_loses_nothing(cluster: &mut Cluster) {
    let clients = Clients::start(cluster);
    cluster.roll_pods();
    clients.assert_nothing_lost(cluster);
}

#[test]
fn five_pods_of_valkey_under_busybox() {
    isolated(|| {
        let mut cluster = prepared_cluster("on-valkey");
        install(&mut cluster, &json!({"flavor": "valkey", "pods": 5}));

        assert_eq!(cluster.pods.len(), 5);
        for node in cluster.pods[4].nodes() {
            assert!(node.info().get("valkey_version").is_some());
        }
        let master = cluster.pods[4].sentinel().master(MASTER_NAME);
        assert_eq!(master.number("quorum"), 3);
        assert_plain_cli_works(&cluster, "valkey-cli");
        let server = cluster.pods[0].containers()[1].pid().unwrap();
        wait_until("the probes have left no zombie to the server", || {
            children_of(server).is_empty()
        });
        assert_a_rolling_restart_loses_nothing(&mut cluster);
    });
}

#[test]
fn tls_from_a_secret() {
    isolated(|| {
        let mut cluster = prepared_cluster("on-redis");
        let authority = Certificate::authority(cluster.fleet.dir(), "authority");
        let (own, client) = (authority.issue("pods"), authority.issue("client"));
        let text = |path: &Path| fs::read_to_string(path).unwrap();
        let files = json!({
            "ca.crt": text(&authority.cert_file),
            "tls.crt": text(&own.cert_file),
            "tls.key": text(&own.key_file),
        });
        set_secret(&mut cluster, "certificates", files);
        let login = cluster.login();
        let handshake = tls_endpoint(login.addr, authority.client_context(Some(&client))).handshake;
        cluster.set_login(Endpoint { handshake, ..login });

        install(&mut cluster, &json!({"tls": {"secret": "certificates"}}));

        for node in cluster.pods[0].nodes() {
            let anonymous = tls_endpoint(node.addr(), authority.client_context(None));
            for endpoint in [Endpoint::plain(node.addr()), anonymous] {
                let client = endpoint.connect(PATIENCE);
                assert!(client.and_then(|mut it| it.try_call("PING")).is_err());
            }
        }
        assert_plain_cli_works(&cluster, "redis-cli");
        assert_a_rolling_restart_loses_nothing(&mut cluster);
    });
}

#[test]
fn redis_8_loads_its_modules() {
    isolated(|| {
        let mut cluster = prepared_cluster("on-redis-8");

        install(&mut cluster, &json!({"proxy": {"enabled": false}}));

        for pod in &cluster.pods {
            let modules = pod.server().ok("INFO modules").text();
            assert!(modules.contains("module:name=ft"), "{modules}");
        }
    });
}

#[test]
fn the_options_reach_the_servers_and_the_sentinels() {
    isolated(|| {
        let cluster = installed(&json!({
            "server": {
                "maxmemory": "64mb",
                "maxmemoryPolicy": "allkeys-lru",
                "extraConfig": ["appendfsync always"],
            },
            "sentinel": {
                "downAfterMilliseconds": 20_000_000,
                "crashDownAfter": 50,
                "fenceAfter": 1000,
                "forgetAfter": 86_400_000,
                "extraConfig": ["sentinel parallel-syncs mymaster 2"],
            },
            "proxy": {"enabled": false},
        }));

        assert_plain_cli_works(&cluster, "redis-cli");
        let settings = cluster.pods[1].server().ok("CONFIG GET *").record();
        assert_eq!(settings.number("maxmemory"), 64 << 20);
        assert_eq!(&settings["maxmemory-policy"], "allkeys-lru");
        assert_eq!(&settings["appendfsync"], "always");
        let master = cluster.pods[1].sentinel().master(MASTER_NAME);
        assert_eq!(master.number("down-after-milliseconds"), 20_000_000);
        assert_eq!(master.number("parallel-syncs"), 2);
        let findings = exec(&cluster, "redis-cli -p 26379 SENTINEL DOCTOR mymaster");
        assert!(findings.starts_with("can-fail-over\nyes"), "{findings}");
        assert!(!findings.contains("options-unused"), "{findings}");
    });
}

#[test]
fn the_pod_monitor_logs_in_as_a_user_who_can_do_nothing_else() {
    isolated(|| {
        let mut cluster = prepared_cluster("on-redis");
        let entries = json!({"password": PASSWORD, "scraper": "just looking"});
        set_secret(&mut cluster, RELEASE, entries);
        let metrics = json!({"passwordKey": "scraper", "podMonitor": {"enabled": true}});
        let values = json!({"metrics": metrics, "proxy": {"enabled": false}});
        install(&mut cluster, &values);

        let (objects, set) = (&cluster.objects, cluster.stateful_set());
        let monitor = &objects.named("PodMonitor", RELEASE)["spec"];
        assert!(selects(&monitor["selector"]["matchLabels"], set));
        let target = &monitor["podMetricsEndpoints"][0];
        let ports = list(&set["spec"]["template"]["spec"]["initContainers"][0]["ports"]);
        let port = ports.iter().find(|it| it["name"] == target["port"]);
        let sentinel = cluster.pods[0].sentinel();
        let address = format!("{}:{}", sentinel.ip(), port.unwrap()["containerPort"]);
        let web = Web(address.parse::<SocketAddr>().unwrap());
        let path = target["path"].as_str().unwrap();
        let login =
            ["username", "password"].map(|it| objects.secret_value(&target["basicAuth"][it]));

        assert_eq!(web.get(path).status, 401);
        let metrics = web.get_as(&login.join(":"), path).body;
        assert!(metrics.contains("sentinel_masters 1"), "{metrics}");
        sentinel.set_credentials(&login);
        assert!(sentinel.call("SENTINEL FAILOVER mymaster").is_error());
    });
}
