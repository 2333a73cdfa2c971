//! Running our binary as a command that prints a report and exits.

use std::process::Command;

use super::Flavor;

#[derive(Debug)]
pub struct Finished {
    pub code: i32,
    /// Standard output, then standard error.
    pub text: String,
}

impl Finished {
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.text).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    #[track_caller]
    pub fn assert(&self, code: i32, parts: &[&str]) {
        assert_eq!(self.code, code, "{}", self.text);
        for part in parts {
            assert!(self.text.contains(part), "no `{part}` in:\n{}", self.text);
        }
    }
}

/// An empty `password` is none.
pub fn invoke(args: &[&str], password: &str) -> Finished {
    let mut command = Command::new(Flavor::Ours.binary());
    let output = command
        .args(args)
        .env("REDISCLI_AUTH", password)
        .output()
        .expect("our binary runs");
    Finished {
        code: output.status.code().expect("no signal ended it"),
        text: String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into(),
    }
}
