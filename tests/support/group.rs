//! The usual deployment: one master, its replicas, and Sentinels that have found them all.

use std::path::PathBuf;

use super::{Flavor, Fleet, Node, Writer, wait_for, wait_until};

pub const MASTER_NAME: &str = "mymaster";

/// The config lines that make a Sentinel watch `master`.
pub fn monitor_lines(name: &str, master: &Node, quorum: usize, down_after_ms: u64) -> Vec<String> {
    vec![
        format!("sentinel monitor {name} {} {quorum}", master.ip_port()),
        format!("sentinel down-after-milliseconds {name} {down_after_ms}"),
    ]
}

/// What [`Plan::start`] will start.
#[derive(Clone)]
pub struct Plan {
    server_flavor: Flavor,
    replicas: usize,
    sentinels: Vec<Flavor>,
    quorum: Option<usize>,
    down_after_ms: u64,
    server_lines: Vec<String>,
    sentinel_lines: Vec<String>,
    folder: PathBuf,
}

impl Plan {
    pub fn servers(self, server_flavor: Flavor) -> Self {
        Self {
            server_flavor,
            ..self
        }
    }

    pub fn replicas(self, replicas: usize) -> Self {
        Self { replicas, ..self }
    }

    pub fn sentinels(self, flavors: &[Flavor]) -> Self {
        Self {
            sentinels: flavors.to_vec(),
            ..self
        }
    }

    pub fn quorum(self, quorum: usize) -> Self {
        Self {
            quorum: Some(quorum),
            ..self
        }
    }

    pub fn down_after(self, down_after_ms: u64) -> Self {
        Self {
            down_after_ms,
            ..self
        }
    }

    /// A further line for every data server.
    pub fn server_line(mut self, line: impl Into<String>) -> Self {
        self.server_lines.push(line.into());
        self
    }

    /// A further line for every Sentinel.
    pub fn sentinel_line(mut self, line: impl Into<String>) -> Self {
        self.sentinel_lines.push(line.into());
        self
    }

    /// `sentinel OPTION mymaster VALUE` for every Sentinel.
    pub fn option(self, option: &str, value: impl std::fmt::Display) -> Self {
        self.sentinel_line(format!("sentinel {option} {MASTER_NAME} {value}"))
    }

    #[track_caller]
    /// Keeps all files in memory, where an `fsync` does not wait for what other tests write.
    pub fn off_the_disk(self) -> Self {
        let folder = "/dev/shm".into();
        Self { folder, ..self }
    }

    pub fn start(self) -> Group {
        let mut group = self.start_servers();
        group.start_sentinels();
        group
    }

    /// Only the data servers, in sync and holding the key `seed`, to be changed before
    /// [`Group::start_sentinels`].
    #[track_caller]
    pub fn start_servers(self) -> Group {
        let fleet = Fleet::below(&self.folder);
        let master = fleet.server(self.server_flavor, &self.server_lines);
        let mut lines = self.server_lines.clone();
        lines.push(format!("replicaof {}", master.ip_port()));
        let mut servers = vec![master];
        servers.extend((0..self.replicas).map(|_| fleet.server(self.server_flavor, &lines)));
        for replica in &servers[1..] {
            replica.wait_until_follows(&servers[0]);
        }
        servers[0].ok("SET seed 1");
        for replica in &servers[1..] {
            servers[0].wait_until_copied_to(replica);
        }
        Group {
            servers,
            sentinels: Vec::new(),
            fleet,
            plan: self,
        }
    }
}

pub struct Group {
    /// The first is the master at the start.
    pub servers: Vec<Node>,
    pub sentinels: Vec<Node>,
    pub fleet: Fleet,
    plan: Plan,
}

impl Group {
    /// Three Redis servers and three of our Sentinels, a majority as quorum, down after a second.
    pub fn plan() -> Plan {
        Plan {
            server_flavor: Flavor::Redis,
            replicas: 2,
            sentinels: vec![Flavor::Ours; 3],
            quorum: None,
            down_after_ms: 1_000,
            server_lines: Vec::new(),
            sentinel_lines: Vec::new(),
            folder: std::env::temp_dir(),
        }
    }

    /// The planned config of a Sentinel, which names the first server as master.
    pub fn sentinel_lines(&self) -> Vec<String> {
        let plan = &self.plan;
        let quorum = plan.quorum.unwrap_or(plan.sentinels.len() / 2 + 1);
        let mut lines = monitor_lines(MASTER_NAME, &self.servers[0], quorum, plan.down_after_ms);
        lines.extend_from_slice(&plan.sentinel_lines);
        lines
    }

