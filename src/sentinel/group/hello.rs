//! Hellos: how Sentinels find each other, and how the newest choice of master spreads.

use super::server::HELLO_CHANNEL;
use crate::config::{Address, Epoch, RunId};
use crate::sentinel::context::Context;
use crate::sentinel::link::{Channel, Endpoint, Request, host_and_port};

const MAX_OWN_ADDRESSES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hello<'a> {
    pub host: &'a str,
    pub port: u16,
    pub id: RunId,
    pub current_epoch: Epoch,
    pub master_name: &'a str,
    pub master_host: &'a str,
    pub master_port: u16,
    pub config_epoch: Epoch,
}

impl<'a> Hello<'a> {
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        let mut fields = payload.split(|&byte| byte == b',');
        let (host, port) = host_and_port(fields.next()?, fields.next()?)?;
        let id = RunId::parse(fields.next()?)?;
        let current_epoch = Epoch::parse(fields.next()?)?;
        let master_name = std::str::from_utf8(fields.next()?).ok()?;
        let (master_host, master_port) = host_and_port(fields.next()?, fields.next()?)?;
        let config_epoch = Epoch::parse(fields.next()?)?;
        let hello = Self {
            host,
            port,
            id,
            current_epoch,
            master_name,
            master_host,
            master_port,
            config_epoch,
        };
        fields.next().is_none().then_some(hello)
    }

    pub fn sender(&self) -> Address {
        Address::new(self.host, self.port)
    }

    pub fn master(&self) -> Address {
        Address::new(self.master_host, self.master_port)
    }
}

/// A master's half of a hello.
pub struct Announcement<'a> {
    pub name: &'a str,
    pub host: &'a str,
    pub port: u16,
    pub config_epoch: Epoch,
}

impl<'a> Announcement<'a> {
    pub fn new(cx: &Context, name: &'a str, master: &'a Endpoint, config_epoch: Epoch) -> Self {
        Self {
            name,
            host: master.announced(&cx.options),
            port: master.port(),
            config_epoch,
        }
    }

    pub fn publish(&self, cx: &mut Context, channel: &mut Channel, command: &[u8]) {
        let Some(open) = channel.open() else { return };
        let host = cx
            .options
            .announce_ip
            .clone()
            .unwrap_or_else(|| open.local_ip.to_canonical().to_string());
        let port = cx.options.announce_port.unwrap_or(cx.environment.port);
        let hello = format!(
            "{host},{port},{},{},{},{},{},{}",
            cx.id, cx.epoch, self.name, self.host, self.port, self.config_epoch
        );
        channel.send(
            cx,
            Request::Hello,
            &[command, HELLO_CHANNEL, hello.as_bytes()],
        );
        if !cx.has_announced(&host, port) {
            cx.own_addresses.truncate(MAX_OWN_ADDRESSES - 1);
            cx.own_addresses.insert(0, Address::new(host, port));
        }
    }
}
