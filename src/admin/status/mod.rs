//! `--status`: asks a running Sentinel, ours or stock, for a snapshot.

mod stock;
mod table;

use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};

use super::connection::{Connection, refusal};
use super::replies::items;
use super::{print, printable};
use crate::daemon::cli::{Contact, STATUS_UNKNOWN};
use crate::diagnosis::{Severity, Snapshot};
use crate::resp::Frame;
use crate::sentinel::MAX_MASTERS;

/// The exit codes are those of a monitoring plugin.
pub fn status(contact: &Contact, json: bool) -> ExitCode {
    let report = fetch(contact).and_then(|snapshot| {
        let text = if json {
            serde_json::to_string_pretty(&snapshot)? + "\n"
        } else {
            table::render(&snapshot)
        };
        Ok((text, snapshot.worst_severity()))
    });
    match report {
        Ok((text, worst)) => {
            print(&text);
            ExitCode::from(match worst {
                None | Some(Severity::Info) => 0,
                Some(Severity::Warning) => 1,
                Some(Severity::Error) => 2,
            })
        }
        Err(error) => {
            eprintln!(
                "{}",
                printable(&format!("No status from {}: {error:#}", contact.target))
            );
            ExitCode::from(STATUS_UNKNOWN)
        }
    }
}

fn fetch(contact: &Contact) -> Result<Snapshot> {
    let mut connection = Connection::open(contact)?;
    connection.log_in(contact)?;
    let mut masters = Vec::new();
    let mut cursor = 0;
    loop {
        let reply = connection.call(&[b"SENTINEL", b"STATUS", cursor.to_string().as_bytes()])?;
        if let Frame::Error(error) = &reply {
            return match error.to_ascii_lowercase() {
                words
                    if words.starts_with("err unknown subcommand")
                        || words.starts_with("err unknown sentinel") =>
                {
                    stock::fetch(&mut connection)
                }
                _ => Err(refusal(error)),
            };
        }
        let (next, mut part) =
            read_part(&reply).context("its reply to SENTINEL STATUS cannot be read")?;
        masters.append(&mut part.masters);
        if next == 0 {
            return Ok(Snapshot { masters, ..part });
        }
        ensure!(
            next > cursor && masters.len() <= MAX_MASTERS && next <= MAX_MASTERS,
            "its list of masters does not end"
        );
        cursor = next;
    }
}

fn read_part(reply: &Frame) -> Result<(usize, Snapshot)> {
    match items(reply) {
        [Frame::Integer(next), Frame::BulkString(json)] => {
            Ok(((*next).try_into()?, serde_json::from_slice(json)?))
        }
        _ => bail!("it is not a cursor and a text"),
    }
}
