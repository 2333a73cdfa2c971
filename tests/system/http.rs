//! The HTTP endpoint. tests/monitoring has the page in a browser, and the metrics before Prometheus.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::*;

const GUARDED: [&str; 4] = ["/", "/status.json", "/metrics", "/other"];

fn lone(fleet: &Fleet, lines: &[&str]) -> (Node, Web) {
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, lines);
    let web = Web::serve(fleet, &sentinel);
    (sentinel, web)
}

#[test]
fn it_has_a_thread_only_when_it_is_on_and_a_taken_port_stops_the_start() {
    let fleet = Fleet::new();
    let has_thread = |sentinel: &Node| {
        let mut threads = fs::read_dir(format!("/proc/{}/task", sentinel.pid())).unwrap();
        threads.any(|thread| {
            fs::read_to_string(thread.unwrap().path().join("comm"))
                .is_ok_and(|name| name == "http\n")
        })
    };
    let sentinel = fleet.sentinel(Flavor::Ours, &[""; 0]);
    sentinel.ok("PING");
    assert!(!has_thread(&sentinel) && !sentinel.config().contains("http"));
    let web = Web::serve(&fleet, &sentinel);
    assert_eq!(web.get("/healthz").body, "ok\n");
    assert!(has_thread(&sentinel));

    let second = fleet.prepare_sentinel(Flavor::Ours, &[format!("sentinel http-listen {}", web.0)]);
    second.spawn(&mut second.command());
    assert!(!second.wait_for_exit().success());
    assert_eq!(second.logged("sentinel http-listen"), 1);
}

#[test]
fn the_snapshot_and_the_metrics_follow_a_failover_that_scrapers_do_not_stop() {
    let group = Group::plan().sentinels(&[Flavor::Ours]).start();
    let sentinel = &group.sentinels[0];
    let web = Web::serve(&group.fleet, sentinel);
    group.wait_until_settled();
    wait_until("a survey finds the master without persistence", || {
        web.metric(r#"findings{master="mymaster",code="empty-restart",severity="warning"}"#)
            == Some(1.0)
    });
    let lag = format!(
        r#"replica_lag_bytes{{master="mymaster",replica="{}"}}"#,
        group.servers[1].addr()
    );
    assert!(web.metric(&lag).is_some());
    assert_eq!(
        web.metric(r#"master_usable_sentinels{master="mymaster"}"#),
        Some(1.0)
    );
    assert_eq!(
        web.metric(r#"master_eligible_replicas{master="mymaster"}"#),
        Some(2.0)
    );

    let is_over = AtomicBool::new(false);
    let new = std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                wait_until("the failover ends", || {
                    assert_eq!(web.get("/status.json").status, 200);
                    is_over.load(Ordering::Relaxed)
                })
            });
        }
        let new = group.crash_master();
        is_over.store(true, Ordering::Relaxed);
        new
    });
    wait_eq("the failover is counted", Some(1.0), || {
        web.metric(r#"failovers_total{outcome="completed"}"#)
    });
    assert_eq!(
        web.metric(r#"failover_duration_seconds_count{outcome="completed"}"#),
        Some(1.0)
    );
    assert_eq!(
        web.metric(r#"failovers_total{outcome="observed"}"#),
        Some(0.0)
    );

    let served = web.get("/status.json").json();
    let printed = invoke(&["--status", &sentinel.addr().to_string(), "--json"], "").json();
    assert_eq!(served["masters"][0]["address"], new.addr().to_string());
    for path in [
        "/sentinel",
        "/masters/0/address",
        "/masters/0/config_epoch",
        "/failovers/0/steps",
    ] {
        assert_eq!(
            served.pointer(path).unwrap(),
            printed.pointer(path).unwrap(),
            "{path}"
        );
    }
}

#[test]
fn a_password_guards_all_but_the_probes_and_follows_the_acl() {
    let fleet = Fleet::new();
    let (sentinel, web) = lone(
        &fleet,
        &[
            "requirepass se:cret",
            "user watcher on >peek +sentinel|status",
            "user idle on >idle",
        ],
    );
    assert_eq!(
        ["/healthz", "/readyz"].map(|path| web.get(path).status),
        [200; 2]
    );
    for path in GUARDED {
        let refusal = web.get(path);
        assert_eq!(refusal.status, 401);
        assert!(refusal.headers["www-authenticate"].starts_with("Basic"));
        let refused = ["default:guess", "nobody:peek", "no colon", "idle:idle"];
        assert_eq!(
            refused.map(|login| web.get_as(login, path).status),
            [401, 401, 401, 403]
        );
        for login in ["default:se:cret", ":se:cret", "watcher:peek"] {
            let reply = web.get_as(login, path);
            assert_eq!(reply.status, if path == "/other" { 404 } else { 200 });
            assert!(!reply.body.contains("se:cret"));
        }
    }
    assert!(format!("{:?}", sentinel.ok("ACL LOG")).contains("via=http"));
    sentinel.ok("ACL SETUSER watcher off");
    assert_eq!(web.get_as("watcher:peek", "/metrics").status, 401);
    sentinel.ok("ACL SETUSER default nopass");
    sentinel.set_credentials(&[]);
    assert_eq!(web.get("/metrics").status, 200);
    sentinel.ok("ACL SETUSER default -sentinel|status");
    assert_eq!(web.get("/metrics").status, 401);
}

#[test]
fn it_is_read_only_and_bounded() {
    let fleet = Fleet::new();
    let (sentinel, web) = lone(&fleet, &[]);
    let status = |target, headers: &str| {
        http_request(web.0, target, headers, "")
            .map(|reply| reply.status)
            .ok()
    };
    assert_eq!(status("POST /", ""), Some(405));
    assert_eq!(status("HEAD /metrics", ""), Some(200));
    assert_eq!(status("no sense at all", ""), Some(400));
    // The refusal may be lost when the connection is reset.
    assert!(matches!(
        status("GET /", &format!("Big: {}\r\n", "x".repeat(40_000))),
        Some(431) | None
    ));

    let mut idle: Vec<_> = (0..100)
        .map(|_| TcpStream::connect(web.0).unwrap())
        .collect();
    assert_eq!(web.get("/healthz").status, 200);
    assert!(
        fs::read_dir(format!("/proc/{}/fd", sentinel.pid()))
            .unwrap()
            .count()
            < 70
    );
    let mut slow = idle.pop().unwrap();
    slow.write_all(b"GET / HTTP/1.1\r\n").unwrap();
    slow.set_read_timeout(Some(PATIENCE)).unwrap();
    slow.read_to_end(&mut Vec::new())
        .expect("the connection is closed");
}

#[test]
fn names_stay_text_in_json_and_metrics() {
    let fleet = Fleet::new();
    let (sentinel, web) = lone(&fleet, &[]);
    let (name, nowhere) = (r#"a"} 7 \ <b>é"#, fleet.spare_addr());
    let monitor = [
        "SENTINEL",
        "MONITOR",
        name,
        &nowhere.ip().to_string(),
        &nowhere.port().to_string(),
        "2",
    ];
    assert_eq!(sentinel.client().call_args(&monitor), "OK");
    assert_eq!(web.get("/status.json").json()["masters"][0]["name"], name);
    assert_eq!(
        web.metric(r#"master_can_fail_over{master="a\"} 7 \\ <b>é"}"#),
        Some(0.0)
    );
    assert!(web.get("/").headers["content-security-policy"].starts_with("default-src 'none'"));
}
