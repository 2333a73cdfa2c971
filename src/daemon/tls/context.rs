//! From the `tls-*` directives and their files to OpenSSL's contexts. All of it blocks.

use std::ffi::{c_int, c_long, c_void};
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use openssl::dh::Dh;
use openssl::error::ErrorStack;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{
    SslContext, SslContextBuilder, SslMethod, SslMode, SslOptions, SslSessionCacheMode,
    SslVerifyMode, SslVersion,
};
use openssl::x509::X509;

use super::reasons;
use crate::config::{Secret, TlsAuthClients, TlsSettings, TlsVersion};

const MAX_FILE_BYTES: u64 = 16 << 20;

pub struct Contexts {
    pub inbound: Option<SslContext>,
    pub outbound: Option<SslContext>,
}

impl Contexts {
    pub fn load(settings: &TlsSettings) -> Result<Self> {
        Ok(Self {
            inbound: (settings.port != 0)
                .then(|| inbound(settings))
                .transpose()?,
            outbound: settings
                .replication
                .then(|| outbound(settings))
                .transpose()?,
        })
    }
}

fn inbound(settings: &TlsSettings) -> Result<SslContext> {
    let mut context = common(settings)?;
    let identity =
        Identity::server(settings)?.context("tls-port needs tls-cert-file and tls-key-file")?;
    identity.install(&mut context)?;
    let trusts_any = trust_authorities(&mut context, settings)?;
    ensure!(
        trusts_any || settings.auth_clients == TlsAuthClients::No,
        "checking clients' certificates needs tls-ca-cert-file or tls-ca-cert-dir; or set tls-auth-clients no"
    );
    context.set_verify(match settings.auth_clients {
        TlsAuthClients::Yes => SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT,
        TlsAuthClients::Optional => SslVerifyMode::PEER,
        TlsAuthClients::No => SslVerifyMode::NONE,
    });
    if settings.prefer_server_ciphers {
        context.set_options(SslOptions::CIPHER_SERVER_PREFERENCE);
    }
    if let Some(path) = &settings.dh_params_file {
        with_file("tls-dh-params-file", path, |pem| {
            let parameters = Dh::params_from_pem(pem).map_err(in_words)?;
            context.set_tmp_dh(&parameters).map_err(in_words)
        })?;
    } else {
        use_standard_dh_groups(&mut context);
    }
    cache_sessions(&mut context, settings)?;
    Ok(context.build())
}

fn outbound(settings: &TlsSettings) -> Result<SslContext> {
    let mut context = common(settings)?;
    let identity = match Identity::client(settings)? {
        None => Identity::server(settings)?,
        own => own,
    };
    if let Some(identity) = identity {
        identity.install(&mut context)?;
    }
    ensure!(
        trust_authorities(&mut context, settings)?,
        "tls-replication needs tls-ca-cert-file or tls-ca-cert-dir"
    );
    context.set_verify(SslVerifyMode::PEER);
    Ok(context.build())
}

fn common(settings: &TlsSettings) -> Result<SslContextBuilder> {
    let mut context = SslContext::builder(SslMethod::tls())?;
    // A write that is tried again comes from a buffer that may have grown and moved.
    context.set_mode(
        SslMode::ENABLE_PARTIAL_WRITE
            | SslMode::ACCEPT_MOVING_WRITE_BUFFER
            | SslMode::RELEASE_BUFFERS,
    );
    context.set_read_ahead(true);
    context.set_options(
        SslOptions::NO_COMPRESSION | SslOptions::NO_RENEGOTIATION | SslOptions::NO_SSLV3,
    );
    let versions = [
        (TlsVersion::V1_3, SslVersion::TLS1_3, SslOptions::NO_TLSV1_3),
        (TlsVersion::V1_2, SslVersion::TLS1_2, SslOptions::NO_TLSV1_2),
        (TlsVersion::V1_1, SslVersion::TLS1_1, SslOptions::NO_TLSV1_1),
        (TlsVersion::V1_0, SslVersion::TLS1, SslOptions::NO_TLSV1),
    ];
    for (version, number, turn_off) in versions {
        if settings.protocols.contains(&version) {
            context.set_min_proto_version(Some(number))?;
        } else {
            context.set_options(turn_off);
        }
    }
    if let Some(list) = &settings.ciphers {
        with_text("tls-ciphers", list, |list| context.set_cipher_list(list))?;
    }
    if let Some(list) = &settings.ciphersuites {
        with_text("tls-ciphersuites", list, |list| {
            context.set_ciphersuites(list)
        })?;
    }
    Ok(context)
}

