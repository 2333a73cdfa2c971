//! The programs in `clients/`, one for each client, set up as `docs/clients.md` advises.
//!
//! Each adds 1, 2, 3… to the set `written` for ever, and prints `acknowledged N` for every number that
//! the server confirmed. Its arguments are the master's name, then each Sentinel as `host:port`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

pub struct Application(Node);

impl Application {
    fn start(group: &Group, command: &mut Command) -> Self {
        let sentinels = group.sentinels.iter().map(|node| node.addr().to_string());
        Self(
            group
                .fleet
                .program(command.arg(MASTER_NAME).args(sentinels)),
        )
    }

    fn acknowledged(&self) -> Vec<String> {
        self.0
            .log()
            .split_inclusive('\n')
            .filter_map(|line| line.strip_prefix("acknowledged ")?.strip_suffix('\n'))
            .map(str::to_owned)
            .collect()
    }

    /// Waits until a write that is acknowledged from now on turns up on `master`.
    #[track_caller]
    pub fn wait_for_a_write(&self, master: &Node) {
        let earlier = self.acknowledged().len();
        wait_until(&format!("the client's writes reach {master:?}"), || {
            assert!(self.0.is_running(), "the client gave up");
            self.acknowledged()[earlier..].last().is_some_and(|number| {
                master.ok(&format!("SISMEMBER written {number}")).integer() == 1
            })
        });
    }

    #[track_caller]
    pub fn wait_for_writes(&self, master: &Node) {
        for _ in 0..5 {
            self.wait_for_a_write(master);
        }
    }

    /// The writes acknowledged so far that `master` does not hold.
    #[track_caller]
    pub fn missing_from(&self, master: &Node) -> Vec<String> {
        let mut numbers = self.acknowledged();
        let held: HashSet<_> = master.ok("SMEMBERS written").texts().into_iter().collect();
        numbers.retain(|number| !held.contains(number));
        numbers
    }
}

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn script(interpreter: &str, name: &str) -> Command {
    let mut command = Command::new(find_program(interpreter));
    command.arg(in_repository("tests/ecosystem/clients").join(name));
    command
}

fn python(name: &str) -> Command {
    let mut command = script("python3", name);
    command.env("PYTHONPATH", tools_dir().join("python"));
    command
}

/// The manual's recipe as it is, with a client behind it that knows nothing of Sentinel.
pub fn haproxy(group: &Group) -> Application {
    let address = group.fleet.spare_addr();
    let credentials = group.servers[0].endpoint().credentials;
    let password = credentials.last().map(|word| ("REDIS_PASSWORD", word));
    let servers = (1..)
        .zip(&group.servers)
        .map(|(number, server)| (format!("REDIS_{number}"), server.addr().to_string()));
    let proxy = group.fleet.program(
        Command::new(find_program("haproxy"))
            .arg("-f")
            .arg(in_repository("packaging/haproxy.cfg"))
            .env_clear()
            .env("REDIS_PROXY", address.to_string())
            .envs(servers)
            .envs(password),
    );
    proxy.set_endpoint(Endpoint::plain(address));
    proxy.wait_until_listening();
    let mut client = python("behind_proxy.py");
    client.arg(address.to_string()).args(credentials);
    Application(group.fleet.program(&mut client))
}

pub fn ioredis(group: &Group) -> Application {
    Application::start(group, &mut script("node", "ioredis.mjs"))
}

pub fn node_redis(group: &Group) -> Application {
    Application::start(group, &mut script("node", "node-redis.mjs"))
}

pub fn phpredis(group: &Group) -> Application {
    Application::start(group, &mut script("php", "phpredis.php"))
}

pub fn predis(group: &Group) -> Application {
    Application::start(group, &mut script("php", "predis.php"))
}

pub fn redis_cli(group: &Group) -> Application {
    Application::start(group, &mut script("sh", "redis-cli.sh"))
}

pub fn redis_py(group: &Group) -> Application {
    Application::start(group, &mut python("redis_py.py"))
}

pub fn redis_rb(group: &Group) -> Application {
    let mut command = script("ruby", "redis_rb.rb");
    Application::start(group, command.env("RUBYOPT", "-rredis"))
}

pub fn redis_rs(group: &Group) -> Application {
    let program = tools_dir().join("redis-rs/debug/redis-rs-client");
    Application::start(group, &mut Command::new(program))
}
