//! What a process holds, according to /proc.

use std::{fmt, fs};

use crate::support::Node;

#[derive(Clone, Copy)]
pub struct Footprint {
    /// Resident, and without the program's code, which the kernel loads and drops as it likes.
    pub memory_kib: u64,
    pub peak_kib: u64,
    pub descriptors: usize,
}

impl Footprint {
    pub fn of(node: &Node) -> Self {
        let status = fs::read_to_string(format!("/proc/{}/status", node.pid())).unwrap();
        let kib = |name: &str| {
            let value = status.lines().find_map(|line| line.strip_prefix(name));
            value
                .expect("the process is alive")
                .trim_end_matches("kB")
                .trim()
                .parse()
                .unwrap()
        };
        Self {
            memory_kib: kib("RssAnon:"),
            peak_kib: kib("VmHWM:"),
            descriptors: fs::read_dir(format!("/proc/{}/fd", node.pid()))
                .unwrap()
                .count(),
        }
    }

    /// Waits until the node holds no more descriptors than this, and at most `slack_kib` more memory.
    #[track_caller]
    pub fn wait_for_return(self, node: &Node, slack_kib: u64) -> Self {
        let is_back = |now: &Self| {
            now.descriptors <= self.descriptors && now.memory_kib <= self.memory_kib + slack_kib
        };
        let back = crate::support::poll(crate::support::PATIENCE, || {
            Some(Self::of(node)).filter(is_back)
        });
        back.unwrap_or_else(|| panic!("{node:?} went from {self} to {}", Self::of(node)))
    }
}

impl fmt::Display for Footprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} KiB and {} descriptors",
            self.memory_kib, self.descriptors
        )
    }
}
