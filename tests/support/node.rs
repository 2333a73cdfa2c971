//! One process with a folder, a config file and a loopback address of its own.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Client, Endpoint, Events, Flavor, PATIENCE, Value, wait_for, wait_until};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Server,
    Sentinel,
}

/// A handle: clones refer to the same node.
#[derive(Clone)]
pub struct Node(Arc<Shared>);

struct Shared {
    label: String,
    kind: Kind,
    dir: PathBuf,
    process_group: i32,
    state: Mutex<State>,
}

struct State {
    flavor: Flavor,
    endpoint: Endpoint,
    child: Option<Child>,
}

impl Node {
    pub(super) fn new(
        kind: Kind,
        flavor: Flavor,
        addr: SocketAddr,
        dir: PathBuf,
        process_group: i32,
    ) -> Self {
        fs::create_dir(&dir).expect("the node's folder is created");
        let label = dir
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let state = Mutex::new(State {
            flavor,
            endpoint: Endpoint::plain(addr),
            child: None,
        });
        Self(Arc::new(Shared {
            label,
            kind,
            dir,
            process_group,
            state,
        }))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn addr(&self) -> SocketAddr {
        self.state().endpoint.addr
    }

    pub fn ip(&self) -> String {
        self.addr().ip().to_string()
    }

    pub fn port(&self) -> u16 {
        self.addr().port()
    }

    /// `ip port`, as commands, directives and events spell an address.
    pub fn ip_port(&self) -> String {
        format!("{} {}", self.ip(), self.port())
    }

    pub fn flavor(&self) -> Flavor {
        self.state().flavor
    }

    // Files

    pub fn dir(&self) -> &Path {
        &self.0.dir
    }

    pub fn config_path(&self) -> PathBuf {
        self.0.dir.join("node.conf")
    }

    pub fn config(&self) -> String {
        read_lossy(&self.config_path())
    }

    /// Replaces the config with the node's own address and folder, followed by `lines`.
    /// A `requirepass` among them becomes the password that our clients use.
    pub fn configure(&self, lines: &[impl AsRef<str>]) {
        let (ip, port, dir) = (self.ip(), self.port(), self.dir().display());
        let mut text = format!("port {port}\nbind {ip}\ndir \"{dir}\"\n");
        // Older servers lack the directive, and connect from the address that they are bound to.
        if !self.flavor().predates_redis_7() {
            text += &format!("bind-source-addr {ip}\n");
        }
        if self.0.kind == Kind::Server {
            text += "protected-mode no\nsave \"\"\nrepl-diskless-sync-delay 0\nmaxclients 500\n";
        }
        fs::write(self.config_path(), text).expect("the config is written");
        self.append_config(lines);
    }

    pub fn append_config(&self, lines: &[impl AsRef<str>]) {
        let mut file = File::options()
            .append(true)
            .open(self.config_path())
            .expect("the config opens");
        for line in lines.iter().map(AsRef::as_ref) {
            writeln!(file, "{line}").expect("the config is written");
            if let Some(password) = line.strip_prefix("requirepass ") {
                self.set_credentials(&[password]);
            }
        }
    }

    /// Removes all but the config and the log, as the loss of a volume would.
    pub fn wipe(&self) {
        for entry in fs::read_dir(self.dir()).expect("the node's folder") {
            let path = entry.expect("an entry").path();
            if path.is_dir() {
                fs::remove_dir_all(path).expect("the folder is removed");
            } else if path != self.config_path() && path != self.log_path() {
                fs::remove_file(path).expect("the file is removed");
            }
        }
    }

    /// Standard output and error of every run so far.
    pub fn log(&self) -> String {
        read_lossy(&self.log_path())
    }

    pub fn log_path(&self) -> PathBuf {
        self.0.dir.join("node.log")
    }

    /// The number of log lines that contain `text`.
    pub fn logged(&self, text: &str) -> usize {
        self.log()
            .lines()
            .filter(|line| line.contains(text))
            .count()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("{self:?} logs `{text}`"), || self.logged(text) > 0);
    }

    // The process

    /// The usual command line, to be changed and given to [`Self::spawn`].
    pub fn command(&self) -> Command {
        match self.0.kind {
            Kind::Server => self.flavor().server_command(&self.config_path()),
            Kind::Sentinel => self.flavor().sentinel_command(&self.config_path()),
        }
    }

    /// Runs `command` as this node, without waiting for it to listen.
    pub fn spawn(&self, command: &mut Command) {
        assert!(!self.is_running(), "{self:?} is already running");
        let log = || {
            File::options()
                .create(true)
                .append(true)
                .open(self.log_path())
                .expect("the log opens")
        };
        if command.get_current_dir().is_none() {
            command.current_dir(self.dir());
        }
        command
            .process_group(self.0.process_group)
            .stdin(Stdio::null())
            .stdout(log())
            .stderr(log());
        let child = command
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        self.state().child = Some(child);
    }

