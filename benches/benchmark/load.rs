//! Many clients of one node, on one thread.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mio::Events;

use crate::socket::{Reactor, Socket, ValueCounter};
use crate::support::PATIENCE;

pub struct ClientPool {
    reactor: Reactor,
    clients: Vec<Member>,
}

struct Member {
    socket: Socket,
    counter: ValueCounter,
    awaited: usize,
    since: Instant,
}

impl Member {
    fn ask(&mut self, requests: &[u8], replies: usize) -> io::Result<()> {
        (self.awaited, self.since) = (replies, Instant::now());
        self.socket.output.extend_from_slice(requests);
        self.socket.flush()
    }
}

impl ClientPool {
    /// Returns once each client has had its reply to `greeting`.
    pub fn connect(addr: SocketAddr, size: usize, greeting: &[u8]) -> io::Result<Self> {
        let mut pool = Self {
            reactor: Reactor::new()?,
            clients: Vec::new(),
        };
        // One at a time, since a connection that finds the backlog full waits for a second.
        for index in 0..size {
            pool.clients.push(Member {
                socket: pool.reactor.connect(addr, index)?,
                counter: ValueCounter::default(),
                awaited: 0,
                since: Instant::now(),
            });
            pool.clients[index].ask(greeting, 1)?;
            pool.drive(|_| Ok(()))?;
        }
        Ok(pool)
    }

    /// For `span`, each client sends `depth` requests at once, and again when all are answered.
    /// Returns the time that each such batch took, sorted.
    pub fn repeat(
        &mut self,
        request: &[u8],
        depth: usize,
        span: Duration,
    ) -> io::Result<Vec<Duration>> {
        let (batch, end) = (request.repeat(depth), Instant::now() + span);
        for client in &mut self.clients {
            client.ask(&batch, depth)?;
        }
        let mut latencies = Vec::new();
        self.drive(|client| {
            let now = Instant::now();
            latencies.push(now - client.since);
            if now < end {
                client.ask(&batch, depth)?;
            }
            Ok(())
        })?;
        latencies.sort_unstable();
        Ok(latencies)
    }

    /// Waits for one message to each client, and returns when they came, in order.
    pub fn hear_message(&mut self) -> io::Result<Vec<Instant>> {
        for client in &mut self.clients {
            client.awaited = 1;
        }
        let mut arrivals = Vec::with_capacity(self.clients.len());
        self.drive(|_| {
            arrivals.push(Instant::now());
            Ok(())
        })?;
        Ok(arrivals)
    }

    /// Runs until nobody awaits anything. `served` may ask for more.
    fn drive(&mut self, mut served: impl FnMut(&mut Member) -> io::Result<()>) -> io::Result<()> {
        let mut events = Events::with_capacity(self.clients.len());
        let busy = self.clients.iter().filter(|client| client.awaited > 0);
        let mut waiting = busy.count();
        while waiting > 0 {
            self.reactor.wait(&mut events, Some(PATIENCE))?;
            if events.is_empty() {
                return Err(ErrorKind::TimedOut.into());
            }
            for event in &events {
                let client = &mut self.clients[event.token().0];
                self.reactor.receive(&mut client.socket, event)?;
                client.socket.flush()?;
                let values = client.counter.count(&mut client.socket.input);
                assert!(values <= client.awaited, "more replies than were due");
                client.awaited -= values;
                if values > 0 && client.awaited == 0 {
                    served(client)?;
                    waiting -= usize::from(client.awaited == 0);
                }
            }
        }
        Ok(())
    }
}
