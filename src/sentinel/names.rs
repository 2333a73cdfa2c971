//! Host names: the last good addresses of each, and the endpoint that a link dials.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use super::context::Context;
use super::time::seconds;
use super::{Effect, Instant};
use crate::config::{Address, LogLevel, SentinelOptions};

/// How many names may be held before those that only outsiders mention are ignored.
const MAX_NAMES: usize = 16_384;
const MAX_ADDRESSES_PER_NAME: usize = 16;
/// The pause between look-ups of a name that does not resolve, or whose address does not answer.
const RETRY_PAUSE: Duration = seconds(1);
const FRESH_FOR: Duration = seconds(30);

#[derive(Default)]
pub(super) struct Names {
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
    fn addresses(&self, host: &str) -> &[IpAddr] {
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
        let is_recent = |entry: &Entry| entry.answered.is_some_and(|at| now - at < FRESH_FOR * 2);
        self.entries.retain(|host, entry| {
            entry.looking || is_recent(entry) || dialled.contains(host.as_str())
        });
    }
}

impl Context {
    fn look_up(&mut self, host: &str, unless_newer_than: Duration) {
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
            self.look_up(host, if resolved { FRESH_FOR } else { RETRY_PAUSE });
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

/// An address as it was given, and the IP address at which it was last reached.
/// It is cheap to clone.
#[derive(Clone, Debug)]
pub(super) struct Endpoint {
    given: Rc<Address>,
    is_name: bool,
    ip: Option<(IpAddr, Rc<str>)>,
}

impl Endpoint {
    pub fn new(given: Address, names: &Names) -> Self {
        let ip = names
            .ips_of(&given.host)
            .next()
            .map(|ip| (ip, ip.to_string().into()));
        Self {
            is_name: given.host.parse::<IpAddr>().is_err(),
            given: Rc::new(given),
            ip,
        }
    }

    pub fn given(&self) -> &Address {
        &self.given
    }

    pub fn port(&self) -> u16 {
        self.given.port
    }

    pub fn ip(&self) -> Option<IpAddr> {
        self.ip.as_ref().map(|&(ip, _)| ip)
    }

    pub fn name(&self) -> Option<&str> {
        self.is_name.then_some(&self.given.host)
    }

    /// The host as clients, peers and servers are told it.
    pub fn announced(&self, options: &SentinelOptions) -> &str {
        match &self.ip {
            Some((_, text)) if !(self.is_name && options.announce_hostnames) => text,
            _ => &self.given.host,
        }
    }

    pub fn announced_address(&self, options: &SentinelOptions) -> Address {
        Address::new(self.announced(options), self.port())
    }

    /// The address to save. A file with a host name loads only while `resolve-hostnames` is on.
    pub fn saved_address(&self, options: &SentinelOptions) -> Address {
        match &self.ip {
            Some((_, text)) if !options.resolve_hostnames => Address::new(&**text, self.port()),
            _ => self.announced_address(options),
        }
    }

    pub fn is(&self, host: &str, port: u16, names: &Names) -> bool {
        let is_ours = |ip| {
            self.ip() == Some(ip) || self.is_name && names.addresses(&self.given.host).contains(&ip)
        };
        let given = &self.given.host;
        port == self.port()
            && (host == given
                || host.eq_ignore_ascii_case(given)
                || names.ips_of(host).any(is_ours))
    }

    /// Whether both were last reached at one IP address and port.
    pub fn leads_where(&self, other: &Self) -> bool {
        self.port() == other.port() && self.ip().is_some() && self.ip() == other.ip()
    }

    /// Has the name looked up unless that was done within `age`. True if it no longer leads where it did.
    pub fn has_moved(&self, cx: &mut Context, age: Duration) -> bool {
        let Some((name, ip)) = self.name().zip(self.ip()) else {
            return false;
        };
        cx.look_up(name, age.clamp(RETRY_PAUSE, FRESH_FOR));
        let addresses = cx.names.addresses(name);
        !addresses.is_empty() && !addresses.contains(&ip)
    }

    pub fn is_at(&self, address: &Address, names: &Names) -> bool {
        self.is(&address.host, address.port, names)
    }

    /// Where to connect. Each failure moves on to the next address of a name, and has it looked up again.
    pub fn pick(&mut self, cx: &mut Context, failures: u32) -> Option<SocketAddr> {
        if self.is_name {
            if failures > 0 || self.ip.is_none() {
                cx.look_up(&self.given.host, RETRY_PAUSE);
            }
            let addresses = cx.names.addresses(&self.given.host);
            let first = *addresses.first()?;
            let current = addresses.iter().position(|&ip| Some(ip) == self.ip());
            let next = addresses[(current.unwrap_or(0) + failures as usize) % addresses.len()];
            if current.is_none() {
                self.settle_on(cx, first);
            }
            return Some(SocketAddr::new(next, self.port()));
        }
        self.ip().map(|ip| SocketAddr::new(ip, self.port()))
    }

    pub fn settle_on(&mut self, cx: &mut Context, ip: IpAddr) {
        if self.ip() != Some(ip) {
            self.ip = Some((ip, ip.to_string().into()));
            if !(cx.options.announce_hostnames && cx.options.resolve_hostnames) {
                cx.saving.request();
            }
        }
    }
}
