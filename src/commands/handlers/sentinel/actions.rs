//! The subcommands that make the Sentinel act.

use super::{NO_SUCH_MASTER, named};
use crate::commands::call::{integer, pattern};
use crate::commands::clients::outbox::{Held, MAX_VOTE_DELAY, write_answer, write_appointment};
use crate::commands::{Call, Failure, Outcome};
use crate::config::{Address, Appointment, is_valid_host};
use crate::glob;
use crate::resp::{Args, parse_integer};
use crate::sentinel::{
    FailoverError, FailoverRequest, MAX_MASTERS, MonitorError, SimulatedFailures,
};

const INVALID_HOST: Failure = Failure::fixed("ERR Invalid IP address or hostname specified");
const NO_GOOD_MASTER: Failure =
    Failure::fixed("NOGOODPRIMARY Primary does not support FAILOVER command");
const INVALID_PORT: Failure = Failure::fixed("ERR Invalid port");

pub(super) fn answer_peer(call: &mut Call, args: Args) -> Outcome {
    let port = integer(args.at(1))?;
    let epoch = integer(args.at(2))?;
    let candidate = args.get(3).filter(|&id| id != b"*");
    let answer = call
        .server
        .sentinel
        .answer_peer(call.now, args.at(0), port, epoch, candidate);
    match answer.after_save {
        Some(ticket) => {
            *call.held = Some(Held::Vote {
                ticket,
                until: call.now + MAX_VOTE_DELAY,
                answer,
            })
        }
        None => write_answer(&mut call.reply, &answer, true),
    }
    Ok(())
}

pub(super) fn exchange_appointments(call: &mut Call, args: Args) -> Outcome {
    if args.len() > 2 {
        return Err(call.wrong_arity());
    }
    let parse = |text| Appointment::parse(text).ok_or(Failure::fixed("ERR Invalid appointment"));
    let offered = args.get(1).map(parse).transpose()?;
    let sentinel = &mut call.server.sentinel;
    let answer = sentinel.exchange_appointments(call.now, args.at(0), offered);
    let answer = answer.ok_or(NO_SUCH_MASTER)?;
    match sentinel.save_outcome(answer.ticket) {
        Some(saved) => write_appointment(&mut call.reply, &answer, saved),
        None => {
            *call.held = Some(Held::Appointment {
                until: call.now + MAX_VOTE_DELAY,
                answer,
            })
        }
    }
    Ok(())
}

fn address(host: &[u8], port: i64) -> Result<Address, Failure> {
    let host = str::from_utf8(host)
        .ok()
        .filter(|host| is_valid_host(host))
        .ok_or(INVALID_HOST)?;
    let port = u16::try_from(port).map_err(|_| Failure::fixed("ERR Invalid port number."))?;
    Ok(Address::new(host, port))
}

pub(super) fn monitor(call: &mut Call, args: Args) -> Outcome {
    let quorum = parse_integer(args.at(3)).filter(|&quorum| quorum <= i32::MAX.into());
    let quorum = quorum.ok_or(Failure::fixed("ERR Invalid quorum"))?;
    let port = parse_integer(args.at(2)).ok_or(INVALID_PORT)?;
    let Ok(quorum @ 1..) = u32::try_from(quorum) else {
        return Err(Failure::fixed("ERR Quorum must be 1 or greater."));
    };
    let monitored =
        call.server
            .sentinel
            .monitor(call.now, args.at(0), address(args.at(1), port)?, quorum);
    call.ok_once_saved(monitored.map_err(|error| match error {
        MonitorError::InvalidHost => INVALID_HOST,
        MonitorError::InvalidName(reason) => {
            Failure::err(format_args!("Invalid master name: {reason}."))
        }
        MonitorError::DuplicateName => Failure::fixed("ERR Duplicate master name."),
        MonitorError::TooManyMasters => Failure::err(format_args!(
            "At most {MAX_MASTERS} masters can be monitored."
        )),
    })?);
    Ok(())
}

