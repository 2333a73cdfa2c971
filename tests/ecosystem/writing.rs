//! Each client keeps writing through a crash and a planned failover, without being restarted.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/ecosystem/clients")
        .join(name)
}

#[track_caller]
fn wait_for_writes(client: &Node, master: &Node) {
    let counter = || master.ok("INCRBY counter 0").integer();
    let goal = counter() + 10;
    wait_until(&format!("the client's writes reach {master:?}"), || {
        assert!(client.is_running(), "the client gave up");
        counter() >= goal
    });
}

fn keeps_writing(command: &mut Command) {
    let group = Group::plan().down_after(2_000).start();
    command.arg(MASTER_NAME).args(
        group
            .sentinels
            .iter()
            .map(|sentinel| sentinel.addr().to_string()),
    );
    let client = group.fleet.program(command);
    wait_for_writes(&client, &group.servers[0]);

    let second = group.crash_master();
    wait_for_writes(&client, &second);

    group.sentinels[0].ok("SENTINEL FAILOVER mymaster");
    wait_for_writes(&client, &group.wait_for_new_master(&second));
}

#[test]
fn redis_py() {
    keeps_writing(
        Command::new("python3")
            .arg(source("redis_py.py"))
            .env("PYTHONPATH", tools_dir().join("python")),
    );
}

#[test]
fn ioredis() {
    keeps_writing(Command::new("node").arg(source("ioredis.mjs")));
}

#[test]
fn node_redis() {
    keeps_writing(Command::new("node").arg(source("node-redis.mjs")));
}

#[test]
fn the_redis_crate() {
    keeps_writing(&mut Command::new(
        tools_dir().join("redis-rs/debug/redis-rs-client"),
    ));
}

#[test]
fn redis_cli() {
    keeps_writing(&mut Command::new(source("redis-cli.sh")));
}
