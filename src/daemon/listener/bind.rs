//! Opens the listening sockets. This needs no runtime, so it can come before the process detaches.

use std::fs::{self, Permissions};
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nix::errno::Errno;
use nix::unistd::Group;
use socket2::{Domain, SockAddr, Socket, Type};

use crate::config::{Address, BindAddress, LogLevel, ServerSettings};
use crate::daemon::links::keepalive;
use crate::daemon::log;

pub struct Listeners {
    pub(super) plain: Vec<Socket>,
    pub(super) tls: Vec<Socket>,
    pub(super) unix: Option<(Socket, SocketFile)>,
}

/// Removes the file of a Unix socket when dropped.
pub struct SocketFile(PathBuf);

impl SocketFile {
    pub(super) fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

impl Listeners {
    pub fn bind(settings: &ServerSettings) -> Result<Self> {
        let unix = |path: &PathBuf| {
            bind_unix(path, settings)
                .with_context(|| format!("cannot listen on the Unix socket {}", path.display()))
        };
        let listeners = Self {
            plain: bind_port(settings.port, settings)?,
            tls: bind_port(settings.tls.port, settings)?,
            unix: settings.unix_socket.as_ref().map(unix).transpose()?,
        };
        ensure!(
            !listeners.plain.is_empty() || !listeners.tls.is_empty() || listeners.unix.is_some(),
            "configured to not listen anywhere: check port, tls-port, bind and unixsocket"
        );
        Ok(listeners)
    }
}

fn bind_port(port: u16, settings: &ServerSettings) -> Result<Vec<Socket>> {
    let mut sockets = Vec::new();
    for address in settings.bind.iter().filter(|_| port != 0) {
        let place = Address::new(&address.host, port);
        match resolve(address, port).and_then(|address| bind_tcp(address, settings)) {
            Ok(socket) => sockets.push(socket),
            Err(error) if may_skip(address, &error) => {
                log::write(
                    LogLevel::Notice,
                    format_args!("Not listening on {place}: {error}"),
                );
            }
            Err(error) => return Err(error).context(format!("cannot listen on {place}")),
        }
    }
    Ok(sockets)
}

/// As in stock, a name stands for one IPv4 address. One that has none may have an IPv6 address.
fn resolve(address: &BindAddress, port: u16) -> io::Result<SocketAddr> {
    if let Some(ip) = address.ip() {
        return Ok(SocketAddr::new(ip, port));
    }
    let found = (address.host.as_str(), port).to_socket_addrs()?;
    found
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or_else(|| Errno::EADDRNOTAVAIL.into())
}

/// A machine without IPv6 skips such addresses, even those not marked optional.
fn may_skip(address: &BindAddress, error: &io::Error) -> bool {
    match error.raw_os_error().map(Errno::from_raw) {
        Some(Errno::EAFNOSUPPORT | Errno::EPROTONOSUPPORT) => true,
        Some(Errno::EADDRNOTAVAIL) | None => address.optional,
        Some(_) => false,
    }
}

/// Accepted sockets inherit these options, which saves setting them for each client.
fn bind_tcp(address: SocketAddr, settings: &ServerSettings) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_tcp_nodelay(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    if let Some(idle) = settings.tcp_keepalive {
        socket.set_tcp_keepalive(&keepalive(idle))?;
    }
    socket.bind(&address.into())?;
    listen(socket, settings)
}

fn bind_unix(path: &Path, settings: &ServerSettings) -> Result<(Socket, SocketFile)> {
    let address = SockAddr::unix(path)?;
    remove_leftover(path)?;
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&address)?;
    let file = SocketFile(path.to_owned());
    // Before `listen`, so that nobody connects under looser permissions.
    if let Some(mode) = settings.unix_socket_mode.filter(|&mode| mode != 0) {
        fs::set_permissions(path, Permissions::from_mode(mode))?;
    }
    if let Some(name) = &settings.unix_socket_group {
        let group = Group::from_name(name)?.with_context(|| format!("there is no group {name}"))?;
        chown(path, None, Some(group.gid.as_raw()))?;
    }
    Ok((listen(socket, settings)?, file))
}

/// Removes the socket that a killed process left. A file with content, or a socket in use, is somebody else's.
fn remove_leftover(path: &Path) -> Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else {
        return Ok(());
    };
    if found.file_type().is_socket() {
        ensure!(
            UnixStream::connect(path).is_err(),
            "another process is listening there"
        );
    } else if found.len() > 0 {
        bail!("something other than a socket has that name");
    }
    Ok(fs::remove_file(path)?)
}

fn listen(socket: Socket, settings: &ServerSettings) -> io::Result<Socket> {
    socket.set_nonblocking(true)?;
    socket.listen(settings.tcp_backlog.try_into().unwrap_or(i32::MAX))?;
    Ok(socket)
}
