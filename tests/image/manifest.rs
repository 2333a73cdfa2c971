//! Reading the shipped YAML files.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value as Json;

use crate::support::{run, tools_dir};

/// With the parser that the validators brought.
const TO_JSON: &str =
    "import json, sys, yaml; json.dump(list(yaml.safe_load_all(open(sys.argv[1]))), sys.stdout)";

pub fn checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn documents(path: &str) -> Vec<Json> {
    let mut python = Command::new("python3");
    python.env("PYTHONPATH", tools_dir().join("python-image"));
    serde_json::from_str(&run(python.args(["-c", TO_JSON]).arg(checkout(path)))).unwrap()
}

/// A list that is left out is empty.
pub fn list(value: &Json) -> &[Json] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub fn words(value: &Json) -> Vec<String> {
    let words = list(value).iter();
    words.map(|word| word.as_str().unwrap().into()).collect()
}

pub fn split(line: &str) -> Vec<String> {
    line.split(' ').map(String::from).collect()
}
