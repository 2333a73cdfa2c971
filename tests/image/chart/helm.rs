//! Helm's own commands, against a real API server.

use serde_json::{Value as Json, json};

use super::release::{RELEASE, helm};
use super::rendering::everything;
use super::upgrade::MANIFEST;
use crate::kubernetes::ApiServer;
use crate::manifest::checkout;
use crate::support::*;

fn stateful_set(api: &ApiServer) -> Json {
    let text = run(&mut api.kubectl("get statefulset redis --output json"));
    serde_json::from_str(&text).unwrap()
}

#[test]
fn every_object_is_accepted_under_the_strictest_pod_security() {
    isolated(|| {
        let api = ApiServer::start();
        run(&mut api.kubectl("label namespace shop pod-security.kubernetes.io/warn=restricted"));
        let least = json!({"proxy": {"enabled": false}, "spread": {"nodes": "none"}});

        for (release, values) in [
            ("plain", json!({})),
            ("least", least),
            ("most", everything()),
        ] {
            let output = api
                .reach(&mut helm("install", release, &values))
                .output()
                .unwrap();
            assert!(
                output.status.success() && output.stderr.is_empty(),
                "{output:?}"
            );
        }
    });
}

/// The commands of docs/chart.md that change a release. Helm refuses to change a field that kubectl has come to own.
fn rotate_the_password_and_scale(api: &ApiServer) {
    let upgrade = |values: Json| {
        run(api.reach(&mut helm("upgrade --reuse-values", RELEASE, &values)));
    };
    upgrade(json!({"auth": {"alsoAcceptKey": "password-2"}}));
    upgrade(json!({"auth": {"key": "password-2", "alsoAcceptKey": "password"}}));
    upgrade(json!({"auth": {"alsoAcceptKey": ""}}));
    for pods in [0, 3] {
        run(&mut api.kubectl(&format!("scale statefulset redis --replicas {pods}")));
    }
    upgrade(json!({"pods": 5}));
    run(&mut api.kubectl("scale statefulset redis --replicas 4"));
    upgrade(json!({"pods": 4}));
    upgrade(json!({"pods": 5}));
    assert_eq!(stateful_set(api)["spec"]["replicas"], 5);
}

#[test]
fn a_new_release_can_be_changed() {
    isolated(|| {
        let api = ApiServer::start();
        run(api.reach(&mut helm(
            "install --server-side=false",
            RELEASE,
            &json!({}),
        )));

        rotate_the_password_and_scale(&api);
    });
}

#[test]
fn a_release_takes_over_what_the_manifest_made_and_can_be_changed() {
    isolated(|| {
        let api = ApiServer::start();
        run(api.kubectl("apply --kustomize").arg(checkout(MANIFEST)));
        let first = stateful_set(&api);

        let take_over = "upgrade --install --take-ownership --server-side=false";
        run(api.reach(&mut helm(take_over, RELEASE, &json!({}))));
        rotate_the_password_and_scale(&api);

        let last = stateful_set(&api);
        assert_eq!(last["metadata"]["uid"], first["metadata"]["uid"]);
        let pod = &last["spec"]["template"]["spec"];
        assert_eq!(pod["volumes"][0]["configMap"]["name"], RELEASE);
    });
}
