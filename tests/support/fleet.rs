//! The owner of one test's processes, files and addresses.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::addresses::Block;
use super::node::Kind;
use super::reaper::Reaper;
use super::{Flavor, Node, run};

const LOG_LINES_SHOWN: usize = 60;
const LOGS_SHOWN: usize = 16;

/// Dropping it ends every process, after printing their logs if the test is failing.
pub struct Fleet {
    dir: PathBuf,
    state: Mutex<State>,
}

struct State {
    nodes: Vec<Node>,
    // Dropped in this order, so that addresses are released only once nothing uses them.
    reaper: Reaper,
    block: Block,
}

impl Default for Fleet {
    fn default() -> Self {
        Self::new()
    }
}

impl Fleet {
    pub fn new() -> Self {
        Self::below(&std::env::temp_dir())
    }

    pub fn below(folder: &Path) -> Self {
        let dir = tempfile::Builder::new()
            .prefix("sentinel-")
            .tempdir_in(folder)
            .expect("a temporary folder")
            .keep();
        let state = State {
            nodes: Vec::new(),
            reaper: Reaper::start(&dir),
            block: Block::claim(),
        };
        Self {
            dir,
            state: Mutex::new(state),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// An address of this fleet on which nothing listens.
    pub fn spare_addr(&self) -> SocketAddr {
        self.state().block.next_addr()
    }

    /// A port that no other test uses on any address, for `127.0.0.1`, `::1` or a wildcard.
    pub fn spare_port(&self) -> u16 {
        self.state().block.spare_port()
    }

    /// Has a process that left our process group, by daemonizing, killed with the rest.
    pub fn adopt(&self, pid: u32) {
        self.state().reaper.add_target(pid as i32);
    }

    /// A running data server with `lines` in its config.
    #[track_caller]
    pub fn server(&self, flavor: Flavor, lines: &[impl AsRef<str>]) -> Node {
        let node = self.prepare_server(flavor, lines);
        node.start();
        node
    }

    /// A running Sentinel with `lines` in its config.
    #[track_caller]
    pub fn sentinel(&self, flavor: Flavor, lines: &[impl AsRef<str>]) -> Node {
        let node = self.prepare_sentinel(flavor, lines);
        node.start();
        node
    }

    /// A data server that is configured and not started.
    pub fn prepare_server(&self, flavor: Flavor, lines: &[impl AsRef<str>]) -> Node {
        let node = self.add(Kind::Server, "server", flavor);
        node.configure(lines);
        node
    }

    /// A Sentinel that is configured and not started.
    pub fn prepare_sentinel(&self, flavor: Flavor, lines: &[impl AsRef<str>]) -> Node {
        let node = self.add(Kind::Sentinel, "sentinel", flavor);
        node.configure(lines);
        node
    }

    /// Runs any other program, with a log and an end like a node's.
    pub fn program(&self, command: &mut Command) -> Node {
        let node = self.add(Kind::Sentinel, "program", Flavor::Ours);
        node.spawn(command);
        node
    }

    /// An executable shell script in the fleet's folder.
    pub fn script(&self, name: &str, body: &str) -> PathBuf {
        let (source, path) = (self.dir.join(format!("{name}.source")), self.dir.join(name));
        fs::write(&source, format!("#!/bin/sh\n{body}\n")).expect("the script is written");
        // Had we written it ourselves, another test's fork could hold it open: "text file busy".
        run(Command::new("install").args([&source, &path]));
        path
    }

    fn add(&self, kind: Kind, label: &str, flavor: Flavor) -> Node {
        let mut state = self.state();
        let dir = self.dir.join(format!("{label}-{}", state.nodes.len() + 1));
        let node = Node::new(
            kind,
            flavor,
            state.block.next_addr(),
            dir,
            state.reaper.group(),
        );
        state.nodes.push(node.clone());
        node
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        let nodes = std::mem::take(&mut self.state().nodes);
        if std::thread::panicking() {
            nodes.iter().rev().take(LOGS_SHOWN).for_each(print_log);
        }
        if std::env::var_os("KEEP_TEST_FILES").is_some() {
            eprintln!("files kept in {}", self.dir.display());
        }
        nodes.iter().rev().for_each(Node::kill);
    }
}

fn print_log(node: &Node) {
    let log = node.log();
    let lines: Vec<_> = log.lines().collect();
    let end = lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n");
    let state = node
        .exit_status()
        .map(|status| format!(", {status}"))
        .unwrap_or_default();
    eprintln!("\n--- log of {node:?}{state}\n{end}");
}
