//! The flags that make this program a client of a running Sentinel: `--status`, `--ping` and `--failover`.

use std::ffi::OsString;
use std::time::Duration;

use clap::{ArgGroup, Args};

use super::{Action, bytes};
use crate::config::Address;

const DEFAULT_TARGET: &str = "127.0.0.1:26379";
const DEFAULT_WAIT_SECONDS: u16 = 30;
pub(super) const CLIENT_FLAGS: [&str; 3] = ["status", "ping", "failover"];

#[derive(Args)]
#[command(
    next_help_heading = "Asking a running Sentinel",
    group = ArgGroup::new("client").args(CLIENT_FLAGS).conflicts_with_all(["file", "check"])
)]
pub(super) struct ClientFlags {
    /// Show its masters and findings. Exits with 0 (fine), 1 (warnings), 2 (errors) or 3 (no answer).
    /// Takes a Unix socket too, and the password from REDISCLI_AUTH [default: 127.0.0.1:26379]
    #[arg(long, value_name = "HOST:PORT", num_args = 0..=1, default_missing_value = DEFAULT_TARGET)]
    status: Option<String>,

    /// Print JSON in place of the table
    #[arg(long, requires = "status", conflicts_with_all = ["ping", "failover"])]
    pub(super) json: bool,

    /// A health check: exits with 0 if it answers, else 1. Needs no password [default: 127.0.0.1:26379]
    #[arg(long, value_name = "HOST:PORT", num_args = 0..=1, default_missing_value = DEFAULT_TARGET, conflicts_with = "user")]
    ping: Option<String>,

    /// Hand this master over to a replica with no write lost, and wait until the Sentinels name it.
    /// Exits with 1 if it gave up, and with 2 if the master has changed but writes may be lost
    #[arg(long, value_name = "NAME")]
    failover: Option<OsString>,

    /// With --failover, do nothing unless this server is the master
    #[arg(long, value_name = "HOST:PORT", value_parser = address, requires = "failover", conflicts_with_all = ["status", "ping"])]
    pub(super) from: Option<Address>,

    /// With --failover, the Sentinel to ask, or its Unix socket [default: 127.0.0.1:26379]
    #[arg(long, value_name = "HOST:PORT", requires = "failover", conflicts_with_all = ["status", "ping"])]
    pub(super) via: Option<String>,

    /// With --failover, how long to wait in all [default: 30]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u16).range(1..), requires = "failover", conflicts_with_all = ["status", "ping"])]
    pub(super) wait: Option<u16>,

    #[command(flatten)]
    pub(super) options: ContactOptions,
}

fn address(text: &str) -> Result<Address, &'static str> {
    Address::parse(text).ok_or("give the host and the port, as in 127.0.0.1:6379")
}

impl ClientFlags {
    pub(super) fn action(&self) -> Option<Action> {
        let contact = |target: &str| Contact {
            target: target.into(),
            options: self.options.clone(),
        };
        if let Some(target) = &self.status {
            return Some(Action::Status {
                contact: contact(target),
                json: self.json,
            });
        } else if let Some(target) = &self.ping {
            return Some(Action::Ping(contact(target)));
        }
        Some(Action::Failover {
            contact: contact(self.via.as_deref().unwrap_or(DEFAULT_TARGET)),
            request: FailoverRequest {
                name: bytes(self.failover.as_deref()?),
                from: self.from.clone(),
                wait: Duration::from_secs(self.wait.unwrap_or(DEFAULT_WAIT_SECONDS).into()),
            },
        })
    }
}

/// A running Sentinel, and how to reach it.
#[derive(Debug)]
pub struct Contact {
    /// `HOST:PORT`, or the path of a Unix socket.
    pub target: String,
    pub options: ContactOptions,
}

#[derive(Debug)]
pub struct FailoverRequest {
    pub name: Vec<u8>,
    pub from: Option<Address>,
    pub wait: Duration,
}

#[derive(Args, Clone, Debug)]
pub struct ContactOptions {
    /// Log in as this ACL user
    #[arg(long, value_name = "NAME")]
    pub user: Option<String>,

    /// How long to wait for each reply
    #[arg(long, value_name = "SECONDS", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    pub timeout: u16,

    /// Connect with TLS
    #[arg(long, requires = "client")]
    pub tls: bool,

    /// Trust this authority. Without it: the system's, and the certificate must name the host
    #[arg(long, value_name = "FILE", requires = "tls")]
    pub cacert: Option<String>,

    /// Show this client certificate
    #[arg(long, value_name = "FILE", requires_all = ["tls", "key"])]
    pub cert: Option<String>,

    /// The key of the client certificate
    #[arg(long, value_name = "FILE", requires = "cert")]
    pub key: Option<String>,
}
