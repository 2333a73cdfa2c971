//! The commands that Sentinels, writers and operators send to a server.

use std::time::Duration;

use bytes::Bytes;

use super::replication::Entry;
use super::{Ailment, Deed, Pointed, Server};
use crate::world::network::{LinkId, Network, Timer};
use crate::world::wire::{
    self, HELLO_CHANNEL, Request, RoleChange, put_bulk, put_line, put_number,
};

/// Stands for a connection that the simulator does not route, such as an operator's.
const CONSOLE: LinkId = LinkId::MAX;

const NONSENSE: &[&str] = &[
    ":-9223372036854775808",
    "$-1",
    "*0",
    "*3\r\n*0\r\n$-1\r\n:7",
    "+",
    "-ERR \u{1b}[2J",
    "$0\r\n",
    "$77\r\nuptime_in_seconds:18446744073709551615\r\nslave0:ip=,port=0\r\nslave1:,,\r\nrole:\r\n",
];

#[derive(Default)]
pub(super) struct Transaction {
    queued: Vec<u8>,
    spoilt: bool,
}

impl Server {
    /// Runs one command at once, and returns the reply.
    pub fn command(&mut self, net: &mut Network, words: &[&str]) -> String {
        let mut out = Vec::new();
        wire::requests(&wire::encode(words))
            .for_each(|request| self.dispatch(net, CONSOLE, &request, &mut out));
        String::from_utf8(out).expect("replies are text")
    }

    pub(super) fn serve(&mut self, net: &mut Network, link: LinkId, bytes: &[u8]) {
        let mut out = Vec::new();
        for request in wire::requests(bytes) {
            let must_wait = net.now < self.paused_until && self.is_stopped_by_pause(&request);
            let Some(client) = self.client(link) else {
                return;
            };
            if must_wait || !client.blocked.is_empty() {
                client.blocked.extend_from_slice(request.bytes);
            } else {
                self.dispatch(net, link, &request, &mut out);
            }
        }
        if !out.is_empty() {
            net.send(self.node, link, out);
        }
    }

    fn is_stopped_by_pause(&self, request: &Request) -> bool {
        request.is("PUBLISH") || (is_write(request) && self.is_master())
    }

    fn dispatch(&mut self, net: &mut Network, link: LinkId, request: &Request, out: &mut Vec<u8>) {
        if self.ailment == Some(Ailment::TalksNonsense) {
            return put_line(out, net.dice.pick(NONSENSE));
        }
        let transaction = self
            .client(link)
            .and_then(|client| client.transaction.take());
        let refusal = self.refusal(request, transaction.is_some());
        match (transaction, refusal) {
            (Some(transaction), refusal) if request.is("EXEC") => {
                if transaction.spoilt || refusal.is_some() {
                    return put_line(
                        out,
                        "-EXECABORT Transaction discarded because of previous errors.",
                    );
                }
                put_number(
                    out,
                    b'*',
                    wire::requests(&transaction.queued).count() as u64,
                );
                wire::requests(&transaction.queued)
                    .for_each(|queued| self.execute(net, link, &queued, out));
            }
            (Some(mut transaction), refusal) => {
                transaction.spoilt |= refusal.is_some();
                transaction.queued.extend_from_slice(request.bytes);
                put_line(out, refusal.as_deref().unwrap_or("+QUEUED"));
                self.client(link).expect("it had a transaction").transaction = Some(transaction);
            }
            (None, Some(refusal)) => put_line(out, &refusal),
            (None, None) => self.execute(net, link, request, out),
        }
    }

    fn refusal(&self, request: &Request, is_queued: bool) -> Option<String> {
        let is_any = |names: &[&str]| names.iter().any(|name| request.is(name));
        if let Some(words) = self
            .settings
            .refused
            .iter()
            .find(|words| request.starts_with(words))
        {
            let name = words.join("|").to_lowercase();
            return Some(match words.len() {
                1 => format!(
                    "-ERR unknown command '{}', with args beginning with: ",
                    request.text(0)
                ),
                _ => format!("-NOPERM this user has no permissions to run the '{name}' command"),
            });
        }
        let refusal = match self.ailment {
            Some(Ailment::WantsPassword) => "-NOAUTH Authentication required.",
            Some(Ailment::DiskFull) if is_write(request) || request.is("PING") => {
                "-MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk."
            }
            Some(Ailment::OutOfMemory) if request.is("SET") || is_queued && !request.is("EXEC") => {
                "-OOM command not allowed when used memory > 'maxmemory'."
            }
            Some(Ailment::Busy) if !is_any(&["SCRIPT", "MULTI"]) => {
                "-BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
            }
            _ if is_write(request) && !self.is_master() => {
                "-READONLY You can't write against a read only replica."
            }
            _ if self.loading.is_some()
                && (is_write(request) || is_any(&["PING", "SLAVEOF", "REPLICAOF", "SCRIPT"])) =>
            {
                "-LOADING Redis is loading the dataset in memory"
            }
            _ => return None,
        };
        Some(refusal.to_owned())
    }

