//! `CLIENT TRACKING` and its companions. Libraries turn it on for every connection, so the settings are checked and
//! kept, although a Sentinel has no keys to track.

use std::collections::BTreeSet;

use super::{MAX_LABEL_BYTES, on_or_off};
use crate::commands::call::{integer, shown, yes_or_no};
use crate::commands::{Call, Client, ClientId, Failure, Outcome};
use crate::resp::Args;

pub(in crate::commands) const MAX_PREFIXES: usize = 64;

#[derive(Default)]
pub struct Tracking {
    pub broadcast: bool,
    pub prefixes: BTreeSet<Vec<u8>>,
    redirect: Option<ClientId>,
    opt_in: bool,
    opt_out: bool,
    no_loop: bool,
    /// `CLIENT CACHING` was given, and only `CLIENT` commands since.
    pub caching: bool,
}

pub(super) fn tracking(call: &mut Call, args: Args) -> Outcome {
    let (mut new, prefixes) = read_options(call, args.skip(1))?;
    if !on_or_off(args.at(0))? {
        call.client.tracking = None;
        return call.ok();
    }
    let old = call.client.tracking.as_deref();
    if let Some(conflict) = conflict(old, &new, !prefixes.is_empty()) {
        return Err(Failure::err(conflict));
    }
    new.prefixes = old.map(|old| old.prefixes.clone()).unwrap_or_default();
    check_prefixes(&new.prefixes, &prefixes)?;
    if new.broadcast && prefixes.is_empty() {
        new.prefixes.insert(Vec::new());
    }
    new.prefixes.extend(prefixes.into_iter().map(Vec::from));
    call.client.tracking = Some(Box::new(new));
    call.ok()
}

fn read_options<'a>(call: &Call, options: Args<'a>) -> Result<(Tracking, Vec<&'a [u8]>), Failure> {
    let mut tracking = Tracking::default();
    let mut prefixes = Vec::new();
    let mut words = options.iter();
    while let Some(option) = words.next() {
        match &*shown(option).to_ascii_lowercase() {
            "bcast" => tracking.broadcast = true,
            "optin" => tracking.opt_in = true,
            "optout" => tracking.opt_out = true,
            "noloop" => tracking.no_loop = true,
            "prefix" => prefixes.push(words.next().ok_or(Failure::SYNTAX)?),
            "redirect" => {
                let word = words.next().ok_or(Failure::SYNTAX)?;
                if tracking.redirect.is_some() {
                    return Err(Failure::fixed(
                        "ERR A client can only redirect to a single other client",
                    ));
                }
                let id = ClientId(integer(word)?);
                if id != call.client.id && !call.server.clients.contains_key(&id) {
                    return Err(Failure::fixed(
                        "ERR The client ID you want redirect to does not exist",
                    ));
                }
                tracking.redirect = Some(id);
            }
            _ => return Err(Failure::SYNTAX),
        }
    }
    Ok((tracking, prefixes))
}

fn conflict(old: Option<&Tracking>, new: &Tracking, has_prefixes: bool) -> Option<String> {
    let switch = |what| {
        format!(
            "You can't switch {what} before disabling tracking for this client, and then re-enabling it with a \
             different mode."
        )
    };
    if has_prefixes && !new.broadcast {
        Some("PREFIX option requires BCAST mode to be enabled".into())
    } else if old.is_some_and(|old| old.broadcast != new.broadcast) {
        Some(switch("BCAST mode on/off"))
    } else if new.broadcast && (new.opt_in || new.opt_out) {
        Some("OPTIN and OPTOUT are not compatible with BCAST".into())
    } else if new.opt_in && new.opt_out {
        Some("You can't specify both OPTIN mode and OPTOUT mode".into())
    } else if old.is_some_and(|old| (old.opt_in && new.opt_out) || (old.opt_out && new.opt_in)) {
        Some(switch("OPTIN/OPTOUT mode"))
    } else {
        None
    }
}

fn check_prefixes(existing: &BTreeSet<Vec<u8>>, new: &[&[u8]]) -> Outcome {
    if existing.len() + new.len() > MAX_PREFIXES
        || new.iter().any(|prefix| prefix.len() > MAX_LABEL_BYTES)
    {
        return Err(Failure::err(format_args!(
            "a client may track at most {MAX_PREFIXES} prefixes, of at most {MAX_LABEL_BYTES} bytes each"
        )));
    }
    for (index, prefix) in new.iter().enumerate() {
        let earlier = existing
            .iter()
            .map(|other| ("an existing", other.as_slice()));
        let later = new[index + 1..]
            .iter()
            .map(|&other| ("another provided", other));
        let mut others = earlier.chain(later);
        if let Some((which, other)) =
            others.find(|(_, other)| other.starts_with(prefix) || prefix.starts_with(other))
        {
            return Err(Failure::err(format_args!(
                "Prefix '{}' overlaps with {which} prefix '{}'. Prefixes for a single client must not overlap.",
                shown(prefix),
                shown(other)
            )));
        }
    }
    Ok(())
}

pub(super) fn caching(call: &mut Call, args: Args) -> Outcome {
    let tracking = call.client.tracking.as_mut().ok_or(Failure::fixed(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
    ))?;
    let (allowed, answer, mode) = match yes_or_no(args.at(0)).ok_or(Failure::SYNTAX)? {
        true => (tracking.opt_in, "YES", "OPTIN"),
        false => (tracking.opt_out, "NO", "OPTOUT"),
    };
    if !allowed {
        return Err(Failure::err(format_args!(
            "CLIENT CACHING {answer} is only valid when tracking is enabled in {mode} mode."
        )));
    }
    tracking.caching = true;
    call.ok()
}

/// -1 without tracking, and 0 without redirection.
pub(super) fn redirect_of(client: &Client) -> i64 {
    client
        .tracking
        .as_ref()
        .map_or(-1, |tracking| tracking.redirect.map_or(0, |id| id.0))
}

pub(super) fn redirection(call: &mut Call, _: Args) -> Outcome {
    call.reply.integer(redirect_of(call.client));
    Ok(())
}

pub(super) fn info(call: &mut Call, _: Args) -> Outcome {
    let off = Tracking::default();
    let tracking = call.client.tracking.as_deref().unwrap_or(&off);
    let flags = [
        (
            true,
            if call.client.tracking.is_some() {
                "on"
            } else {
                "off"
            },
        ),
        (tracking.broadcast, "bcast"),
        (tracking.opt_in, "optin"),
        (tracking.opt_in && tracking.caching, "caching-yes"),
        (tracking.opt_out, "optout"),
        (tracking.opt_out && tracking.caching, "caching-no"),
        (tracking.no_loop, "noloop"),
    ];
    let flags = flags.iter().filter(|(set, _)| *set);
    call.reply.map(3);
    call.reply.bulk("flags");
    call.reply.set(flags.clone().count());
    flags.for_each(|(_, name)| call.reply.bulk(name));
    call.reply.bulk("redirect");
    call.reply.integer(redirect_of(call.client));
    call.reply.bulk("prefixes");
    call.reply.bulk_array(&tracking.prefixes);
    Ok(())
}
