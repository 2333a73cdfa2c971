//! `--ping`: a health check that depends on nothing but the Sentinel's own event loop.

use std::process::ExitCode;

use anyhow::{Result, bail};

use super::connection::{Connection, refusal};
use super::{print, printable};
use crate::daemon::cli::Contact;
use crate::resp::Frame;

pub fn ping(contact: &Contact) -> ExitCode {
    match ask(contact) {
        Ok(()) => {
            print(&(printable(&contact.target) + " answers\n"));
            ExitCode::SUCCESS
        }
        Err(error) => {
            let message = format!("No answer from {}: {error:#}", contact.target);
            eprintln!("{}", printable(&message));
            ExitCode::FAILURE
        }
    }
}

fn ask(contact: &Contact) -> Result<()> {
    match Connection::open(contact)?.call(&[b"PING"])? {
        Frame::SimpleString(word) if word == "PONG" => Ok(()),
        // Asking for a login shows life just as well, so a probe needs no secret.
        Frame::Error(error) if error.starts_with("NOAUTH") || error.starts_with("NOPERM") => Ok(()),
        Frame::Error(error) => Err(refusal(&error)),
        _ => bail!("its reply to PING is not PONG"),
    }
}
