//! From the manifest that 0.2.0 shipped, which `tests/fixtures/manifest-0.2.0` keeps, to the chart.

use std::fs;

use serde_json::{Map, Value as Json, json};

use super::release::*;
use crate::manifest::{checkout, documents, list, words};
use crate::support::*;

pub const MANIFEST: &str = "tests/fixtures/manifest-0.2.0";
/// Kustomize puts a hash after the name.
const CONFIG_MAP: &str = "redis-hashed";

/// What `kubectl apply --kustomize` makes of it.
fn manifest() -> Vec<Json> {
    let kustomization = &documents(&format!("{MANIFEST}/kustomization.yaml"))[0];
    let mut data = Map::new();
    for file in words(&kustomization["configMapGenerator"][0]["files"]) {
        let text = fs::read_to_string(checkout(MANIFEST).join(&file)).unwrap();
        data.insert(file, text.into());
    }
    let mut objects = documents(&format!("{MANIFEST}/redis.yaml"));
    let set = objects.iter_mut().find(|it| it["kind"] == "StatefulSet");
    let volume = &mut set.unwrap()["spec"]["template"]["spec"]["volumes"][0];
    volume["configMap"]["name"] = CONFIG_MAP.into();
    objects.push(json!({"kind": "ConfigMap", "metadata": {"name": CONFIG_MAP}, "data": data}));
    objects
}

#[test]
fn it_keeps_the_volumes_and_loses_no_write() {
    isolated(|| {
        let mut cluster = prepared_cluster("on-redis");
        cluster.objects.apply(&manifest());
        cluster.create_missing();
        settle(&cluster);
        let (writer, first_ids) = (writer(&cluster), sentinel_ids(&cluster));
        // From now on only the state files know the master.
        cluster.delete(0);
        cluster.create(0);
        settle(&cluster);

        upgrade(&mut cluster, &json!({}));

        Clients::start(&cluster).assert_nothing_lost(&cluster);
        let report = writer.finish(cluster.pods[settle(&cluster)].server());
        println!("{report:?}");
        assert_eq!(report.lost, 0);
        assert_eq!(sentinel_ids(&cluster), first_ids);
        assert_eq!(logged(&cluster, "+odown"), 0);
    });
}

fn assert_is_covered(old: &Json, new: &Json, path: &str) {
    assert!(!new.is_null(), "the chart lacks {path}");
    for (field, value) in old.as_object().into_iter().flatten() {
        assert_is_covered(value, &new[field], &format!("{path}.{field}"));
    }
    for item in list(old).iter().filter(|item| item["name"].is_string()) {
        let twin = list(new).iter().find(|it| it["name"] == item["name"]);
        let path = format!("{path}[{}]", item["name"]);
        assert_is_covered(item, twin.unwrap_or(&Json::Null), &path);
    }
}

/// Helm merges into what it adopts, so a field that the chart lacked would stay for good.
#[test]
fn the_chart_sets_every_field_that_the_manifest_did() {
    let chart = render(&json!({}));
    for old in manifest().iter().filter(|it| it["kind"] != "ConfigMap") {
        let is_twin = |new: &&Json| {
            new["kind"] == old["kind"] && new["metadata"]["name"] == old["metadata"]["name"]
        };
        let new = chart.iter().find(is_twin).unwrap_or(&Json::Null);
        assert_is_covered(old, new, old["kind"].as_str().unwrap());
    }
}
