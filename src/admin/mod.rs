//! What the binary does besides being a Sentinel: `--check`, `--status`, `--ping` and `--failover`.
//! Each prints a report and exits.

mod check;
mod connection;
mod failover;
mod ping;
mod replies;
mod status;

use std::io::Write;
use std::process::ExitCode;

pub use check::check;
pub use failover::failover;
pub use ping::ping;
pub use status::status;

pub fn completions(shell: clap_complete::Shell) -> ExitCode {
    print(&crate::daemon::cli::completions(shell));
    ExitCode::SUCCESS
}

/// A reader that has left, as `head` does, changes neither the report nor the exit code.
fn print(report: &str) {
    let _ = std::io::stdout().write_all(report.as_bytes());
}

/// Text from a file or a server, made unable to move the cursor or to start a line.
fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
