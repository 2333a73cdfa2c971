//! The commands that a stand-in answers.

use std::net::SocketAddr;

use super::CRASH_MASTERS;
use super::host::{Host, partner};
use crate::socket::{Element, take_element};

const OK: &[u8] = b"+OK\r\n";
const INFO_BYTES: usize = 8 * 1024;

/// Takes one request off the front of `input`, if all of it is there.
fn take_request<'a>(input: &mut &'a [u8]) -> Option<(Vec<&'a [u8]>, &'a [u8])> {
    let mut rest = *input;
    let Element::Array(count) = take_element(&mut rest)? else {
        panic!("a request is an array");
    };
    let words = (0..count).map(|_| match take_element(&mut rest)? {
        Element::Text(word) => Some(word),
        Element::Array(_) => panic!("a request holds only words"),
    });
    let words = words.collect::<Option<_>>()?;
    let raw = &input[..input.len() - rest.len()];
    *input = rest;
    Some((words, raw))
}

fn is(word: &[u8], keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword.as_bytes())
}

fn write_header(out: &mut Vec<u8>, kind: u8, number: usize) {
    out.push(kind);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(b"\r\n");
}

fn write_bulk(out: &mut Vec<u8>, text: &[u8]) {
    write_header(out, b'$', text.len());
    out.extend_from_slice(text);
    out.extend_from_slice(b"\r\n");
}

impl Host {
    /// Answers the whole requests in `input`, and returns their size.
    pub fn answer_all(&mut self, id: usize, input: &[u8]) -> usize {
        let mut rest = input;
        while let Some((words, raw)) = take_request(&mut rest) {
            match &mut self.connections[id].transaction {
                Some(queued) if !is(words[0], "EXEC") => {
                    queued.push(raw.to_vec());
                    self.reply(id, b"+QUEUED\r\n");
                }
                _ => self.answer(id, &words, raw.len()),
            }
        }
        input.len() - rest.len()
    }

    fn reply(&mut self, id: usize, bytes: &[u8]) {
        self.output(id).extend_from_slice(bytes);
    }

    fn answer(&mut self, id: usize, words: &[&[u8]], size: usize) {
        match *words {
            [name] if is(name, "PING") => match self.connections[id].channel {
                None => self.reply(id, b"+PONG\r\n"),
                Some(_) => self.reply(id, b"*2\r\n$4\r\npong\r\n$0\r\n\r\n"),
            },
            [name, channel, text] if is(name, "PUBLISH") => self.publish(id, channel, text, size),
            [name] if is(name, "INFO") => self.info(id),
            [name] if is(name, "ROLE") => self.role(id),
            [name, channel] if is(name, "SUBSCRIBE") => self.subscribe(id, channel),
            [name, what, _] if is(name, "CLIENT") && is(what, "SETNAME") => self.reply(id, OK),
            [name] if is(name, "MULTI") => {
                self.connections[id].transaction = Some(Vec::new());
                self.reply(id, OK);
            }
            [name] if is(name, "EXEC") => {
                let queued = self.connections[id].transaction.take();
                let queued = queued.expect("EXEC follows MULTI");
                write_header(self.output(id), b'*', queued.len());
                self.answer_all(id, &queued.concat());
            }
            [name, host, port] if is(name, "SLAVEOF") || is(name, "REPLICAOF") => {
                self.change_role(self.connections[id].server, host, port);
                self.reply(id, OK);
            }
            [name, what] if is(name, "CONFIG") && is(what, "REWRITE") => self.reply(id, OK),
            [name, what, by, kind] if is(name, "CLIENT") && is(what, "KILL") && is(by, "TYPE") => {
                self.kill_clients(id, is(kind, "pubsub"));
            }
            [name] if is(name, CRASH_MASTERS) => {
                self.crash_masters(id);
                self.reply(id, OK);
            }
            _ => {
                eprintln!("unknown command {}", words.join(&b' ').escape_ascii());
                self.reply(id, b"-ERR unknown command\r\n");
            }
        }
    }

    fn info(&mut self, id: usize) {
        let (server, mut text) = (
            self.connections[id].server,
            String::with_capacity(INFO_BYTES),
        );
        self.servers[server]
            .write_info(&mut text, &self.real_info, &self.servers[partner(server)])
            .expect("a string takes any text");
        write_bulk(self.output(id), text.as_bytes());
    }

    /// Without the offsets, and the rest of a replica's reply, which no Sentinel reads.
    fn role(&mut self, id: usize) {
        let at = self.connections[id].server;
        let (server, replica) = (&self.servers[at], &self.servers[partner(at)]);
        if !server.is_master() {
            return self.reply(id, b"*1\r\n$5\r\nslave\r\n");
        }
        let listed = replica.is_in_sync_with(server).then_some(replica.addr);
        let out = self.output(id);
        out.extend_from_slice(b"*3\r\n$6\r\nmaster\r\n:0\r\n");
        write_header(out, b'*', usize::from(listed.is_some()));
        if let Some(addr) = listed {
            write_header(out, b'*', 3);
            for word in [addr.ip().to_string(), addr.port().to_string(), "0".into()] {
                write_bulk(out, word.as_bytes());
            }
        }
    }

    fn subscribe(&mut self, id: usize, channel: &[u8]) {
        self.connections[id].channel = Some(channel.to_vec());
        let out = self.output(id);
        out.extend_from_slice(b"*3\r\n$9\r\nsubscribe\r\n");
        write_bulk(out, channel);
        write_header(out, b':', 1);
    }

    /// On a master the request also enters the replication stream.
    fn publish(&mut self, id: usize, channel: &[u8], text: &[u8], request_size: usize) {
        let server = self.connections[id].server;
        let receivers = self.deliver(server, channel, text);
        write_header(self.output(id), b':', receivers);
        if self.servers[server].is_master() {
            self.servers[server].advance(request_size);
            if self.servers[partner(server)].is_in_sync_with(&self.servers[server]) {
                self.servers[partner(server)].advance(request_size);
                self.deliver(partner(server), channel, text);
            }
        }
    }

    fn deliver(&mut self, server: usize, channel: &[u8], text: &[u8]) -> usize {
        let mut receivers = 0;
        for index in 0..self.ports[server].connections.len() {
            let id = self.ports[server].connections[index];
            if self.connections[id].channel.as_deref() == Some(channel) {
                let out = self.output(id);
                out.extend_from_slice(b"*3\r\n$7\r\nmessage\r\n");
                write_bulk(out, channel);
                write_bulk(out, text);
                receivers += 1;
            }
        }
        receivers
    }

    fn change_role(&mut self, server: usize, host: &[u8], port: &[u8]) {
        if is(host, "NO") && is(port, "ONE") {
            return self.servers[server].promote();
        }
        let addr = format!("{}:{}", host.escape_ascii(), port.escape_ascii());
        let addr: SocketAddr = addr.parse().expect("a master has an IPv4 address");
        self.cut_off_replica(server);
        let partner_runs = self.ports[partner(server)].listener.is_some();
        let pair = self.servers.get_disjoint_mut([server, partner(server)]);
        let [server, partner] = pair.expect("servers come in pairs");
        if partner_runs && partner.is_master() && partner.addr == addr {
            server.sync_with(partner);
        } else {
            server.point_at(addr);
        }
    }

    fn kill_clients(&mut self, asker: usize, subscribers: bool) {
        let mut victims = self.ports[self.connections[asker].server]
            .connections
            .clone();
        victims.retain(|&id| id != asker && self.connections[id].channel.is_some() == subscribers);
        write_header(self.output(asker), b':', victims.len());
        for id in victims {
            self.close(id);
        }
    }
}
