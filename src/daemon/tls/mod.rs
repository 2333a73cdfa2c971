//! TLS on the listener and on links. The chain is checked; as in stock, the host name is not.

mod context;
mod reload;

use std::io;
use std::pin::Pin;
use std::time::Duration;

use openssl::error::ErrorStack;
use openssl::nid::Nid;
use openssl::ssl::{self, Ssl, SslContext, SslRef};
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
        let mut stream = wrap(self.contexts.borrow().inbound.as_ref(), tcp)?;
        let result = tokio::time::timeout(HANDSHAKE_TIMEOUT, Pin::new(&mut *stream).accept())
            .await
            .map_err(|_| io::Error::new(io::ErrorKind::TimedOut, "TLS handshake timed out"))?;
        finish(stream, result)
    }

    pub async fn connect(&self, tcp: TcpStream) -> io::Result<Stream> {
        let mut stream = wrap(self.contexts.borrow().outbound.as_ref(), tcp)?;
        let result = Pin::new(&mut *stream).connect().await;
        finish(stream, result)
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

fn wrap(context: Option<&SslContext>, tcp: TcpStream) -> io::Result<Box<SslStream<TcpStream>>> {
    let context = context.ok_or_else(|| io::Error::other("TLS is not set up in this direction"))?;
    Ok(Box::new(SslStream::new(Ssl::new(context)?, tcp)?))
}

fn finish(
    stream: Box<SslStream<TcpStream>>,
    handshake: Result<(), ssl::Error>,
) -> io::Result<Stream> {
    let Err(error) = handshake else {
        return Ok(Stream::Tls(stream));
    };
    let cause = match stream.ssl().verify_result() {
        X509VerifyResult::OK => describe_ssl(&error),
        refusal => format!(
            "the other side's certificate was refused: {}",
            refusal.error_string()
        ),
    };
    Err(io::Error::other(format!("TLS handshake failed: {cause}")))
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
