//! Where a link dials.

use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use crate::config::{Address, SentinelOptions};
use crate::sentinel::context::{Context, LOOKUP_PAUSE, NAME_LIFE, Names};

/// An address as it was given, and the IP address at which it was last reached.
/// It is cheap to clone.
#[derive(Clone, Debug)]
pub struct Endpoint {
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
        port == self.port()
            && (host.eq_ignore_ascii_case(&self.given.host) || names.ips_of(host).any(is_ours))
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
        cx.look_up(name, age.clamp(LOOKUP_PAUSE, NAME_LIFE));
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
                cx.look_up(&self.given.host, LOOKUP_PAUSE);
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
