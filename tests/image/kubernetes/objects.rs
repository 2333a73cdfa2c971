//! What the API server holds.

use serde_json::Value as Json;

const FIXED_IN_A_STATEFUL_SET: [&str; 4] = [
    "selector",
    "serviceName",
    "podManagementPolicy",
    "volumeClaimTemplates",
];

#[derive(Default)]
pub struct Objects(Vec<Json>);

impl Objects {
    pub fn apply(&mut self, objects: &[Json]) {
        for new in objects {
            let is_same = |old: &Json| {
                old["kind"] == new["kind"] && old["metadata"]["name"] == new["metadata"]["name"]
            };
            if let Some(position) = self.0.iter().position(is_same) {
                refuse_forbidden_changes(&self.0.remove(position), new);
            }
            self.0.push(new.clone());
        }
    }

    pub fn delete_all(&mut self, kind: &str) {
        self.0.retain(|object| object["kind"] != kind);
    }

    /// Of the first workload of that kind. Its pods are replaced when this changes.
    pub fn pod_template(&self, kind: &str) -> Option<Json> {
        let workload = self.all(kind).next()?;
        Some(workload["spec"]["template"].clone())
    }

    pub fn all(&self, kind: &str) -> impl Iterator<Item = &Json> {
        self.0.iter().filter(move |object| object["kind"] == kind)
    }

    #[track_caller]
    pub fn named(&self, kind: &str, name: &str) -> &Json {
        let found = self.all(kind).find(|it| it["metadata"]["name"] == name);
        found.unwrap_or_else(|| panic!("there is no {kind} {name}"))
    }

    /// `reference` has the Secret's name and a key.
    #[track_caller]
    pub fn secret_value(&self, reference: &Json) -> &str {
        let secret = self.named("Secret", reference["name"].as_str().unwrap());
        let value = secret["stringData"][reference["key"].as_str().unwrap()].as_str();
        value.unwrap_or_else(|| panic!("there is no {reference}"))
    }
}

fn refuse_forbidden_changes(old: &Json, new: &Json) {
    if new["kind"] == "StatefulSet" {
        for field in FIXED_IN_A_STATEFUL_SET {
            assert_eq!(old["spec"][field], new["spec"][field], "{field} is fixed");
        }
    }
}

/// Whether the pods of a StatefulSet or a Deployment have all of `labels`.
pub fn selects(labels: &Json, workload: &Json) -> bool {
    let own = &workload["spec"]["template"]["metadata"]["labels"];
    let mut labels = labels.as_object().unwrap().iter();
    labels.all(|(name, value)| own[name] == *value)
}
