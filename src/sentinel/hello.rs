//! Hellos: how Sentinels find each other, and how the newest choice of master spreads.

use std::fmt;

use super::channel::{Channel, Request};
use super::context::Context;
use super::history::{Outcome, Record};
use super::master::Master;
use super::masters::MasterId;
use super::names::Endpoint;
use super::peer::Peer;
use super::peer_links::PeerLinks;
use super::report::host_and_port;
use super::server::{HELLO_CHANNEL, ServerId};
use super::{Instant, SentinelState};
use crate::config::{Address, Epoch, LogLevel, RunId};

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
        let (id, current_epoch) = (RunId::parse(fields.next()?)?, Epoch::parse(fields.next()?)?);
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

    pub(super) fn sender(&self) -> Address {
        Address::new(self.host, self.port)
    }

    fn master(&self) -> Address {
        Address::new(self.master_host, self.master_port)
    }
}

impl fmt::Display for Hello<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            host,
            port,
            id,
            current_epoch,
            master_name,
            master_host,
            master_port,
            config_epoch,
        } = self;
        write!(
            f,
            "{host},{port},{id},{current_epoch},{master_name},{master_host},{master_port},{config_epoch}"
        )
    }
}

/// A master's half of a hello.
pub(super) struct Announcement<'a> {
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
        let hello = Hello {
            host: &host,
            port,
            id: cx.id,
            current_epoch: cx.epoch,
            master_name: self.name,
            master_host: self.host,
            master_port: self.port,
            config_epoch: self.config_epoch,
        };
        channel.send(
            cx,
            Request::Hello,
            &[command, HELLO_CHANNEL, hello.to_string().as_bytes()],
        );
        if !cx.has_announced(&host, port) {
            cx.own_addresses.truncate(MAX_OWN_ADDRESSES - 1);
            cx.own_addresses.insert(0, Address::new(host, port));
        }
    }
}

impl Context {
    pub fn has_announced(&self, host: &str, port: u16) -> bool {
        self.own_addresses
            .iter()
            .any(|own| own.port == port && own.host == host)
    }

    fn drop_hello(&mut self, kind: &'static str, why: fmt::Arguments<'_>) {
        self.dropped_hellos += 1;
        self.complain(
            kind,
            format_args!("Dropped a hello ({} so far): {why}", {
                self.dropped_hellos
            }),
        );
    }
}

impl SentinelState {
    /// Takes a hello that a peer published to this Sentinel itself.
    pub fn handle_hello(&mut self, now: Instant, payload: &[u8]) {
        self.advance(now);
        self.receive_hello(payload, None);
    }

    /// `via_stranger` is the server that it came through, if that is or may be another deployment's.
    pub(super) fn receive_hello(
        &mut self,
        payload: &[u8],
        via_stranger: Option<(MasterId, ServerId)>,
    ) {
        let cx = &mut self.cx;
        let is_plausible =
            |hello: &Hello<'_>| cx.is_plausible(hello.current_epoch.max(hello.config_epoch));
        let Some(hello) = Hello::parse(payload).filter(is_plausible) else {
            return cx.drop_hello(
                "malformed hello",
                format_args!("it is malformed, or an epoch in it is out of range."),
            );
        };
        if hello.id == cx.id {
            if !cx.has_announced(hello.host, hello.port) {
                let advice = "Remove the \"sentinel myid\" line from one of the two files, and restart that Sentinel.";
                cx.drop_hello(
                    "own id",
                    format_args!(
                        "the Sentinel at {} uses our own id. {advice}",
                        hello.sender()
                    ),
                );
            }
            return;
        }
        if let Some((master, server)) = via_stranger
            && self.with_master(master, |master, cx, links| {
                master.refuses_hello(cx, links, &hello, server)
            }) == Some(true)
        {
            return;
        }
        let cx = &mut self.cx;
        let Some(id) = self
            .masters
            .named(hello.master_name.as_bytes())
            .map(|master| master.id)
        else {
            return;
        };
        if self
            .masters
            .get_mut(id)
            .is_some_and(|master| master.take_routine_hello(cx, &self.peer_links, &hello))
        {
            return;
        }
        let moved = self.with_master(id, |master, cx, links| master.take_hello(cx, links, &hello));
        if moved == Some(true) {
            self.move_peer_everywhere(id, &hello);
        }
    }
}

