//! What must hold for any bytes at all. The property tests and the fuzz targets both call these.

mod parsers;
mod rig;
mod script;
mod world;

pub use parsers::{acl, config, globs, hellos, info, replies, requests};
pub use rig::Rig;
pub use script::{play, session};
pub use world::{FIRST_SERVER, MASTER_NAME};
