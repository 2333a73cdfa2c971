//! `--failover`: has a running Sentinel hand a master over with no write lost, and sees that through.

mod addresses;
mod history;
mod leader;
mod peers;

use std::fmt::Display;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use self::addresses::{Place, place_of};
use self::history::{Attempt, Writes};
use self::leader::Leader;
use self::peers::Answer;
use super::{counted, print, printable};
use crate::config::Address;
use crate::daemon::cli::{Contact, FailoverRequest};
use crate::sentinel::WRITES_MAY_BE_LOST;

const POLL_PERIOD: Duration = Duration::from_millis(10);
const RIVAL_PATIENCE: Duration = Duration::from_secs(2);
const EXIT_IF_WRITES_MAY_BE_LOST: u8 = 2;

/// The master has changed, but the handover is not known to be lossless.
#[derive(Debug, thiserror::Error)]
#[error("The master is now {master}, but {WRITES_MAY_BE_LOST}: {cause}")]
struct Lossy {
    master: Address,
    cause: String,
}

pub fn failover(contact: &Contact, request: &FailoverRequest) -> ExitCode {
    match hand_over(contact, request) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<Lossy>() => {
            eprintln!("{}", printable(&error.to_string()));
            ExitCode::from(EXIT_IF_WRITES_MAY_BE_LOST)
        }
        Err(error) => {
            let name = String::from_utf8_lossy(&request.name);
            let target = &contact.target;
            let message = format!("Gave up on {name} at the Sentinel {target}: {error:#}");
            eprintln!("{}", printable(&message));
            ExitCode::FAILURE
        }
    }
}

fn hand_over(contact: &Contact, request: &FailoverRequest) -> Result<()> {
    let deadline = Instant::now() + request.wait;
    let name = String::from_utf8_lossy(&request.name);
    let mut leader = Leader::connect(contact, &request.name, deadline)?;
    let first_seen = leader.master()?;
    loop {
        // A failover that is under way may be to the very server that is to be relieved, or away from it.
        let old = leader.master_at_rest()?;
        let is_to_go = match &request.from {
            None => old == first_seen,
            Some(from) => is_master(from, &old, &mut leader)?,
        };
        if !is_to_go && old == first_seen {
            say(format_args!("Nothing to do: the master of {name} is {old}"));
            return Ok(());
        } else if !is_to_go {
            say(format_args!("Another failover has replaced {first_seen}"));
            let writes = leader.await_verdict();
            return confirm(contact, &mut leader, &old, writes, Instant::now());
        }
        let last_epoch = leader.last_attempt()?.map(|last| last.epoch);
        let asked = Instant::now();
        if !leader.start_failover()? {
            ensure!(pause_before(deadline), "another failover is still running");
            continue;
        }
        say(format_args!("Handing {name} over from {old}"));
        let new = leader.master_at_rest();
        let has_moved = new.as_ref().is_ok_and(|new| *new != old);
        let writes = has_moved.then(|| leader.await_verdict());
        let attempt = leader.last_attempt().ok().flatten();
        let note = attempt
            .filter(|attempt| Some(attempt.epoch) > last_epoch)
            .and_then(show_steps);
        let new = new?;
        if let Some(writes) = writes {
            return confirm(contact, &mut leader, &new, writes, asked);
        }
        if !is_replaced_soon(&mut leader, &old, deadline)? {
            let reason = note.as_deref().unwrap_or("its log has the reason");
            bail!("{old} is still the master: {reason}");
        }
    }
}

/// An attempt also ends when another Sentinel has been asked for the same.
fn is_replaced_soon(leader: &mut Leader, old: &Address, deadline: Instant) -> Result<bool> {
    let deadline = deadline.min(Instant::now() + RIVAL_PATIENCE);
    while leader.master()? == *old {
        if !pause_before(deadline) {
            return Ok(false);
        }
    }
    Ok(true)
}

fn is_master(server: &Address, master: &Address, leader: &mut Leader) -> Result<bool> {
    let place = place_of(server, master, &leader.listed(b"REPLICAS")?)
        .with_context(|| format!("cannot tell whether {server} is the master, {master}"))?;
    if place == Place::Unknown {
        say(format_args!(
            "Warning: {server} is neither the master nor a listed replica"
        ));
    }
    Ok(place == Place::Master)
}

/// Gives the attempt's note.
fn show_steps(attempt: Attempt) -> Option<String> {
    for (step, after_ms) in attempt.steps {
        say_at(after_ms, step);
    }
    attempt.note
}

fn ensure_lossless(writes: Writes, master: &Address) -> Result<()> {
    let Writes::MayBeLost(cause) = writes else {
        return Ok(());
    };
    let master = master.clone();
    Err(Lossy { master, cause }.into())
}

fn confirm(
    contact: &Contact,
    leader: &mut Leader,
    new: &Address,
    writes: Writes,
    since: Instant,
) -> Result<()> {
    if let Writes::Untold = writes {
        say("Warning: without +sentinel|history, this user is not told if writes may be lost");
    }
    ensure_lossless(writes, new)?;
    let done_but = || format!("the master is now {new}, but");
    let peers = leader.listed(b"SENTINELS").with_context(done_but)?;
    let mut agreeing = 1;
    let mut objections = Vec::new();
    for (peer, answer, at) in peers::await_all(&peers, contact, leader, new) {
        let after_ms = (at - since).as_secs_f64() * 1e3;
        match answer {
            Answer::Agrees(writes) => {
                ensure_lossless(writes, new)?;
                agreeing += 1;
                say_at(after_ms, format_args!("{peer} names {new}"));
            }
            Answer::Absent(why) => say_at(after_ms, format_args!("{peer} is left out: {why}")),
            Answer::Objects(why) => objections.push(format!("{peer} {why}")),
        }
    }
    ensure!(
        objections.is_empty(),
        "{} {}",
        done_but(),
        objections.join("; ")
    );
    let known = counted(1 + peers.len(), "Sentinel");
    say(format_args!(
        "The master is {new}, as named by {agreeing} of {known}"
    ));
    Ok(())
}

/// Waits until it is time to ask again. False if time is up.
fn pause_before(deadline: Instant) -> bool {
    std::thread::sleep(POLL_PERIOD);
    Instant::now() < deadline
}

fn say(line: impl Display) {
    print(&(printable(&line.to_string()) + "\n"));
}

fn say_at(after_ms: f64, step: impl Display) {
    say(format_args!("{after_ms:9.1} ms  {step}"));
}
