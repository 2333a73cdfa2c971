//! One connection to a server or a peer. It never blocks, and holds no buffer while idle.

use std::io::{self, ErrorKind, Read, Write};
use std::net::IpAddr;
use std::os::fd::{AsRawFd, RawFd};

use mio::event::Event;
use mio::net::TcpStream;
use openssl::ssl::SslStream;

use super::{Dialer, hints};
use crate::daemon::tls;
use crate::resp::{Frame, ReplyReader};

/// A link with more than this waiting for its socket is closed.
const MAX_UNSENT_BYTES: usize = 16 << 20;

pub struct Link {
    state: State,
    /// It has not been read to the end since it was last reported readable.
    has_input: bool,
    /// A short read leaves the end of the stream unread, and that is not reported again.
    is_ending: bool,
    has_replied: bool,
    /// `None` while both are empty.
    leftovers: Option<Box<Leftovers>>,
}

enum State {
    Dialling(TcpStream),
    Handshaking(Box<(SslStream<TcpStream>, IpAddr)>),
    Plain(TcpStream),
    Secure(Box<SslStream<TcpStream>>),
    /// Only between two of the others, or after an error.
    Gone,
}

#[derive(Default)]
struct Leftovers {
    replies: ReplyReader,
    unsent: Vec<u8>,
}

pub enum Progress {
    /// There is nothing to do until the socket is reported ready.
    Done,
    Unfinished,
    Opened {
        local_ip: IpAddr,
        has_input: bool,
    },
}

impl Link {
    pub fn dialling(tcp: TcpStream) -> Self {
        Self {
            state: State::Dialling(tcp),
            has_input: false,
            is_ending: false,
            has_replied: false,
            leftovers: None,
        }
    }

    pub fn note(&mut self, event: &Event) {
        self.is_ending |= event.is_read_closed() || event.is_error();
        self.has_input |= event.is_readable() || self.is_ending;
    }

    /// Whether we have begun a TLS handshake, and not a byte has come back.
    pub fn is_unanswered_handshake(&self) -> bool {
        matches!(self.state, State::Handshaking(_)) && !self.has_input
    }

    /// The error that ended it in words, with the likely cause if it never worked.
    pub fn explain(&self, error: &io::Error) -> String {
        match self.state {
            _ if self.has_replied => tls::describe(error),
            State::Plain(_) => hints::in_plain_text(error),
            _ => hints::over_tls(error),
        }
    }

    /// Reads about as much as `buffer` holds. After an error the link is of no more use.
    pub fn take_turn(
        &mut self,
        dialer: &Dialer,
        buffer: &mut [u8],
        on_reply: impl FnMut(Frame),
    ) -> io::Result<Progress> {
        if let State::Dialling(_) | State::Handshaking(_) = self.state {
            let opened = self.go_on_opening(dialer)?;
            return Ok(opened.map_or(Progress::Done, |local_ip| Progress::Opened {
                local_ip,
                has_input: self.has_input,
            }));
        }
        // Replies first: the last words of a server say more than the error of a write that follows them.
        self.read_replies(buffer, on_reply)?;
        self.flush()?;
        self.leftovers
            .take_if(|left| left.replies.is_empty() && left.unsent.is_empty());
        Ok(if self.has_input {
            Progress::Unfinished
        } else {
            Progress::Done
        })
    }

    /// Gives our own address once the link is open.
    fn go_on_opening(&mut self, dialer: &Dialer) -> io::Result<Option<IpAddr>> {
        let (mut secure, local_ip) = match std::mem::replace(&mut self.state, State::Gone) {
            State::Handshaking(handshake) => *handshake,
            State::Dialling(tcp) => match (dialer.finish(&tcp)?, dialer.tls()) {
                (Some(local_ip), Some(tls)) => (tls.outbound(tcp)?, local_ip),
                (Some(local_ip), None) => {
                    self.state = State::Plain(tcp);
                    return Ok(Some(local_ip));
                }
                (None, _) => {
                    self.state = State::Dialling(tcp);
                    return Ok(None);
                }
            },
            _ => return Err(ErrorKind::NotConnected.into()),
        };
        if !tls::go_on_connecting(&mut secure)? {
            self.state = State::Handshaking(Box::new((secure, local_ip)));
            return Ok(None);
        }
        self.state = State::Secure(Box::new(secure));
        Ok(Some(local_ip))
    }

