//! The image over a base, started in each way that deployments start stock's.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::process::Command;

use nix::sys::signal::Signal;

use crate::container::{Container, Image, buildah};
use crate::manifest::split;
use crate::support::*;

pub fn work_in_data(node: &Node) {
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
fn redis_sentinel_on_a_base_like_bitnamis() {
    isolated(|| fails_over("on-bitnami", "redis-server FILE", "redis-sentinel FILE"));
}

#[test]
fn the_user_and_the_owner_of_the_files_are_those_that_stock_would_have() {
    isolated(|| {
        let fleet = Fleet::new();
        let user_and_owner = |image: &str, line: &str, entry_point: bool| {
            let node = fleet.prepare_sentinel(Flavor::Ours, &[""]);
            let container = start(&Image::named(image), &fleet, &node, line, entry_point);
            node.ok("SENTINEL FLUSHCONFIG");
            let owner = node.config_path().metadata().unwrap().uid();
            (container.uid(), owner)
        };
        for (base, line, entry_point, user) in [
            ("redis", "redis-server FILE --sentinel", true, 999),
            ("redis", "redis-server FILE --sentinel", false, 0),
            ("redis", "redis-sentinel FILE", true, 0),
            ("bitnami", "redis-sentinel FILE", true, 1001),
        ] {
            let stock = user_and_owner(&format!("{base}-base"), line, entry_point);
            let ours = user_and_owner(&format!("on-{base}"), line, entry_point);
            assert_eq!(ours, stock, "{line} on {base}");
            assert_eq!(ours, (user, user), "{line} on {base}");
        }
    });
}

#[test]
fn root_without_capabilities_logs_to_its_output_and_saves_in_a_folder_of_its_own() {
    isolated(|| {
        let (fleet, image) = (Fleet::new(), Image::named("on-redis"));
        let node = fleet.prepare_sentinel(Flavor::Ours, &["logfile /dev/stdout"]);
        fs::set_permissions(node.dir(), Permissions::from_mode(0o700)).unwrap();
        let line = "setpriv --bounding-set -all redis-sentinel FILE";

        start(&image, &fleet, &node, line, true);

        node.wait_for_log("redis-sentinel-rs=");
        node.ok("SENTINEL FLUSHCONFIG");
        assert!(node.config().contains(&node.id()));
    });
}

#[test]
fn no_mode_or_owner_in_a_base_changes() {
    let modes_and_owners = |image: &str| -> BTreeMap<String, String> {
        let mut find = Command::new("find");
        find.arg(Image::named(image).root);
        let listing = run(find.args(["-printf", "%P\t%M %U:%G\n"]));
        let entries = listing.lines().filter_map(|line| line.split_once('\t'));
        entries.map(|(path, it)| (path.into(), it.into())).collect()
    };
    for base in ["redis", "bitnami", "busybox", "valkey"] {
        let after = modes_and_owners(&format!("on-{base}"));
        for (path, before) in modes_and_owners(&format!("{base}-base")) {
            assert_eq!(after.get(&path), Some(&before), "/{path} on {base}");
        }
    }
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
