//! The subcommands for operators that a stock Sentinel lacks.

use std::time::Duration;

use super::inquiries::Question;
use super::records::millis;
use super::{NO_SUCH_MASTER, named};
use crate::commands::call::integer;
use crate::commands::{Call, Failure, Outcome};
use crate::config::{Address, RunId};
use crate::diagnosis::{Failover, capture};
use crate::resp::{Args, Reply};
use crate::sentinel::{ForgetError, ForgetTarget, MAX_PAUSE};

/// However often `STATUS` is polled, the servers are not asked more often than this.
const STATUS_INSPECTION_AGE: Duration = Duration::from_secs(1);

pub(super) fn doctor(call: &mut Call, args: Args) -> Outcome {
    let name = named(call.server, args.at(0))?.name().to_owned();
    call.check_room_for_inquiry()?;
    call.server
        .sentinel
        .inspect(call.now, name.as_bytes(), Duration::ZERO);
    call.answer_after_inquiry(Question::Doctor, vec![name])
}

pub(super) fn status(call: &mut Call, args: Args) -> Outcome {
    if args.len() > 1 {
        return Err(call.wrong_arity());
    }
    let start = args.get(0).map_or(Ok(0), integer)?;
    let start = usize::try_from(start).map_err(|_| Failure::fixed("ERR invalid cursor"))?;
    call.check_room_for_inquiry()?;
    let sentinel = &mut call.server.sentinel;
    let slice = capture::slice(sentinel, start);
    let names: Vec<_> = slice.map(|master| master.name().to_owned()).collect();
    for name in &names {
        sentinel.inspect(call.now, name.as_bytes(), STATUS_INSPECTION_AGE);
    }
    let next = Some(start + names.len()).filter(|&next| next < sentinel.masters().len());
    call.answer_after_inquiry(Question::Status { next }, names)
}

pub(super) fn history(call: &mut Call, args: Args) -> Outcome {
    if args.len() > 1 {
        return Err(call.wrong_arity());
    }
    let moment = call.server.moment(call.now);
    let failovers = capture::failovers(&call.server.sentinel, args.get(0), moment);
    // The history of a master outlasts its removal.
    if let Some(name) = args.get(0).filter(|_| failovers.is_empty()) {
        named(call.server, name)?;
    }
    call.reply.array(failovers.len());
    for failover in &failovers {
        write_failover(&mut call.reply, failover);
    }
    Ok(())
}

fn write_failover(reply: &mut Reply, failover: &Failover) {
    let or_empty = |text: &Option<String>| text.clone().unwrap_or_default();
    let fields = [
        ("master", failover.master.clone()),
        ("outcome", failover.outcome.clone()),
        ("cause", failover.cause.clone()),
        ("epoch", failover.epoch.to_string()),
        ("leader", or_empty(&failover.leader)),
        ("old-master", failover.old_master.clone()),
        ("new-master", or_empty(&failover.new_master)),
        ("choice", or_empty(&failover.choice)),
        ("note", or_empty(&failover.note)),
        ("started-at", failover.started_at()),
        ("duration-ms", format!("{:.1}", failover.duration_ms)),
    ];
    reply.map(fields.len() + 1);
    fields
        .iter()
        .for_each(|(name, value)| reply.field(name, value));
    reply.bulk("steps");
    reply.map(failover.steps.len());
    for step in &failover.steps {
        reply.field(&step.name, format!("{:.1}", step.after_ms));
    }
}

pub(super) fn pause(call: &mut Call, args: Args) -> Outcome {
    let length = u64::try_from(integer(args.at(1))?).map(Duration::from_millis);
    let length = length
        .ok()
        .filter(|length| !length.is_zero() && *length <= MAX_PAUSE);
    let length = length.ok_or_else(|| {
        let longest = MAX_PAUSE.as_millis();
        Failure::err(format_args!(
            "A pause lasts from 1 to {longest} milliseconds"
        ))
    })?;
    set_pause(call, args.at(0), Some(length), args.skip(2))
}

pub(super) fn paused(call: &mut Call, args: Args) -> Outcome {
    let left = named(call.server, args.at(0))?.paused_for(call.now);
    call.reply
        .integer(left.map_or(0, |left| millis(left).max(1)));
    Ok(())
}

pub(super) fn forgotten(call: &mut Call, args: Args) -> Outcome {
    let ids = named(call.server, args.at(0))?.forgotten_peers();
    call.reply.array(ids.len());
    ids.iter().for_each(|id| call.reply.bulk(id.as_str()));
    Ok(())
}

pub(super) fn resume(call: &mut Call, args: Args) -> Outcome {
    set_pause(call, args.at(0), None, args.skip(1))
}

fn set_pause(call: &mut Call, name: &[u8], length: Option<Duration>, options: Args) -> Outcome {
    let relay = match options.len() {
        0 => true,
        1 if options.is(0, "local") => false,
        _ => return Err(Failure::SYNTAX),
    };
    if relay {
        call.check_room_for_inquiry()?;
    }
    let paused = call.server.sentinel.pause(call.now, name, length, relay);
    paused.map_err(|_| NO_SUCH_MASTER)?;
    if !relay {
        return call.ok();
    }
    let question = length.map_or(Question::Resume, |_| Question::Pause);
    call.answer_after_inquiry(question, vec![String::from_utf8_lossy(name).into()])
}

pub(super) fn forget(call: &mut Call, args: Args) -> Outcome {
    let address = str::from_utf8(args.at(1)).ok().and_then(Address::parse);
    let target = address
        .map(ForgetTarget::Address)
        .or_else(|| RunId::parse(args.at(1)).map(ForgetTarget::Id))
        .ok_or(Failure::fixed(
            "ERR Name the peer or replica as host:port, or by all 40 characters of its id",
        ))?;
    let forgotten = call.server.sentinel.forget(call.now, args.at(0), &target);
    call.ok_once_saved(forgotten.map_err(|error| match error {
        ForgetError::NoSuchMaster => NO_SUCH_MASTER,
        ForgetError::Unknown => Failure::fixed("ERR This master has no such peer or replica"),
        ForgetError::IsTheMaster => {
            Failure::fixed("ERR That is the master itself. SENTINEL REMOVE stops monitoring it")
        }
        ForgetError::Alive => {
            Failure::fixed("ERR That instance is not down, and would be found again. Stop it first")
        }
        ForgetError::InProgress => Failure::fixed("INPROG Failover already in progress"),
    })?);
    Ok(())
}
