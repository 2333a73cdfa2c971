//! Text to settings and back, keeping the user's lines.

mod model;
mod values;

pub use model::{KnownPeer, MasterConfig, MasterOptions, SentinelConfig, SentinelOptions};
pub use values::{Address, Epoch, LogLevel, RunId, Secret, check_master_name, is_valid_host};
