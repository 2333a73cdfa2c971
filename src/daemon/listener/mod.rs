//! Accepts clients.

mod bind;
mod host;

use std::future::poll_fn;
use std::io;
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use anyhow::Context;
use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream, UnixListener};
use tokio::task::{spawn_local, yield_now};
use tokio::time::sleep;

pub use bind::{Listeners, SocketFile};
pub use host::SystemHost;

use super::shared::Shared;
use super::stream::Stream;
use super::tls::{self, Tls};
use super::{client, clock, log};
use crate::commands::{ClientId, ClientState, Origin};
use crate::config::LogLevel;
use crate::sentinel::Instant;

/// How many connections are accepted before the other tasks get a turn.
const ACCEPTS_PER_TURN: usize = 64;
/// The pause after running out of descriptors or memory. Clients wait in the kernel's backlog meanwhile.
const RETRY_DELAY: Duration = Duration::from_millis(100);
const WARNING_PERIOD: Duration = Duration::from_secs(60);

enum Listener {
    Tcp(TcpListener, Option<Rc<Tls>>),
    Unix(UnixListener, Rc<str>),
}

impl Listeners {
    /// Starts accepting, on the current runtime. The result removes the Unix socket's file when it is dropped.
    pub fn serve(
        self,
        shared: Rc<Shared>,
        tls: Option<Rc<Tls>>,
    ) -> anyhow::Result<Option<SocketFile>> {
        let start = |listener| spawn_local(accept_forever(listener, Rc::clone(&shared)));
        for socket in self.plain {
            start(Listener::Tcp(TcpListener::from_std(socket.into())?, None));
        }
        for socket in self.tls {
            let tls = tls
                .clone()
                .context("tls-port is set, but no certificate is loaded")?;
            start(Listener::Tcp(
                TcpListener::from_std(socket.into())?,
                Some(tls),
            ));
        }
        let Some((socket, file)) = self.unix else {
            return Ok(None);
        };
        start(Listener::Unix(
            UnixListener::from_std(socket.into())?,
            file.path().to_string_lossy().into(),
        ));
        Ok(Some(file))
    }
}

async fn accept_forever(listener: Listener, shared: Rc<Shared>) {
    let mut next_warning = Instant::ORIGIN;
    loop {
        for _ in 0..ACCEPTS_PER_TURN {
            match listener.accept(&shared).await {
                // Each is heard before the next can push it out, and one that was pushed out frees its descriptor.
                Ok(()) if shared.server.borrow().has_clients_on_trial() => break,
                Ok(()) => {}
                Err(error) if concerns_one_client(&error) => {}
                Err(error) => {
                    if clock::now() >= next_warning {
                        next_warning = clock::now() + WARNING_PERIOD;
                        log::write(
                            LogLevel::Warning,
                            format_args!("Cannot accept clients for now: {error}"),
                        );
                    }
                    sleep(RETRY_DELAY).await;
                }
            }
        }
        yield_now().await;
    }
}

fn concerns_one_client(error: &io::Error) -> bool {
    use io::ErrorKind::{ConnectionAborted, ConnectionReset, Interrupted, NotConnected};
    matches!(
        error.kind(),
        ConnectionAborted | ConnectionReset | Interrupted | NotConnected
    )
}

impl Listener {
    async fn accept(&self, shared: &Rc<Shared>) -> io::Result<()> {
        match self {
            Self::Unix(listener, path) => {
                let (socket, _) = listener.accept().await?;
                start_plain(shared, Origin::unix(Rc::clone(path)), Stream::Unix(socket));
            }
            Self::Tcp(listener, tls) => {
                let (socket, peer) = listener.accept().await?;
                let origin = Origin::tcp(peer, socket.local_addr()?);
                match tls {
                    None => start_plain(shared, origin, Stream::Tcp(socket)),
                    Some(tls) => start_tls(shared, origin, socket, tls),
                }
            }
        }
        Ok(())
    }
}

fn start_plain(shared: &Rc<Shared>, mut origin: Origin, stream: Stream) {
    origin.descriptor = stream.as_raw_fd();
    let admitted = shared.server.borrow_mut().connect(clock::now(), origin);
    match admitted {
        Ok(id) => {
            let shared = Rc::clone(shared);
            spawn_local(async move { client::serve(&shared, id, stream).await });
        }
        // A new socket has room for this, so a refused client costs neither a task nor a descriptor.
        Err(refusal) => drop(SockRef::from(&stream).send(refusal.reply())),
    }
}

/// A handshake in progress counts as a client, so `maxclients` bounds those too. A refusal only closes the socket.
fn start_tls(shared: &Rc<Shared>, mut origin: Origin, socket: TcpStream, tls: &Rc<Tls>) {
    origin.descriptor = socket.as_raw_fd();
    let peer = origin.peer();
    let Ok(id) = shared.server.borrow_mut().connect(clock::now(), origin) else {
        return;
    };
    let shared = Rc::clone(shared);
    let tls = Rc::clone(tls);
    spawn_local(async move {
        let handshake = tokio::select! {
            handshake = tls.accept(socket) => handshake,
            () = dismissal(&shared, id) => Err(io::Error::other("this Sentinel closed the connection")),
        };
        match handshake {
            Ok(stream) => serve_tls(&shared, id, stream, &tls).await,
            Err(error) => {
                shared.server.borrow_mut().disconnect(id);
                let cause = tls::describe(&error);
                log::write(
                    LogLevel::Verbose,
                    format_args!("The TLS handshake with the client at {peer} failed: {cause}"),
                );
            }
        }
    });
}

/// Waits until the server has closed, or turned away, a client that has yet to send a request.
async fn dismissal(shared: &Shared, id: ClientId) {
    poll_fn(|cx| {
        let mut server = shared.server.borrow_mut();
        if server.client_state(id) != ClientState::Reading {
            return Poll::Ready(());
        }
        server.set_waker(id, cx.waker());
        Poll::Pending
    })
    .await
}

async fn serve_tls(shared: &Shared, id: ClientId, stream: Stream, tls: &Tls) {
    shared
        .server
        .borrow_mut()
        .log_in_by_certificate(id, &tls.user_names(&stream));
    client::serve(shared, id, stream).await;
}
