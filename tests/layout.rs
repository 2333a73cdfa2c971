//! The shape of the core: facts, then judgements, then actions, and no circle between its folders.

use std::fs;
use std::path::{Path, PathBuf};

/// A folder may use those of earlier rows.
const LAYERS: [&[&str]; 9] = [
    &["context"],
    &["link"],
    &["group"],
    &["judge"],
    &["orders"],
    &[
        "detection",
        "election",
        "failover",
        "fence",
        "maintenance",
        "renewal",
        "repair",
    ],
    &["master"],
    &["state"],
    &["operator"],
];

fn core() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src/sentinel")
}

/// Each source file of the core with its text, but for its root and the tests.
fn sources() -> Vec<(PathBuf, String)> {
    let files = glob::glob(&format!("{}/*/**/*.rs", core().display())).unwrap();
    let files = files.map(|file| file.unwrap().strip_prefix(core()).unwrap().to_owned());
    let sources: Vec<_> = files
        .filter(|file| !file.iter().any(|part| part == "tests"))
        .map(|file| (file.clone(), fs::read_to_string(core().join(file)).unwrap()))
        .collect();
    assert!(sources.len() > LAYERS.len());
    sources
}

fn layer_of(folder: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&folder))
}

#[test]
fn a_folder_uses_only_the_layers_before_its_own() {
    for (file, text) in sources() {
        let folder = file.iter().next().unwrap().to_str().unwrap();
        let layer = layer_of(folder).expect("every folder has a layer");
        for path in text.split("crate::sentinel::").skip(1) {
            let used = path
                .split(|letter: char| !letter.is_alphanumeric())
                .next()
                .unwrap();
            let is_allowed = used == folder || layer_of(used).is_some_and(|it| it < layer);
            assert!(is_allowed, "{file:?} uses {used:?}");
        }
        let depth = file.iter().count() - usize::from(file.ends_with("mod.rs"));
        let way_out = "super::".repeat(depth);
        let code = text.split("mod tests {").next().unwrap();
        assert!(
            !code.contains(&way_out),
            "{file:?} leaves its folder by {way_out}"
        );
    }
}

#[test]
fn a_judgement_sends_nothing_and_changes_nothing() {
    for (file, text) in sources()
        .iter()
        .filter(|(file, _)| file.starts_with("judge"))
    {
        for changed in ["&mut Context", "&mut Group", "&mut PeerLinks"] {
            assert!(!text.contains(changed), "{file:?} takes {changed}");
        }
    }
}
