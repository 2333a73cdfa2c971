//! Commands that open, check and end a connection or the process.

use std::time::Duration;

use super::client;
use crate::acl::{DEFAULT_USER, Denial};
use crate::commands::call::shown;
use crate::commands::{Call, Failure, Outcome, REDIS_VERSION, VALKEY_VERSION};
use crate::config::LogLevel;
use crate::resp::{Args, Protocol, parse_integer};

const HTTP_WARNING_PERIOD: Duration = Duration::from_secs(60);

pub(in crate::commands) fn ping(call: &mut Call, args: Args) -> Outcome {
    match args.get(0) {
        _ if args.len() > 1 => return Err(call.wrong_arity()),
        _ if call.client.only_listens() => call.reply.bulk_array([b"pong", args.at(0)]),
        Some(message) => call.reply.bulk(message),
        None => call.reply.encoded(b"+PONG\r\n"),
    }
    Ok(())
}

pub(in crate::commands) fn auth(call: &mut Call, args: Args) -> Outcome {
    match args.len() {
        1 if call.server.acl.default_has_no_password() => Err(Failure::fixed(
            "ERR AUTH <password> called without any password configured for the default user. Are you sure your \
             configuration is correct?",
        )),
        1 => log_in(call, DEFAULT_USER.as_bytes(), args.at(0)),
        2 => log_in(call, args.at(0), args.at(1)),
        _ => Err(Failure::SYNTAX),
    }?;
    call.ok()
}

fn log_in(call: &mut Call, user: &[u8], password: &[u8]) -> Outcome {
    let Some(user) = call.server.acl.authenticate(user, password) else {
        let line = call.describe_client();
        let time = call.server.host.wall_clock();
        let denial = Denial::Auth(shown(call.request.at(0)).into_owned());
        let failure = Failure::new(denial.message(&call.client.user));
        call.server.acl.record(denial, user, line, time);
        return Err(failure);
    };
    call.client.user = user;
    call.client.authenticated = true;
    Ok(())
}

pub(in crate::commands) fn hello(call: &mut Call, args: Args) -> Outcome {
    let protocol = match args.get(0).map(parse_integer) {
        None => call.client.protocol,
        Some(Some(2)) => Protocol::Resp2,
        Some(Some(3)) => Protocol::Resp3,
        Some(Some(_)) => return Err(Failure::fixed("NOPROTO unsupported protocol version")),
        Some(None) => {
            return Err(Failure::fixed(
                "ERR Protocol version is not an integer or out of range",
            ));
        }
    };
    let mut credentials = None;
    let mut name = None;
    let mut rest = args.skip(1);
    while let Some(option) = rest.get(0) {
        if rest.is(0, "auth") && rest.len() >= 3 {
            credentials = Some((rest.at(1), rest.at(2)));
            rest = rest.skip(3);
        } else if rest.is(0, "setname") && rest.len() >= 2 {
            name = Some(client::label("Client names", rest.at(1))?);
            rest = rest.skip(2);
        } else {
            return Err(Failure::err(format_args!(
                "Syntax error in HELLO option '{}'",
                shown(option)
            )));
        }
    }
    if let Some((user, password)) = credentials {
        log_in(call, user, password)?;
    }
    if !call.client.authenticated {
        return Err(Failure::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH \
             <user> <pass> option can be used to authenticate the client and select the RESP protocol version at \
             the same time",
        ));
    }
    if let Some(name) = name {
        call.client.name = name;
    }
    call.client.protocol = protocol;
    call.reply.protocol = protocol;
    introduce(call);
    Ok(())
}

fn introduce(call: &mut Call) {
    let (server, version) = if call.server.settings.valkey {
        ("valkey", VALKEY_VERSION)
    } else {
        ("redis", REDIS_VERSION)
    };
    let reply = &mut call.reply;
    reply.map(6);
    reply.field("server", server);
    reply.field("version", version);
    reply.bulk("proto");
    reply.integer(reply.protocol.version());
    reply.bulk("id");
    reply.integer(call.client.id.0);
    reply.field("mode", "sentinel");
    reply.bulk("modules");
    reply.array(0);
}

pub(in crate::commands) fn quit(call: &mut Call, _: Args) -> Outcome {
    call.client.close_after_reply(call.now);
    call.ok()
}

/// A web page can make a browser send an HTTP request here, whose body would be read as inline commands.
pub(in crate::commands) fn refuse_http(call: &mut Call, _: Args) -> Outcome {
    call.client.close_after_reply(call.now);
    if call.now >= call.server.next_http_warning {
        call.server.next_http_warning = call.now + HTTP_WARNING_PERIOD;
        let peer = call.client.origin.peer();
        let text = format!(
            "Closing the connection from {peer}: it sent an HTTP request to the Sentinel port."
        );
        call.server.sentinel.log(LogLevel::Warning, text);
    }
    Ok(())
}

/// The options concern a data set or a cluster, which a Sentinel lacks. They are checked and have no effect.
pub(in crate::commands) fn shutdown(call: &mut Call, args: Args) -> Outcome {
    let count = |keyword| {
        (0..args.len())
            .filter(|&index| args.is(index, keyword))
            .count()
    };
    let counts @ [save, nosave, abort, failover, ..] = [
        "save", "nosave", "abort", "failover", "now", "force", "safe",
    ]
    .map(count);
    if counts.iter().sum::<usize>() < args.len()
        || (save > 0 && nosave > 0)
        || (1..args.len()).contains(&abort)
    {
        return Err(Failure::SYNTAX);
    }
    if abort > 0 {
        return Err(Failure::fixed("ERR No shutdown in progress."));
    }
    if failover > 0 {
        return Err(Failure::fixed(
            "ERR SHUTDOWN FAILOVER is only supported in cluster mode.",
        ));
    }
    call.server.shut_down();
    // The only reply is the end of the connection, and that must mean that the process is done.
    call.defer();
    Ok(())
}
