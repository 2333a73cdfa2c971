//! TLS on the listener and on links. The chain is checked; as in stock, the host name is not.

mod context;
mod reload;

use std::io::{self, Read, Write};
use std::pin::Pin;
use std::time::Duration;

use openssl::error::ErrorStack;
use openssl::nid::Nid;
use openssl::ssl::{self, ErrorCode, Ssl, SslContext, SslRef};
use openssl::x509::X509VerifyResult;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio_openssl::SslStream;

use self::context::Contexts;
use super::stream::Stream;
use crate::config::{CertificateField, TlsSettings};

/// For clients. The core gives up on a link's handshake as on any other slow attempt.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Tls {
    contexts: watch::Receiver<Contexts>,
    user_field: Option<CertificateField>,
}

impl Tls {
    /// Loads the files and starts to watch them. None if nothing uses TLS.
    pub fn start(settings: &TlsSettings) -> anyhow::Result<Option<Self>> {
        if settings.port == 0 && !settings.replication {
            return Ok(None);
        }
        Ok(Some(Self {
            contexts: reload::load_and_watch(settings.clone())?,
            user_field: settings.auth_clients_user,
        }))
    }

    pub async fn accept(&self, tcp: TcpStream) -> io::Result<Stream> {
        let session = new_session(self.contexts.borrow().inbound.as_ref())?;
        let mut stream = Box::new(SslStream::new(session, tcp)?);
        let result = tokio::time::timeout(HANDSHAKE_TIMEOUT, Pin::new(&mut *stream).accept())
            .await
            .map_err(|_| io::Error::new(io::ErrorKind::TimedOut, "TLS handshake timed out"))?;
        result.map_err(|error| handshake_failure(stream.ssl(), &error))?;
        Ok(Stream::Tls(stream))
    }

    /// A link's stream, ready for [`go_on_connecting`].
    pub fn outbound<S: Read + Write>(&self, socket: S) -> io::Result<ssl::SslStream<S>> {
        let session = new_session(self.contexts.borrow().outbound.as_ref())?;
        Ok(ssl::SslStream::new(session, socket)?)
    }

    /// The names that `tls-auth-clients-user` finds in the client's verified certificate.
    pub fn user_names(&self, stream: &Stream) -> Vec<Vec<u8>> {
        match (stream, self.user_field) {
            (Stream::Tls(stream), Some(field)) => {
                names_in_certificate(stream.ssl(), field).unwrap_or_default()
            }
            _ => Vec::new(),
        }
    }
}

/// Loads the files, only to see whether they load.
pub fn check(settings: &TlsSettings) -> anyhow::Result<()> {
    Contexts::load(settings).map(drop)
}

fn names_in_certificate(ssl: &SslRef, field: CertificateField) -> Option<Vec<Vec<u8>>> {
    let certificate = ssl
        .peer_certificate()
        .filter(|_| ssl.verify_result() == X509VerifyResult::OK)?;
    Some(match field {
        CertificateField::CommonName => {
            let name = certificate
                .subject_name()
                .entries_by_nid(Nid::COMMONNAME)
                .next()?;
            vec![name.data().as_slice().to_vec()]
        }
        CertificateField::Uri => certificate
            .subject_alt_names()?
            .iter()
            .filter_map(|name| name.uri().map(Vec::from))
            .collect(),
    })
}

fn new_session(context: Option<&SslContext>) -> io::Result<Ssl> {
    let context = context.ok_or_else(|| io::Error::other("TLS is not set up in this direction"))?;
    Ok(Ssl::new(context)?)
}

/// Takes the handshake as far as the socket allows without blocking. True once it is complete.
pub fn go_on_connecting<S: Read + Write>(stream: &mut ssl::SslStream<S>) -> io::Result<bool> {
    match stream.connect() {
        Ok(()) => Ok(true),
        Err(error) if matches!(error.code(), ErrorCode::WANT_READ | ErrorCode::WANT_WRITE) => {
            Ok(false)
        }
        Err(error) => Err(handshake_failure(stream.ssl(), &error)),
    }
}

pub fn handshake_failure(session: &SslRef, error: &ssl::Error) -> io::Error {
    let cause = match session.verify_result() {
        X509VerifyResult::OK => describe_ssl(error),
        refusal => format!(
            "the other side's certificate was refused: {}",
            refusal.error_string()
        ),
    };
    io::Error::other(format!("TLS handshake failed: {cause}"))
}

/// The error of a read or a write in words, without OpenSSL's codes and source lines.
pub fn describe(error: &io::Error) -> String {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(error) => format!("TLS failed: {}", describe_ssl(error)),
        None => error.to_string(),
    }
}

fn describe_ssl(error: &ssl::Error) -> String {
    match (error.ssl_error(), error.io_error()) {
        (Some(stack), _) => reasons(stack),
        (None, Some(error)) => error.to_string(),
        (None, None) => "connection closed by the other side".to_owned(),
    }
}

pub fn reasons(stack: &ErrorStack) -> String {
    let mut reasons: Vec<_> = stack
        .errors()
        .iter()
        .filter_map(|error| error.reason())
        .collect();
    reasons.dedup();
    if reasons.is_empty() {
        stack.to_string()
    } else {
        reasons.join(", ")
    }
}
