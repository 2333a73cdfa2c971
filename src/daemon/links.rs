//! The connections to servers and peers.
//!
//! There may be many thousands, nearly always idle. Each has a tiny task and holds no buffer while idle. The
//! driver writes to the socket itself, and the task takes over only what the socket did not.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use rustc_hash::FxHashMap;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::{AbortHandle, spawn_local, yield_now};

use super::dialer::Dialer;
use super::shared::Shared;
use super::stream::Stream;
use super::{clock, tls};
use crate::resp::ReplyReader;
use crate::sentinel::{ConnectionId, Instant};

/// A link with more than this waiting for its socket is closed.
const MAX_UNSENT_BYTES: usize = 16 << 20;
const READ_BUFFER_BYTES: usize = 32 << 10;
/// A link that keeps talking lets the others have a turn after this many reads.
const READS_PER_TURN: usize = 4;
/// When thousands of links are ready at once, a look-up waits for no more of them than this.
const TURNS_PER_ROUND: usize = 24;
/// How long the queue may wait for a run of effects, and effects for the queue.
const LONGEST_WAIT: Duration = Duration::from_millis(10);
const LONGEST_SERVICE: Duration = Duration::from_millis(100);

pub struct Links {
    shared: Rc<Shared>,
    dialer: Dialer,
    table: RefCell<FxHashMap<ConnectionId, Link>>,
    read_buffer: RefCell<Box<[u8]>>,
    heard: Cell<bool>,
    /// How many more links may have a turn before the driver and the clients have theirs.
    turns_left: Cell<usize>,
    queue: RefCell<VecDeque<ConnectionId>>,
    last_served: Cell<Instant>,
}

struct Link {
    task: AbortHandle,
    /// None while connecting.
    open: Option<Box<OpenLink>>,
}

struct OpenLink {
    stream: Stream,
    replies: ReplyReader,
    unsent: Vec<u8>,
    /// The task's own, from its first poll.
    waker: Option<Waker>,
    turn: Turn,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Turn {
    Unasked,
    Queued,
    Given,
}

impl Links {
    pub fn new(shared: &Rc<Shared>, dialer: Dialer) -> Rc<Self> {
        Rc::new(Self {
            shared: Rc::clone(shared),
            dialer,
            table: RefCell::default(),
            read_buffer: RefCell::new(vec![0; READ_BUFFER_BYTES].into()),
            heard: Cell::new(false),
            turns_left: Cell::new(TURNS_PER_ROUND),
            queue: RefCell::default(),
            last_served: Cell::new(clock::now()),
        })
    }

    /// Open ones and attempts.
    pub fn count(&self) -> usize {
        self.table.borrow().len()
    }

    /// Whether any link has connected or received something since the last call.
    pub fn take_heard(&self) -> bool {
        self.heard.take()
    }

    /// Gives a turn to every link that waits for one now, a round at a time, with the clients in between. No reply
    /// must lie unread for long, or its sender would be taken for silent.
    pub async fn serve_queue(&self) {
        let (mut waiting, since) = (self.queue.borrow().len(), clock::now());
        while waiting > 0 && clock::now() - since < LONGEST_SERVICE {
            let turns = waiting.min(TURNS_PER_ROUND);
            waiting -= turns;
            self.start_round(turns);
            yield_now().await;
        }
        self.last_served.set(clock::now());
    }

    pub fn has_overdue_queue(&self) -> bool {
        !self.queue.borrow().is_empty() && clock::now() - self.last_served.get() > LONGEST_WAIT
    }

    /// Lets the next few links go without queueing, or else sees to it that the driver comes back for the queue.
    pub fn prepare_for_rest(&self) {
        if self.queue.borrow().is_empty() {
            self.turns_left.set(TURNS_PER_ROUND);
        } else {
            self.shared.wake.notify_one();
        }
    }

    fn start_round(&self, turns: usize) {
        let (mut queue, mut table) = (self.queue.borrow_mut(), self.table.borrow_mut());
        for id in queue.drain(..turns) {
            if let Some(link) = table.get_mut(&id).and_then(|link| link.open.as_mut()) {
                link.turn = Turn::Given;
                link.waker.iter().for_each(Waker::wake_by_ref);
            }
        }
    }

    pub fn connect(self: &Rc<Self>, id: ConnectionId, address: SocketAddr) {
        let links = Rc::clone(self);
        let task = spawn_local(async move {
            // Boxed, so that the room it needs is given back once it is done.
            let opened = Box::pin(links.open(id, address)).await;
            let error = match opened {
                Ok(()) => poll_fn(|cx| links.poll_link(id, cx)).await,
                Err(error) => error,
            };
            links.fail(id, &tls::describe(&error));
        });
        self.table.borrow_mut().insert(
            id,
            Link {
                task: task.abort_handle(),
                open: None,
            },
        );
    }

    pub fn send(&self, id: ConnectionId, bytes: &[u8]) {
        let mut table = self.table.borrow_mut();
        let Some(link) = table.get_mut(&id).and_then(|link| link.open.as_mut()) else {
            return;
        };
        let sent = link.send(bytes);
        drop(table);
        if let Err(error) = sent {
            self.fail(id, &error.to_string());
        }
    }

    pub fn close(&self, id: ConnectionId) {
        let link = self.table.borrow_mut().remove(&id);
        if let Some(link) = link {
            link.task.abort();
        }
    }

