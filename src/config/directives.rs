//! The directives that fill [`ServerSettings`].

use std::borrow::Cow;
use std::time::Duration;

use super::arguments::{Parsed, choice, exactly, flag, number, path, shown, size, text};
use super::words::{Word, split_words};
use super::{
    BindAddress, CertificateField, LogFormat, LogLevel, OutputLimit, Secret, ServerSettings,
    Supervised, SyslogFacility, TimestampFormat, TlsAuthClients, TlsVersion, is_valid_host,
};

const MAX_BIND_ADDRESSES: usize = 16;
const MAX_INT: u32 = i32::MAX as u32;

type Setter = fn(&mut ServerSettings, &[Word<'_>]) -> Parsed<()>;

/// A row for a directive with one value: its name, the field that it sets, and how to read the word.
macro_rules! one {
    ($name:literal, $($field:ident).+, $read:expr) => {
        ($name, |settings, words| {
            let [word] = exactly(words, "one value")?;
            settings.$($field).+ = $read(word)?;
            Ok(())
        })
    };
}

/// `dir`, `include`, `user` and `sentinel` need more than the settings, so the loader has them.
#[rustfmt::skip]
pub(super) const GENERAL: &[(&str, Setter)] = &[
    one!("port", port, port),
    ("bind", bind),
    one!("bind-source-addr", bind_source_addr, optional_text),
    one!("unixsocket", unix_socket, optional_path),
    one!("unixsocketperm", unix_socket_mode, mode),
    one!("unixsocketgroup", unix_socket_group, optional_text),
    one!("protected-mode", protected_mode, flag),
    one!("maxclients", max_clients, |word| number(word, 1..=u32::MAX)),
    one!("timeout", timeout, optional_seconds),
    one!("tcp-keepalive", tcp_keepalive, optional_seconds),
    one!("tcp-backlog", tcp_backlog, count),
    ("client-output-buffer-limit", output_limits),
    one!("client-query-buffer-limit", query_buffer_limit, query_buffer_limit),
    one!("maxmemory-clients", client_memory_limit, client_memory_limit),

    one!("requirepass", access.requirepass, secret),
    one!("aclfile", access.acl_file, optional_path),
    one!("acllog-max-len", access.acl_log_max_len, |word| number(word, 0..=usize::MAX)),
    one!("acl-pubsub-default", access.all_channels_by_default, |word| choice(word, CHANNELS)),

    one!("tls-port", tls.port, port),
    one!("tls-replication", tls.replication, flag),
    one!("tls-cert-file", tls.cert_file, optional_path),
    one!("tls-key-file", tls.key_file, optional_path),
    one!("tls-key-file-pass", tls.key_file_pass, secret),
    one!("tls-client-cert-file", tls.client_cert_file, optional_path),
    one!("tls-client-key-file", tls.client_key_file, optional_path),
    one!("tls-client-key-file-pass", tls.client_key_file_pass, secret),
    one!("tls-dh-params-file", tls.dh_params_file, optional_path),
    one!("tls-ca-cert-file", tls.ca_cert_file, optional_path),
    one!("tls-ca-cert-dir", tls.ca_cert_dir, optional_path),
    one!("tls-auth-clients", tls.auth_clients, |word| choice(word, AUTH_CLIENTS)),
    one!("tls-auth-clients-user", tls.auth_clients_user, |word| choice(word, USER_FIELDS)),
    one!("tls-protocols", tls.protocols, tls_versions),
    one!("tls-ciphers", tls.ciphers, optional_text),
    one!("tls-ciphersuites", tls.ciphersuites, optional_text),
    one!("tls-prefer-server-ciphers", tls.prefer_server_ciphers, flag),
    one!("tls-session-caching", tls.session_caching, flag),
    one!("tls-session-cache-size", tls.session_cache_size, count),
    one!("tls-session-cache-timeout", tls.session_cache_timeout, seconds),
    one!("tls-auto-reload-interval", tls.auto_reload_interval, optional_seconds),

    one!("loglevel", log.level, log_level),
    one!("logfile", log.file, optional_path),
    one!("log-format", log.format, |word| choice(word, LOG_FORMATS)),
    one!("log-timestamp-format", log.timestamp_format, |word| choice(word, TIMESTAMPS)),
    one!("syslog-enabled", log.syslog_enabled, flag),
    one!("syslog-ident", log.syslog_ident, optional_text),
    one!("syslog-facility", log.syslog_facility, |word| choice(word, FACILITIES)),

    one!("daemonize", process.daemonize, flag),
    one!("supervised", process.supervised, |word| choice(word, SUPERVISORS)),
    one!("pidfile", process.pid_file, optional_path),
];

/// The `sentinel` lines that set up the process, and that nothing changes while it runs.
pub(super) const SENTINEL: &[(&str, Setter)] = &[
    one!("http-listen", http_listen, socket_address),
    one!("state-config-file", state_config_file, optional_path),
];

pub(super) fn find(
    table: &[(&'static str, Setter)],
    name: &[u8],
) -> Option<(&'static str, Setter)> {
    let mut rows = table.iter().copied();
    rows.find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()))
}

const CHANNELS: &[(&str, bool)] = &[("allchannels", true), ("resetchannels", false)];
const AUTH_CLIENTS: &[(&str, TlsAuthClients)] = &[
    ("yes", TlsAuthClients::Yes),
    ("no", TlsAuthClients::No),
    ("optional", TlsAuthClients::Optional),
];
const USER_FIELDS: &[(&str, Option<CertificateField>)] = &[
    ("off", None),
    ("CN", Some(CertificateField::CommonName)),
    ("URI", Some(CertificateField::Uri)),
];
const TLS_VERSIONS: &[(&str, TlsVersion)] = &[
    ("TLSv1", TlsVersion::V1_0),
    ("TLSv1.1", TlsVersion::V1_1),
    ("TLSv1.2", TlsVersion::V1_2),
    ("TLSv1.3", TlsVersion::V1_3),
];
const LOG_FORMATS: &[(&str, LogFormat)] = &[
    ("legacy", LogFormat::Legacy),
    ("logfmt", LogFormat::Logfmt),
    ("json", LogFormat::Json),
];
const TIMESTAMPS: &[(&str, TimestampFormat)] = &[
    ("legacy", TimestampFormat::Legacy),
    ("iso8601", TimestampFormat::Iso8601),
    ("milliseconds", TimestampFormat::Milliseconds),
];
const FACILITIES: &[(&str, SyslogFacility)] = &[
    ("user", SyslogFacility::User),
    ("local0", SyslogFacility::Local0),
    ("local1", SyslogFacility::Local1),
    ("local2", SyslogFacility::Local2),
    ("local3", SyslogFacility::Local3),
    ("local4", SyslogFacility::Local4),
    ("local5", SyslogFacility::Local5),
    ("local6", SyslogFacility::Local6),
    ("local7", SyslogFacility::Local7),
];
const SUPERVISORS: &[(&str, Supervised)] = &[
    ("no", Supervised::No),
    ("auto", Supervised::Auto),
    ("systemd", Supervised::Systemd),
    ("upstart", Supervised::Upstart),
];

fn port(word: &[u8]) -> Parsed<u16> {
    number(word, 0..=u16::MAX)
}

fn count(word: &[u8]) -> Parsed<u32> {
    number(word, 0..=MAX_INT)
}

fn seconds(word: &[u8]) -> Parsed<Duration> {
    Ok(Duration::from_secs(count(word)?.into()))
}

fn optional_seconds(word: &[u8]) -> Parsed<Option<Duration>> {
    Ok(Some(seconds(word)?).filter(|period| !period.is_zero()))
}

fn optional_text(word: &[u8]) -> Parsed<Option<String>> {
    Ok(Some(text(word)?.to_owned()).filter(|text| !text.is_empty()))
}

fn optional_path(word: &[u8]) -> Parsed<Option<std::path::PathBuf>> {
    Ok(path(word))
}

fn secret(word: &[u8]) -> Parsed<Option<Secret>> {
    Ok((!word.is_empty()).then(|| Secret::new(word)))
}

pub(super) fn log_level(word: &[u8]) -> Parsed<LogLevel> {
    choice(word, &LogLevel::ALL.map(|level| (level.name(), level)))
}

fn mode(word: &[u8]) -> Parsed<Option<u32>> {
    match u32::from_str_radix(text(word)?, 8) {
        Ok(0) => Ok(None),
        Ok(mode @ ..=0o777) => Ok(Some(mode)),
        _ => Err(format!(
            "takes an octal mode such as 770, not {}",
            shown(word)
        )),
    }
}

fn query_buffer_limit(word: &[u8]) -> Parsed<u64> {
    Some(size(word)?)
        .filter(|&limit| limit >= 1 << 20)
        .ok_or_else(|| "takes at least 1mb".into())
}

/// Zero is no limit. So is a percentage, as it refers to `maxmemory`, which a Sentinel does not have.
fn client_memory_limit(word: &[u8]) -> Parsed<usize> {
    /// With less, a few ordinary clients would push each other out.
    const LEAST: usize = 1 << 20;
    let bytes = match word.strip_suffix(b"%") {
        Some(share) => number(share, 0..=100_u64).map(|_| 0)?,
        None => size(word)?,
    };
    Ok(usize::try_from(bytes)
        .ok()
        .filter(|&bytes| bytes != 0)
        .map_or(usize::MAX, |bytes| bytes.max(LEAST)))
}

fn socket_address(word: &[u8]) -> Parsed<Option<std::net::SocketAddr>> {
    text(word)?.parse().map(Some).map_err(|_| {
        format!(
            "takes an IP address and a port, as in 127.0.0.1:9355 or [::1]:9355, not {}",
            shown(word)
        )
    })
}

fn tls_versions(word: &[u8]) -> Parsed<Vec<TlsVersion>> {
    let names = text(word)?.split_ascii_whitespace();
    let mut versions = names
        .map(|name| choice(name.as_bytes(), TLS_VERSIONS))
        .collect::<Parsed<Vec<_>>>()?;
    versions.sort();
    versions.dedup();
    if versions.is_empty() {
        versions = super::TlsSettings::default().protocols;
    }
    Ok(versions)
}

/// A directive with several values may have them all in one word, as in `--bind "127.0.0.1 ::1"`.
fn spread<'a>(words: &[Word<'a>]) -> Parsed<Vec<Word<'a>>> {
    match words {
        [] => Err("needs a value".into()),
        [word] => match split_words(word) {
            Ok(words) => Ok(words.into_iter().map(Cow::Owned).collect()),
            Err(error) => Err(format!("has {error}")),
        },
        _ => Ok(words.to_vec()),
    }
}

