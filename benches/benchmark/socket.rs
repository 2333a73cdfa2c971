//! A buffered connection for the event loops, and the framing of what arrives on it.

use std::io::{self, ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::time::Duration;

use mio::event::Event;
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};

const SCRATCH_BYTES: usize = 256 * 1024;

/// A poller, with the one buffer into which all its sockets read.
pub struct Reactor {
    pub poll: Poll,
    scratch: Vec<u8>,
}

impl Reactor {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            poll: Poll::new()?,
            scratch: vec![0; SCRATCH_BYTES],
        })
    }

    pub fn wait(&mut self, events: &mut Events, limit: Option<Duration>) -> io::Result<()> {
        loop {
            match self.poll.poll(events, limit) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                outcome => return outcome,
            }
        }
    }

    pub fn adopt(&self, mut stream: TcpStream, token: usize) -> io::Result<Socket> {
        stream.set_nodelay(true)?;
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll
            .registry()
            .register(&mut stream, Token(token), interest)?;
        Ok(Socket {
            stream,
            input: Vec::new(),
            output: Vec::new(),
        })
    }

    pub fn connect(&self, addr: SocketAddr, token: usize) -> io::Result<Socket> {
        let stream = std::net::TcpStream::connect(addr)?;
        stream.set_nonblocking(true)?;
        self.adopt(TcpStream::from_std(stream), token)
    }

    /// Adds all that has arrived to the socket's input. The end of the stream is an error.
    pub fn receive(&mut self, socket: &mut Socket, event: &Event) -> io::Result<()> {
        if !event.is_readable() {
            return Ok(());
        }
        while let Some(size) = unless_blocked(socket.stream.read(&mut self.scratch))? {
            if size == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            socket.input.extend_from_slice(&self.scratch[..size]);
            // A short read has drained the socket, which saves the call that would say so.
            if size < self.scratch.len() && !event.is_read_closed() {
                break;
            }
        }
        Ok(())
    }
}

pub struct Socket {
    stream: TcpStream,
    pub input: Vec<u8>,
    pub output: Vec<u8>,
}

impl Socket {
    /// Sends as much output as fits. An event follows when more does.
    pub fn flush(&mut self) -> io::Result<()> {
        while !self.output.is_empty()
            && let Some(size) = unless_blocked(self.stream.write(&self.output))?
        {
            self.output.drain(..size);
        }
        Ok(())
    }
}

pub fn unless_blocked<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The start of a RESP2 value. The items of an array follow as elements of their own.
pub enum Element<'a> {
    Array(usize),
    Text(&'a [u8]),
}

/// Takes one element off the front of `input`, if all of it is there. An error reply panics.
pub fn take_element<'a>(input: &mut &'a [u8]) -> Option<Element<'a>> {
    let end = input.iter().position(|&byte| byte == b'\n')?;
    let (line, rest) = (input[..end].trim_ascii_end(), &input[end + 1..]);
    let size = |digits: &[u8]| {
        digits.iter().fold(0, |size, digit| {
            assert!(digit.is_ascii_digit(), "unexpected {}", line.escape_ascii());
            size * 10 + usize::from(digit - b'0')
        })
    };
    let (element, rest) = match line {
        [b'*', digits @ ..] => (Element::Array(size(digits)), rest),
        [b'$', digits @ ..] => {
            let (text, rest) = rest.split_at_checked(size(digits))?;
            (Element::Text(text), rest.get(2..)?)
        }
        [b'+' | b':', text @ ..] => (Element::Text(text), rest),
        _ => panic!("unexpected {}", line.escape_ascii()),
    };
    *input = rest;
    Some(element)
}

/// Counts whole values in a stream, and looks at no byte twice.
#[derive(Default)]
pub struct ValueCounter {
    elements_missing: usize,
}

impl ValueCounter {
    /// Consumes `input` as far as it can, and returns how many values ended in it.
    pub fn count(&mut self, input: &mut Vec<u8>) -> usize {
        let (mut rest, mut values) = (input.as_slice(), 0);
        while let Some(element) = take_element(&mut rest) {
            self.elements_missing = self.elements_missing.saturating_sub(1);
            if let Element::Array(items) = element {
                self.elements_missing += items;
            }
            values += usize::from(self.elements_missing == 0);
        }
        input.drain(..input.len() - rest.len());
        values
    }
}
