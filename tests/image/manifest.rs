//! Reading the shipped YAML files.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value as Json;

use crate::support::{run, tools_dir};

/// With the parser that the validators brought.
const TO_JSON: &str =
    "import json, sys, yaml; json.dump(list(yaml.safe_load_all(sys.argv[1])), sys.stdout)";

pub fn checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// With the packages that `make` has put in that folder of the tools.
pub fn python(packages: &str) -> Command {
    let mut python = Command::new("python3");
    python.env("PYTHONPATH", tools_dir().join(packages));
    python
}

pub fn documents(path: &str) -> Vec<Json> {
    parse_yaml(&fs::read_to_string(checkout(path)).unwrap())
}

pub fn parse_yaml(text: &str) -> Vec<Json> {
    let json = run(python("python-image").args(["-c", TO_JSON, text]));
    let documents: Vec<Json> = serde_json::from_str(&json).unwrap();
    documents.into_iter().filter(|it| !it.is_null()).collect()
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
