//! The programs that a node can run, and where they are.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavor {
    Ours,
    Redis,
    Valkey,
    // Other versions of the data servers, which `make test-servers` installs.
    Redis5,
    Redis6,
    Redis8,
    Valkey8,
}

impl Flavor {
    /// The references. Each serves as a Sentinel and as a data server.
    pub const STOCK: [Self; 2] = [Self::Redis, Self::Valkey];

    pub fn binary(self) -> PathBuf {
        match self.effective() {
            Self::Ours => {
                env::var_os("SENTINEL_UNDER_TEST").map_or_else(built_binary, PathBuf::from)
            }
            Self::Redis => reference("REDIS_SERVER", "redis-server"),
            Self::Valkey => reference("VALKEY_SERVER", "valkey-server"),
            Self::Redis5 => find_program("redis-5.0"),
            Self::Redis6 => find_program("redis-6.2"),
            Self::Redis8 => find_program("redis-8"),
            Self::Valkey8 => find_program("valkey-8"),
        }
    }

    pub fn sentinel_command(self, config: &Path) -> Command {
        let mut command = Command::new(self.binary());
        command.arg(config);
        if self.is_stock() {
            command.arg("--sentinel");
        }
        command
    }

    pub fn server_command(self, config: &Path) -> Command {
        assert_ne!(self, Self::Ours, "our binary is no data server");
        let mut command = Command::new(self.binary());
        command.arg(config);
        command
    }

    /// Also true of `Ours` while a reference runs in its place.
    pub fn is_stock(self) -> bool {
        self.effective() != Self::Ours
    }

    pub fn predates_redis_7(self) -> bool {
        matches!(self, Self::Redis5 | Self::Redis6)
    }

    fn effective(self) -> Self {
        match (self, env::var("SENTINEL_UNDER_TEST").as_deref()) {
            (Self::Ours, Ok("redis")) => Self::Redis,
            (Self::Ours, Ok("valkey")) => Self::Valkey,
            _ => self,
        }
    }
}

/// Where `make` puts the tools that do not come from the system's packages.
pub fn tools_dir() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("target/tools")
}

fn built_binary() -> PathBuf {
    // Cargo names the binary to tests and benchmarks. An example sits one folder below it.
    option_env!("CARGO_BIN_EXE_redis-sentinel").map_or_else(
        || {
            env::current_exe()
                .expect("our own path")
                .with_file_name("../redis-sentinel")
        },
        PathBuf::from,
    )
}

fn reference(variable: &str, program: &str) -> PathBuf {
    env::var_os(variable).map_or_else(|| find_program(program), PathBuf::from)
}

/// Looks among the tools that `make` installed, then on the search path.
pub fn find_program(program: &str) -> PathBuf {
    let search_path = env::var_os("PATH").unwrap_or_default();
    std::iter::once(tools_dir().join("bin"))
        .chain(env::split_paths(&search_path))
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
        .unwrap_or_else(|| {
            panic!("{program} is missing: run `make test-tools servers-tools ecosystem-tools monitoring-tools`")
        })
}

/// `arguments` are separated by spaces.
pub fn program(name: &str, arguments: &str) -> Command {
    let mut command = Command::new(find_program(name));
    command.args(arguments.split(' '));
    command
}