    fn execute(&mut self, net: &mut Network, link: LinkId, request: &Request, out: &mut Vec<u8>) {
        if request.is("PING") {
            put_line(out, "+PONG");
        } else if request.is("PUBLISH") {
            let message = message(request.word(2));
            put_number(out, b':', self.publish(net, &message));
            if self.is_master() {
                self.feed(net, Entry::Publish(message));
            }
        } else if request.is("INFO") {
            put_bulk(out, self.info(net.now).as_bytes());
        } else if request.is("ROLE") {
            self.put_role(out);
        } else if request.is("DEL") {
            let key = request.number(1) as u32;
            let deleted: Vec<_> = self.keys.extract_if(.., |held| *held == key).collect();
            put_number(out, b':', deleted.len() as u64);
            if !deleted.is_empty() {
                self.deeds.push(Deed::Deleted(deleted));
                self.feed(net, Entry::Delete(key));
            }
        } else if request.is("SUBSCRIBE") {
            self.client(link)
                .expect("only a connection subscribes")
                .subscribed = true;
            out.extend_from_slice(b"*3\r\n$9\r\nsubscribe\r\n");
            put_bulk(out, request.word(1));
            put_number(out, b':', 1);
        } else if request.starts_with(&["CLIENT", "KILL", "TYPE"]) {
            let killed = self.disconnect(net, |client| {
                client.link != link && client.kind() == request.text(3)
            });
            put_number(out, b':', killed);
        } else {
            put_line(out, self.execute_for_status(net, link, request));
        }
    }

    fn execute_for_status(
        &mut self,
        net: &mut Network,
        link: LinkId,
        request: &Request,
    ) -> &'static str {
        if request.is("SET") {
            let key = request.number(1) as u32;
            self.keys.push(key);
            self.deeds.push(Deed::Took(key));
            self.feed(net, Entry::Write(key));
            self.wait_for_replicas(net, key);
        } else if request.is("FLUSHALL") {
            self.deeds
                .push(Deed::Deleted(std::mem::take(&mut self.keys)));
            self.feed(net, Entry::Flush);
        } else if let Some(change) = request.role_change() {
            let sender = (link != CONSOLE).then(|| net.dialled_by(link));
            match change {
                _ if self.ailment == Some(Ailment::IgnoresRoleChanges) => {}
                RoleChange::Follow(address) if self.follows() == Some(&address) => {
                    return "+OK Already connected to specified master";
                }
                RoleChange::Follow(address) => {
                    self.pointed = sender.map_or(Pointed::ByHand, Pointed::By);
                    self.follow(net, address);
                }
                RoleChange::Promote => {
                    self.promote(net);
                    self.deeds.push(Deed::Promoted(sender));
                }
            }
        } else if request.is("MULTI") {
            self.client(link)
                .expect("only a connection has transactions")
                .transaction = Some(Transaction::default());
        } else if request.is("EXEC") {
            return "-ERR EXEC without MULTI";
        } else if request.starts_with(&["CONFIG", "REWRITE"]) {
            self.configured_master = self.follows().cloned();
            if link != CONSOLE {
                net.clog(link, self.node, self.settings.rewrite_time);
            }
        } else if request.starts_with(&["CLIENT", "PAUSE"]) {
            assert!(
                request.word(3).eq_ignore_ascii_case(b"WRITE"),
                "a pause of reads would silence the server"
            );
            self.paused_until = self
                .paused_until
                .max(net.now + Duration::from_millis(request.number(2)));
            net.set_timer(self.node, self.paused_until, Timer::Resume);
        } else if request.starts_with(&["CLIENT", "UNPAUSE"]) {
            self.paused_until = net.now;
            net.set_timer(self.node, net.now, Timer::Resume);
        } else if request.starts_with(&["SCRIPT", "KILL"]) {
            if self
                .ailment
                .take_if(|ailment| *ailment == Ailment::Busy)
                .is_none()
            {
                return "-NOTBUSY No scripts in execution right now.";
            }
        } else {
            let known = request.starts_with(&["CLIENT", "SETNAME"]) || request.is("AUTH");
            assert!(
                known,
                "the server model lacks the command {} {}",
                request.text(0),
                request.text(1)
            );
        }
        "+OK"
    }

    pub(super) fn publish(&self, net: &mut Network, message: &Bytes) -> u64 {
        let subscribers = self.clients.iter().filter(|client| client.subscribed);
        subscribers
            .map(|client| net.send(self.node, client.link, message.clone()))
            .count() as u64
    }
}

fn is_write(request: &Request) -> bool {
    request.is("SET") || request.is("DEL") || request.is("FLUSHALL")
}

fn message(payload: &[u8]) -> Bytes {
    let mut out = Vec::with_capacity(payload.len() + 64);
    out.extend_from_slice(b"*3\r\n$7\r\nmessage\r\n");
    put_bulk(&mut out, HELLO_CHANNEL.as_bytes());
    put_bulk(&mut out, payload);
    out.into()
}
