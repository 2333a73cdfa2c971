//! Opens connections to servers and peers.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use anyhow::Context;
use mio::net::TcpStream;
use nix::errno::Errno;
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};

use crate::config::ServerSettings;
use crate::daemon::resolver;
use crate::daemon::tls::Tls;

#[derive(Default)]
pub struct Dialer {
    /// The addresses of `bind-source-addr`. The first of the destination's family is used, if there is one.
    sources: Vec<IpAddr>,
    keepalive: Option<Duration>,
    tls: Option<Rc<Tls>>,
}

impl Dialer {
    /// May block on a name look-up.
    pub fn new(settings: &ServerSettings, tls: Option<&Rc<Tls>>) -> anyhow::Result<Self> {
        let sources = match settings.bind_source_addr.as_deref() {
            None | Some("") => Vec::new(),
            Some(host) => {
                resolver::look_up(host).with_context(|| format!("bind-source-addr {host}"))?
            }
        };
        Ok(Self {
            sources,
            keepalive: settings.tcp_keepalive,
            tls: tls.filter(|_| settings.tls.replication).cloned(),
        })
    }

    /// Starts to connect.
    pub fn dial(&self, address: SocketAddr) -> io::Result<TcpStream> {
        let socket = self.socket(address)?;
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(Errno::EINPROGRESS as i32) => Err(error),
            _ => Ok(TcpStream::from_std(socket.into())),
        }
    }

    /// Gives our own address on the connection, once it is made.
    pub fn finish(&self, tcp: &TcpStream) -> io::Result<Option<IpAddr>> {
        if let Some(error) = tcp.take_error()? {
            return Err(error);
        }
        let remote = match tcp.peer_addr() {
            Err(error) if error.kind() == io::ErrorKind::NotConnected => return Ok(None),
            remote => remote?,
        };
        let local = tcp.local_addr()?;
        // Only now, so that a dial to a dead server costs as few system calls as can be.
        let options = SockRef::from(tcp);
        options.set_tcp_nodelay(true)?;
        // Closing discards what is unsent. A role change that arrived once a partition healed would be stale.
        options.set_linger(Some(Duration::ZERO))?;
        if let Some(idle) = self.keepalive {
            options.set_tcp_keepalive(&keepalive(idle))?;
        }
        // A dial to a free port of this machine can be given that very port, and is then answered by itself.
        if local == remote {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        Ok(Some(local.ip().to_canonical()))
    }

    pub fn tls(&self) -> Option<&Tls> {
        self.tls.as_deref()
    }

    fn socket(&self, address: SocketAddr) -> io::Result<Socket> {
        let socket = nonblocking_socket(Domain::for_address(address))?;
        if let Some(&source) = self
            .sources
            .iter()
            .find(|source| source.is_ipv4() == address.is_ipv4())
        {
            // Leaves the choice of port to `connect`, which can share one among destinations. It is only a saving.
            #[cfg(target_os = "linux")]
            let _ = nix::sys::socket::setsockopt(
                &socket,
                nix::sys::socket::sockopt::IpBindAddressNoPort,
                &true,
            );
            socket
                .bind(&SocketAddr::new(source, 0).into())
                .map_err(|error| {
                    io::Error::new(error.kind(), format!("bind-source-addr {source}: {error}"))
                })?;
        }
        Ok(socket)
    }
}

#[cfg(target_os = "linux")]
fn nonblocking_socket(domain: Domain) -> io::Result<Socket> {
    Socket::new(domain, Type::STREAM.nonblocking(), None)
}

#[cfg(not(target_os = "linux"))]
fn nonblocking_socket(domain: Domain) -> io::Result<Socket> {
    let socket = Socket::new(domain, Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

/// Three probes, so that a dead connection is given up after twice the idle time.
pub fn keepalive(idle: Duration) -> TcpKeepalive {
    const KERNEL_MAXIMUM: Duration = Duration::from_secs(32_767);
    let idle = idle.min(KERNEL_MAXIMUM);
    TcpKeepalive::new()
        .with_time(idle)
        .with_interval((idle / 3).max(Duration::from_secs(1)))
        .with_retries(3)
}
