//! `SENTINEL DOCTOR` on a healthy fleet, and on each kind of broken one.

use std::fs;
use std::thread::sleep;

use crate::steps::{pipeline, set_priority, start_with_minimal_acl, stop_replication};
use crate::support::*;

#[derive(Debug)]
pub struct Diagnosis {
    pub can_fail_over: bool,
    findings: Vec<Record>,
}

impl Diagnosis {
    #[track_caller]
    pub fn of(sentinel: &Node) -> Self {
        let reply = sentinel.ok("SENTINEL DOCTOR mymaster");
        let [_, verdict, _, findings] = reply.items() else {
            panic!("{reply:?}")
        };
        let findings: Vec<_> = findings.items().iter().map(Value::record).collect();
        assert!(
            findings
                .iter()
                .all(|finding| finding["remedy"].ends_with('.'))
        );
        Self {
            can_fail_over: *verdict == "yes",
            findings,
        }
    }

    /// The first diagnosis with a finding whose `severity code: message` has all of `parts`.
    #[track_caller]
    pub fn showing(sentinel: &Node, parts: &[&str]) -> Self {
        let found = poll(PATIENCE, || {
            Some(Self::of(sentinel)).filter(|found| found.shows(parts))
        });
        found.unwrap_or_else(|| panic!("no {parts:?} in {:#?}", Self::of(sentinel)))
    }

    pub fn shows(&self, parts: &[&str]) -> bool {
        self.findings.iter().any(|finding| {
            let line = format!(
                "{} {}: {}",
                &finding["severity"], &finding["code"], &finding["message"]
            );
            parts.iter().all(|part| line.contains(part))
        })
    }

    fn codes(&self) -> Vec<&str> {
        self.findings
            .iter()
            .map(|finding| &finding["code"])
            .collect()
    }
}

fn alone() -> Plan {
    Group::plan().sentinels(&[Flavor::Ours])
}

#[test]
fn a_healthy_fleet_has_no_error_and_its_advice_goes_once_it_is_followed() {
    let group = Group::plan()
        .sentinels(&[Flavor::Ours, Flavor::Redis, Flavor::Valkey])
        .down_after(5_000)
        .start();
    let (sentinel, master) = (&group.sentinels[0], &group.servers[0]);
    let diagnosis = Diagnosis::of(sentinel);
    assert!(diagnosis.can_fail_over);
    assert_eq!(
        diagnosis.codes(),
        ["empty-restart", "unbounded-write-loss", "options-unused"]
    );
    assert!(diagnosis.shows(&["warning empty-restart"]));
    assert!(diagnosis.shows(&["info options-unused", "crash-down-after", "fence-after"]));

    sentinel.ok("SENTINEL SET mymaster crash-down-after 50 fence-after 1000");

    master.ok("CONFIG SET repl-diskless-sync-delay 5 min-replicas-to-write 1");
    assert_eq!(Diagnosis::of(sentinel).codes(), [""; 0]);
    master.ok("CONFIG SET repl-diskless-sync-delay 0");
    assert_eq!(Diagnosis::of(sentinel).codes(), ["empty-restart"]);
    master.ok("CONFIG SET appendonly yes");
    assert_eq!(Diagnosis::of(sentinel).codes(), ["mixed-persistence"]);
    for replica in &group.servers[1..] {
        replica.ok("CONFIG SET appendonly yes");
    }
    assert_eq!(Diagnosis::of(sentinel).codes(), [""; 0]);
    assert!(
        group.servers[1].follows(master),
        "the probes change nothing"
    );
}

#[test]
fn the_reply_keeps_its_place_in_a_pipeline_and_is_a_map_in_resp3() {
    let group = alone().replicas(1).start();
    let requests = [
        "HELLO 3",
        "SENTINEL DOCTOR mymaster",
        "PING",
        "SENTINEL DOCTOR nobody",
    ];
    let [_, diagnosis, pong, unknown] = pipeline(&group.sentinels[0], requests);
    assert!(matches!(diagnosis, Value::Map(_)), "{diagnosis:?}");
    assert_eq!(pong, "PONG");
    assert_eq!(unknown.error(), "ERR No such master with that name");

    group.servers[1].freeze();
    assert!(!Diagnosis::showing(&group.sentinels[0], &["error no-eligible-replica"]).can_fail_over);
}

