//! Thousands of data servers in one event loop. They hold no data and answer all that a Sentinel
//! sends while it monitors them and replaces a dead master.

mod commands;
mod host;
mod server;

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;

pub use host::serve;

use crate::machine::{helper, open_file_limit, yielding};
use crate::support::{Endpoint, Flavor, Fleet, Node};

/// Two listeners and two connections to each from three Sentinels, with room for reconnecting.
const OPEN_FILES_PER_PAIR: usize = 18;
/// Not a command of a real server: every master of the process closes all its sockets.
const CRASH_MASTERS: &str = "CRASH-MASTERS";

#[derive(clap::Args)]
pub struct Setup {
    /// The `INFO` of a real server.
    info_file: PathBuf,
    /// A master and its replica, then the next pair.
    addrs: Vec<SocketAddr>,
}

#[derive(Clone, Copy)]
pub struct Pair {
    pub master: SocketAddr,
    pub replica: SocketAddr,
}

pub struct StandIns {
    pub pairs: Vec<Pair>,
    /// As few as the limit on open files allows. Each is reached through one of its replicas.
    processes: Vec<Node>,
}

impl StandIns {
    pub fn start(fleet: &Fleet, masters: usize) -> Self {
        let info_file = record_real_info(fleet);
        let pairs: Vec<_> = (0..masters)
            .map(|_| Pair {
                master: fleet.spare_addr(),
                replica: fleet.spare_addr(),
            })
            .collect();
        let process_count = masters.div_ceil(open_file_limit() / OPEN_FILES_PER_PAIR);
        let start = |share: &[Pair]| {
            let addrs = share.iter().flat_map(|pair| [pair.master, pair.replica]);
            let mut command = helper("stand-ins");
            command
                .arg(&info_file)
                .args(addrs.map(|addr| addr.to_string()));
            let process = fleet.program(&mut yielding(&command));
            process.set_endpoint(Endpoint::plain(share[share.len() - 1].replica));
            process.wait_until_listening();
            process
        };
        let shares = pairs.chunks(masters.div_ceil(process_count));
        let processes = shares.map(start).collect();
        Self { pairs, processes }
    }

    pub fn crash_masters(&self) {
        let mut clients: Vec<_> = self.processes.iter().map(Node::client).collect();
        for client in &mut clients {
            client.send(CRASH_MASTERS).expect("the stand-ins run");
        }
        for client in &mut clients {
            assert_eq!(client.read().expect("the stand-ins run"), "OK");
        }
    }

    /// A measurement is void if a Sentinel asked for something that only a real server can do.
    pub fn assert_faithful(&self) {
        for process in &self.processes {
            let log = process.log();
            let complaint = log.lines().next();
            assert!(
                complaint.is_none() && process.is_running(),
                "the stand-ins failed: {complaint:?}"
            );
        }
    }
}

fn record_real_info(fleet: &Fleet) -> PathBuf {
    let (server, path) = (
        fleet.server(Flavor::Redis, &["hz 1"]),
        fleet.dir().join("real-info"),
    );
    server.ok("SET seed 1");
    fs::write(&path, server.ok("INFO").text()).expect("the INFO is recorded");
    server.kill();
    path
}
