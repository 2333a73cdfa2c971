//! The choice of a master that a majority saves under `min-replicas-to-failover`, and its form as one word.

use std::fmt;

use super::{Address, Epoch, RunId, is_valid_host};

/// A server whose history is older than these can no longer be placed.
pub const MAX_TERMS: usize = 16;
const OPEN: &str = "-";
const UNKNOWN: &str = "?";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Appointment {
    pub serial: Serial,
    pub address: Address,
    pub run_id: RunId,
    /// Oldest first.
    pub terms: Vec<Term>,
}

/// Orders appointments. One leader makes a second if the preferred replica catches up from the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Serial {
    pub epoch: Epoch,
    pub round: u8,
}

/// A replication id that the data has had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Term {
    pub history: RunId,
    /// The first appointed process that had it.
    pub master: RunId,
    pub end: End,
}

/// How far the data under a replication id is the appointed master's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// It is an id that the appointed master has taken.
    Open,
    At(u64),
    /// A leader chose a server whose own place was not known exactly.
    Unknown,
}

impl End {
    pub fn offset(self) -> Option<u64> {
        match self {
            Self::At(offset) => Some(offset),
            Self::Open | Self::Unknown => None,
        }
    }
}

impl Appointment {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let fields: Vec<_> = str::from_utf8(text).ok()?.splitn(6, ',').collect();
        let (&[epoch, round, host, port, run_id], terms) = fields.split_first_chunk()?;
        Some(Self {
            serial: Serial {
                epoch: Epoch::parse(epoch.as_bytes())?,
                round: round.parse().ok()?,
            },
            address: Address::new(
                Some(host).filter(|host| is_valid_host(host))?,
                port.parse().ok().filter(|&port| port != 0)?,
            ),
            run_id: RunId::parse(run_id.as_bytes())?,
            terms: terms
                .first()
                .map_or(Some(Vec::new()), |it| parse_terms(it))?,
        })
    }

    pub fn term(&self, history: RunId) -> Option<&Term> {
        self.terms.iter().find(|term| term.history == history)
    }

    /// Appends it unless its history is listed. True if it was new.
    pub fn add_term(&mut self, term: Term) -> bool {
        let is_new = self.term(term.history).is_none();
        if is_new {
            self.terms.push(term);
            self.terms
                .drain(..self.terms.len().saturating_sub(MAX_TERMS));
        }
        is_new
    }
}

fn parse_terms(text: &str) -> Option<Vec<Term>> {
    let fields: Vec<_> = text.splitn(MAX_TERMS * 3, ',').collect();
    let (triples, []) = fields.as_chunks() else {
        return None;
    };
    let term = |&[history, master, end]: &[&str; 3]| {
        Some(Term {
            history: RunId::parse(history.as_bytes())?,
            master: RunId::parse(master.as_bytes())?,
            end: match end {
                OPEN => End::Open,
                UNKNOWN => End::Unknown,
                offset => End::At(offset.parse().ok()?),
            },
        })
    };
    triples.iter().map(term).collect()
}

impl fmt::Display for Appointment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Serial { epoch, round } = self.serial;
        let Address { host, port } = &self.address;
        write!(f, "{epoch},{round},{host},{port},{}", self.run_id)?;
        for term in &self.terms {
            write!(f, ",{},{},", term.history, term.master)?;
            match term.end {
                End::At(offset) => write!(f, "{offset}")?,
                End::Open => f.write_str(OPEN)?,
                End::Unknown => f.write_str(UNKNOWN)?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(terms: usize) -> String {
        let id = "a".repeat(RunId::LEN);
        let term = |n: usize| format!(",{n:040},{id},{n}");
        let terms: String = (1..terms).map(term).collect();
        format!("7,1,::1,6379,{id}{terms},{:040},{id},-", 0)
    }

    #[test]
    fn an_appointment_reads_back_as_it_was_written() {
        for text in [text(1), text(MAX_TERMS), text(2).replace('-', UNKNOWN)] {
            let appointment = Appointment::parse(text.as_bytes()).expect("it is well formed");
            assert_eq!(appointment.to_string(), text);
        }
    }

    #[test]
    fn one_that_is_cut_short_too_long_or_malformed_is_refused() {
        let good = text(2);
        let cut_short = good.trim_end_matches(",-").to_owned();
        let malformed = [("6379", "0"), ("::1", "a b"), ("7,", "-7,"), (",-", ",x")];
        let malformed = malformed.map(|(from, to)| good.replacen(from, to, 1));
        for text in [cut_short, text(MAX_TERMS + 1)].iter().chain(&malformed) {
            assert_eq!(Appointment::parse(text.as_bytes()), None, "{text}");
        }
    }
}
