//! What commands are told about the real machine.

use std::path::Path;
use std::time::{Duration, SystemTime};

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::{TimeVal, TimeValLike};
use nix::sys::utsname::uname;
use nix::unistd::{AccessFlags, access};

use crate::commands::{CpuTime, Host, ProcessFacts};

#[cfg(target_os = "linux")]
const THIS_THREAD: UsageWho = UsageWho::RUSAGE_THREAD;
#[cfg(not(target_os = "linux"))]
const THIS_THREAD: UsageWho = UsageWho::RUSAGE_SELF;

pub struct SystemHost;

impl Host for SystemHost {
    fn wall_clock(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    fn process(&self) -> ProcessFacts {
        let os = uname().map(|os| {
            [os.sysname(), os.release(), os.machine()]
                .map(|part| part.to_string_lossy())
                .join(" ")
        });
        ProcessFacts {
            pid: std::process::id(),
            os: os.unwrap_or_default(),
            cpu: cpu_time(UsageWho::RUSAGE_SELF),
            children_cpu: cpu_time(UsageWho::RUSAGE_CHILDREN),
            main_thread_cpu: cpu_time(THIS_THREAD),
        }
    }

    fn fill_random(&self, bytes: &mut [u8]) -> Result<(), String> {
        getrandom::fill(bytes).map_err(|error| format!("the system gives no random bytes: {error}"))
    }

    fn is_executable(&self, path: &str) -> bool {
        Path::new(path).is_file() && access(path, AccessFlags::X_OK).is_ok()
    }
}

fn cpu_time(whose: UsageWho) -> CpuTime {
    let duration = |time: TimeVal| Duration::from_micros(time.num_microseconds().unsigned_abs());
    let usage = getrusage(whose).map(|usage| CpuTime {
        system: duration(usage.system_time()),
        user: duration(usage.user_time()),
    });
    usage.unwrap_or_default()
}
