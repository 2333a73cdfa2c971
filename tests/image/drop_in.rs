//! The image over a base, started in each way that deployments start stock's.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};

use nix::sys::signal::Signal;

use crate::container::{Container, Image, buildah};
use crate::manifest::split;
use crate::support::*;

fn work_in_data(node: &Node) {
    let config = node.config().replace(node.dir().to_str().unwrap(), "/data");
    fs::write(node.config_path(), config).unwrap();
}

/// The node's files are root's, unless the image starts as another user.
fn start(image: &Image, fleet: &Fleet, node: &Node, line: &str, entry_point: bool) -> Container {
    work_in_data(node);
    let command = split(&line.replace("FILE", "/data/node.conf"));
    let launch = if entry_point {
        image.launch(&command)
    } else {
        image.launch_command(&command)
    };
    for path in [node.dir(), &node.config_path()] {
        chown(path, Some(launch.uid), None).unwrap();
    }
    let container = launch.mount(node.dir(), "/data", false).start(fleet, node);
    node.wait_until_listening();
    container
}

fn fails_over(image: &str, server_line: &str, sentinel_line: &str) {
    let image = Image::named(image);
    let mut group = Group::plan().down_after(2_000).start_servers();
    let (fleet, lines) = (&group.fleet, group.sentinel_lines());
    for server in &group.servers {
        server.kill();
        // It may be in a format that the image's server does not know.
        server.wipe();
    }
    let servers = group.servers.iter();
    let servers: Vec<_> = servers
        .map(|node| start(&image, fleet, node, server_line, true))
        .collect();
    for replica in &group.servers[1..] {
        replica.wait_until_follows(&group.servers[0]);
    }
    let sentinels = [true, false, false].map(|entry_point| {
        let node = fleet.prepare_sentinel(Flavor::Ours, &lines);
        start(&image, fleet, &node, sentinel_line, entry_point)
    });
    group.sentinels = sentinels.iter().map(|it| it.node.clone()).collect();
    group.wait_until_settled();
    group.servers[0].ok("SET kept 1");
    for replica in &group.servers[1..] {
        group.servers[0].wait_until_copied_to(replica);
    }

    servers[0].end(Signal::SIGKILL);

    let new = group.wait_for_new_master(&group.servers[0]);
    group.wait_until_led_by(&new);
    assert_eq!(new.ok("GET kept"), "1");
    for sentinel in &sentinels {
        let (node, info) = (&sentinel.node, sentinel.node.info());
        assert_eq!(node.logged("redis-sentinel-rs="), 1);
        assert_eq!(info.number("process_id"), 1);
        let is_valkey = info.get("valkey_version").is_some();
        assert_eq!(is_valkey, sentinel_line.starts_with("valkey"));
        assert!(!sentinel.runs_as_root());
        assert!(sentinel.exec(&split(&format!(
            "redis-cli -e -h {} -p {} SENTINEL DOCTOR mymaster",
            node.ip(),
            node.port()
        ))));
        sentinel.stop();
        let saved = format!("monitor mymaster {}", new.ip_port());
        assert!(node.config().contains(&saved));
    }
}

#[test]
fn redis_sentinel() {
    isolated(|| fails_over("on-redis", "redis-server FILE", "redis-sentinel FILE"));
}

#[test]
fn valkey_sentinel() {
    isolated(|| fails_over("on-redis", "valkey-server FILE", "valkey-sentinel FILE"));
}

#[test]
fn redis_server_as_a_sentinel() {
    let line = "redis-server FILE --sentinel";
    isolated(|| fails_over("on-redis", "/usr/local/bin/redis-server FILE", line));
}

#[test]
fn valkey_server_as_a_sentinel_on_a_base_with_a_user_of_its_own() {
    let line = "valkey-server FILE --sentinel";
    isolated(|| fails_over("on-valkey", "valkey-server FILE", line));
}

#[test]
fn a_config_that_root_has_mounted_is_taken_over_unless_it_is_never_written() {
    isolated(|| {
        let (fleet, image) = (Fleet::new(), Image::named("on-redis"));
        for line in ["", "sentinel state-config-file /data/state"] {
            let node = fleet.prepare_sentinel(Flavor::Ours, &[line]);
            work_in_data(&node);
            let container = image
                .launch_command(&split("redis-server --sentinel /etc/sentinel.conf"))
                .mount(&node.config_path(), "/etc/sentinel.conf", false)
                .start(&fleet, &node);
            node.wait_until_listening();

            node.ok("SENTINEL FLUSHCONFIG");

            assert!(!container.runs_as_root());
            assert_eq!(node.config().contains(&node.id()), line.is_empty());
            let owner = node.config_path().metadata().unwrap().uid();
            assert_eq!(owner, if line.is_empty() { 999 } else { 0 });
        }
    });
}

#[test]
fn a_container_that_cannot_give_up_root_is_told_which_user_to_take() {
    isolated(|| {
        let (fleet, image) = (Fleet::new(), Image::named("on-redis"));
        let node = fleet.prepare_sentinel(Flavor::Ours, &[""]);
        let command = split("setpriv --bounding-set -all redis-sentinel /data/node.conf");

        image.launch(&command).start(&fleet, &node);

        assert_eq!(node.wait_for_exit().code(), Some(1));
        assert_eq!(node.logged("Start it as 999:999"), 1);
    });
}

#[test]
fn the_rest_of_the_base_is_as_it_was() {
    isolated(|| {
        let output = |line: &str| {
            let mut command = buildah();
            command.args(["run", "--isolation", "chroot", "on-redis"]);
            run(command.args(["sh", "-c", &format!("{line} 2>&1 || true")]))
        };
        assert!(output("redis-sentinel --version").contains("redis-sentinel-rs="));
        assert!(output("redis-server --version").contains("malloc="));
        assert!(output("redis-check-rdb").contains("<rdb-file-name>"));
        assert!(output("redis-check-aof").contains("--fix"));
        let target = output("realpath /usr/local/bin/redis-sentinel");
        assert_eq!(target.trim(), "/usr/local/bin/redis-server");
        let config = Image::named("on-redis").config;
        assert_eq!(config["Entrypoint"][0], "docker-entrypoint.sh");
        assert_eq!(config["Cmd"][0], "redis-server");
        assert_eq!(Image::named("on-valkey").config["User"], "1001");
    });
}
