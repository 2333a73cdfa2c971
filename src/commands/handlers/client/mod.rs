//! `CLIENT`.

mod filter;
mod listing;
mod tracking;

use std::time::Duration;

pub(in crate::commands) use listing::describe;
pub(in crate::commands) use tracking::Tracking;

use crate::commands::call::{choose, integer, shown};
use crate::commands::clients::Replies;
use crate::commands::server::Pause;
use crate::commands::table::CONNECTION;
use crate::commands::{Call, Command, Failure, Handler, Outcome};
use crate::resp::{Args, parse_integer};

/// The longest client name, library name, library version or tracking prefix.
pub(in crate::commands) const MAX_LABEL_BYTES: usize = 1024;
const VARIES: &[&str] = &["nondeterministic_output"];

const fn own(name: &'static str, arity: i8, handler: Handler) -> Command {
    Command::new(name, arity, handler).categories(CONNECTION)
}

const fn admin(name: &'static str, arity: i8, handler: Handler) -> Command {
    Command::new(name, arity, handler)
        .admin()
        .categories(&["admin", "slow", "dangerous", "connection"])
        .slow_turn()
}

pub(in crate::commands) const SUBCOMMANDS: &[Command] = &[
    own("setname", 3, set_name).help("<name>", "Name this connection. An empty name removes it."),
    own("setinfo", 4, set_info)
        .flags(&["noscript", "loading", "stale", "allow_busy"])
        .tips(&["request_policy:all_nodes", "response_policy:all_succeeded"])
        .help("LIB-NAME|LIB-VER <value>", "Record which library this connection uses."),
    own("getname", 2, get_name).help("", "Give this connection's name."),
    own("id", 2, id).help("", "Give this connection's number."),
    own("info", 2, listing::info).tips(VARIES).help("", "Describe this connection."),
    own("reply", 3, reply).help("ON|OFF|SKIP", "Turn replies on or off, or drop the next one."),
    own("tracking", -3, tracking::tracking).help(
        "ON|OFF [REDIRECT <id>] [BCAST] [PREFIX <prefix> ...] [OPTIN] [OPTOUT] [NOLOOP]",
        "Set up client-side caching. With no keys here, nothing is ever invalidated.",
    ),
    own("caching", 3, tracking::caching).help("YES|NO", "Opt the next command in to tracking, or out of it."),
    own("getredir", 2, tracking::redirection).help("", "Give the number of the client that gets our invalidations."),
    own("trackinginfo", 2, tracking::info).help("", "Give this connection's tracking settings."),
    admin("list", -2, listing::list).tips(VARIES).help("[<filter> <value> ...]", "Describe the clients. Filters are as for KILL."),
    admin("kill", -3, listing::kill).help(
        "<ip:port>|<filter> [<value> ...]",
        "Close clients, by ID, TYPE, ADDR, LADDR, IP, USER, NAME, LIB-NAME, LIB-VER, FLAGS, CAPA or DB, by any of \
         these after NOT-, or by MAXAGE, IDLE and SKIPME.",
    ),
    admin("pause", -3, pause).help("<milliseconds> [WRITE|ALL]", "Hold back all requests, or only PUBLISH."),
    admin("unpause", 2, unpause).help("", "End a pause."),
    admin("unblock", -3, unblock).help("<id> [TIMEOUT|ERROR]", "Reply 0, as no command here blocks."),
    admin("no-evict", 3, no_evict).help("ON|OFF", "Exempt this connection from maxmemory-clients."),
    Command::HELP.categories(CONNECTION),
];

/// Accepts text that can stand as one word in `CLIENT LIST`. `what` names it in the error.
pub(in crate::commands) fn label(what: &str, word: &[u8]) -> Result<Box<str>, Failure> {
    if !word.iter().all(u8::is_ascii_graphic) {
        Err(Failure::err(format_args!(
            "{what} cannot contain spaces, newlines or special characters."
        )))
    } else if word.len() > MAX_LABEL_BYTES {
        Err(Failure::err(format_args!(
            "{what} cannot be longer than {MAX_LABEL_BYTES} bytes."
        )))
    } else {
        Ok(String::from_utf8_lossy(word).into())
    }
}

fn on_or_off(word: &[u8]) -> Result<bool, Failure> {
    choose(word, &[("on", true), ("off", false)]).ok_or(Failure::SYNTAX)
}

fn set_name(call: &mut Call, args: Args) -> Outcome {
    call.client.name = label("Client names", args.at(0))?;
    call.ok()
}

fn set_info(call: &mut Call, args: Args) -> Outcome {
    let option = shown(args.at(0));
    let field = if args.is(0, "lib-name") {
        &mut call.client.library
    } else if args.is(0, "lib-ver") {
        &mut call.client.library_version
    } else {
        return Err(Failure::err(format_args!("Unrecognized option '{option}'")));
    };
    *field = label(&option, args.at(1))?;
    call.ok()
}

fn get_name(call: &mut Call, _: Args) -> Outcome {
    match &*call.client.name {
        "" => call.reply.null(),
        name => call.reply.bulk(name),
    }
    Ok(())
}

fn id(call: &mut Call, _: Args) -> Outcome {
    call.reply.integer(call.client.id.0);
    Ok(())
}

fn reply(call: &mut Call, args: Args) -> Outcome {
    let skip = if call.client.replies == Replies::Off {
        Replies::Off
    } else {
        Replies::SkipNext
    };
    let modes = [("on", Replies::On), ("off", Replies::Off), ("skip", skip)];
    call.client.replies = choose(args.at(0), &modes).ok_or(Failure::SYNTAX)?;
    call.ok()
}

fn pause(call: &mut Call, args: Args) -> Outcome {
    let all = choose(
        args.get(1).unwrap_or(b"all"),
        &[("all", true), ("write", false)],
    )
    .ok_or(Failure::fixed("ERR CLIENT PAUSE mode must be WRITE or ALL"))?;
    let millis = parse_integer(args.at(0)).ok_or(Failure::fixed(
        "ERR timeout is not an integer or out of range",
    ))?;
    let millis = u64::try_from(millis).map_err(|_| Failure::fixed("ERR timeout is negative"))?;
    let mut pause = Pause {
        until: call.now + Duration::from_millis(millis),
        all,
    };
    if let Some(running) = call.server.pause.filter(|running| call.now < running.until) {
        pause = Pause {
            until: pause.until.max(running.until),
            all: all || running.all,
        };
    }
    // Those who wait check again, since the pause that stopped them may just have ended.
    call.server.end_pause();
    call.server.pause = Some(pause);
    call.ok()
}

fn unpause(call: &mut Call, _: Args) -> Outcome {
    call.server.end_pause();
    call.ok()
}

fn unblock(call: &mut Call, args: Args) -> Outcome {
    if args.len() >= 2 && !args.is(1, "timeout") && !args.is(1, "error") {
        return Err(Failure::fixed(
            "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR",
        ));
    }
    integer(args.at(0))?;
    call.reply.integer(0);
    Ok(())
}

fn no_evict(call: &mut Call, args: Args) -> Outcome {
    call.client.no_evict = on_or_off(args.at(0))?;
    call.ok()
}
