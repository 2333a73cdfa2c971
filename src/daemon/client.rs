//! Moves one client's bytes between its socket and the server.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::yield_now;

use super::clock;
use super::shared::Shared;
use super::stream::Stream;
use crate::commands::{ClientId, ClientState, Server};
use crate::sentinel::Instant;

/// The most input that one client gets executed before the others have a turn.
const READ_BYTES: usize = 16 * 1024;

thread_local! {
    /// One buffer serves all clients, as nothing stays in it from one poll to the next.
    static INPUT: RefCell<[u8; READ_BYTES]> = const { RefCell::new([0; READ_BYTES]) };
}

enum Next {
    Yield,
    Close,
}

/// Returns when the connection has ended, for whatever reason, and the server has forgotten the client.
pub async fn serve(shared: &Shared, id: ClientId, mut stream: Stream) {
    let mut poll = |cx: &mut Context| poll_client(shared, id, &mut stream, clock::now(), cx);
    while let Ok(Next::Yield) = poll_fn(&mut poll).await {
        yield_now().await;
    }
    shared.server.borrow_mut().disconnect(id);
    if matches!(stream, Stream::Tls(_)) {
        // One attempt to say goodbye, without which the other side reports an error.
        let _ = poll_fn(|cx| Poll::Ready(Pin::new(&mut stream).poll_shutdown(cx))).await;
    }
}

fn poll_client(
    shared: &Shared,
    id: ClientId,
    stream: &mut Stream,
    now: Instant,
    cx: &mut Context,
) -> Poll<io::Result<Next>> {
    let server = &mut *shared.server.borrow_mut();
    if server.is_overdue(now) {
        return Poll::Ready(Ok(Next::Yield));
    }
    let next = exchange(server, id, Pin::new(stream), now, cx);
    if next.is_pending() {
        server.set_waker(id, cx.waker());
    }
    if server.wants_poll() {
        shared.wake.notify_one();
    }
    next
}

/// A request and its reply cost one read and one write: the read that follows is pending without a system call.
fn exchange(
    server: &mut Server,
    id: ClientId,
    mut stream: Pin<&mut Stream>,
    now: Instant,
    cx: &mut Context,
) -> Poll<io::Result<Next>> {
    let mut turns = 0;
    loop {
        send(server, id, stream.as_mut(), now, cx)?;
        match server.client_state(id) {
            ClientState::Closed => return Poll::Ready(Ok(Next::Close)),
            ClientState::Waiting => return Poll::Pending,
            ClientState::Backlogged if turns == 0 => server.receive(id, now, &[]),
            ClientState::Reading if turns <= 1 => {
                std::task::ready!(receive(server, id, stream.as_mut(), now, cx))?;
            }
            ClientState::Backlogged | ClientState::Reading => return Poll::Ready(Ok(Next::Yield)),
        }
        turns += 1;
    }
}

/// Sends as much as the socket takes.
fn send(
    server: &mut Server,
    id: ClientId,
    mut stream: Pin<&mut Stream>,
    now: Instant,
    cx: &mut Context,
) -> io::Result<()> {
    while let output @ [_, ..] = server.output(id) {
        match stream.as_mut().poll_write(cx, output)? {
            Poll::Ready(0) => return Err(io::ErrorKind::WriteZero.into()),
            Poll::Ready(count) => server.consume_output(id, now, count),
            Poll::Pending => break,
        }
    }
    Ok(())
}

fn receive(
    server: &mut Server,
    id: ClientId,
    stream: Pin<&mut Stream>,
    now: Instant,
    cx: &mut Context,
) -> Poll<io::Result<()>> {
    INPUT.with_borrow_mut(|buffer| {
        let mut buffer = ReadBuf::new(buffer);
        stream
            .poll_read(cx, &mut buffer)
            .map_ok(|()| match buffer.filled() {
                [] => server.end_input(id, now),
                bytes => server.receive(id, now, bytes),
            })
    })
}