fn bind(settings: &mut ServerSettings, words: &[Word<'_>]) -> Parsed<()> {
    let words = spread(words)?;
    if words.len() > MAX_BIND_ADDRESSES {
        return Err(format!("takes at most {MAX_BIND_ADDRESSES} addresses"));
    }
    let addresses = words.iter().map(|word| {
        Some(BindAddress::parse(text(word)?))
            .filter(|address| address.ip().is_some() || is_valid_host(&address.host))
            .ok_or_else(|| format!("takes addresses with spaces between, not {}", shown(word)))
    });
    settings.bind = addresses.collect::<Parsed<_>>()?;
    Ok(())
}

fn output_limits(settings: &mut ServerSettings, words: &[Word<'_>]) -> Parsed<()> {
    for group in spread(words)?.chunks(4) {
        let [class, hard, soft, period] = exactly(group, "CLASS HARD SOFT SECONDS")?;
        let limit = OutputLimit {
            hard: size(hard)?,
            soft: size(soft)?,
            soft_period: seconds(period)?,
        };
        match class.to_ascii_lowercase().as_slice() {
            b"normal" => settings.normal_output_limit = limit,
            b"pubsub" => settings.pubsub_output_limit = limit,
            b"replica" | b"slave" => {}
            _ => {
                return Err(format!(
                    "takes the class normal or pubsub or replica, not {}",
                    shown(class)
                ));
            }
        }
    }
    Ok(())
}
