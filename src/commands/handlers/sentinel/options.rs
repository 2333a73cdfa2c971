//! `SENTINEL CONFIG` and `SENTINEL DEBUG`: settings of the whole Sentinel. A request changes all that it names or none.

use std::time::Duration;

use super::records::millis;
use super::set::{password, period, text};
use crate::commands::call::{choose, pattern, shown, yes_or_no};
use crate::commands::{Call, Failure, Outcome, Task};
use crate::config::{LogLevel, Secret, SentinelOptions, is_valid_host};
use crate::glob;
use crate::resp::{Args, parse_integer};
use crate::sentinel::Periods;

struct Values {
    options: SentinelOptions,
    log_level: LogLevel,
}

struct Setting {
    name: &'static str,
    get: fn(&Values) -> Vec<u8>,
    /// `None` if the value is not valid.
    set: fn(&mut Values, &[u8]) -> Option<()>,
}

const SETTINGS: [Setting; 7] = [
    Setting {
        name: "resolve-hostnames",
        get: |values| switch(values.options.resolve_hostnames),
        set: |values, word| yes_or_no(word).map(|on| values.options.resolve_hostnames = on),
    },
    Setting {
        name: "announce-hostnames",
        get: |values| switch(values.options.announce_hostnames),
        set: |values, word| yes_or_no(word).map(|on| values.options.announce_hostnames = on),
    },
    Setting {
        name: "announce-ip",
        get: |values| {
            values
                .options
                .announce_ip
                .clone()
                .unwrap_or_default()
                .into()
        },
        set: |values, word| {
            let host = text(word).filter(|host| host.as_deref().is_none_or(is_valid_host));
            host.map(|host| values.options.announce_ip = host)
        },
    },
    Setting {
        name: "announce-port",
        get: |values| values.options.announce_port.unwrap_or(0).to_string().into(),
        set: |values, word| {
            let port = u16::try_from(parse_integer(word)?).ok();
            port.map(|port| values.options.announce_port = (port != 0).then_some(port))
        },
    },
    Setting {
        name: "sentinel-user",
        get: |values| values.options.peer_user.clone().unwrap_or_default().into(),
        set: |values, word| text(word).map(|user| values.options.peer_user = user),
    },
    Setting {
        name: "sentinel-pass",
        get: |values| {
            values
                .options
                .peer_password
                .as_ref()
                .map(Secret::expose)
                .unwrap_or_default()
                .into()
        },
        set: |values, word| {
            password(word)
                .ok()
                .map(|password| values.options.peer_password = password)
        },
    },
    Setting {
        name: "loglevel",
        get: |values| values.log_level.name().into(),
        set: |values, word| LogLevel::parse(word).map(|level| values.log_level = level),
    },
];

fn switch(on: bool) -> Vec<u8> {
    if on { "yes" } else { "no" }.into()
}

pub(super) fn config(call: &mut Call, args: Args) -> Outcome {
    let values = Values {
        options: call.server.sentinel.options().clone(),
        log_level: call.server.settings.log_level,
    };
    if args.is(0, "get") && args.len() >= 2 {
        get(call, &values, args.skip(1))
    } else if args.is(0, "set") && args.len() >= 3 {
        set(call, values, args.skip(1))
    } else {
        Err(Failure::fixed(
            "ERR Only SENTINEL CONFIG GET <option> / SET <option> <value> are supported.",
        ))
    }
}

fn get(call: &mut Call, values: &Values, patterns: Args) -> Outcome {
    let mut found: Vec<&Setting> = Vec::new();
    for word in patterns.iter() {
        let pattern = pattern(word)?;
        for setting in &SETTINGS {
            let is_new = found.iter().all(|known| known.name != setting.name);
            if is_new && glob::matches_ignoring_case(pattern, setting.name.as_bytes()) {
                found.push(setting);
            }
        }
    }
    call.reply.map(found.len());
    found
        .into_iter()
        .for_each(|setting| call.reply.field(setting.name, (setting.get)(values)));
    Ok(())
}

