//! The Sentinel that is asked to lead the failover.

use std::time::Instant;

use anyhow::{Result, bail, ensure};

use super::pause_before;
use crate::admin::connection::{Connection, refusal};
use crate::admin::replies::{Fields, items, text};
use crate::config::Address;
use crate::daemon::cli::Contact;
use crate::resp::Frame;

pub struct Leader<'a> {
    connection: Connection,
    pub name: &'a [u8],
    pub deadline: Instant,
}

/// An entry of `SENTINEL HISTORY`.
pub struct Attempt {
    pub epoch: u64,
    pub note: Option<String>,
    /// Each with the milliseconds since the first.
    pub steps: Vec<(String, f64)>,
}

impl<'a> Leader<'a> {
    pub fn connect(contact: &Contact, name: &'a [u8], deadline: Instant) -> Result<Self> {
        let mut connection = Connection::open(contact)?;
        connection.log_in(contact)?;
        Ok(Self {
            connection,
            name,
            deadline,
        })
    }

    fn ask(&mut self, subcommand: &[u8]) -> Result<Frame> {
        let request = [b"SENTINEL", subcommand, self.name];
        self.connection.require(&request)
    }

    pub fn master(&mut self) -> Result<Address> {
        Ok(address(&self.ask(b"MASTER")?))
    }

    /// Waits for the end of any failover that this Sentinel leads.
    pub fn master_at_rest(&mut self) -> Result<Address> {
        loop {
            let record = self.ask(b"MASTER")?;
            if !Fields::of_record(&record).has_flag("failover_in_progress") {
                return Ok(address(&record));
            }
            ensure!(
                pause_before(self.deadline),
                "the time of --wait is up, and a failover is still running"
            );
        }
    }

    /// The addresses in `REPLICAS` or `SENTINELS`.
    pub fn listed(&mut self, subcommand: &[u8]) -> Result<Vec<Address>> {
        Ok(items(&self.ask(subcommand)?).iter().map(address).collect())
    }

    /// False if another has begun meanwhile. Only the coordinated form gives up where it would lose writes.
    pub fn start_failover(&mut self) -> Result<bool> {
        let request = [b"SENTINEL", &b"FAILOVER"[..], self.name, b"COORDINATED"];
        match self.connection.call(&request)? {
            Frame::Error(error) if error.starts_with("INPROG") => Ok(false),
            Frame::Error(error) if error.contains("wrong number of arguments") => {
                bail!("it is a stock Sentinel with no lossless failover; name another with --via")
            }
            Frame::Error(error) if error.starts_with("NOGOODSLAVE") => {
                bail!("no replica can take over; --status gives each one's reason")
            }
            Frame::Error(error) if error.starts_with("NOGOODPRIMARY") => {
                bail!("the master does not answer, or cannot hand over: {error}")
            }
            Frame::Error(error) => Err(refusal(&error)),
            _ => Ok(true),
        }
    }

    /// `None` too from a stock Sentinel, and for a user who may not read the history.
    pub fn last_attempt(&mut self) -> Result<Option<Attempt>> {
        let history = self
            .connection
            .call(&[b"SENTINEL", b"HISTORY", self.name])?;
        Ok(items(&history).first().map(|record| {
            let fields = Fields::of_record(record);
            let mut pairs = items(record).chunks_exact(2);
            let steps = pairs.find(|pair| text(&pair[0]) == "steps");
            let steps = steps.map_or(&[][..], |pair| items(&pair[1]));
            Attempt {
                epoch: fields.number("epoch").unwrap_or(0),
                note: fields.get("note").filter(|note| !note.is_empty()).cloned(),
                steps: steps
                    .chunks_exact(2)
                    .map(|step| (text(&step[0]), text(&step[1]).parse().unwrap_or(0.0)))
                    .collect(),
            }
        }))
    }
}

fn address(record: &Frame) -> Address {
    Fields::of_record(record).address("ip", "port")
}
