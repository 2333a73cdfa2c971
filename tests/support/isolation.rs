//! Private network and mount namespaces, for partitions, bind mounts and a resolver of one's own.

use std::io::BufRead;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, io, thread};

use super::Node;

const MARKER: &str = "SENTINEL_TEST_ISOLATED";

/// Runs `body` as root of new namespaces whose only network is loopback, by starting the calling
/// test again there. It must be the whole of the test.
#[track_caller]
pub fn isolated(body: impl FnOnce()) {
    if is_isolated() {
        thread::spawn(|| {
            // The pipe closes if the outer test is killed.
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            std::process::exit(1);
        });
        raise_loopback();
        return body();
    }
    let test = thread::current()
        .name()
        .expect("a test's thread has its name")
        .to_owned();
    let mut child = unshare()
        .args(["--exact", &test, "--nocapture", "--include-ignored"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("unshare, from util-linux, is installed");
    let _lifeline = child.stdin.take();
    let stderr = child.stderr.take().expect("a pipe");
    let stderr = thread::spawn(|| io::read_to_string(stderr).unwrap_or_default());
    let mut passed = false;
    // Passed on as it comes, so that a long test can show its progress.
    let stdout = io::BufReader::new(child.stdout.take().expect("a pipe"));
    for line in stdout.lines().map_while(Result::ok) {
        passed |= line.contains(" 1 passed");
        if !(line.is_empty() || line.starts_with("running ") || line.starts_with("test result")) {
            println!("{line}");
        }
    }
    let status = child.wait().expect("the isolated test ends");
    let stderr = stderr.join().unwrap_or_default();
    assert!(
        !stderr.starts_with("unshare:"),
        "{stderr}This test needs namespaces: run it as root, or allow unprivileged user namespaces."
    );
    assert!(status.success() && passed, "in its namespaces:\n{stderr}");
}

/// The same for a program with a `main` of its own: call it first.
pub fn isolate_program() {
    if !is_isolated() {
        let error = unshare().args(env::args_os().skip(1)).exec();
        panic!("cannot run unshare, from util-linux: {error}");
    }
    raise_loopback();
}

/// Puts `source` in the place of `target` until the isolated test ends.
#[track_caller]
pub fn bind_mount(source: &Path, target: &Path) {
    assert!(is_isolated(), "mounts belong inside `isolated`");
    run(Command::new("mount").arg("--bind").args([source, target]));
}

/// A mount that is undone when dropped, so that the folder under it can be removed.
#[must_use]
pub struct Mount(PathBuf);

impl Mount {
    #[track_caller]
    pub fn bind(source: &Path, target: &Path) -> Self {
        Self::new(&["--rbind"], source, target)
    }

    #[track_caller]
    pub fn read_only(path: &Path) -> Self {
        Self::new(&["--bind", "-o", "ro"], path, path)
    }

    /// An empty file system of 256 KiB.
    #[track_caller]
    pub fn small_disk(target: &Path) -> Self {
        Self::new(
            &["-t", "tmpfs", "-o", "size=256k"],
            Path::new("none"),
            target,
        )
    }

    #[track_caller]
    fn new(options: &[&str], source: &Path, target: &Path) -> Self {
        assert!(is_isolated(), "mounts belong inside `isolated`");
        run(Command::new("mount").args(options).args([source, target]));
        Self(target.into())
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        // If this fails, the mount still ends with the namespace.
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

/// Drops every packet between two sets of nodes until it is healed or dropped.
/// The test itself still reaches them all.
#[must_use]
pub struct Partition {
    table: String,
}

impl Partition {
    #[track_caller]
    pub fn between(side: &[&Node], other_side: &[&Node]) -> Self {
        Self::install(&(drop_rule(side, other_side) + &drop_rule(other_side, side)))
    }

    #[track_caller]
    pub fn one_way(from: &[&Node], to: &[&Node]) -> Self {
        Self::install(&drop_rule(from, to))
    }

    pub fn heal(self) {}

    #[track_caller]
    fn install(rules: &str) -> Self {
        static TABLES: AtomicUsize = AtomicUsize::new(0);
        assert!(is_isolated(), "partitions belong inside `isolated`");
        let table = format!("partition{}", TABLES.fetch_add(1, Ordering::Relaxed));
        let chain = format!("chain cut {{ type filter hook input priority 0; {rules} }}");
        run(Command::new("nft").arg(format!("table ip {table} {{ {chain}; }}")));
        Self { table }
    }
}

impl Drop for Partition {
    fn drop(&mut self) {
        if !thread::panicking() {
            run(Command::new("nft").args(["delete", "table", "ip", &self.table]));
        }
    }
}

/// Runs a program that must succeed, and returns its output.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("cannot run {command:?} (see `make test-tools`): {error}"));
    assert!(
        output.status.success(),
        "{command:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).into_owned()
}

fn drop_rule(from: &[&Node], to: &[&Node]) -> String {
    let list = |nodes: &[&Node]| {
        nodes
            .iter()
            .map(|node| node.ip())
            .collect::<Vec<_>>()
            .join(",")
    };
    format!(
        "ip saddr {{{}}} ip daddr {{{}}} drop;",
        list(from),
        list(to)
    )
}

fn is_isolated() -> bool {
    env::var_os(MARKER).is_some()
}

fn raise_loopback() {
    run(Command::new("ip").args(["link", "set", "lo", "up"]));
}

fn unshare() -> Command {
    let mut command = Command::new("unshare");
    if !nix::unistd::geteuid().is_root() {
        command.arg("--map-root-user");
    }
    // An ordinary user's search path often lacks `nft` and `ip`.
    let path = format!("{}:/usr/sbin:/sbin", env::var("PATH").unwrap_or_default());
    command
        .args(["--net", "--mount"])
        .arg(env::current_exe().expect("our own path"));
    command.env(MARKER, "1").env("PATH", path);
    command
}