fn set(call: &mut Call, mut values: Values, mut rest: Args) -> Outcome {
    let mut seen = Vec::new();
    while let Some(name) = rest.get(0).map(shown) {
        let setting = SETTINGS.iter().find(|setting| rest.is(0, setting.name));
        let setting = setting.ok_or_else(|| {
            Failure::err(format_args!(
                "Invalid argument '{name}' to SENTINEL CONFIG SET"
            ))
        })?;
        if seen.contains(&setting.name) {
            return Err(Failure::err(format_args!(
                "Duplicate argument '{name}' to SENTINEL CONFIG SET"
            )));
        }
        seen.push(setting.name);
        let value = rest
            .get(1)
            .ok_or_else(|| Failure::err(format_args!("Missing argument '{name}' value")))?;
        (setting.set)(&mut values, value).ok_or_else(|| {
            Failure::err(format_args!(
                "Invalid value '{}' to SENTINEL CONFIG SET '{name}'",
                shown(value)
            ))
        })?;
        rest = rest.skip(2);
    }
    if values.log_level != call.server.settings.log_level {
        call.server.settings.log_level = values.log_level;
        call.server
            .tasks
            .push_back(Task::SetLogLevel(values.log_level));
    }
    let ticket = call.server.sentinel.set_options(call.now, values.options);
    call.ok_once_saved(ticket);
    Ok(())
}

type Period = fn(&mut Periods) -> &mut Duration;

const PERIODS: [(&str, Period); 13] = [
    ("INFO-PERIOD", |periods| &mut periods.info),
    ("PING-PERIOD", |periods| &mut periods.ping),
    ("ASK-PERIOD", |periods| &mut periods.ask),
    ("PUBLISH-PERIOD", |periods| &mut periods.hello),
    ("DEFAULT-DOWN-AFTER", |periods| {
        &mut periods.default_down_after
    }),
    ("DEFAULT-FAILOVER-TIMEOUT", |periods| {
        &mut periods.default_failover_timeout
    }),
    ("TILT-TRIGGER", |periods| &mut periods.tilt_trigger),
    ("TILT-PERIOD", |periods| &mut periods.tilt),
    ("SLAVE-RECONF-TIMEOUT", |periods| {
        &mut periods.repoint_timeout
    }),
    ("MIN-LINK-RECONNECT-PERIOD", |periods| {
        &mut periods.min_link_age
    }),
    ("ELECTION-TIMEOUT", |periods| &mut periods.election_timeout),
    ("SCRIPT-MAX-RUNTIME", |periods| {
        &mut periods.script_max_runtime
    }),
    ("SCRIPT-RETRY-DELAY", |periods| {
        &mut periods.script_retry_delay
    }),
];

pub(super) fn debug(call: &mut Call, mut rest: Args) -> Outcome {
    let mut periods = *call.server.sentinel.periods();
    if rest.is_empty() {
        call.reply.map(PERIODS.len());
        PERIODS
            .into_iter()
            .for_each(|(name, field)| call.reply.number_field(name, millis(*field(&mut periods))));
        return Ok(());
    }
    while let Some(word) = rest.get(0) {
        let name = shown(word);
        let field = choose(word, &PERIODS)
            .or_else(|| rest.is(0, "replica-reconf-timeout").then_some(PERIODS[8].1));
        let Some((field, value)) = field.zip(rest.get(1)) else {
            return Err(Failure::err(format_args!(
                "Unknown option or number of arguments for SENTINEL DEBUG '{name}'"
            )));
        };
        *field(&mut periods) = period(value, 1).ok_or_else(|| {
            Failure::err(format_args!(
                "Invalid argument '{}' for SENTINEL DEBUG '{name}'",
                shown(value)
            ))
        })?;
        rest = rest.skip(2);
    }
    call.server.sentinel.set_periods(call.now, periods);
    call.ok()
}
