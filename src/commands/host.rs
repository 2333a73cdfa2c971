//! The few facts that commands need from the operating system.

use std::time::Duration;

pub trait Host {
    /// The time since 1970. It is only ever shown.
    fn wall_clock(&self) -> Duration;
    fn process(&self) -> ProcessFacts;
    fn is_executable(&self, path: &str) -> bool;
    /// Bytes that are fit for a password.
    fn fill_random(&self, bytes: &mut [u8]) -> Result<(), String>;
}

#[derive(Clone, Debug, Default)]
pub struct ProcessFacts {
    pub pid: u32,
    pub os: String,
    pub cpu: CpuTime,
    pub children_cpu: CpuTime,
    pub main_thread_cpu: CpuTime,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct CpuTime {
    pub system: Duration,
    pub user: Duration,
}

/// A machine with no clock, no process and no files, for tests and simulations.
pub struct NullHost;

impl Host for NullHost {
    fn wall_clock(&self) -> Duration {
        Duration::ZERO
    }

    fn process(&self) -> ProcessFacts {
        ProcessFacts::default()
    }

    fn is_executable(&self, _path: &str) -> bool {
        false
    }

    fn fill_random(&self, _bytes: &mut [u8]) -> Result<(), String> {
        Err("there is no source of random bytes".into())
    }
}
