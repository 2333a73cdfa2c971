//! The process as its supervisor sees it: forking, the pid file, readiness, and limits.

use std::fs::{self, File};
use std::io::{self, PipeWriter, Read, Write};
use std::os::fd::RawFd;
#[cfg(target_os = "linux")]
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;

use anyhow::Context;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{Signal, raise};
use nix::unistd::{self, ForkResult};
use tracing::warn;

use crate::config::{ProcessSettings, Supervised};

/// Where stock puts the pid file of a daemon that names none.
const DEFAULT_PID_FILE: &str = "/var/run/redis.pid";

pub fn enter_directory(settings: &ProcessSettings) -> anyhow::Result<()> {
    let Some(dir) = &settings.dir else {
        return Ok(());
    };
    std::env::set_current_dir(dir)
        .with_context(|| format!("cannot enter the directory {}", dir.display()))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Supervisor {
    None,
    /// One was asked for by name, but has not set the variable by which it makes itself known.
    Absent(&'static str),
    Systemd,
    Upstart,
}

impl Supervisor {
    fn detect(wanted: Supervised) -> Self {
        let is_set = |name| std::env::var_os(name).is_some();
        match wanted {
            Supervised::Auto | Supervised::Upstart if is_set("UPSTART_JOB") => Self::Upstart,
            Supervised::Auto | Supervised::Systemd if is_set("NOTIFY_SOCKET") => Self::Systemd,
            Supervised::Upstart => Self::Absent("UPSTART_JOB"),
            Supervised::Systemd => Self::Absent("NOTIFY_SOCKET"),
            Supervised::Auto | Supervised::No => Self::None,
        }
    }
}

/// Dropping it removes the pid file.
pub struct Process {
    supervisor: Supervisor,
    /// The way to the parent that waits to hear of a good start.
    parent: Option<PipeWriter>,
    pid_file: Option<PathBuf>,
    has_written_pid_file: bool,
}

impl Process {
    /// Forks if the settings ask for it and no supervisor is watching. Only the child returns: the parent exits
    /// with 0 at [`Self::ready`], or with 1 if the child ends before that.
    ///
    /// Call it before the first thread is started.
    pub fn start(settings: &ProcessSettings) -> anyhow::Result<Self> {
        let supervisor = Supervisor::detect(settings.supervised);
        let is_watched = matches!(supervisor, Supervisor::Systemd | Supervisor::Upstart);
        let forks = settings.daemonize && !is_watched;
        let parent = forks
            .then(fork)
            .transpose()
            .context("cannot go into the background")?;
        let default_pid_file = forks.then(|| DEFAULT_PID_FILE.into());
        Ok(Self {
            supervisor,
            parent,
            pid_file: settings.pid_file.clone().or(default_pid_file),
            has_written_pid_file: false,
        })
    }

    /// Tells whoever waits that clients can connect.
    ///
    /// The pid file is written only now, so that a second copy, which fails to listen, leaves the first one's alone.
    pub fn ready(&mut self) {
        if let Some(path) = &self.pid_file {
            match fs::write(path, format!("{}\n", std::process::id())) {
                Ok(()) => self.has_written_pid_file = true,
                Err(error) => warn!("Cannot write the pid file {}: {error}", path.display()),
            }
        }
        match self.supervisor {
            Supervisor::None => {}
            Supervisor::Absent(variable) => {
                warn!(
                    "'supervised' is set, but {variable} is not: no supervisor is told of the start"
                );
            }
            Supervisor::Systemd => notify("STATUS=Ready to accept connections\nREADY=1\n"),
            // Upstart takes a process that stops itself as ready, and wakes it.
            Supervisor::Upstart => {
                if let Err(error) = raise(Signal::SIGSTOP) {
                    warn!("Cannot signal upstart: {error}");
                }
            }
        }
        if let Some(mut parent) = self.parent.take()
            && let Err(error) = leave_terminal().and(parent.write_all(b"ready"))
        {
            warn!("Cannot detach from the process that started this one: {error}");
        }
    }

    /// As `INFO` gives it.
    pub fn supervisor_name(&self) -> &'static str {
        match self.supervisor {
            Supervisor::Systemd => "systemd",
            Supervisor::Upstart => "upstart",
            Supervisor::None | Supervisor::Absent(_) => "no",
        }
    }

    pub fn stopping(&self) {
        if self.supervisor == Supervisor::Systemd {
            notify("STOPPING=1\n");
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(path) = self.pid_file.as_ref().filter(|_| self.has_written_pid_file)
            && let Err(error) = fs::remove_file(path)
        {
            warn!("Cannot remove the pid file {}: {error}", path.display());
        }
    }
}

/// One datagram, as in sd_notify(3). The `sd-notify` crate cannot reach an abstract socket.
fn notify(states: &str) {
    let sent = notify_address()
        .and_then(|address| UnixDatagram::unbound()?.send_to_addr(states.as_bytes(), &address));
    if let Err(error) = sent {
        warn!("Cannot notify systemd: {error}");
    }
}

fn notify_address() -> io::Result<SocketAddr> {
    let socket = std::env::var_os("NOTIFY_SOCKET").unwrap_or_default();
    match socket.as_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
        _ => SocketAddr::from_pathname(&socket),
    }
}

fn fork() -> io::Result<PipeWriter> {
    let (mut from_child, to_parent) = io::pipe()?;
    // SAFETY: no other thread exists yet, so the child inherits no lock that is held and may run any code.
    #[allow(unsafe_code)]
    let side = unsafe { unistd::fork() }?;
    if let ForkResult::Parent { child } = side {
        drop(to_parent);
        if from_child.read_exact(&mut [0]).is_ok() {
            std::process::exit(0);
        }
        // The child may still be saying why it failed.
        let _ = nix::sys::wait::waitpid(child, None);
        std::process::exit(1);
    }
    unistd::setsid()?;
    Ok(to_parent)
}

fn leave_terminal() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    unistd::dup2_stdin(&null)?;
    unistd::dup2_stdout(&null)?;
    Ok(unistd::dup2_stderr(&null)?)
}

/// The soft limit on open files, and the hard one.
fn open_file_limits() -> (u64, u64) {
    /// The usual limit, for a system that does not tell.
    const ASSUMED: u64 = 1024;
    getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((ASSUMED, ASSUMED))
}

pub fn open_file_limit() -> usize {
    let (soft, _) = open_file_limits();
    usize::try_from(soft).unwrap_or(usize::MAX)
}

/// Raises the limit on open files as far towards `wanted` as the system allows.
pub fn raise_open_file_limit(wanted: usize) {
    let (soft, hard) = open_file_limits();
    let wanted = wanted as u64;
    // Only a privileged process can go past the hard limit.
    for limit in [wanted, wanted.min(hard)] {
        if limit <= soft || setrlimit(Resource::RLIMIT_NOFILE, limit, limit.max(hard)).is_ok() {
            return;
        }
    }
}

/// `None` on a system that does not list them. The listing's own descriptor is among them.
pub fn open_descriptors() -> Option<impl Iterator<Item = RawFd>> {
    let entries = fs::read_dir("/proc/self/fd").or_else(|_| fs::read_dir("/dev/fd"));
    let number = |entry: fs::DirEntry| entry.file_name().to_str()?.parse().ok();
    Some(entries.ok()?.flatten().filter_map(number))
}
