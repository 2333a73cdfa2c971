//! The status page in a browser, and the metrics before Prometheus. `make test-monitoring` installs both.

#[path = "../support/mod.rs"]
pub mod support;

mod browser;
mod page;
mod prometheus;
