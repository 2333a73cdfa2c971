//! The Sentinel that is asked to lead the failover.

use std::time::Instant;

use anyhow::{Result, bail, ensure};

use super::history::{self, Attempt, Writes};
use super::pause_before;
use crate::admin::connection::{Connection, refusal};
use crate::admin::replies::{Fields, items};
use crate::config::Address;
use crate::daemon::cli::Contact;
use crate::resp::Frame;

pub struct Leader<'a> {
    connection: Connection,
    pub name: &'a [u8],
    pub deadline: Instant,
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

    pub fn last_attempt(&mut self) -> Result<Option<Attempt>> {
        history::last_attempt(&mut self.connection, self.name)
    }

    /// A Sentinel that falls silent now may not have demoted the old master.
    pub fn await_verdict(&mut self) -> Writes {
        let verdict = history::await_verdict(&mut self.connection, self.name, self.deadline);
        verdict.unwrap_or_else(|error| Writes::MayBeLost(format!("the leader is lost: {error:#}")))
    }
}

fn address(record: &Frame) -> Address {
    Fields::of_record(record).address("ip", "port")
}
