//! Text to settings and back, keeping the user's lines.

mod error;
mod model;
mod settings;
mod values;
mod words;

pub use error::{LoadError, Origin, Problem};
pub use model::{KnownPeer, MasterConfig, MasterOptions, SentinelConfig, SentinelOptions};
pub use settings::{
    AccessSettings, BindAddress, CertificateField, LogFormat, LogSettings, OutputLimit,
    ProcessSettings, ServerSettings, Supervised, SyslogFacility, TimestampFormat, TlsAuthClients,
    TlsSettings, TlsVersion, UserLine,
};
pub use values::{Address, Epoch, LogLevel, RunId, Secret, check_master_name, is_valid_host};
pub use words::{UnbalancedQuotes, join_words, push_quoted, push_word, split_words};