    fn fail(&self, id: ConnectionId, cause: &str) {
        self.close(id);
        self.shared
            .input(|server, now| server.sentinel.handle_closed(now, id, cause));
    }

    async fn open(&self, id: ConnectionId, address: SocketAddr) -> io::Result<()> {
        let (stream, local_ip) = self.dialer.connect(address).await?;
        if let Some(link) = self.table.borrow_mut().get_mut(&id) {
            link.open = Some(Box::new(OpenLink::new(stream)));
        }
        self.heard.set(true);
        self.shared
            .input(|server, now| server.sentinel.handle_connected(now, id, local_ip));
        Ok(())
    }

    /// Ready when the link has ended.
    fn poll_link(&self, id: ConnectionId, cx: &mut Context<'_>) -> Poll<io::Error> {
        let mut table = self.table.borrow_mut();
        let Some(link) = table.get_mut(&id).and_then(|link| link.open.as_mut()) else {
            return Poll::Ready(io::ErrorKind::NotConnected.into());
        };
        link.waker.get_or_insert_with(|| cx.waker().clone());
        if !self.take_turn(id, link) {
            return Poll::Pending;
        }
        // Replies first: the last words of a server say more than the error of a write that follows them.
        match self
            .read_replies(id, link, cx)
            .and_then(|()| link.flush(cx))
        {
            Ok(()) => Poll::Pending,
            Err(error) => Poll::Ready(error),
        }
    }

    fn take_turn(&self, id: ConnectionId, link: &mut OpenLink) -> bool {
        match link.turn {
            Turn::Given => link.turn = Turn::Unasked,
            Turn::Unasked if self.turns_left.get() > 0 => self.turns_left.update(|left| left - 1),
            Turn::Unasked => {
                link.turn = Turn::Queued;
                self.queue.borrow_mut().push_back(id);
                self.shared.wake.notify_one();
            }
            Turn::Queued => {}
        }
        link.turn == Turn::Unasked
    }

    fn read_replies(
        &self,
        id: ConnectionId,
        link: &mut OpenLink,
        cx: &mut Context<'_>,
    ) -> io::Result<()> {
        let mut buffer = self.read_buffer.borrow_mut();
        for _ in 0..READS_PER_TURN {
            let mut received = ReadBuf::new(&mut buffer);
            if Pin::new(&mut link.stream)
                .poll_read(cx, &mut received)?
                .is_pending()
            {
                return Ok(());
            }
            if received.filled().is_empty() {
                return Err(io::Error::other("connection closed by the other side"));
            }
            self.heard.set(true);
            link.replies.feed(received.filled());
            self.shared.input(|server, now| -> io::Result<()> {
                while let Some(frame) = link.replies.next_frame().map_err(io::Error::other)? {
                    server.sentinel.handle_reply(now, id, frame);
                }
                Ok(())
            })?;
        }
        cx.waker().wake_by_ref();
        Ok(())
    }
}

impl OpenLink {
    fn new(stream: Stream) -> Self {
        Self {
            stream,
            replies: ReplyReader::default(),
            unsent: Vec::new(),
            waker: None,
            turn: Turn::Unasked,
        }
    }

    fn send(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        if let (Stream::Tcp(tcp), true) = (&self.stream, self.unsent.is_empty()) {
            match tcp.try_write(bytes) {
                Ok(written) if written == bytes.len() => return Ok(()),
                Ok(written) => bytes = &bytes[written..],
                // The task meets a lasting error again, after it has read what came before it.
                Err(_) => {}
            }
        }
        if self.unsent.len() + bytes.len() > MAX_UNSENT_BYTES {
            return Err(io::Error::other(format!(
                "over {MAX_UNSENT_BYTES} bytes of commands are waiting to be read"
            )));
        }
        self.unsent.extend_from_slice(bytes);
        if let Some(waker) = &self.waker {
            waker.wake_by_ref();
        }
        Ok(())
    }

    fn flush(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        let mut rest = self.unsent.as_slice();
        while !rest.is_empty() {
            match Pin::new(&mut self.stream).poll_write(cx, rest)? {
                Poll::Ready(0) => return Err(io::ErrorKind::WriteZero.into()),
                Poll::Ready(written) => rest = &rest[written..],
                Poll::Pending => break,
            }
        }
        if rest.len() < self.unsent.len() {
            self.unsent = rest.to_vec();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    #[tokio::test]
    async fn what_a_slow_server_leaves_is_bounded_and_arrives_in_order() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let ours = TcpStream::connect(listener.local_addr().unwrap())
            .await
            .unwrap();
        let (mut theirs, _) = listener.accept().await.unwrap();
        let mut link = OpenLink::new(Stream::Tcp(ours));

        let mut accepted = Vec::new();
        for filler in (0..=u8::MAX).cycle() {
            let command = vec![filler; 100_003];
            if link.send(&command).is_err() {
                break;
            }
            accepted.extend(command);
        }
        assert!(link.unsent.len() <= MAX_UNSENT_BYTES && link.unsent.len() < accepted.len());

        let mut received = vec![0; accepted.len()];
        let flushed = poll_fn(|cx| {
            link.flush(cx).unwrap();
            if link.unsent.is_empty() {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        });
        let (read, ()) = tokio::join!(theirs.read_exact(&mut received), flushed);
        assert!(read.is_ok() && received == accepted);
        assert_eq!(link.unsent.capacity(), 0);
    }
}
