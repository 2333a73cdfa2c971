//! Servers that take all their settings from the command line, and so refuse `CONFIG REWRITE`.

use std::process::Command;

use crate::support::*;

fn restart_without_a_file(server: &Node) {
    server.kill();
    let mut command = Command::new(server.flavor().binary());
    for line in server.config().lines() {
        let line = format!("--{line}");
        command.args(line.split(' ').map(|word| word.trim_matches('"')));
    }
    server.spawn(&mut command);
    server.wait_until_listening();
}

#[test]
fn the_refusal_of_config_rewrite_is_logged_once_for_each_server() {
    let plan = Group::plan().replicas(1).sentinels(&[Flavor::Ours]);
    let mut group = plan.down_after(10_000).start_servers();
    group.servers.iter().for_each(restart_without_a_file);
    group.servers[1].wait_until_follows(&group.servers[0]);
    group.start_sentinels();
    let sentinel = &group.sentinels[0];

    for next in [1, 0, 1] {
        wait_eq("a failover begins", "OK", || {
            sentinel.call("SENTINEL FAILOVER mymaster")
        });
        group.wait_until_led_by(&group.servers[next]);
    }

    // The log is complete only once the process has ended.
    sentinel.stop();
    let log = sentinel.log();
    for server in &group.servers {
        let address = server.addr().to_string();
        let is_refusal = |line: &&str| line.contains("CONFIG REWRITE") && line.contains(&address);
        assert_eq!(log.lines().filter(is_refusal).count(), 1, "{server:?}");
    }
}
