//! Host names of a test's own.

use std::fs;
use std::net::UdpSocket;
use std::path::{Path, PathBuf};

use super::{Fleet, PATIENCE, bind_mount};

/// The only source of names inside `isolated`: a hosts file, and optionally a name server that never answers.
pub struct Names {
    hosts: PathBuf,
    silent_server: Option<UdpSocket>,
}

impl Names {
    pub fn only_a_file(fleet: &Fleet) -> Self {
        Self::install(fleet, "files", None)
    }

    pub fn hanging_unless_listed(fleet: &Fleet) -> Self {
        Self::install(
            fleet,
            "files dns",
            Some(UdpSocket::bind("127.0.0.1:53").unwrap()),
        )
    }

    fn install(fleet: &Fleet, sources: &str, silent_server: Option<UdpSocket>) -> Self {
        for (name, text) in [
            ("hosts", ""),
            ("host.conf", "multi on\n"),
            ("nsswitch.conf", &format!("hosts: {sources}\n")),
            (
                "resolv.conf",
                "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n",
            ),
        ] {
            fs::write(fleet.dir().join(name), text).unwrap();
            bind_mount(&fleet.dir().join(name), &Path::new("/etc").join(name));
        }
        Self {
            hosts: fleet.dir().join("hosts"),
            silent_server,
        }
    }

    pub fn set(&self, entries: &[(&str, String)]) {
        let lines: Vec<_> = entries
            .iter()
            .map(|(name, ip)| format!("{ip} {name}\n"))
            .collect();
        fs::write(&self.hosts, lines.concat()).unwrap();
    }

    pub fn wait_for_a_query(&self) {
        let server = self.silent_server.as_ref().unwrap();
        server.set_read_timeout(Some(PATIENCE)).unwrap();
        server.recv(&mut [0; 512]).expect("a query");
    }
}
