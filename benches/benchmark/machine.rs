//! What the operating system says about the machine and about a process.

use std::process::Command;
use std::time::Duration;
use std::{env, fs, thread};

use anyhow::ensure;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

use crate::results::Subject;
use crate::support::{Flavor, Node, run};

const KIB_IN_MIB: f64 = 1024.0;

/// Of all its threads, in user and kernel mode.
pub fn processor_time(node: &Node) -> Duration {
    // The clock of a process that has ended stays readable, and would show it as idle.
    assert!(node.is_running(), "{node:?} has ended");
    clock_getcpuclockid(Pid::from_raw(node.pid() as i32))
        .and_then(|clock| clock.now())
        .expect("a process has a clock")
        .into()
}

/// How long its main thread has been ready to run while others had the cores. Zero if the kernel does not say.
pub fn time_without_a_core(node: &Node) -> Duration {
    let counts = fs::read_to_string(format!("/proc/{}/schedstat", node.pid())).unwrap_or_default();
    let nanos = counts.split_whitespace().nth(1);
    Duration::from_nanos(nanos.and_then(|nanos| nanos.parse().ok()).unwrap_or(0))
}

pub fn resident_mib(node: &Node) -> f64 {
    let status = format!("/proc/{}/status", node.pid());
    kib_field(&status, "VmRSS").unwrap_or_else(|| panic!("{node:?} has ended")) / KIB_IN_MIB
}

pub fn open_file_limit() -> usize {
    let (soft, _) = getrlimit(Resource::RLIMIT_NOFILE).expect("the limit is readable");
    soft as usize
}

/// Raises the soft limit to the hard one. Every process that we start inherits it.
pub fn raise_open_file_limit(needed: usize) -> anyhow::Result<()> {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    ensure!(
        hard >= needed as u64,
        "this run needs {needed} open files in one process and `ulimit -Hn` allows {hard}: \
         raise that limit, lower --masters or choose other sections"
    );
    Ok(setrlimit(Resource::RLIMIT_NOFILE, hard, hard)?)
}

/// This program, in one of its helper roles.
pub fn helper(role: &str) -> Command {
    let mut command = Command::new(env::current_exe().expect("our own path"));
    command.arg(role);
    command
}

/// The same command below our own priority, so that it cannot keep a measuring thread from running.
pub fn yielding(command: &Command) -> Command {
    let mut nice = Command::new("nice");
    nice.args(["-n", "5"])
        .arg(command.get_program())
        .args(command.get_args());
    nice
}

/// The hardware and the versions, as a Markdown list.
pub fn describe(flavors: &[Flavor]) -> String {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let processor = field("/proc/cpuinfo", "model name").unwrap_or(env::consts::ARCH.into());
    let gib = kib_field("/proc/meminfo", "MemTotal").unwrap_or(0.0) / KIB_IN_MIB / 1024.0;
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut text = format!(
        "- Machine: {cores} cores of {processor}, {gib:.0} GiB, Linux {}",
        kernel.trim()
    );
    for &flavor in flavors {
        let version = run(Command::new(flavor.binary()).arg("--version"));
        // Ours also gives the stock version that it stands in for, ahead of its own.
        let mut numbers = version.split_whitespace().filter_map(|word| {
            word.strip_prefix("v=")
                .or_else(|| word.strip_prefix("redis-sentinel-rs="))
        });
        let number = numbers.next_back().unwrap_or("unknown version");
        text += &format!("\n- {}: {number}", Subject::from(flavor));
    }
    text
}

fn field(path: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    let line = text.lines().find(|line| line.starts_with(name))?;
    Some(line.split_once(':')?.1.trim().to_owned())
}

fn kib_field(path: &str, name: &str) -> Option<f64> {
    field(path, name)?.strip_suffix(" kB")?.parse().ok()
}
