//! The read-only HTTP endpoint.
//!
//! A thread of its own accepts, parses, derives the findings and renders. The event loop only checks passwords and
//! copies facts, at a pace that it sets itself: see [`event_loop`].

mod event_loop;
mod metrics;
mod page;
mod routes;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::thread;
use std::time::Duration;

use anyhow::Context;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, LocalOptions};
use tokio::task::{JoinHandle, spawn_local, yield_now};
use tokio::time::{sleep, timeout};

use self::event_loop::EventLoop;
use self::routes::Site;
use super::shared::Shared;

/// One more closes the oldest, so that idle connections cannot keep a probe out.
const MAX_CONNECTIONS: usize = 32;
/// The connections, the listener, and the runtime of their thread.
pub const DESCRIPTORS: usize = MAX_CONNECTIONS + 8;
const MAX_HEADER_BYTES: usize = 16 * 1024;
const HEADER_TIMEOUT: Duration = Duration::from_secs(5);
/// A connection carries one request.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(30);
/// The pause after a failed accept, as when descriptors have run out.
const RETRY_DELAY: Duration = Duration::from_millis(100);

/// Listens, and serves from then on. Call it inside the event loop's runtime.
pub fn start(address: SocketAddr, shared: &Rc<Shared>) -> anyhow::Result<()> {
    let listener = std::net::TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {address} ('sentinel http-listen')"))?;
    listener.set_nonblocking(true)?;
    let address = listener.local_addr()?;
    let event_loop = EventLoop::open(shared);
    thread::Builder::new().name("http".into()).spawn(move || {
        if let Err(error) = run(listener, event_loop) {
            tracing::warn!("Cannot serve HTTP: {error}");
        }
    })?;
    tracing::info!("Serving the status page and metrics at http://{address}/");
    Ok(())
}

fn run(listener: std::net::TcpListener, event_loop: EventLoop) -> std::io::Result<()> {
    let runtime = Builder::new_current_thread()
        .enable_io()
        .enable_time()
        .build_local(LocalOptions::default())?;
    runtime.block_on(async {
        let listener = TcpListener::from_std(listener)?;
        let site = Rc::new(Site::new(event_loop));
        let mut connections = VecDeque::<JoinHandle<()>>::new();
        loop {
            let Ok((socket, peer)) = listener.accept().await else {
                sleep(RETRY_DELAY).await;
                continue;
            };
            connections.retain(|connection| !connection.is_finished());
            connections.push_back(spawn_local(serve(Rc::clone(&site), socket, peer.ip())));
            if connections.len() > MAX_CONNECTIONS
                && let Some(oldest) = connections.pop_front()
            {
                oldest.abort();
            }
            yield_now().await;
        }
    })
}

async fn serve(site: Rc<Site>, socket: TcpStream, peer: IpAddr) {
    let site = &site;
    let respond = |request| async move { Ok::<_, Infallible>(site.respond(request, peer).await) };
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEADER_BYTES)
        .keep_alive(false)
        .half_close(true)
        .serve_connection(TokioIo::new(socket), service_fn(respond));
    // Whatever went wrong is the client's affair, and logging it would let anyone fill the log.
    let _ = timeout(CONNECTION_TIMEOUT, connection).await;
}
