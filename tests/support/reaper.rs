//! Ends a fleet's processes and removes its folder, however the test ends.
//!
//! Every process joins one process group. A shell outside that group waits for a pipe from us to
//! close, which also happens when we are killed, and then kills the group.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

const SCRIPT: &str = r#"
while read -r target; do targets="$targets $target"; done
kill -s KILL -- $targets
[ -n "$KEEP_TEST_FILES" ] || rm -rf "$0" || { sleep 1; chmod -R u+rwx "$0"; rm -rf "$0"; }
"#;

pub struct Reaper {
    shell: Child,
    /// Keeps the group, and so its id, in being while no node runs.
    group_leader: Child,
}

impl Reaper {
    pub fn start(folder: &Path) -> Self {
        let mut reaper = Self {
            shell: detach(Command::new("sh").args(["-c", SCRIPT]).arg(folder)),
            group_leader: detach(&mut Command::new("cat")),
        };
        reaper.add_target(-reaper.group());
        reaper
    }

    pub fn group(&self) -> i32 {
        self.group_leader.id() as i32
    }

    /// A process id, or the negated id of a group.
    pub fn add_target(&mut self, target: i32) {
        let pipe = self
            .shell
            .stdin
            .as_mut()
            .expect("the pipe is open until the drop");
        writeln!(pipe, "{target}").expect("the reaper is running");
    }
}

impl Drop for Reaper {
    fn drop(&mut self) {
        // `wait` closes the pipe first.
        let _ = self.shell.wait();
        let _ = self.group_leader.wait();
    }
}

/// In a group of its own, a process does not get the terminal's Ctrl-C.
fn detach(command: &mut Command) -> Child {
    command
        .process_group(0)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .expect("sh and cat are installed")
}
