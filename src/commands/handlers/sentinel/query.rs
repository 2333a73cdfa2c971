//! The subcommands that only read.

use std::collections::BTreeSet;

use super::named;
use super::records::{self, millis};
use crate::commands::{Call, Failure, Outcome};
use crate::resp::{Args, Reply};
use crate::sentinel::ServerView;

pub(super) fn address(call: &mut Call, args: Args) -> Outcome {
    match call.server.sentinel.master(args.at(0)) {
        Some(master) => {
            let (host, port) = master.named_address();
            call.reply
                .bulk_array([host, itoa::Buffer::new().format(port)]);
        }
        None => call.reply.null_array(),
    }
    Ok(())
}

pub(super) fn masters(call: &mut Call, _: Args) -> Outcome {
    let masters = call.server.sentinel.masters();
    call.reply.array(masters.len());
    masters.for_each(|master| records::master(&mut call.reply, master, call.now));
    Ok(())
}

pub(super) fn master(call: &mut Call, args: Args) -> Outcome {
    records::master(&mut call.reply, named(call.server, args.at(0))?, call.now);
    Ok(())
}

pub(super) fn replicas(call: &mut Call, args: Args) -> Outcome {
    let master = named(call.server, args.at(0))?;
    let announced = || {
        master
            .replicas(call.now)
            .filter(|replica| replica.announced)
    };
    call.reply.array(announced().count());
    announced().for_each(|replica| records::replica(&mut call.reply, &replica));
    Ok(())
}

pub(super) fn peers(call: &mut Call, args: Args) -> Outcome {
    let master = named(call.server, args.at(0))?;
    call.reply.array(master.peer_count());
    master
        .peers(call.now)
        .for_each(|peer| records::peer(&mut call.reply, &peer));
    Ok(())
}

pub(super) fn id(call: &mut Call, _: Args) -> Outcome {
    call.reply.bulk(call.server.sentinel.id().as_bytes());
    Ok(())
}

pub(super) fn check_quorum(call: &mut Call, args: Args) -> Outcome {
    let master = named(call.server, args.at(0))?;
    let usable = master.usable_sentinels();
    let voters = master.peer_count() + 1;
    let goals = [
        (
            master.options().quorum as usize,
            "the specified quorum for this master",
        ),
        (voters / 2 + 1, "the majority and authorize a failover"),
    ];
    let missed = goals.iter().filter(|(needed, _)| usable < *needed);
    let missed: Vec<_> = missed
        .map(|(_, goal)| format!("Not enough available Sentinels to reach {goal}"))
        .collect();
    if !missed.is_empty() {
        return Err(Failure::new(format!(
            "NOQUORUM {usable} usable Sentinels. {}",
            missed.join(". ")
        )));
    }
    call.reply.status(format_args!(
        "OK {usable} usable Sentinels. Quorum and failover authorization can be reached"
    ));
    Ok(())
}

pub(super) fn info_cache(call: &mut Call, args: Args) -> Outcome {
    let names: BTreeSet<_> = args.iter().collect();
    let masters: Vec<_> = names
        .into_iter()
        .filter_map(|name| call.server.sentinel.master(name))
        .collect();
    call.reply.array(2 * masters.len());
    for master in masters {
        call.reply.bulk(master.name());
        call.reply.array(1 + master.replica_count());
        cached_info(&mut call.reply, &master.server(call.now));
        master
            .replicas(call.now)
            .for_each(|replica| cached_info(&mut call.reply, &replica.server));
    }
    Ok(())
}

fn cached_info(reply: &mut Reply, server: &ServerView) {
    reply.array(2);
    reply.integer(server.info.map_or(0, |(age, _)| millis(age)));
    match server.info {
        Some((_, transcript)) => reply.bulk(transcript.text()),
        None => reply.null(),
    }
}

pub(super) fn scripts(call: &mut Call, _: Args) -> Outcome {
    let scripts = call.server.sentinel.scripts(call.now);
    let reply = &mut call.reply;
    reply.array(scripts.len());
    for script in scripts {
        let (state, time) = if script.running {
            ("running", "run-time")
        } else {
            ("scheduled", "run-delay")
        };
        reply.map(5);
        reply.bulk("argv");
        reply.bulk_array(script.argv);
        reply.field("flags", state);
        reply.number_field("pid", script.pid);
        reply.number_field(time, millis(script.time));
        reply.number_field("retry-num", script.runs);
    }
    Ok(())
}
