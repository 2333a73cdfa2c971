//! The event loop, and the sockets of all its stand-ins.

use std::{fs, io, mem};

use mio::event::Event;
use mio::net::TcpListener;
use mio::{Events, Interest, Token};
use slab::Slab;

use super::Setup;
use super::server::{InfoTemplate, Server};
use crate::socket::{Reactor, Socket, unless_blocked};

/// Tokens from here on are listeners.
const FIRST_LISTENER: usize = 1 << 30;

pub struct Host {
    reactor: Reactor,
    pub real_info: InfoTemplate,
    /// Each is next to the other server of its pair: see [`partner`].
    pub servers: Vec<Server>,
    /// One for each server.
    pub ports: Vec<Port>,
    pub connections: Slab<Connection>,
    /// Output waits for the end of a round of events, as in a real server, and so shares writes.
    unflushed: Vec<usize>,
}

pub struct Port {
    /// `None` once the server has crashed.
    pub listener: Option<TcpListener>,
    pub connections: Vec<usize>,
}

pub struct Connection {
    socket: Socket,
    pub server: usize,
    pub channel: Option<Vec<u8>>,
    /// The requests since `MULTI`.
    pub transaction: Option<Vec<Vec<u8>>>,
}

pub fn partner(server: usize) -> usize {
    server ^ 1
}

pub fn serve(setup: &Setup) -> io::Result<()> {
    let mut host = Host::listen(setup)?;
    let mut events = Events::with_capacity(1024);
    loop {
        host.reactor.wait(&mut events, None)?;
        for event in &events {
            match event.token().0.checked_sub(FIRST_LISTENER) {
                Some(server) => host.accept(server)?,
                None => host.receive(event),
            }
        }
        host.flush();
    }
}

impl Host {
    fn listen(setup: &Setup) -> io::Result<Self> {
        let real_info = InfoTemplate::cut(&fs::read_to_string(&setup.info_file)?)
            .ok_or_else(|| io::Error::other("the real INFO has an unknown layout"))?;
        let (reactor, mut servers, mut ports) = (Reactor::new()?, Vec::new(), Vec::new());
        for (index, &addr) in setup.addrs.iter().enumerate() {
            let mut server = Server::master(addr);
            if let Some(master) = servers.get(partner(index)) {
                server.sync_with(master);
            }
            servers.push(server);
            let (mut listener, token) = (TcpListener::bind(addr)?, Token(FIRST_LISTENER + index));
            let registry = reactor.poll.registry();
            registry.register(&mut listener, token, Interest::READABLE)?;
            ports.push(Port {
                listener: Some(listener),
                connections: Vec::new(),
            });
        }
        Ok(Self {
            reactor,
            real_info,
            servers,
            ports,
            connections: Slab::new(),
            unflushed: Vec::new(),
        })
    }

    fn accept(&mut self, server: usize) -> io::Result<()> {
        let port = &mut self.ports[server];
        while let Some(listener) = &port.listener
            && let Some((stream, _)) = unless_blocked(listener.accept())?
        {
            let socket = self.reactor.adopt(stream, self.connections.vacant_key())?;
            port.connections.push(self.connections.insert(Connection {
                socket,
                server,
                channel: None,
                transaction: None,
            }));
        }
        Ok(())
    }

    fn receive(&mut self, event: &Event) {
        let id = event.token().0;
        let Some(connection) = self.connections.get_mut(id) else {
            return;
        };
        if self.reactor.receive(&mut connection.socket, event).is_err() {
            return self.close(id);
        }
        let mut input = mem::take(&mut connection.socket.input);
        let used = self.answer_all(id, &input);
        input.drain(..used);
        // No command closes the connection that sent it.
        self.connections[id].socket.input = input;
        self.unflushed.push(id);
    }

    /// Where to add bytes for a connection.
    pub fn output(&mut self, id: usize) -> &mut Vec<u8> {
        let output = &mut self.connections[id].socket.output;
        if output.is_empty() {
            self.unflushed.push(id);
        }
        output
    }

    fn flush(&mut self) {
        for id in mem::take(&mut self.unflushed) {
            let connection = self.connections.get_mut(id);
            if connection.is_some_and(|connection| connection.socket.flush().is_err()) {
                self.close(id);
            }
        }
    }

    pub fn close(&mut self, id: usize) {
        let server = self.connections.remove(id).server;
        self.ports[server].connections.retain(|&other| other != id);
    }

    /// Spares the server that `asker` is connected to.
    pub fn crash_masters(&mut self, asker: usize) {
        let spared = self.connections[asker].server;
        for server in 0..self.servers.len() {
            if server != spared && self.servers[server].is_master() {
                self.ports[server].listener = None;
                for id in mem::take(&mut self.ports[server].connections) {
                    self.connections.remove(id);
                }
                self.cut_off_replica(server);
            }
        }
    }

    pub fn cut_off_replica(&mut self, master: usize) {
        if self.servers[partner(master)].is_in_sync_with(&self.servers[master]) {
            let addr = self.servers[master].addr;
            self.servers[partner(master)].point_at(addr);
        }
    }
}