#[test]
fn dead_peers_are_named_and_then_cost_the_majority() {
    let group = Group::plan().replicas(1).start();
    let [sentinel, second, third] = &group.sentinels[..] else {
        unreachable!()
    };
    third.kill();
    let diagnosis = Diagnosis::showing(sentinel, &["warning dead-peer", &third.addr().to_string()]);
    assert!(diagnosis.can_fail_over && diagnosis.shows(&["no-spare-sentinel"]));

    second.kill();
    assert!(!Diagnosis::showing(sentinel, &["error no-majority", "1 of 3"]).can_fail_over);
    group.servers[0].kill();
    Diagnosis::showing(sentinel, &["error master-down", "no quorum agrees"]);
}

#[test]
fn a_quorum_above_the_number_of_sentinels_is_an_error() {
    let group = alone().replicas(1).quorum(2).start();
    assert!(!Diagnosis::showing(&group.sentinels[0], &["error no-quorum"]).can_fail_over);
}

#[test]
fn each_replica_gives_its_reason() {
    let mut group = alone().replicas(3).start_servers();
    set_priority(&group.servers[1], 0);
    group.start_sentinels();
    let sentinel = &group.sentinels[0];
    let [shy, dead, last] = [1, 2, 3].map(|at| group.servers[at].addr());
    group.servers[2].kill();
    stop_replication(&group.servers[3]);
    let diagnosis = Diagnosis::showing(
        sentinel,
        &[
            "warning replica-ineligible",
            &format!("{dead} cannot be promoted: it is down"),
        ],
    );
    assert!(diagnosis.can_fail_over);
    assert!(diagnosis.shows(&["info replica-ineligible", &shy.to_string()]));
    assert!(diagnosis.shows(&["warning replica-unlinked", &last.to_string()]));

    group.servers[3].kill();
    let reasons = [
        format!("{shy}: its priority is 0"),
        format!("{dead}: it is down"),
        format!("{last}: it is down"),
    ];
    let diagnosis = Diagnosis::showing(
        sentinel,
        &[
            "error no-eligible-replica",
            &reasons[0],
            &reasons[1],
            &reasons[2],
        ],
    );
    assert!(!diagnosis.can_fail_over);
}

#[test]
fn a_refused_password_is_named_and_never_shown() {
    let group = Group::plan()
        .replicas(1)
        .sentinel_line("requirepass peer-secret")
        .start();
    let (sentinel, peer, replica) = (&group.sentinels[0], &group.sentinels[1], &group.servers[1]);
    let mut client = replica.client();
    client.call("CONFIG SET requirepass server-secret");
    client.call("CLIENT KILL TYPE normal");
    Diagnosis::showing(
        sentinel,
        &[
            "error password-refused",
            &replica.addr().to_string(),
            "NOAUTH",
        ],
    );

    let mut client = peer.client();
    client.call("ACL SETUSER default resetpass >other-secret");
    client.call("CLIENT KILL TYPE normal");
    let diagnosis = Diagnosis::showing(
        sentinel,
        &[
            "error password-refused",
            &peer.addr().to_string(),
            "WRONGPASS",
        ],
    );
    assert!(!diagnosis.can_fail_over);
    assert!(!format!("{diagnosis:?}").contains("-secret"));
}

#[test]
fn the_least_rights_are_enough_and_a_missing_one_is_found_before_it_is_needed() {
    let group = start_with_minimal_acl(alone().replicas(1));
    let (sentinel, replica) = (&group.sentinels[0], &group.servers[1]);
    let diagnosis = Diagnosis::of(sentinel);
    assert!(
        diagnosis.can_fail_over && !diagnosis.shows(&["error "]),
        "{diagnosis:#?}"
    );
    assert!(diagnosis.shows(&["info command-refused", "CLIENT PAUSE"]));

    replica.ok("ACL SETUSER watcher -slaveof -client|kill");
    let diagnosis = Diagnosis::of(sentinel);
    assert!(!diagnosis.can_fail_over);
    assert!(diagnosis.shows(&[
        "error command-refused",
        &replica.addr().to_string(),
        "REPLICAOF",
        "NOPERM"
    ]));
    assert!(diagnosis.shows(&["warning command-refused", "CLIENT KILL"]));
}

