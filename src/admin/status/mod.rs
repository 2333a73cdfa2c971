//! `--status`: asks a running Sentinel, ours or stock, for a snapshot.

mod connection;
mod stock;
mod table;

use std::os::unix::ffi::OsStrExt;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};

use self::connection::Connection;
use super::{print, printable};
use crate::acl::DEFAULT_USER;
use crate::daemon::cli::{PASSWORD_VARIABLE, STATUS_UNKNOWN, StatusRequest};
use crate::diagnosis::{Severity, Snapshot};
use crate::resp::Frame;
use crate::sentinel::MAX_MASTERS;

/// The exit codes are those of a monitoring plugin.
pub fn status(request: &StatusRequest) -> ExitCode {
    let report = fetch(request).and_then(|snapshot| {
        let text = if request.json {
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
                printable(&format!("No status from {}: {error:#}", request.target()))
            );
            ExitCode::from(STATUS_UNKNOWN)
        }
    }
}

fn fetch(request: &StatusRequest) -> Result<Snapshot> {
    let mut connection = Connection::open(request)?;
    log_in(&mut connection, request.user.as_deref())?;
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
                words if words.starts_with("err unknown command") => bail!("it is not a Sentinel"),
                words if words.starts_with("noauth") => {
                    bail!("it needs a password; put that in the variable {PASSWORD_VARIABLE}")
                }
                _ => bail!("it refused: {error}"),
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
    match stock::items(reply) {
        [Frame::Integer(next), Frame::BulkString(json)] => {
            Ok(((*next).try_into()?, serde_json::from_slice(json)?))
        }
        _ => bail!("it is not a cursor and a text"),
    }
}

fn log_in(connection: &mut Connection, user: Option<&str>) -> Result<()> {
    let password = std::env::var_os(PASSWORD_VARIABLE).unwrap_or_default();
    if user.is_none() && password.is_empty() {
        return Ok(());
    }
    // With a name, a Sentinel that has no password accepts any.
    let user = user.unwrap_or(DEFAULT_USER);
    match connection.call(&[b"AUTH", user.as_bytes(), password.as_bytes()])? {
        Frame::Error(error) => {
            // An "unknown command" error goes on to repeat the password.
            let words = error.split(", with args").next().unwrap_or_default();
            bail!("it refused the user '{user}' with the password in {PASSWORD_VARIABLE}: {words}")
        }
        _ => Ok(()),
    }
}