fn cache_sessions(context: &mut SslContextBuilder, settings: &TlsSettings) -> Result<()> {
    // Without one, OpenSSL ends the handshake of a client that has a certificate and tries to resume.
    context.set_session_id_context(b"sentinel")?;
    if settings.session_caching {
        context.set_session_cache_mode(SslSessionCacheMode::SERVER);
        context.set_session_cache_size(settings.session_cache_size.try_into().unwrap_or(i32::MAX));
        let seconds = i32::try_from(settings.session_cache_timeout.as_secs()).unwrap_or(i32::MAX);
        set_session_timeout(context, seconds.into());
    } else {
        context.set_session_cache_mode(SslSessionCacheMode::OFF);
    }
    Ok(())
}

/// The `openssl` crate has no wrapper for this call.
#[allow(unsafe_code)]
fn set_session_timeout(context: &mut SslContextBuilder, seconds: c_long) {
    unsafe extern "C" {
        fn SSL_CTX_set_timeout(context: *mut c_void, seconds: c_long) -> c_long;
    }
    // SAFETY: the context is live and ours alone, and the call only stores the number in it.
    unsafe { SSL_CTX_set_timeout(context.as_ptr().cast(), seconds) };
}

/// Lets the DHE ciphers work without a parameter file. The `openssl` crate has no wrapper for this call.
#[allow(unsafe_code)]
fn use_standard_dh_groups(context: &mut SslContextBuilder) {
    const SSL_CTRL_SET_DH_AUTO: c_int = 118;
    unsafe extern "C" {
        fn SSL_CTX_ctrl(
            context: *mut c_void,
            command: c_int,
            number: c_long,
            pointer: *mut c_void,
        ) -> c_long;
    }
    // SAFETY: the context is live and ours alone, and this command only stores the number in it.
    unsafe {
        SSL_CTX_ctrl(
            context.as_ptr().cast(),
            SSL_CTRL_SET_DH_AUTO,
            1,
            std::ptr::null_mut(),
        )
    };
}

/// A certificate with its chain, and its key.
struct Identity<'a> {
    /// What its directives start with.
    prefix: &'static str,
    certificate: &'a Path,
    key: &'a Path,
    passphrase: Option<&'a Secret>,
}

impl<'a> Identity<'a> {
    fn server(settings: &'a TlsSettings) -> Result<Option<Self>> {
        Self::new(
            "tls",
            &settings.cert_file,
            &settings.key_file,
            &settings.key_file_pass,
        )
    }

    fn client(settings: &'a TlsSettings) -> Result<Option<Self>> {
        Self::new(
            "tls-client",
            &settings.client_cert_file,
            &settings.client_key_file,
            &settings.client_key_file_pass,
        )
    }

    fn new(
        prefix: &'static str,
        certificate: &'a Option<PathBuf>,
        key: &'a Option<PathBuf>,
        passphrase: &'a Option<Secret>,
    ) -> Result<Option<Self>> {
        match (certificate, key) {
            (Some(certificate), Some(key)) => Ok(Some(Self {
                prefix,
                certificate,
                key,
                passphrase: passphrase.as_ref(),
            })),
            (None, None) => Ok(None),
            _ => bail!("{prefix}-cert-file and {prefix}-key-file must be given together"),
        }
    }

    fn install(&self, context: &mut SslContextBuilder) -> Result<()> {
        let prefix = self.prefix;
        let certificate = with_file(&format!("{prefix}-cert-file"), self.certificate, |pem| {
            let mut chain = X509::stack_from_pem(pem).map_err(in_words)?.into_iter();
            let certificate = chain
                .next()
                .context("it holds no certificate in PEM form")?;
            context.set_certificate(&certificate).map_err(in_words)?;
            chain
                .try_for_each(|issuer| context.add_extra_chain_cert(issuer))
                .map_err(in_words)?;
            Ok(certificate)
        })?;
        with_file(&format!("{prefix}-key-file"), self.key, |pem| {
            let key = self.decode_key(pem)?;
            ensure!(
                certificate.public_key()?.public_eq(&key),
                "it is not the key of {}",
                self.certificate.display()
            );
            context.set_private_key(&key).map_err(in_words)
        })
    }

