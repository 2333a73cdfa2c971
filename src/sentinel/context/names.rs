//! Host names: the last good addresses of each.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use super::Context;
use super::effect::Effect;
use super::time::{Instant, seconds};
use crate::config::LogLevel;

/// How many names may be held before those that only outsiders mention are ignored.
const MAX_NAMES: usize = 16_384;
const MAX_ADDRESSES_PER_NAME: usize = 16;
/// The pause between look-ups of a name that does not resolve, or whose address does not answer.
pub const LOOKUP_PAUSE: Duration = seconds(1);
pub const NAME_LIFE: Duration = seconds(30);

#[derive(Default)]
pub struct Names {
    entries: BTreeMap<String, Entry>,
}

#[derive(Default)]
struct Entry {
    addresses: Vec<IpAddr>,
    looking: bool,
    answered: Option<Instant>,
    failing: bool,
}

impl Names {
    pub fn addresses(&self, host: &str) -> &[IpAddr] {
        self.entries.get(host).map_or(&[], |entry| &entry.addresses)
    }

    /// The IP addresses that a host stands for, as far as they are known.
    pub fn ips_of(&self, host: &str) -> impl Iterator<Item = IpAddr> + use<'_> {
        host.parse()
            .ok()
            .into_iter()
            .chain(self.addresses(host).iter().copied())
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Drops the names that no link dials and that nobody has mentioned for a while.
    pub fn keep_only(&mut self, dialled: &BTreeSet<&str>, now: Instant) {
        let is_recent = |entry: &Entry| entry.answered.is_some_and(|at| now - at < NAME_LIFE * 2);
        self.entries.retain(|host, entry| {
            entry.looking || is_recent(entry) || dialled.contains(host.as_str())
        });
    }
}

impl Context {
    pub fn look_up(&mut self, host: &str, unless_newer_than: Duration) {
        let entry = self.names.entries.entry(host.to_owned()).or_default();
        if !entry.looking
            && entry
                .answered
                .is_none_or(|at| self.now - at >= unless_newer_than)
        {
            entry.looking = true;
            self.effects.push_back(Effect::Resolve {
                host: host.to_owned(),
            });
        }
    }

    /// Whether a host that an outsider mentioned can be compared with those we know. A look-up makes it so in time.
    pub fn can_place(&mut self, host: &str) -> bool {
        if host.parse::<IpAddr>().is_ok() {
            return true;
        }
        if !self.options.resolve_hostnames {
            self.complain(
                "host names",
                format_args!("Ignoring the host name {host}: resolve-hostnames is off."),
            );
            return false;
        }
        let resolved = !self.names.addresses(host).is_empty();
        if resolved || self.names.entries.len() < MAX_NAMES {
            self.look_up(host, if resolved { NAME_LIFE } else { LOOKUP_PAUSE });
        }
        resolved
    }

    /// True if the addresses of the name have changed. A failure keeps the last good ones.
    pub fn look_up_ended(&mut self, host: &str, result: Result<Vec<IpAddr>, String>) -> bool {
        let Some(entry) = self.names.entries.get_mut(host) else {
            return false;
        };
        entry.looking = false;
        entry.answered = Some(self.now);
        match result {
            Ok(mut addresses) if !addresses.is_empty() => {
                addresses.truncate(MAX_ADDRESSES_PER_NAME);
                entry.failing = false;
                let changed =
                    addresses.iter().collect::<BTreeSet<_>>() != entry.addresses.iter().collect();
                entry.addresses = addresses;
                changed
            }
            failure => {
                if !std::mem::replace(&mut entry.failing, true) {
                    let cause = failure.err().unwrap_or_else(|| "it has no address".into());
                    let meanwhile = if entry.addresses.is_empty() {
                        ""
                    } else {
                        ", and keeping its last address"
                    };
                    self.log(
                        LogLevel::Warning,
                        format!(
                            "Failed to resolve hostname '{host}': {cause}. Retrying{meanwhile}."
                        ),
                    );
                }
                false
            }
        }
    }
}
