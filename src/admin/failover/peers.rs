//! Waiting until the other Sentinels name the new master.

use std::thread;
use std::time::Instant;

use anyhow::Result;

use super::addresses::is_same_server;
use super::history::{Writes, await_verdict};
use super::leader::Leader;
use super::pause_before;
use crate::admin::connection::{Connection, Refusal};
use crate::admin::replies::{items, text};
use crate::config::Address;
use crate::daemon::cli::Contact;

/// How many are asked side by side, so that those that hang share one timeout.
const AT_ONCE: usize = 16;

pub enum Answer {
    /// It may have led the failover itself.
    Agrees(Writes),
    /// It sends no client anywhere.
    Absent(String),
    /// It may still send clients to the old master. A clause: "still names …".
    Objects(String),
}

/// Each peer's last answer and its time, earliest first.
pub fn await_all<'a>(
    peers: &'a [Address],
    contact: &Contact,
    leader: &Leader,
    master: &Address,
) -> Vec<(&'a Address, Answer, Instant)> {
    let name = leader.name;
    let deadline = leader.deadline;
    let ask = |peer: &'a Address| {
        let contact = Contact {
            target: peer.to_string(),
            options: contact.options.clone(),
        };
        let answer = await_one(&contact, name, master, deadline).unwrap_or_else(|error| {
            if error.is::<Refusal>() {
                Answer::Objects(format!("cannot confirm that: {error}"))
            } else {
                Answer::Absent(format!("{error:#}"))
            }
        });
        (peer, answer, Instant::now())
    };
    let mut answers = Vec::new();
    for batch in peers.chunks(AT_ONCE) {
        thread::scope(|scope| {
            let asking = batch.iter().map(|peer| scope.spawn(|| ask(peer)));
            let asking: Vec<_> = asking.collect();
            answers.extend(asking.into_iter().flat_map(|thread| thread.join()));
        });
    }
    answers.sort_by_key(|&(_, _, at)| at);
    answers
}

fn await_one(peer: &Contact, name: &[u8], master: &Address, deadline: Instant) -> Result<Answer> {
    let mut connection = Connection::open(peer)?;
    connection.log_in(peer)?;
    loop {
        let reply = connection.require(&[b"SENTINEL", b"GET-MASTER-ADDR-BY-NAME", name])?;
        let [host, port] = items(&reply) else {
            return Ok(Answer::Absent("it does not watch this master".into()));
        };
        let named = Address::new(text(host), text(port).parse().unwrap_or(0));
        if is_same_server(&named, master).unwrap_or(false) {
            return await_verdict(&mut connection, name, deadline).map(Answer::Agrees);
        } else if !pause_before(deadline) {
            return Ok(Answer::Objects(format!("still names {named}")));
        }
    }
}
