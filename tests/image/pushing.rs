//! `make push-images`, with a folder in place of a registry.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value as Json;

use crate::manifest::{checkout, list};
use crate::support::*;

const PROCESSORS: [&str; 2] = ["amd64", "arm64"];

/// With a storage of its own.
fn engine(work: &Path) -> String {
    let work = work.display();
    format!("buildah --root {work}/storage --runroot {work}/run --storage-driver vfs")
}

fn save_empty_image(work: &Path, processor: &str) {
    let script = r#"
        container=$($1 from scratch) && $1 config --arch "$3" "$container" &&
        $1 commit --format docker "$container" "docker-archive:$2/0.1.0_$3.tar""#;
    let mut command = Command::new("sh");
    command.args(["-c", script, "save", &engine(work)]);
    run(command.arg(work).arg(processor));
}

fn push(work: &Path, destination: &Path) -> bool {
    let mut command = Command::new(checkout("packaging/push-images"));
    command.arg(engine(work)).arg(work);
    command.arg(format!("dir:{}", destination.display()));
    command.output().unwrap().status.success()
}

#[test]
fn one_image_has_every_processor_though_an_earlier_push_failed() {
    let folder = tempfile::tempdir().unwrap();
    let work = folder.path();
    for processor in PROCESSORS {
        save_empty_image(work, processor);
    }

    assert!(!push(work, &work.join("missing/image")));
    assert!(push(work, &work.join("image")));

    let pushed = fs::read_to_string(work.join("image:0.1.0/manifest.json")).unwrap();
    let pushed: Json = serde_json::from_str(&pushed).unwrap();
    let images = list(&pushed["manifests"]).iter();
    let processors: Vec<_> = images.map(|it| &it["platform"]["architecture"]).collect();
    assert_eq!(processors, PROCESSORS);
}
