//! What a running node says about itself and others. Each panics if the node does not answer.

use super::{Node, Record, Value, wait_until};

/// Data servers.
impl Node {
    #[track_caller]
    pub fn info(&self) -> Record {
        Record::from_info(&self.ok("INFO").text())
    }

    #[track_caller]
    pub fn is_master(&self) -> bool {
        &self.info()["role"] == "master"
    }

    /// Whether it was told to replicate from `master`, in sync or not.
    #[track_caller]
    pub fn points_at(&self, master: &Node) -> bool {
        points_at(&self.info(), master)
    }

    /// Whether it replicates from `master` and its link is up.
    #[track_caller]
    pub fn follows(&self, master: &Node) -> bool {
        let info = self.info();
        points_at(&info, master) && &info["master_link_status"] == "up"
    }

    #[track_caller]
    pub fn wait_until_follows(&self, master: &Node) {
        wait_until(&format!("{self:?} follows {master:?}"), || {
            self.follows(master)
        });
    }

    /// Waits until `replica` holds all that was written to this master so far.
    #[track_caller]
    pub fn wait_until_copied_to(&self, replica: &Node) {
        let offset = self.info().number("master_repl_offset");
        wait_until(&format!("{replica:?} catches up with {self:?}"), || {
            replica.follows(self) && replica.info().number("master_repl_offset") >= offset
        });
    }
}

fn points_at(info: &Record, master: &Node) -> bool {
    info.get("master_host") == Some(&master.ip())
        && info["master_port"] == master.port().to_string()
}

/// Sentinels.
impl Node {
    #[track_caller]
    pub fn id(&self) -> String {
        self.ok("SENTINEL MYID").text()
    }

    /// `host:port` as clients get it, or `None` for an unknown name.
    #[track_caller]
    pub fn master_addr(&self, name: &str) -> Option<String> {
        let reply = self.ok(&format!("SENTINEL GET-MASTER-ADDR-BY-NAME {name}"));
        (!reply.is_null()).then(|| reply.texts().join(":"))
    }

    /// Whether it sends the clients of `name` to `server`.
    #[track_caller]
    pub fn names(&self, name: &str, server: &Node) -> bool {
        self.master_addr(name) == Some(format!("{}:{}", server.ip(), server.port()))
    }

    #[track_caller]
    pub fn master(&self, name: &str) -> Record {
        self.ok(&format!("SENTINEL MASTER {name}")).record()
    }

    #[track_caller]
    pub fn replicas(&self, name: &str) -> Vec<Record> {
        self.ok(&format!("SENTINEL REPLICAS {name}"))
            .items()
            .iter()
            .map(Value::record)
            .collect()
    }

    #[track_caller]
    pub fn peers(&self, name: &str) -> Vec<Record> {
        self.ok(&format!("SENTINEL SENTINELS {name}"))
            .items()
            .iter()
            .map(Value::record)
            .collect()
    }

    /// Its record of one replica or peer.
    #[track_caller]
    pub fn view_of(&self, name: &str, other: &Node) -> Option<Record> {
        let addr = format!("{}:{}", other.ip(), other.port());
        self.replicas(name)
            .into_iter()
            .chain(self.peers(name))
            .find(|record| record.addr() == addr)
    }

    #[track_caller]
    pub fn wait_until_sees_down(&self, name: &str, other: &Node) {
        wait_until(&format!("{self:?} sees {other:?} down"), || {
            self.view_of(name, other)
                .is_some_and(|record| record.has_flag("s_down"))
        });
    }

    /// Waits until it is in touch with the master and with exactly this many replicas and peers.
    #[track_caller]
    pub fn wait_until_knows(&self, name: &str, replicas: usize, peers: usize) {
        let healthy =
            |record: &Record| !record["runid"].is_empty() && !record["flags"].contains(',');
        let what =
            format!("{self:?} is in touch with {name}, {replicas} replicas and {peers} peers");
        wait_until(&what, || {
            let (known_replicas, known_peers) = (self.replicas(name), self.peers(name));
            (known_replicas.len(), known_peers.len()) == (replicas, peers)
                && known_replicas.iter().chain(&known_peers).all(healthy)
                && healthy(&self.master(name))
        });
    }
}
