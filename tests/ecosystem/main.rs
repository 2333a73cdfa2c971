//! Unmodified clients and tools against the binary. `make test-ecosystem` installs and runs them.

#[path = "../support/mod.rs"]
pub mod support;

mod applications;
mod exporter;
mod writing;
