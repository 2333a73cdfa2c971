//! The payloads of events that concern an instance, and the scripts that they run.

use std::fmt;

use super::Group;
use super::peer::Peer;
use super::server::Server;
use crate::config::{Address, LogLevel};
use crate::sentinel::context::Context;
use crate::sentinel::link::PeerLinks;

impl Group {
    pub fn emit(&self, cx: &mut Context, level: LogLevel, name: &'static str) {
        self.emit_text(cx, level, name, self.describe(cx, &self.server));
    }

    pub fn emit_with(
        &self,
        cx: &mut Context,
        level: LogLevel,
        name: &'static str,
        more: fmt::Arguments<'_>,
    ) {
        let text = format!("{} {more}", self.describe(cx, &self.server));
        self.emit_text(cx, level, name, text);
    }

    pub fn emit_for(&self, cx: &mut Context, level: LogLevel, name: &'static str, server: &Server) {
        self.emit_text(cx, level, name, self.describe(cx, server));
    }

    pub fn emit_for_peer(
        &self,
        cx: &mut Context,
        links: &PeerLinks,
        level: LogLevel,
        name: &'static str,
        peer: &Peer,
    ) {
        self.emit_text(cx, level, name, self.describe_peer(cx, links, peer));
    }

    pub fn emit_text(&self, cx: &mut Context, level: LogLevel, name: &'static str, text: String) {
        if level == LogLevel::Warning
            && let Some(script) = &self.options.notification_script
        {
            cx.queue_script(vec![script.clone(), name.into(), text.clone()]);
        }
        cx.event(level, name, text);
    }

    /// A log line about this master.
    pub fn warn(&self, cx: &mut Context, text: fmt::Arguments<'_>) {
        cx.log(LogLevel::Warning, format!("{}: {text}", self.name));
    }

    pub fn note(&self, cx: &mut Context, text: fmt::Arguments<'_>) {
        cx.log(LogLevel::Notice, format!("{}: {text}", self.name));
    }

    pub fn describe(&self, cx: &Context, server: &Server) -> String {
        let address = server.address(cx);
        if server.id == self.server.id {
            format!("master {} {} {}", self.name, address.host, address.port)
        } else {
            self.describe_follower(cx, "slave", &address.to_string(), &address)
        }
    }

    pub fn describe_peer(&self, cx: &Context, links: &PeerLinks, peer: &Peer) -> String {
        let endpoint = &links[peer.link].link.endpoint;
        let address = endpoint.announced_address(&cx.options);
        let name = peer.id.map_or(address.to_string(), |id| id.to_string());
        self.describe_follower(cx, "sentinel", &name, &address)
    }

    fn describe_follower(&self, cx: &Context, kind: &str, name: &str, at: &Address) -> String {
        let (group, Address { host, port }) = (&self.name, self.server.address(cx));
        format!(
            "{kind} {name} {} {} @ {group} {host} {port}",
            at.host, at.port
        )
    }

    /// `role` is `leader` or `observer`.
    pub fn reconfigure_clients(&self, cx: &mut Context, role: &str, from: &Address) {
        if let Some(script) = &self.options.client_reconfig_script {
            let to = self.named_master().address(cx);
            let from_port = from.port.to_string();
            let to_port = to.port.to_string();
            let argv = [
                script, &self.name, role, "start", &from.host, &from_port, &to.host, &to_port,
            ];
            cx.queue_script(argv.map(str::to_owned).into());
        }
    }
}
