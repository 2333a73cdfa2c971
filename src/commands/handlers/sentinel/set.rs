//! `SENTINEL SET`. It applies all of its options or none.

use std::num::NonZeroU32;
use std::time::Duration;

use super::{NO_SUCH_MASTER, named};
use crate::commands::call::{shown, yes_or_no};
use crate::commands::{Call, Failure, Outcome, Server};
use crate::config::{MasterOptions, Secret, unless_zero};
use crate::resp::{Args, parse_integer};

/// The longest password, user name, path or command name that an option takes.
pub(in crate::commands) const MAX_VALUE_BYTES: usize = 16 * 1024;
pub(in crate::commands) const MAX_RENAMED_COMMANDS: usize = 64;

pub(super) fn set(call: &mut Call, args: Args) -> Outcome {
    let mut options = named(call.server, args.at(0))?.options().clone();
    let mut changes = Vec::new();
    let mut rest = args.skip(1);
    while let Some(option) = rest.get(0) {
        let option = shown(option);
        let count = if rest.is(0, "rename-command") { 2 } else { 1 };
        if rest.len() <= count {
            return Err(unknown_option(&option));
        }
        let values = rest.skip(1);
        apply(call.server, &mut options, &option, values)?;
        let words: Vec<_> = values
            .iter()
            .take(count)
            .map(String::from_utf8_lossy)
            .collect();
        let value = if rest.is(0, "auth-pass") {
            "******".into()
        } else {
            words.join(" ")
        };
        changes.push(format!("{option} {value}"));
        rest = values.skip(count);
    }
    let ticket = call
        .server
        .sentinel
        .set_master_options(call.now, args.at(0), options, &changes);
    call.ok_once_saved(ticket.map_err(|_| NO_SUCH_MASTER)?);
    Ok(())
}

fn apply(server: &Server, options: &mut MasterOptions, option: &str, values: Args) -> Outcome {
    let value = values.at(0);
    let invalid = || invalid_value(option, value);
    let period = |least| period(value, least).ok_or_else(invalid);
    let count = || {
        parse_integer(value)
            .and_then(|count| i32::try_from(count).ok())
            .filter(|&count| count > 0)
    };
    let count = || count().map(i32::unsigned_abs).ok_or_else(invalid);
    let text = || text(value).ok_or_else(invalid);
    match &*option.to_ascii_lowercase() {
        "quorum" => options.quorum = count()?,
        "parallel-syncs" => options.parallel_syncs = count()?,
        "down-after-milliseconds" => options.down_after = period(1)?,
        "failover-timeout" => options.failover_timeout = period(1)?,
        "master-reboot-down-after-period" | "primary-reboot-down-after-period" => {
            options.reboot_down_after = period(0)?
        }
        "forget-after" => options.forget_after = unless_zero(period(0)?),
        "crash-down-after" => options.crash_down_after = unless_zero(period(0)?),
        "fence-after" => options.fence_after = unless_zero(period(0)?),
        "min-replicas-to-failover" if value == b"0" => options.min_replicas_to_failover = None,
        "min-replicas-to-failover" => options.min_replicas_to_failover = NonZeroU32::new(count()?),
        "restart-guard" => options.restart_guard = yes_or_no(value).ok_or_else(invalid)?,
        "auth-user" => options.auth_user = text()?,
        "auth-pass" => options.auth_password = password(value)?,
        "notification-script" => {
            options.notification_script = script(server, "Notification", text()?)?
        }
        "client-reconfig-script" => {
            options.client_reconfig_script = script(server, "Client reconfiguration", text()?)?
        }
        "rename-command" => rename(options, option, values)?,
        _ => return Err(unknown_option(option)),
    }
    Ok(())
}

fn unknown_option(option: &str) -> Failure {
    Failure::err(format_args!(
        "Unknown option or number of arguments for SENTINEL SET '{option}'"
    ))
}

fn invalid_value(option: &str, value: &[u8]) -> Failure {
    Failure::err(format_args!(
        "Invalid argument '{}' for SENTINEL SET '{option}'",
        shown(value)
    ))
}

pub(super) fn period(millis: &[u8], least: i64) -> Option<Duration> {
    let millis = parse_integer(millis).filter(|&millis| millis >= least)?;
    u64::try_from(millis).ok().map(Duration::from_millis)
}

/// `Some(None)` for the empty value, which unsets an option.
pub(super) fn text(value: &[u8]) -> Option<Option<String>> {
    let text = str::from_utf8(value)
        .ok()
        .filter(|text| text.len() <= MAX_VALUE_BYTES)?;
    Some((!text.is_empty()).then(|| text.to_owned()))
}

pub(super) fn password(value: &[u8]) -> Result<Option<Secret>, Failure> {
    if value.len() > MAX_VALUE_BYTES {
        return Err(Failure::err(format_args!(
            "A password may have at most {MAX_VALUE_BYTES} bytes"
        )));
    }
    Ok((!value.is_empty()).then(|| Secret::new(value)))
}

fn script(server: &Server, what: &str, path: Option<String>) -> Result<Option<String>, Failure> {
    if server.sentinel.options().deny_scripts_reconfig {
        return Err(Failure::fixed(
            "ERR Reconfiguration of scripts path is denied for security reasons. Check the deny-scripts-reconfig \
             configuration directive in your Sentinel configuration",
        ));
    }
    if path
        .as_ref()
        .is_some_and(|path| !server.host.is_executable(path))
    {
        return Err(Failure::err(format_args!(
            "{what} script seems non existing or non executable"
        )));
    }
    Ok(path)
}

fn rename(options: &mut MasterOptions, option: &str, names: Args) -> Outcome {
    let name = |index| {
        text(names.at(index))
            .flatten()
            .ok_or_else(|| invalid_value(option, names.at(index)))
    };
    let usual = name(0)?;
    let new = name(1)?;
    let renamed = &mut options.renamed_commands;
    renamed.retain(|known, _| !known.eq_ignore_ascii_case(&usual));
    if !usual.eq_ignore_ascii_case(&new) {
        renamed.insert(usual, new);
    }
    if renamed.len() > MAX_RENAMED_COMMANDS {
        return Err(Failure::err(format_args!(
            "At most {MAX_RENAMED_COMMANDS} commands can be renamed"
        )));
    }
    Ok(())
}