    /// With a callback of ours, OpenSSL never asks at the terminal.
    fn decode_key(&self, pem: &[u8]) -> Result<PKey<Private>> {
        let mut encrypted = false;
        let key = PKey::private_key_from_pem_callback(pem, |room| {
            encrypted = true;
            Ok(self
                .passphrase
                .map_or(&[][..], Secret::expose)
                .read(room)
                .unwrap_or_default())
        });
        key.map_err(|_| match (encrypted, self.passphrase) {
            (true, Some(_)) => anyhow!("{}-key-file-pass does not decrypt it", self.prefix),
            (true, None) => anyhow!(
                "it is encrypted, and {}-key-file-pass is not set",
                self.prefix
            ),
            (false, _) => anyhow!("it holds no private key in PEM form"),
        })
    }
}

/// Whether any are configured.
///
/// OpenSSL would read a folder during handshakes, on the event loop, so its files are loaded here instead.
fn trust_authorities(context: &mut SslContextBuilder, settings: &TlsSettings) -> Result<bool> {
    let mut trust = |directive, path: &Path| {
        with_file(directive, path, |_| {
            let path = path.to_str().context("the path is not UTF-8")?;
            context.set_ca_file(path).map_err(in_words)
        })
    };
    if let Some(path) = &settings.ca_cert_file {
        trust("tls-ca-cert-file", path)?;
    }
    if let Some(folder) = &settings.ca_cert_dir {
        let name = || format!("tls-ca-cert-dir {}", folder.display());
        let files = authorities_in(folder).with_context(name)?;
        ensure!(
            !files.is_empty() || settings.ca_cert_file.is_some(),
            "{}: it holds no certificate under its hash; run `openssl rehash` on it",
            name()
        );
        files
            .iter()
            .try_for_each(|path| trust("tls-ca-cert-dir", path))?;
    }
    Ok(settings.ca_cert_file.is_some() || settings.ca_cert_dir.is_some())
}

/// The files of a folder that OpenSSL trusts: those named as `openssl rehash` names them.
pub fn authorities_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let is_hash_name = |path: &PathBuf| {
        let name = path
            .file_name()
            .and_then(|name| name.to_str()?.split_once('.'));
        name.is_some_and(|(hash, index)| {
            hash.len() == 8
                && hash.bytes().all(|byte| byte.is_ascii_hexdigit())
                && index.parse::<u32>().is_ok()
        })
    };
    let paths = std::fs::read_dir(folder)?
        .flatten()
        .map(|entry| entry.path());
    let mut paths: Vec<_> = paths
        .filter(|path| is_hash_name(path) && path.is_file())
        .collect();
    paths.sort();
    Ok(paths)
}

/// Reads the file for `action`, and names the directive and the path in any error.
fn with_file<T>(
    directive: &str,
    path: &Path,
    action: impl FnOnce(&[u8]) -> Result<T>,
) -> Result<T> {
    let read_and_act = || {
        let mut bytes = Vec::new();
        let length = File::open(path)?
            .take(MAX_FILE_BYTES + 1)
            .read_to_end(&mut bytes)?;
        ensure!(
            length as u64 <= MAX_FILE_BYTES,
            "it is larger than {MAX_FILE_BYTES} bytes"
        );
        action(&bytes)
    };
    read_and_act().with_context(|| format!("{directive} {}", path.display()))
}

fn with_text(
    directive: &str,
    text: &str,
    action: impl FnOnce(&str) -> Result<(), ErrorStack>,
) -> Result<()> {
    // The `openssl` crate would panic.
    ensure!(!text.contains('\0'), "{directive} holds a null byte");
    action(text)
        .map_err(in_words)
        .with_context(|| format!("{directive} {text}"))
}

fn in_words(stack: ErrorStack) -> anyhow::Error {
    anyhow!(reasons(&stack))
}
