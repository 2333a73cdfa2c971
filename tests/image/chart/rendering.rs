//! What only a real cluster could act on, and the values that are refused.

use serde_json::{Value as Json, json};

use super::release::*;
use crate::kubernetes::{Objects, selects};
use crate::manifest::list;

fn rendered(values: &Json) -> Objects {
    let mut objects = Objects::default();
    objects.apply(&render(values));
    objects
}

pub fn everything() -> Json {
    json!({
        "pods": 5,
        "image": {"pullSecrets": ["pull"]},
        "auth": {"secret": "1", "key": "2", "alsoAcceptKey": "true"},
        "tls": {"secret": "certificates"},
        "storage": {"size": "20Gi", "className": "fast"},
        "spread": {"nodes": "preferred", "zones": "required"},
        "nodeSelector": {"disk": "ssd"},
        "tolerations": [{"operator": "Exists"}],
        "priorityClassName": "data",
        "podAnnotations": {"team": "shop"},
        "networkPolicy": {
            "enabled": true,
            "clients": [{"podSelector": {"matchLabels": {"app": "shop"}}}],
            "scrapers": [{"namespaceSelector": {"matchLabels": {"name": "monitoring"}}}],
        },
        "metrics": {"passwordKey": "scraper"},
    })
}

#[test]
fn a_bad_value_is_refused_by_name() {
    for (values, named) in [
        (json!({"pods": 2}), "pods"),
        (json!({"flavor": "memcached"}), "flavor"),
        (json!({"masterName": "a\nport 1"}), "masterName"),
        (json!({"server": {"maxmemory": "1Gi"}}), "maxmemory"),
        (json!({"server": {"maxmemroy": "1gb"}}), "maxmemroy"),
        (
            json!({"server": {"maxmemoryPolicy": "allkeys-lur"}}),
            "maxmemoryPolicy",
        ),
        (json!({"server": {"minReplicasToWrite": 3}}), "minReplicas"),
        (
            json!({"sentinel": {"minReplicasToFailover": 3}}),
            "ToFailover",
        ),
        (
            json!({"sentinel": {"minReplicasToFailover": "all"}}),
            "ToFailover",
        ),
        (json!({"sentinel": {"fenceAfter": "1s"}}), "fenceAfter"),
        (
            json!({"metrics": {"podMonitor": {"enabled": true}}}),
            "metrics.passwordKey",
        ),
    ] {
        let output = try_render(RELEASE, &values);
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && error.contains(named), "{error}");
    }
    assert!(!try_render("1.cache", &json!({})).status.success());
}

#[test]
fn a_drain_takes_one_pod_at_a_time_and_a_rollout_rests_between_two() {
    let objects = rendered(&json!({}));
    let set = objects.named("StatefulSet", RELEASE);
    let budget = &objects.named("PodDisruptionBudget", RELEASE)["spec"];
    assert!(selects(&budget["selector"]["matchLabels"], set));
    assert_eq!(budget["maxUnavailable"], 1, "two would be the majority");
    let rest = set["spec"]["minReadySeconds"].as_u64().unwrap();
    assert!(rest > 30, "the proxy's DNS may be 30 s behind");
    let grace = &set["spec"]["template"]["spec"]["terminationGracePeriodSeconds"];
    assert!(grace.as_u64().unwrap() > 50, "the hook may take that long");
}

#[test]
fn a_change_of_config_replaces_the_pods_that_read_it() {
    let before = rendered(&json!({}));
    for (values, replaced) in [
        (json!({"server": {"maxmemory": "1gb"}}), [true, false]),
        (json!({"sentinel": {"fenceAfter": 1000}}), [true, false]),
        (json!({"proxy": {"maxConnections": 10}}), [false, true]),
    ] {
        let after = rendered(&values);
        let has_changed =
            |kind| before.pod_template(kind).unwrap() != after.pod_template(kind).unwrap();
        assert_eq!(
            ["StatefulSet", "Deployment"].map(has_changed),
            replaced,
            "{values}"
        );
    }
}

#[test]
fn pods_are_placed_and_annotated_as_asked() {
    let objects = rendered(&everything());
    // A rollout of the proxy needs room for a pod more than there may be zones.
    for (kind, zones) in [
        ("StatefulSet", "DoNotSchedule"),
        ("Deployment", "ScheduleAnyway"),
    ] {
        let workload = objects.all(kind).next().unwrap();
        let pod = &workload["spec"]["template"];
        assert_eq!(pod["metadata"]["annotations"]["team"], "shop");
        assert_eq!(pod["spec"]["priorityClassName"], "data");
        let rules = list(&pod["spec"]["topologySpreadConstraints"]);
        let summary = |it: &Json| json!([it["topologyKey"], it["whenUnsatisfiable"]]);
        let expected = [
            json!(["kubernetes.io/hostname", "ScheduleAnyway"]),
            json!(["topology.kubernetes.io/zone", zones]),
        ];
        assert_eq!(rules.iter().map(summary).collect::<Vec<_>>(), expected);
        let counts_its_own = |it: &Json| selects(&it["labelSelector"]["matchLabels"], workload);
        assert!(rules.iter().all(counts_its_own));
    }
}

#[test]
fn the_network_policy_admits_the_release_and_those_who_are_listed() {
    let alone = rendered(&json!({"networkPolicy": {"enabled": true}}));
    let rules = &alone.named("NetworkPolicy", RELEASE)["spec"]["ingress"];
    let (set, proxy) = (
        alone.named("StatefulSet", RELEASE),
        alone.named("Deployment", "redis-proxy"),
    );
    let [rule] = list(rules) else {
        panic!("a rule with no peers would admit everyone: {rules}");
    };
    assert_eq!(rule["ports"], json!([{"port": 6379}, {"port": 26379}]));
    assert_eq!(list(&rule["from"]).len(), 2);
    for (peer, workload) in list(&rule["from"]).iter().zip([set, proxy]) {
        assert!(selects(&peer["podSelector"]["matchLabels"], workload));
    }
    assert!(alone.named("NetworkPolicy", "redis-proxy")["spec"]["ingress"].is_null());

    let (listed, open) = (&everything()["networkPolicy"], rendered(&everything()));
    let rules_of = |name| &open.named("NetworkPolicy", name)["spec"]["ingress"];
    assert_eq!(rules_of(RELEASE)[0]["from"][2], listed["clients"][0]);
    assert_eq!(rules_of(RELEASE)[1]["from"], listed["scrapers"]);
    assert_eq!(rules_of("redis-proxy")[0]["from"], listed["clients"]);
}
