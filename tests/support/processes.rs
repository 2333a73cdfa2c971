//! What the kernel tells of a process.

use std::fs;

use super::Record;

/// The fields of its `status` file, or `None` once it has been collected.
pub fn process_status(pid: u32) -> Option<Record> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    Some(Record::from_info(&status.replace(":\t", ":")))
}

/// Zombies included.
pub fn children_of(parent: u32) -> Vec<u32> {
    let entries = fs::read_dir("/proc").expect("/proc is mounted").flatten();
    entries
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .filter(|&pid| process_status(pid).is_some_and(|it| it.number("PPid") == i64::from(parent)))
        .collect()
}
