//! Everything with a side effect.

pub mod cli;
mod client;
mod clock;

mod descriptors;
mod driver;
mod http;
mod links;
mod listener;
pub mod log;
mod memory;
mod name_sources;
mod orphans;
mod passing;
pub mod process;
mod resolver;
mod saver;
mod scripts;
mod shared;
mod signals;
mod startup;
pub mod store;
mod stream;
mod threads;
pub(crate) mod tls;
pub(crate) mod users;

pub use name_sources::use_built_in_name_sources;
pub use startup::main;
