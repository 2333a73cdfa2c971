//! A name server that knows only what the test tells it.

use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::support::*;

/// What dnsmasq logs each time that it has read the records.
const RECORDS_READ: &str = "/records - ";

pub struct NameServer {
    process: Node,
    records: PathBuf,
    /// For a container's `/etc/resolv.conf`.
    pub resolver_config: PathBuf,
}

impl NameServer {
    pub fn start(fleet: &Fleet, ip: IpAddr, search_domains: &str) -> Self {
        let records = fleet.dir().join("records");
        fs::write(&records, "").unwrap();
        let resolver_config = fleet.dir().join("resolver");
        let settings = format!("nameserver {ip}\nsearch {search_domains}\noptions ndots:5\n");
        fs::write(&resolver_config, settings).unwrap();
        let mut command = Command::new(find_program("dnsmasq"));
        command.args(["--no-daemon", "--conf-file=/dev/null", "--bind-interfaces"]);
        command.args(["--no-resolv", "--no-hosts", "--local=/#/"]);
        command.arg(format!("--listen-address={ip}"));
        command.arg(format!("--addn-hosts={}", records.display()));
        let process = fleet.program(&mut command);
        process.set_endpoint(Endpoint::plain(SocketAddr::new(ip, 53)));
        process.wait_for_log(RECORDS_READ);
        Self {
            process,
            records,
            resolver_config,
        }
    }

    /// Each is a full name and its address.
    pub fn set(&self, records: &[(String, String)]) {
        let lines = records.iter().map(|(name, ip)| format!("{ip} {name}\n"));
        fs::write(&self.records, lines.collect::<String>()).unwrap();
        let reads = self.process.logged(RECORDS_READ);
        self.process.signal(Signal::SIGHUP);
        wait_until("the name server has the records", || {
            self.process.logged(RECORDS_READ) > reads
        });
    }
}
