//! A blocking connection to one Sentinel.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, TcpStream, ToSocketAddrs};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use openssl::ssl::{HandshakeError, Ssl, SslContext, SslFiletype, SslMethod, SslVerifyMode};
use openssl::x509::X509VerifyResult;
use socket2::Socket;

use crate::acl::DEFAULT_USER;
use crate::config::Address;
use crate::daemon::cli::{Contact, ContactOptions, PASSWORD_VARIABLE};
use crate::daemon::tls;
use crate::resp::{Frame, ReplyReader, encode_command};

/// The most that is read in all, and so about the most that is kept.
const MAX_TOTAL_BYTES: usize = 1 << 30;

trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

pub struct Connection {
    stream: Box<dyn Stream>,
    reader: ReplyReader,
    replies: VecDeque<Frame>,
    timeout: Duration,
    bytes_read: usize,
}

impl Connection {
    pub fn open(Contact { target, options }: &Contact) -> Result<Self> {
        let timeout = Duration::from_secs(options.timeout.into());
        let (socket, host): (Socket, _) = if target.contains('/') {
            (UnixStream::connect(target)?.into(), String::new())
        } else {
            let address =
                Address::parse(target).context("give HOST:PORT, or the path of a Unix socket")?;
            (dial(&address, timeout)?.into(), address.host)
        };
        socket.set_read_timeout(Some(timeout))?;
        socket.set_write_timeout(Some(timeout))?;
        let stream: Box<dyn Stream> = if options.tls {
            let handshake = tls_session(options, &host)?.connect(socket);
            Box::new(handshake.map_err(|error| match error {
                HandshakeError::SetupFailure(stack) => {
                    anyhow!("TLS failed: {}", tls::reasons(&stack))
                }
                HandshakeError::Failure(end) | HandshakeError::WouldBlock(end) => {
                    let is_refused = end.ssl().verify_result() != X509VerifyResult::OK
                        && options.cacert.is_none();
                    let advice = if is_refused {
                        "; name its authority with --cacert"
                    } else {
                        ""
                    };
                    anyhow!("{}{advice}", tls::handshake_failure(end.ssl(), end.error()))
                }
            })?)
        } else {
            Box::new(socket)
        };
        Ok(Self {
            stream,
            reader: ReplyReader::default(),
            replies: VecDeque::new(),
            timeout,
            bytes_read: 0,
        })
    }

    pub fn log_in(&mut self, contact: &Contact) -> Result<()> {
        let user = contact.options.user.as_deref();
        let password = std::env::var_os(PASSWORD_VARIABLE).unwrap_or_default();
        if user.is_none() && password.is_empty() {
            return Ok(());
        }
        // With a name, a Sentinel that has no password accepts any.
        let user = user.unwrap_or(DEFAULT_USER);
        match self.call(&[b"AUTH", user.as_bytes(), password.as_bytes()])? {
            Frame::Error(error) => {
                // An "unknown command" error goes on to repeat the password.
                let words = error.split(", with args").next().unwrap_or_default();
                bail!(Refusal(format!(
                    "it refused the user '{user}' with the password in {PASSWORD_VARIABLE}: {words}"
                )))
            }
            _ => Ok(()),
        }
    }

    /// Gives an error reply as a [`Refusal`].
    pub fn require(&mut self, words: &[&[u8]]) -> Result<Frame> {
        match self.call(words)? {
            Frame::Error(error) => Err(refusal(&error)),
            reply => Ok(reply),
        }
    }

    /// Gives an error reply like any other.
    pub fn call(&mut self, words: &[&[u8]]) -> Result<Frame> {
        let mut request = Vec::new();
        encode_command(&mut request, words);
        self.stream
            .write_all(&request)
            .map_err(|error| self.explain(&error))?;
        let sent = Instant::now();
        let mut buffer = [0; 16 * 1024];
        loop {
            if let Some(frame) = self.replies.pop_front() {
                return Ok(frame);
            }
            ensure!(
                sent.elapsed() < self.timeout,
                self.explain(&ErrorKind::TimedOut.into())
            );
            let length = match self.stream.read(&mut buffer) {
                Ok(0) => return Err(self.explain(&ErrorKind::ConnectionReset.into())),
                Ok(length) => length,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(self.explain(&error)),
            };
            self.bytes_read += length;
            ensure!(
                self.bytes_read <= MAX_TOTAL_BYTES,
                "it sent more than {MAX_TOTAL_BYTES} bytes"
            );
            self.reader
                .read(&buffer[..length], |frame| self.replies.push_back(frame))
                .context("its reply cannot be read")?;
        }
    }

    fn explain(&self, error: &io::Error) -> anyhow::Error {
        match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                anyhow!("no reply within {} s", self.timeout.as_secs())
            }
            ErrorKind::ConnectionReset | ErrorKind::BrokenPipe if self.bytes_read > 0 => {
                anyhow!("it closed the connection")
            }
            ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                anyhow!(
                    "it closed the connection; a TLS port needs --tls, and may need --cert and --key"
                )
            }
            _ => anyhow!(tls::describe(error)),
        }
    }
}

/// An error reply, as opposed to no reply.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(String);

pub fn refusal(error: &str) -> anyhow::Error {
    let words = error.to_ascii_lowercase();
    anyhow!(Refusal(if words.starts_with("err unknown command") {
        "it is not a Sentinel".into()
    } else if words.starts_with("noauth") {
        format!("it needs a password; put that in the variable {PASSWORD_VARIABLE}")
    } else {
        format!("it refused: {error}")
    }))
}

fn dial(address: &Address, timeout: Duration) -> Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for candidate in (address.host.as_str(), address.port).to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&candidate, timeout));
    }
    Ok(outcome?)
}

/// With an authority of the user's own only the chain is checked, as between Sentinels. The system's authorities
/// sign for anyone, so with them the name is checked too.
fn tls_session(options: &ContactOptions, host: &str) -> Result<Ssl> {
    let mut context = SslContext::builder(SslMethod::tls_client())?;
    context.set_verify(SslVerifyMode::PEER);
    let files = [
        ("--cacert", &options.cacert),
        ("--cert", &options.cert),
        ("--key", &options.key),
    ];
    for (flag, path) in files {
        let Some(path) = path else { continue };
        std::fs::File::open(path).with_context(|| format!("{flag} {path}"))?;
        let loaded = match flag {
            "--cacert" => context.set_ca_file(path),
            "--cert" => context.set_certificate_chain_file(path),
            _ => context.set_private_key_file(path, SslFiletype::PEM),
        };
        if let Err(error) = loaded {
            bail!("{flag} {path}: {}", tls::reasons(&error));
        }
    }
    if options.cacert.is_none() {
        context.set_default_verify_paths()?;
    }
    let mut session = Ssl::new(&context.build())?;
    let ip = host.parse::<IpAddr>();
    if ip.is_err() && !host.is_empty() {
        session.set_hostname(host)?;
    }
    match (&options.cacert, ip) {
        (Some(_), _) => {}
        (None, Ok(ip)) => session.param_mut().set_ip(ip)?,
        (None, Err(_)) => session.param_mut().set_host(host)?,
    }
    Ok(session)
}