#[test]
fn a_renamed_command_is_found_until_the_sentinel_knows_its_name() {
    let group = alone()
        .replicas(1)
        .server_line("rename-command CONFIG hidden")
        .start();
    let sentinel = &group.sentinels[0];
    assert!(Diagnosis::of(sentinel).shows(&["warning command-refused", "CONFIG"]));
    sentinel.ok("SENTINEL SET mymaster rename-command CONFIG hidden");
    assert!(!Diagnosis::of(sentinel).shows(&["command-refused"]));
}

#[test]
fn peers_that_disagree_on_quorum_or_master_are_named() {
    let group = Group::plan()
        .replicas(1)
        .sentinels(&[Flavor::Ours, Flavor::Redis, Flavor::Ours])
        .start();
    let [sentinel, stock, ours] = &group.sentinels[..] else {
        unreachable!()
    };
    stock.ok("SENTINEL SET mymaster quorum 3");
    Diagnosis::showing(
        sentinel,
        &[
            "warning quorum-disputed",
            &stock.addr().to_string(),
            "quorum of 3",
        ],
    );

    stock.ok("SENTINEL REMOVE mymaster");
    let diagnosis = Diagnosis::showing(sentinel, &["error master-disputed", "monitors no master"]);
    assert!(diagnosis.can_fail_over);

    let elsewhere = group.fleet.spare_addr();
    ours.ok("SENTINEL REMOVE mymaster");
    ours.ok(&format!(
        "SENTINEL MONITOR mymaster {} {} 2",
        elsewhere.ip(),
        elsewhere.port()
    ));
    let diagnosis = Diagnosis::showing(
        sentinel,
        &["error master-disputed", &format!("names {elsewhere}")],
    );
    assert!(!diagnosis.can_fail_over && diagnosis.shows(&["no-majority"]));
}

#[test]
fn state_that_cannot_be_saved_is_an_error_and_fails_the_readiness_probe() {
    let group = alone().replicas(1).start();
    let (sentinel, folder) = (&group.sentinels[0], group.fleet.dir().join("state"));
    fs::create_dir(&folder).unwrap();
    sentinel.kill();
    sentinel.append_config(&[format!(
        "sentinel state-config-file {}/state.conf",
        folder.display()
    )]);
    let web = Web::serve(&group.fleet, sentinel);
    group.wait_until_settled();
    assert_eq!(web.get("/readyz").status, 200);

    fs::rename(&folder, folder.with_extension("gone")).unwrap();
    assert!(sentinel.call("SENTINEL FLUSHCONFIG").is_error());
    assert!(!Diagnosis::showing(sentinel, &["error cannot-save", "state.conf"]).can_fail_over);
    assert_eq!(
        (web.get("/readyz").status, web.get("/healthz").status),
        (503, 200)
    );
    assert_eq!(web.metric("save_failing"), Some(1.0));
    assert!(web.metric("save_failures_total") >= Some(1.0));

    fs::create_dir(&folder).unwrap();
    wait_until("saving works again", || {
        Diagnosis::of(sentinel).can_fail_over
    });
    assert_eq!(web.get("/readyz").status, 200);
}

#[test]
fn tilt_is_an_error_and_fails_the_readiness_probe() {
    let group = alone().replicas(1).down_after(10_000).start();
    let sentinel = &group.sentinels[0];
    let web = Web::serve(&group.fleet, sentinel);
    sentinel.freeze();
    // TILT lasts while a server has yet to be heard afresh.
    group.servers[1].freeze();
    sleep(millis(2_500));
    sentinel.thaw();
    assert!(!Diagnosis::showing(sentinel, &["error tilt"]).can_fail_over);
    assert_eq!(web.get("/readyz").body, "tilt\n");
    assert_eq!(
        (web.metric("tilt"), web.metric("tilts_total")),
        (Some(1.0), Some(1.0))
    );
}
