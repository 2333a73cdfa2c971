//! The folders behind a pod's volumes.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::{Path, PathBuf};

use serde_json::{Value as Json, json};

use super::Objects;
use crate::manifest::list;

const DEFAULT_MODE: u64 = 0o644;

pub struct Volumes<'a> {
    pub objects: &'a Objects,
    pub folder: &'a Path,
    pub pod_name: &'a str,
    pub pod_spec: &'a Json,
}

impl Volumes<'_> {
    /// For a pod that is about to start.
    pub fn prepare(&self) {
        for volume in list(&self.pod_spec["volumes"]) {
            let folder = self.path_of(volume);
            if volume["emptyDir"].is_object() {
                let _ = fs::remove_dir_all(&folder);
                create(&folder, 0o777);
            } else if volume["configMap"].is_object() {
                let source = &volume["configMap"];
                let name = source["name"].as_str().unwrap();
                let data = &self.objects.named("ConfigMap", name)["data"];
                project(data, source, &folder);
            } else {
                let source = &volume["secret"];
                let name = source["secretName"].as_str().unwrap();
                let data = &self.objects.named("Secret", name)["stringData"];
                project(data, source, &folder);
            }
        }
    }

    pub fn source_of(&self, mount: &Json) -> PathBuf {
        let mut volumes = list(&self.pod_spec["volumes"]).iter();
        let folder = match volumes.find(|volume| volume["name"] == mount["name"]) {
            Some(volume) => self.path_of(volume),
            None => self.claim(mount["name"].as_str().unwrap()),
        };
        match mount["subPath"].as_str() {
            Some(file) => folder.join(file),
            None => folder,
        }
    }

    /// Pods share a ConfigMap's folder, so those that run see its changes.
    fn path_of(&self, volume: &Json) -> PathBuf {
        let own_name = volume["name"].as_str().unwrap();
        match volume["configMap"]["name"].as_str() {
            Some(name) => self.folder.join(format!("config-map-{name}")),
            None => path_of_own(self.folder, own_name, self.pod_name),
        }
    }

    /// It is root's, and only `fsGroup` lets anyone else write.
    fn claim(&self, name: &str) -> PathBuf {
        let folder = path_of_own(self.folder, name, self.pod_name);
        let group = self.pod_spec["securityContext"]["fsGroup"].as_u64();
        create(&folder, if group.is_some() { 0o2775 } else { 0o755 });
        chown(&folder, None, group.map(|gid| gid.try_into().unwrap())).unwrap();
        folder
    }
}

pub fn path_of_own(folder: &Path, volume: &str, pod: &str) -> PathBuf {
    folder.join(format!("{volume}-{pod}"))
}

fn create(folder: &Path, mode: u32) {
    fs::create_dir_all(folder).unwrap();
    fs::set_permissions(folder, Permissions::from_mode(mode)).unwrap();
}

/// Writes the entries of a ConfigMap or a Secret that `source` asks for as files.
fn project(data: &Json, source: &Json, folder: &Path) {
    create(folder, 0o755);
    let keys = data.as_object().unwrap().keys();
    let everything = keys.map(|key| json!({"key": key, "path": key})).collect();
    let items = source["items"].as_array().cloned().unwrap_or(everything);
    let mode = source["defaultMode"].as_u64().unwrap_or(DEFAULT_MODE);
    let draft = folder.join("..draft");
    for item in items {
        let text = data[item["key"].as_str().unwrap()].as_str().unwrap();
        fs::write(&draft, text).unwrap();
        fs::set_permissions(&draft, Permissions::from_mode(mode.try_into().unwrap())).unwrap();
        fs::rename(&draft, folder.join(item["path"].as_str().unwrap())).unwrap();
    }
}
