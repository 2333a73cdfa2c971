//! The images, and the deployments that are shipped for them. `make test-image` builds what these need.

#[path = "../support/mod.rs"]
pub mod support;

mod busybox;
mod chart;
mod compose;
mod container;
mod dns;
mod drop_in;
mod kubernetes;
mod manifest;
mod minimal;
mod pushing;
