//! The binary with every server that people run under Sentinel. `make test-servers` installs and runs them.

#[path = "../support/mod.rs"]
pub mod support;

#[path = "../system/confirmed_steps.rs"]
pub mod confirmed_steps;
#[path = "../system/restart_steps.rs"]
pub mod restart_steps;
#[path = "../system/steps.rs"]
pub mod steps;

mod compatibles;
mod stand_in;
mod versions;