    #[track_caller]
    pub fn start(&self) {
        self.spawn(&mut self.command());
        self.wait_until_listening();
    }

    /// Starts another program on the same files.
    #[track_caller]
    pub fn start_as(&self, flavor: Flavor) {
        self.state().flavor = flavor;
        self.start();
    }

    #[track_caller]
    pub fn wait_until_listening(&self) {
        wait_until(&format!("{self:?} listens"), || {
            // A process that daemonizes exits with success.
            let status = self.exit_status();
            assert!(
                status.is_none_or(|status| status.success()),
                "{self:?} ended with {status:?}"
            );
            TcpStream::connect(self.addr()).is_ok()
        });
    }

    /// SIGKILL. Harmless if the node is not running.
    pub fn kill(&self) {
        if let Some(child) = &mut self.state().child {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// SIGTERM, and waits for the exit.
    #[track_caller]
    pub fn stop(&self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        self.wait_for_exit()
    }

    /// A crash and a start.
    #[track_caller]
    pub fn restart(&self) {
        self.kill();
        self.start();
    }

    /// Stops the process and leaves its sockets open.
    #[track_caller]
    pub fn freeze(&self) {
        self.signal(Signal::SIGSTOP);
        let status = PathBuf::from(format!("/proc/{}/status", self.pid()));
        wait_until(&format!("{self:?} stops"), || {
            read_lossy(&status).contains("State:\tT")
        });
    }

    #[track_caller]
    pub fn thaw(&self) {
        self.signal(Signal::SIGCONT);
    }

    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        assert!(self.is_running(), "{self:?} is not running");
        kill(Pid::from_raw(self.pid() as i32), signal).expect("the signal is sent");
    }

    pub fn pid(&self) -> u32 {
        self.state()
            .child
            .as_ref()
            .expect("the node was started")
            .id()
    }

    pub fn is_running(&self) -> bool {
        self.state()
            .child
            .as_mut()
            .is_some_and(|child| matches!(child.try_wait(), Ok(None)))
    }

    pub fn exit_status(&self) -> Option<ExitStatus> {
        self.state().child.as_mut()?.try_wait().ok()?
    }

    #[track_caller]
    pub fn wait_for_exit(&self) -> ExitStatus {
        wait_for(&format!("{self:?} exits"), || self.exit_status())
    }

    // Talking to it

    pub fn endpoint(&self) -> Endpoint {
        self.state().endpoint.clone()
    }

    /// Changes how our clients reach the node: another address, or TLS.
    pub fn set_endpoint(&self, endpoint: Endpoint) {
        self.state().endpoint = endpoint;
    }

    /// The arguments of the `AUTH` that opens each of our connections.
    pub fn set_credentials(&self, credentials: &[&str]) {
        self.state().endpoint.credentials =
            credentials.iter().map(|&word| word.to_owned()).collect();
    }

    #[track_caller]
    pub fn client(&self) -> Client {
        self.endpoint()
            .connect(PATIENCE)
            .unwrap_or_else(|error| panic!("cannot connect to {self:?}: {error}"))
    }

    /// Records every event that this Sentinel publishes from now on.
    #[track_caller]
    pub fn events(&self) -> Events {
        Events::record(format!("{self:?}"), self.client())
    }

    /// Sends the words of `line` on a new connection.
    pub fn try_call(&self, line: &str) -> io::Result<Value> {
        let attempt = || self.endpoint().connect(PATIENCE)?.try_call(line);
        // A change of role closes the connections of a server's clients.
        let cut_off = |error: &io::Error| {
            let kinds = [
                ErrorKind::UnexpectedEof,
                ErrorKind::ConnectionReset,
                ErrorKind::BrokenPipe,
            ];
            self.0.kind == Kind::Server && kinds.contains(&error.kind())
        };
        (0..3).fold(attempt(), |outcome, _| match outcome {
            Err(error) if cut_off(&error) => attempt(),
            outcome => outcome,
        })
    }

    /// Any reply, an error included.
    #[track_caller]
    pub fn call(&self, line: &str) -> Value {
        match self.try_call(line) {
            Ok(reply) => reply,
            Err(error) => panic!("no reply from {self:?} to `{line}`: {error}"),
        }
    }

    /// A reply that is not an error.
    #[track_caller]
    pub fn ok(&self, line: &str) -> Value {
        let reply = self.call(line);
        assert!(
            !reply.is_error(),
            "{self:?} answered `{line}` with {reply:?}"
        );
        reply
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let flavor = self.flavor();
        write!(f, "{} ({flavor:?}, {})", self.0.label, self.addr())
    }
}

fn read_lossy(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}