impl Master {
    /// Nearly every hello says what we knew already, and then nothing needs to act. True if this one does.
    fn take_routine_hello(&mut self, cx: &Context, links: &PeerLinks, hello: &Hello<'_>) -> bool {
        let agrees = hello.current_epoch <= cx.epoch
            && hello.config_epoch == self.config_epoch
            && self
                .current()
                .link
                .endpoint
                .is(hello.master_host, hello.master_port, &cx.names);
        let sender = self.peers.iter_mut().find(|peer| peer.id == Some(hello.id));
        match sender.filter(|peer| {
            agrees
                && links[peer.link]
                    .link
                    .endpoint
                    .is(hello.host, hello.port, &cx.names)
        }) {
            Some(peer) => peer.hello_heard = cx.now,
            None => return false,
        }
        true
    }

    /// True if the sender is a known peer at a new address.
    fn take_hello(&mut self, cx: &mut Context, links: &mut PeerLinks, hello: &Hello<'_>) -> bool {
        if cx.now < self.blind_until {
            return false;
        }
        let named = hello.master();
        let is_placed = self.server_at(&named, &cx.names).is_some() || cx.can_place(&named.host);
        let moved = self.meet_peer(cx, links, hello);
        cx.raise_epoch(hello.current_epoch.max(hello.config_epoch));
        if hello.config_epoch > self.config_epoch && (is_placed || cx.options.resolve_hostnames) {
            self.adopt_config(cx, links, hello, named);
        } else if hello.config_epoch == self.config_epoch && is_placed {
            self.note_claim(cx, &named);
        }
        moved
    }

    /// True if the hello, which came through a server that may not be ours, is another deployment's.
    fn refuses_hello(
        &mut self,
        cx: &mut Context,
        links: &PeerLinks,
        hello: &Hello<'_>,
        via: ServerId,
    ) -> bool {
        // A Sentinel that is rebuilt from its template has a new id, and often its old address.
        let is_sender = |peer: &Peer| {
            peer.id == Some(hello.id)
                || links[peer.link]
                    .link
                    .endpoint
                    .is(hello.host, hello.port, &cx.names)
        };
        let (sender, name, named) = (hello.sender(), hello.master_name, hello.master());
        if cx.former_peers.contains(&hello.id)
            || self.peers.iter().any(is_sender)
            || self.is_ours(cx, &named)
        {
            return false;
        }
        let advice = "If it is right, adopt it with SENTINEL RESET or MONITOR.";
        cx.drop_hello(
            "foreign hello",
            format_args!("{sender} seems to watch another {name}, at {named}. {advice}"),
        );
        if let Some(belonging) = self.server_by_id(via).map(|server| server.belonging) {
            self.set_belonging(cx, via, belonging.after_strangers_hello());
        }
        true
    }

    fn adopt_config(
        &mut self,
        cx: &mut Context,
        links: &mut PeerLinks,
        hello: &Hello<'_>,
        named: Address,
    ) {
        let is_overtaken = self
            .failover
            .as_ref()
            .is_some_and(|failover| failover.epoch <= hello.config_epoch);
        if self.failover.is_some() && (is_overtaken || !self.server.is_at(&named, &cx.names)) {
            self.stand_down(cx, "a peer has a newer master");
        }
        self.config_epoch = hello.config_epoch;
        cx.saving.request();
        if self.server.is_at(&named, &cx.names) {
            return self.start_afresh(cx);
        }
        self.withdraw_unsent_orders(cx);
        let known = self.peers.iter().find(|peer| peer.id == Some(hello.id));
        if let Some(peer) = known {
            self.emit_for_peer(cx, links, LogLevel::Warning, "+config-update-from", peer);
        }
        let former = self.server.address(cx);
        let next = self
            .server_at(&named, &cx.names)
            .map(|server| server.id)
            .unwrap_or_else(|| self.add_replica(cx, named));
        let record = self.open_record(cx, hello.config_epoch, None);
        self.switch_to(cx, next);
        let (new_master, note) = (
            Some(self.server.address(cx)),
            Some(format!("announced by {}", hello.id)),
        );
        cx.file_record(
            Record {
                new_master,
                note,
                ..record
            },
            Outcome::Observed,
        );
        self.reconfigure_clients(cx, "observer", &former, &self.server.address(cx));
    }
}
