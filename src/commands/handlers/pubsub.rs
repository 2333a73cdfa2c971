//! `PUBLISH` and the four subscription commands.

use std::collections::BTreeSet;

use crate::commands::call::MAX_PATTERN_BYTES;
use crate::commands::clients::subscriptions::Kind;
use crate::commands::{Call, Failure, Outcome};
use crate::resp::Args;

/// Channels and patterns of one client.
pub(in crate::commands) const MAX_SUBSCRIPTIONS: usize = 1024;
/// Different channels among all clients, and likewise different patterns.
pub(in crate::commands) const MAX_SUBSCRIBED_NAMES: usize = 16 * 1024;

pub(in crate::commands) fn publish(call: &mut Call, args: Args) -> Outcome {
    if args.at(0) != b"__sentinel__:hello" {
        return Err(Failure::fixed(
            "ERR Only HELLO messages are accepted by Sentinel instances.",
        ));
    }
    call.server.sentinel.handle_hello(call.now, args.at(1));
    call.reply.integer(1);
    Ok(())
}

pub(in crate::commands) fn subscribe(call: &mut Call, args: Args) -> Outcome {
    join(call, args, Kind::Channel)
}

pub(in crate::commands) fn psubscribe(call: &mut Call, args: Args) -> Outcome {
    join(call, args, Kind::Pattern)
}

pub(in crate::commands) fn unsubscribe(call: &mut Call, args: Args) -> Outcome {
    leave(call, args, Kind::Channel)
}

pub(in crate::commands) fn punsubscribe(call: &mut Call, args: Args) -> Outcome {
    leave(call, args, Kind::Pattern)
}

fn join(call: &mut Call, names: Args, kind: Kind) -> Outcome {
    check_room(call, names, kind)?;
    for name in names.iter() {
        let shared = call.server.subscriptions.add(kind, name, call.client.id);
        call.client.subscriptions(kind).insert(shared);
        confirm(call, Some(name));
    }
    Ok(())
}

/// A request that would pass a limit subscribes to nothing.
fn check_room(call: &mut Call, names: Args, kind: Kind) -> Outcome {
    let own = call.client.subscriptions(kind);
    let new: BTreeSet<_> = names.iter().filter(|&name| !own.contains(name)).collect();
    let known = call.server.subscriptions.of(kind);
    let unheard_of = new
        .iter()
        .filter(|&&name| !known.contains_key(name))
        .count();
    let problem = if new.iter().any(|name| name.len() > MAX_PATTERN_BYTES) {
        format!("a channel or pattern may have at most {MAX_PATTERN_BYTES} bytes")
    } else if call.client.subscription_count() + new.len() > MAX_SUBSCRIPTIONS {
        format!("a client may have at most {MAX_SUBSCRIPTIONS} subscriptions")
    } else if known.len() + unheard_of > MAX_SUBSCRIBED_NAMES {
        format!(
            "all clients together may subscribe to at most {MAX_SUBSCRIBED_NAMES} different names"
        )
    } else {
        return Ok(());
    };
    Err(Failure::err(problem))
}

fn leave(call: &mut Call, names: Args, kind: Kind) -> Outcome {
    let leave_one = |call: &mut Call, name: &[u8]| {
        if call.client.subscriptions(kind).remove(name) {
            call.server.subscriptions.remove(kind, name, call.client.id);
        }
        confirm(call, Some(name));
    };
    if !names.is_empty() {
        names.iter().for_each(|name| leave_one(call, name));
    } else if call.client.subscriptions(kind).is_empty() {
        confirm(call, None);
    } else {
        call.client
            .subscriptions(kind)
            .clone()
            .iter()
            .for_each(|name| leave_one(call, name));
    }
    Ok(())
}

fn confirm(call: &mut Call, name: Option<&[u8]>) {
    call.reply.push(3);
    call.reply.bulk(call.entry.command.name);
    match name {
        Some(name) => call.reply.bulk(name),
        None => call.reply.null(),
    }
    call.reply.count(call.client.subscription_count());
}
