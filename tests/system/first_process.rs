//! The duties of a container's first process, and the health check.

use std::fs;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::*;

/// Gives the id under which the test sees it.
fn start_first(sentinel: &Node) -> u32 {
    let mut command = Command::new("unshare");
    command.args(["--pid", "--fork", "--kill-child"]);
    sentinel.spawn(command.args([Flavor::Ours.binary(), sentinel.config_path()]));
    sentinel.wait_until_listening();
    assert_eq!(sentinel.info().number("process_id"), 1);
    children_of(sentinel.pid())[0]
}

#[test]
fn orphans_are_collected_and_scripts_keep_their_exit_codes() {
    isolated(|| {
        let group = Group::plan().replicas(0).down_after(30_000).start_servers();
        let (fleet, marks) = (&group.fleet, group.fleet.dir().join("marks"));
        // One orphan exits, and one dies of a signal without a name. The script outlives the first.
        let body = format!(
            "[ \"$1\" = +set ] || exit 0\n\
             orphan=$(sh -c 'sleep 0.01 & echo $!')\n\
             while kill -0 $orphan 2>/dev/null; do sleep 0.01; done\n\
             sh -c 'sleep 0.05; echo >>{}; kill -40 $$' &\n\
             exit 1",
            marks.display()
        );
        let script = fleet.script("notify", &body).display().to_string();
        let mut lines = group.sentinel_lines();
        lines.push(format!("sentinel notification-script mymaster {script}"));
        let sentinel = fleet.prepare_sentinel(Flavor::Ours, &lines);
        let pid = start_first(&sentinel);

        sentinel.ok("SENTINEL DEBUG script-retry-delay 1");
        sentinel.ok("SENTINEL SET mymaster quorum 1");

        sentinel.wait_for_log(&format!("-script-error {script} 0 1"));
        wait_eq("each of ten runs has left an orphan", 10, || {
            fs::read(&marks).unwrap_or_default().len()
        });
        wait_eq("no child is left", [0; 0], || children_of(pid));
    });
}

#[test]
fn the_first_process_stops_cleanly_on_either_signal() {
    isolated(|| {
        let fleet = Fleet::new();
        for signal in [Signal::SIGTERM, Signal::SIGINT] {
            let sentinel = fleet.prepare_sentinel(Flavor::Ours, &[""]);
            let pid = start_first(&sentinel);

            kill(Pid::from_raw(pid.cast_signed()), signal).unwrap();

            assert!(sentinel.wait_for_exit().success());
            assert_eq!(sentinel.logged("ready to exit"), 1);
        }
    });
}

#[test]
fn the_health_check_depends_on_the_sentinel_alone_and_needs_no_password() {
    let group = Group::plan().sentinel_line("requirepass secret").start();
    let sentinel = &group.sentinels[0];
    let address = sentinel.addr().to_string();
    let ping = || invoke(&["--ping", &address, "--timeout", "1"], "");
    for other in group.servers.iter().chain(&group.sentinels[1..]) {
        other.kill();
    }
    sentinel.wait_for_log("+sdown master");
    ping().assert(0, &["answers"]);
    sentinel.ok("ACL SETUSER default nopass");
    ping().assert(0, &["answers"]);

    sentinel.freeze();
    ping().assert(1, &["no reply within 1 s"]);
    sentinel.kill();
    ping().assert(1, &["refused"]);
}
