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

#[test]
fn a_release_takes_over_what_the_manifest_made_and_is_upgraded_in_place() {
    isolated(|| {
        let api = ApiServer::start();
        run(api.kubectl("apply --kustomize").arg(checkout(MANIFEST)));
        let first = stateful_set(&api);

        let take_over = "upgrade --install --take-ownership --force-conflicts";
        run(api.reach(&mut helm(take_over, RELEASE, &json!({}))));
        run(&mut api.kubectl("scale statefulset redis --replicas 0"));
        run(&mut api.kubectl("scale statefulset redis --replicas 3"));
        let change = json!({"pods": 5, "auth": {"alsoAcceptKey": "password-2"}});
        run(api.reach(&mut helm("upgrade --reuse-values", RELEASE, &change)));

        let last = stateful_set(&api);
        assert_eq!(last["metadata"]["uid"], first["metadata"]["uid"]);
        assert_eq!(last["spec"]["replicas"], 5);
        let pod = &last["spec"]["template"]["spec"];
        assert_eq!(pod["volumes"][0]["configMap"]["name"], RELEASE);
    });
}