    #[track_caller]
    pub fn start_sentinels(&mut self) {
        let lines = self.sentinel_lines();
        self.sentinels = self
            .plan
            .sentinels
            .iter()
            .map(|&flavor| self.fleet.sentinel(flavor, &lines))
            .collect();
        self.wait_until_settled();
    }

    /// Waits until every Sentinel is in touch with every server and every other Sentinel.
    #[track_caller]
    pub fn wait_until_settled(&self) {
        for sentinel in &self.sentinels {
            sentinel.wait_until_knows(
                MASTER_NAME,
                self.servers.len() - 1,
                self.sentinels.len() - 1,
            );
        }
    }

    /// Starts one more server, and waits until it is in sync with `master`.
    #[track_caller]
    pub fn add_replica_of(&mut self, master: &Node) {
        let mut lines = self.plan.server_lines.clone();
        lines.push(format!("replicaof {}", master.ip_port()));
        let replica = self.fleet.server(self.plan.server_flavor, &lines);
        replica.wait_until_follows(master);
        self.servers.push(replica);
    }

    pub fn running_sentinels(&self) -> impl Iterator<Item = &Node> {
        self.sentinels
            .iter()
            .filter(|sentinel| sentinel.is_running())
    }

    /// Sends one command to every running Sentinel.
    #[track_caller]
    pub fn tell_sentinels(&self, line: &str) {
        for sentinel in self.running_sentinels() {
            sentinel.ok(line);
        }
    }

    /// The number of lines with `text` in all the Sentinels' logs.
    pub fn logged(&self, text: &str) -> usize {
        self.sentinels
            .iter()
            .map(|sentinel| sentinel.logged(text))
            .sum()
    }

    /// The server that all running Sentinels name, if they agree. None of them may be frozen.
    #[track_caller]
    pub fn agreed_master(&self) -> Option<Node> {
        let mut named = self
            .running_sentinels()
            .map(|sentinel| sentinel.master_addr(MASTER_NAME));
        let first = named.next()??;
        let server = self
            .servers
            .iter()
            .find(|server| server.addr().to_string() == first)?;
        named
            .all(|other| other.as_ref() == Some(&first))
            .then(|| server.clone())
    }

    /// Waits until all running Sentinels name one server other than `old`, and it is a master.
    #[track_caller]
    pub fn wait_for_new_master(&self, old: &Node) -> Node {
        let what = format!("all Sentinels name the successor of {old:?}");
        let new = wait_for(&what, || {
            self.agreed_master().filter(|master| master != old)
        });
        assert!(
            new.is_master(),
            "the Sentinels name {new:?}, which is no master"
        );
        new
    }

    /// Waits until every running server follows `master` and no Sentinel is failing over.
    #[track_caller]
    pub fn wait_until_led_by(&self, master: &Node) {
        for server in self
            .servers
            .iter()
            .filter(|&server| server != master && server.is_running())
        {
            server.wait_until_follows(master);
        }
        for sentinel in self.running_sentinels() {
            wait_until(&format!("{sentinel:?} is content with {master:?}"), || {
                let record = sentinel.master(MASTER_NAME);
                record.addr() == master.addr().to_string() && &record["flags"] == "master"
            });
        }
    }

    /// Waits until the deployment is at rest, and returns its master, old or new: all Sentinels
    /// have read its present run and are content with it, and every running server follows it.
    #[track_caller]
    pub fn wait_for_rest(&self) -> Node {
        wait_for("all Sentinels and servers agree on a master", || {
            let master = self.agreed_master().filter(Node::is_running)?;
            let info = master.info();
            let is_content = |sentinel: &Node| {
                let record = sentinel.master(MASTER_NAME);
                record["runid"] == info["run_id"] && &record["flags"] == "master"
            };
            let is_led = |server: &Node| {
                server == &master || !server.is_running() || server.follows(&master)
            };
            let at_rest = &info["role"] == "master"
                && self.servers.iter().all(is_led)
                && self.running_sentinels().all(is_content);
            at_rest.then_some(master)
        })
    }

    /// Kills the current master and returns its successor, once the other servers follow that.
    #[track_caller]
    pub fn crash_master(&self) -> Node {
        let old = wait_for("the Sentinels agree on a master", || self.agreed_master());
        old.kill();
        let new = self.wait_for_new_master(&old);
        self.wait_until_led_by(&new);
        new
    }

    /// A client that writes to whichever master the Sentinels name.
    #[track_caller]
    pub fn writer(&self) -> Writer {
        Writer::start(MASTER_NAME, &self.sentinels, &self.servers[0])
    }
}
