//! A blocking RESP2 and RESP3 client that shares no code with the product.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::{PATIENCE, Value};

trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

type Handshake = dyn Fn(TcpStream) -> io::Result<Client> + Send + Sync;

/// How to reach a node.
#[derive(Clone)]
pub struct Endpoint {
    pub addr: SocketAddr,
    /// The arguments of `AUTH`, if any.
    pub credentials: Vec<String>,
    /// Wraps each new socket, for TLS.
    pub handshake: Option<Arc<Handshake>>,
}

impl Endpoint {
    pub fn plain(addr: SocketAddr) -> Self {
        Self {
            addr,
            credentials: Vec::new(),
            handshake: None,
        }
    }

    pub fn connect(&self, timeout: Duration) -> io::Result<Client> {
        let socket = TcpStream::connect_timeout(&self.addr, timeout)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(timeout))?;
        socket.set_write_timeout(Some(timeout))?;
        let mut client = match &self.handshake {
            Some(handshake) => handshake(socket)?,
            None => Client::over(socket),
        };
        if !self.credentials.is_empty() {
            let request = [&["AUTH".to_owned()], self.credentials.as_slice()].concat();
            if let Value::Error(text) = client.try_call_args(&request)? {
                return Err(io::Error::new(ErrorKind::PermissionDenied, text));
            }
        }
        Ok(client)
    }
}

/// An error reply is a [`Value`]. A broken connection is an `Err` from the methods that return a
/// `Result`, and a panic from the rest.
pub struct Client {
    stream: BufReader<Box<dyn Stream>>,
    raw: Vec<u8>,
}

impl Client {
    pub fn connect(addr: SocketAddr) -> io::Result<Self> {
        Endpoint::plain(addr).connect(PATIENCE)
    }

    pub fn connect_unix(path: &Path) -> io::Result<Self> {
        let socket = UnixStream::connect(path)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        Ok(Self::over(socket))
    }

    pub fn over(stream: impl Read + Write + Send + 'static) -> Self {
        Self {
            stream: BufReader::new(Box::new(stream)),
            raw: Vec::new(),
        }
    }

    /// Sends the words of `line` as one command.
    #[track_caller]
    pub fn call(&mut self, line: &str) -> Value {
        self.try_call(line)
            .unwrap_or_else(|error| panic!("no reply to `{line}`: {error}"))
    }

    #[track_caller]
    pub fn call_args(&mut self, args: &[impl AsRef<[u8]>]) -> Value {
        self.try_call_args(args).expect("a reply")
    }

    pub fn try_call(&mut self, line: &str) -> io::Result<Value> {
        self.send(line)?;
        self.read()
    }

    pub fn try_call_args(&mut self, args: &[impl AsRef<[u8]>]) -> io::Result<Value> {
        self.send_raw(&encode(args))?;
        self.read()
    }

    pub fn send(&mut self, line: &str) -> io::Result<()> {
        self.send_raw(&encode(&line.split_whitespace().collect::<Vec<_>>()))
    }

    pub fn send_raw(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes)
    }

    pub fn read(&mut self) -> io::Result<Value> {
        self.raw.clear();
        self.read_value()
    }

    /// The exact bytes of the next reply.
    pub fn read_raw(&mut self) -> io::Result<Vec<u8>> {
        self.read()?;
        Ok(self.raw.clone())
    }

    /// Waits for the next byte or the time-out, and tells whether the other side closed instead.
    pub fn is_closed(&mut self) -> bool {
        match self.stream.fill_buf() {
            Ok(bytes) => bytes.is_empty(),
            Err(error) => !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut),
        }
    }

    fn read_value(&mut self) -> io::Result<Value> {
        let (kind, line) = self.read_line()?;
        let size = || line.parse::<usize>().map_err(|_| malformed(&line));
        Ok(match kind {
            b'+' => Value::Simple(line),
            b'-' => Value::Error(line),
            b':' => Value::Integer(line.parse().map_err(|_| malformed(&line))?),
            b'_' => Value::Null,
            b'#' => Value::Boolean(line == "t"),
            b',' => Value::Double(line),
            b'(' => Value::BigNumber(line),
            b'$' if line == "-1" => Value::NullBulk,
            b'*' if line == "-1" => Value::NullArray,
            b'$' => Value::Bulk(self.read_text(size()?)?),
            b'!' => Value::Error(self.read_text(size()?)?),
            b'=' => {
                let text = self.read_text(size()?)?;
                Value::Verbatim(
                    text.strip_prefix("txt:")
                        .ok_or_else(|| malformed(&text))?
                        .to_owned(),
                )
            }
            b'*' => Value::Array(self.read_items(size()?)?),
            b'~' => Value::Set(self.read_items(size()?)?),
            b'>' => Value::Push(self.read_items(size()?)?),
            b'%' => {
                let pairs = (0..size()?).map(|_| Ok((self.read_value()?, self.read_value()?)));
                Value::Map(pairs.collect::<io::Result<_>>()?)
            }
            _ => return Err(malformed(&format!("{}{line}", kind as char))),
        })
    }

    fn read_line(&mut self) -> io::Result<(u8, String)> {
        let start = self.raw.len();
        self.stream.read_until(b'\n', &mut self.raw)?;
        match &self.raw[start..] {
            [] => Err(ErrorKind::UnexpectedEof.into()),
            [kind, text @ .., b'\r', b'\n'] => {
                Ok((*kind, String::from_utf8_lossy(text).into_owned()))
            }
            other => Err(malformed(&String::from_utf8_lossy(other))),
        }
    }

    fn read_text(&mut self, size: usize) -> io::Result<String> {
        let start = self.raw.len();
        self.raw.resize(start + size + 2, 0);
        self.stream.read_exact(&mut self.raw[start..])?;
        let text = self.raw[start..]
            .strip_suffix(b"\r\n")
            .ok_or_else(|| malformed("no line end after a string"))?;
        Ok(String::from_utf8_lossy(text).into_owned())
    }

    fn read_items(&mut self, count: usize) -> io::Result<Vec<Value>> {
        (0..count).map(|_| self.read_value()).collect()
    }
}

/// One command as it goes over the wire.
pub fn encode(args: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = format!("*{}\r\n", args.len()).into_bytes();
    for arg in args.iter().map(AsRef::as_ref) {
        bytes.extend_from_slice(format!("${}\r\n", arg.len()).as_bytes());
        bytes.extend_from_slice(arg);
        bytes.extend_from_slice(b"\r\n");
    }
    bytes
}

fn malformed(text: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("malformed reply: {text:?}"))
}
