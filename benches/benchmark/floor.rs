//! The least that a look-up can cost: a loop that reads a request, unparsed, and writes a fixed reply.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::{fs, io};

use mio::net::TcpListener;
use mio::{Events, Interest, Token};
use slab::Slab;

use crate::machine::{helper, yielding};
use crate::socket::{Reactor, unless_blocked};
use crate::support::{Endpoint, Fleet, Node, encode};

const LISTENER: Token = Token(usize::MAX);

#[derive(clap::Args)]
pub struct Setup {
    addr: SocketAddr,
    request_bytes: usize,
    reply_file: PathBuf,
}

/// Starts a floor that always answers `request` as `sentinel` does now.
pub fn imitate(fleet: &Fleet, sentinel: &Node, request: &[&str]) -> Node {
    let (addr, request, mut client) = (fleet.spare_addr(), encode(request), sentinel.client());
    let reply_file = fleet.dir().join(format!("floor-{addr}"));
    client
        .send_raw(&request)
        .and_then(|()| fs::write(&reply_file, client.read_raw()?))
        .expect("the reply is recorded");

    let mut command = helper("floor");
    command
        .args([addr.to_string(), request.len().to_string()])
        .arg(reply_file);
    let node = fleet.program(&mut yielding(&command));
    node.set_endpoint(Endpoint::plain(addr));
    node.wait_until_listening();
    node
}

pub fn serve(setup: &Setup) -> io::Result<()> {
    let reply = fs::read(&setup.reply_file)?;
    let (mut reactor, mut listener) = (Reactor::new()?, TcpListener::bind(setup.addr)?);
    let registry = reactor.poll.registry();
    registry.register(&mut listener, LISTENER, Interest::READABLE)?;
    let (mut sockets, mut events) = (Slab::new(), Events::with_capacity(1024));
    loop {
        reactor.wait(&mut events, None)?;
        for event in &events {
            if event.token() == LISTENER {
                while let Some((stream, _)) = unless_blocked(listener.accept())? {
                    sockets.insert(reactor.adopt(stream, sockets.vacant_key())?);
                }
            } else if let Some(socket) = sockets.get_mut(event.token().0) {
                let received = reactor.receive(socket, event);
                for _ in 0..socket.input.len() / setup.request_bytes {
                    socket.output.extend_from_slice(&reply);
                }
                socket
                    .input
                    .truncate(socket.input.len() % setup.request_bytes);
                if received.and_then(|()| socket.flush()).is_err() {
                    sockets.remove(event.token().0);
                }
            }
        }
    }
}