pub(super) fn remove(call: &mut Call, args: Args) -> Outcome {
    let ticket = call
        .server
        .sentinel
        .remove(call.now, args.at(0))
        .map_err(|_| NO_SUCH_MASTER)?;
    call.ok_once_saved(ticket);
    Ok(())
}

pub(super) fn reset(call: &mut Call, args: Args) -> Outcome {
    let pattern = pattern(args.at(0))?;
    let (count, ticket) = call
        .server
        .sentinel
        .reset(call.now, |name| glob::matches(pattern, name.as_bytes()));
    *call.held = Some(Held::Change {
        ticket,
        count: Some(count),
    });
    Ok(())
}

pub(super) fn flush(call: &mut Call, _: Args) -> Outcome {
    let ticket = call.server.sentinel.request_save();
    call.ok_once_saved(ticket);
    Ok(())
}

pub(super) fn failover(call: &mut Call, args: Args) -> Outcome {
    let never_answered = named(call.server, args.at(0))?
        .server(call.now)
        .info
        .is_none();
    let request = failover_request(call, args.skip(1))?;
    call.server
        .sentinel
        .failover(call.now, args.at(0), &request)
        .map_err(|error| match error {
            FailoverError::NoSuchMaster => NO_SUCH_MASTER,
            FailoverError::InProgress => Failure::fixed("INPROG Failover already in progress"),
            FailoverError::NoGoodReplica if request.coordinated && never_answered => NO_GOOD_MASTER,
            FailoverError::NoGoodReplica => {
                Failure::fixed("NOGOODSLAVE No suitable replica to promote")
            }
            FailoverError::CannotHandOver => NO_GOOD_MASTER,
            FailoverError::Held(why) => Failure::new(format!("NOGOODSLAVE A confirmed write could be lost: {why}")),
            FailoverError::UnknownReplica => {
                Failure::fixed("NOGOODSLAVE That address is not a known replica of this master")
            }
            FailoverError::UnfitReplica(reason) => Failure::new(format!(
                "NOGOODSLAVE That replica cannot take over: {reason}"
            )),
            FailoverError::Paused => Failure::fixed(
                "ERR Failovers of this master are paused, so no Sentinel would vote. Use SENTINEL RESUME first.",
            ),
            FailoverError::CannotSave => Failure::fixed(
                "ERR No failover while the config file cannot be saved. Check server logs.",
            ),
        })?;
    call.ok()
}

fn failover_request(call: &Call, options: Args) -> Result<FailoverRequest, Failure> {
    let mut request = FailoverRequest::default();
    let mut rest = options;
    while !rest.is_empty() {
        if rest.is(0, "coordinated") && !request.coordinated {
            request.coordinated = true;
            rest = rest.skip(1);
        } else if rest.is(0, "to") && rest.len() >= 3 && request.to.is_none() {
            request.to = Some(address(
                rest.at(1),
                parse_integer(rest.at(2)).ok_or(INVALID_PORT)?,
            )?);
            rest = rest.skip(3);
        } else if options.len() == 1 {
            return Err(Failure::fixed("ERR Unknown failover option specified"));
        } else {
            return Err(call.wrong_arity());
        }
    }
    Ok(request)
}

pub(super) fn simulate_failure(call: &mut Call, args: Args) -> Outcome {
    const POINTS: [&str; 2] = ["crash-after-election", "crash-after-promotion"];
    let mut failures = SimulatedFailures::default();
    call.server.sentinel.simulate_failures(failures);
    for index in 0..args.len() {
        if args.is(index, POINTS[0]) {
            failures.after_election = true;
        } else if args.is(index, POINTS[1]) {
            failures.after_promotion = true;
        } else if args.is(index, "help") {
            call.reply.bulk_array(POINTS);
            return Ok(());
        } else {
            return Err(Failure::fixed("ERR Unknown failure simulation specified"));
        }
    }
    call.server.sentinel.simulate_failures(failures);
    call.ok()
}
