//! What the lines other than the monitoring state say: listeners, access, TLS, the log and the process.
//!
//! Relative paths are kept as written. They are meant to be opened after changing to [`ProcessSettings::dir`].

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use super::{LogLevel, Origin, Secret};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerSettings {
    /// Zero turns the plain TCP listener off.
    pub port: u16,
    /// Empty after `bind ""`, which turns every TCP listener off.
    pub bind: Vec<BindAddress>,
    pub bind_source_addr: Option<String>,
    pub unix_socket: Option<PathBuf>,
    pub unix_socket_mode: Option<u32>,
    pub unix_socket_group: Option<String>,
    pub protected_mode: bool,
    pub max_clients: u32,
    /// How long a client may stay idle.
    pub timeout: Option<Duration>,
    pub tcp_keepalive: Option<Duration>,
    pub tcp_backlog: u32,
    pub normal_output_limit: OutputLimit,
    pub pubsub_output_limit: OutputLimit,
    /// The most bytes of unanswered input that one client may have.
    pub query_buffer_limit: u64,
    /// The most bytes that all clients together may hold.
    pub client_memory_limit: usize,
    pub access: AccessSettings,
    pub tls: TlsSettings,
    pub log: LogSettings,
    pub process: ProcessSettings,
    pub http_listen: Option<SocketAddr>,
    pub state_config_file: Option<PathBuf>,
}

impl ServerSettings {
    pub const DEFAULT_PORT: u16 = 26379;

    /// The port that peers are told, unless `sentinel announce-port` names another.
    pub fn announced_port(&self) -> u16 {
        if self.tls.replication && self.tls.port != 0 {
            self.tls.port
        } else {
            self.port
        }
    }
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            port: Self::DEFAULT_PORT,
            bind: vec![BindAddress::parse("*"), BindAddress::parse("-::*")],
            bind_source_addr: None,
            unix_socket: None,
            unix_socket_mode: None,
            unix_socket_group: None,
            protected_mode: false,
            max_clients: 10_000,
            timeout: None,
            tcp_keepalive: Some(Duration::from_secs(300)),
            tcp_backlog: 511,
            normal_output_limit: OutputLimit::default(),
            pubsub_output_limit: OutputLimit {
                hard: 32 << 20,
                soft: 8 << 20,
                soft_period: Duration::from_secs(60),
            },
            query_buffer_limit: 1 << 30,
            client_memory_limit: 256 << 20,
            access: AccessSettings::default(),
            tls: TlsSettings::default(),
            log: LogSettings::default(),
            process: ProcessSettings::default(),
            http_listen: None,
            state_config_file: None,
        }
    }
}

/// One word of a `bind` line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindAddress {
    /// An IP address, a host name, `*` or `::*`.
    pub host: String,
    /// Written with a leading `-`: a machine that lacks the address skips it.
    pub optional: bool,
}

impl BindAddress {
    pub fn parse(word: &str) -> Self {
        Self {
            host: word.strip_prefix('-').unwrap_or(word).to_owned(),
            optional: word.starts_with('-'),
        }
    }

    /// The address, with the wildcards spelt out, or `None` for a name that has to be looked up.
    pub fn ip(&self) -> Option<IpAddr> {
        match self.host.as_str() {
            "*" => Some(Ipv4Addr::UNSPECIFIED.into()),
            "::*" => Some(Ipv6Addr::UNSPECIFIED.into()),
            host => host.parse().ok(),
        }
    }
}

/// Bounds on the bytes that wait to be sent to one client. Zero means that the user set no bound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard: u64,
    pub soft: u64,
    /// How long a client may stay above `soft`.
    pub soft_period: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccessSettings {
    pub requirepass: Option<Secret>,
    /// One entry for each name.
    pub users: Vec<UserLine>,
    pub acl_file: Option<PathBuf>,
    pub acl_log_max_len: usize,
    /// `acl-pubsub-default allchannels`: new users start with every channel.
    pub all_channels_by_default: bool,
}

impl Default for AccessSettings {
    fn default() -> Self {
        Self {
            requirepass: None,
            users: Vec::new(),
            acl_file: None,
            acl_log_max_len: 128,
            all_channels_by_default: false,
        }
    }
}

/// A `user` line, split into words but not yet checked.
#[derive(Clone, PartialEq, Eq)]
pub struct UserLine {
    pub name: Vec<u8>,
    pub rules: Vec<Vec<u8>>,
    pub origin: Origin,
}

impl fmt::Debug for UserLine {
    /// Leaves out the rules, which may hold passwords.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "user {} ({})", self.name.escape_ascii(), self.origin)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TlsSettings {
    /// Zero turns the TLS listener off.
    pub port: u16,
    /// Whether links to servers and peers use TLS.
    pub replication: bool,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub key_file_pass: Option<Secret>,
    pub client_cert_file: Option<PathBuf>,
    pub client_key_file: Option<PathBuf>,
    pub client_key_file_pass: Option<Secret>,
    pub dh_params_file: Option<PathBuf>,
    pub ca_cert_file: Option<PathBuf>,
    pub ca_cert_dir: Option<PathBuf>,
    pub auth_clients: TlsAuthClients,
    /// The field of a client's certificate that names its ACL user.
    pub auth_clients_user: Option<CertificateField>,
    /// The versions allowed, oldest first. Never empty.
    pub protocols: Vec<TlsVersion>,
    pub ciphers: Option<String>,
    pub ciphersuites: Option<String>,
    pub prefer_server_ciphers: bool,
    pub session_caching: bool,
    pub session_cache_size: u32,
    pub session_cache_timeout: Duration,
    /// How often to look for replaced certificate files, if the user said.
    pub auto_reload_interval: Option<Duration>,
}

impl Default for TlsSettings {
    fn default() -> Self {
        Self {
            port: 0,
            replication: false,
            cert_file: None,
            key_file: None,
            key_file_pass: None,
            client_cert_file: None,
            client_key_file: None,
            client_key_file_pass: None,
            dh_params_file: None,
            ca_cert_file: None,
            ca_cert_dir: None,
            auth_clients: TlsAuthClients::Yes,
            auth_clients_user: None,
            protocols: vec![TlsVersion::V1_2, TlsVersion::V1_3],
            ciphers: None,
            ciphersuites: None,
            prefer_server_ciphers: false,
            session_caching: true,
            session_cache_size: 20 * 1024,
            session_cache_timeout: Duration::from_secs(300),
            auto_reload_interval: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TlsAuthClients {
    Yes,
    No,
    Optional,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CertificateField {
    CommonName,
    Uri,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TlsVersion {
    V1_0,
    V1_1,
    V1_2,
    V1_3,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LogSettings {
    pub level: LogLevel,
    /// `None` is standard output.
    pub file: Option<PathBuf>,
    pub format: LogFormat,
    pub timestamp_format: TimestampFormat,
    pub syslog_enabled: bool,
    /// `None` is `redis`.
    pub syslog_ident: Option<String>,
    pub syslog_facility: SyslogFacility,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LogFormat {
    #[default]
    Legacy,
    Logfmt,
    Json,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TimestampFormat {
    #[default]
    Legacy,
    Iso8601,
    Milliseconds,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SyslogFacility {
    User,
    #[default]
    Local0,
    Local1,
    Local2,
    Local3,
    Local4,
    Local5,
    Local6,
    Local7,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProcessSettings {
    /// The working directory, with repeated `dir` lines already joined.
    pub dir: Option<PathBuf>,
    pub daemonize: bool,
    pub supervised: Supervised,
    pub pid_file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Supervised {
    #[default]
    No,
    Auto,
    Systemd,
    Upstart,
}