    fn read_replies(
        &mut self,
        buffer: &mut [u8],
        mut on_reply: impl FnMut(Frame),
    ) -> io::Result<()> {
        // TLS gives a record at a time, and may have to read in order to write, or the reverse.
        let is_secure = matches!(self.state, State::Secure(_));
        self.has_input |= is_secure;
        let mut total = 0;
        while self.has_input && total < buffer.len() {
            let Some(count) = unless_blocked(self.state.read(buffer))? else {
                self.has_input = false;
                break;
            };
            if count == 0 {
                let cause = "connection closed by the other side";
                return Err(io::Error::new(ErrorKind::UnexpectedEof, cause));
            }
            total += count;
            self.has_input = count == buffer.len() || self.is_ending || is_secure;
            let mut replies = match &mut self.leftovers {
                Some(left) => std::mem::take(&mut left.replies),
                None => ReplyReader::default(),
            };
            replies
                .read(&buffer[..count], &mut |reply| {
                    self.has_replied = true;
                    on_reply(reply);
                })
                .map_err(io::Error::other)?;
            if !replies.is_empty() {
                self.leftovers.get_or_insert_default().replies = replies;
            }
        }
        Ok(())
    }

    /// Writes what the socket takes, and keeps the rest.
    pub fn send(&mut self, mut bytes: &[u8]) -> io::Result<Progress> {
        let waiting = self.leftovers.as_ref().map_or(0, |left| left.unsent.len());
        let has_failed = waiting == 0 && write_some(&mut self.state, &mut bytes).is_err();
        if waiting + bytes.len() > MAX_UNSENT_BYTES {
            return Err(io::Error::other(format!(
                "over {MAX_UNSENT_BYTES} bytes of commands are waiting to be read"
            )));
        }
        if !bytes.is_empty() {
            let left = self.leftovers.get_or_insert_default();
            left.unsent.extend_from_slice(bytes);
        }
        if !has_failed {
            return Ok(Progress::Done);
        }
        // Its next turn meets the error again, after it has read what came before it.
        self.has_input = true;
        self.is_ending = true;
        Ok(Progress::Unfinished)
    }

    fn flush(&mut self) -> io::Result<()> {
        let Some(left) = &mut self.leftovers else {
            return Ok(());
        };
        let mut rest = left.unsent.as_slice();
        write_some(&mut self.state, &mut rest)?;
        if rest.len() < left.unsent.len() {
            left.unsent = rest.to_vec();
        }
        Ok(())
    }
}

/// Writes until the socket is full, and leaves the rest in `bytes`.
fn write_some(state: &mut State, bytes: &mut &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match unless_blocked(state.write(bytes))? {
            Some(0) => return Err(ErrorKind::WriteZero.into()),
            Some(written) => *bytes = &bytes[written..],
            None => break,
        }
    }
    Ok(())
}

fn unless_blocked(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}

impl State {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(tcp) => tcp.read(buffer),
            Self::Secure(secure) => secure.read(buffer),
            _ => Err(ErrorKind::NotConnected.into()),
        }
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(tcp) => tcp.write(bytes),
            Self::Secure(secure) => secure.write(bytes),
            _ => Err(ErrorKind::NotConnected.into()),
        }
    }
}

impl AsRawFd for Link {
    fn as_raw_fd(&self) -> RawFd {
        match &self.state {
            State::Dialling(tcp) | State::Plain(tcp) => tcp.as_raw_fd(),
            State::Handshaking(handshake) => handshake.0.get_ref().as_raw_fd(),
            State::Secure(secure) => secure.get_ref().as_raw_fd(),
            State::Gone => -1,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::{self, TcpListener};

    use super::*;

    fn open_pair() -> (Link, net::TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let ours = net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        ours.set_nonblocking(true).unwrap();
        let mut link = Link::dialling(TcpStream::from_std(ours));
        let opened = link.take_turn(&Dialer::default(), &mut [], drop);
        assert!(matches!(opened, Ok(Progress::Opened { .. })));
        (link, listener.accept().unwrap().0)
    }

    #[test]
    fn what_a_slow_server_leaves_is_bounded_and_arrives_in_order() {
        let (mut link, mut theirs) = open_pair();
        let mut accepted = Vec::new();
        for filler in (0..=u8::MAX).cycle() {
            let command = vec![filler; 100_003];
            if link.send(&command).is_err() {
                break;
            }
            accepted.extend(command);
        }
        let unsent = link.leftovers.as_ref().unwrap().unsent.len();
        assert!(unsent <= MAX_UNSENT_BYTES && unsent < accepted.len());

        let mut received = vec![0; accepted.len()];
        std::thread::scope(|scope| {
            scope.spawn(|| theirs.read_exact(&mut received).unwrap());
            while link.leftovers.is_some() {
                link.take_turn(&Dialer::default(), &mut [], drop).unwrap();
            }
        });
        assert!(received == accepted);
    }

    #[test]
    fn the_last_words_of_a_server_come_before_the_error_of_a_write() {
        let (mut link, mut theirs) = open_pair();
        theirs.write_all(b"-ERR go away\r\n").unwrap();
        drop(theirs);
        while let Progress::Done = link.send(b"PING\r\n").unwrap() {}

        let mut heard = Vec::new();
        let end = link.take_turn(&Dialer::default(), &mut [0; 64], |reply| heard.push(reply));
        assert!(end.is_err());
        assert_eq!(heard, [Frame::Error("ERR go away".into())]);
    }
}
