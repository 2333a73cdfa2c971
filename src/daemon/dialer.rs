//! Opens connections to servers and peers.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use anyhow::Context;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpSocket;

use super::resolver;
use super::stream::Stream;
use super::tls::Tls;
use crate::config::ServerSettings;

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

    /// The connection, and our own address on it.
    pub async fn connect(&self, address: SocketAddr) -> io::Result<(Stream, IpAddr)> {
        let tcp = self.socket(address)?.connect(address).await?;
        // Only now, so that a dial to a dead server costs as few system calls as can be.
        let options = SockRef::from(&tcp);
        options.set_tcp_nodelay(true)?;
        // Closing discards what is unsent. A role change that arrived once a partition healed would be stale.
        options.set_linger(Some(Duration::ZERO))?;
        if let Some(idle) = self.keepalive {
            options.set_tcp_keepalive(&keepalive(idle))?;
        }
        let local = tcp.local_addr()?;
        // A dial to a free port of this machine can be given that very port, and is then answered by itself.
        if local == address {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        let stream = match &self.tls {
            Some(tls) => tls.connect(tcp).await?,
            None => Stream::Tcp(tcp),
        };
        Ok((stream, local.ip().to_canonical()))
    }

    fn socket(&self, address: SocketAddr) -> io::Result<TcpSocket> {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()?
        } else {
            TcpSocket::new_v6()?
        };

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
            socket.bind(SocketAddr::new(source, 0)).map_err(|error| {
                io::Error::new(error.kind(), format!("bind-source-addr {source}: {error}"))
            })?;
        }
        Ok(socket)
    }
}

/// Three probes, so that a dead connection is given up after twice the idle time.
pub(super) fn keepalive(idle: Duration) -> TcpKeepalive {
    const KERNEL_MAXIMUM: Duration = Duration::from_secs(32_767);
    let idle = idle.min(KERNEL_MAXIMUM);
    TcpKeepalive::new()
        .with_time(idle)
        .with_interval((idle / 3).max(Duration::from_secs(1)))
        .with_retries(3)
}
