//! Text to settings and back, keeping the user's lines.

mod appointment;
mod arguments;
mod directives;
mod draft;
mod entry;
mod error;
mod files;
mod inspection;
mod load;
mod model;
mod rewrite;
mod settings;
mod state_file;
mod statement;
#[cfg(test)]
mod tests;
mod text;
mod unknown;
mod values;
mod words;
mod writer;

pub use appointment::{Appointment, End, Serial, Term};
pub use draft::MAX_LISTED_PER_MASTER;
pub use entry::unless_zero;
pub use error::{LoadError, Origin, Problem};
pub use files::{Files, MAX_CONFIG_BYTES};
pub use inspection::{Inspection, Line};
pub use load::{Loaded, inspect, load};
pub use model::{KnownPeer, MasterConfig, MasterOptions, SentinelConfig, SentinelOptions};
pub use settings::{
    AccessSettings, BindAddress, CertificateField, LogFormat, LogSettings, OutputLimit,
    ProcessSettings, ServerSettings, Supervised, SyslogFacility, TimestampFormat, TlsAuthClients,
    TlsSettings, TlsVersion, UserLine,
};
pub use text::decode;
pub use unknown::is_sentinel_directive;
pub use values::{Address, Epoch, LogLevel, RunId, Secret, check_master_name, is_valid_host};
pub use words::{UnbalancedQuotes, join_words, push_quoted, push_word, split_words};
pub use writer::{Snapshot, Writer};
