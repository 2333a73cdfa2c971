//! A certificate authority for one test. What it issues is X.509 v1: no extensions, and so no host name.

use std::fs;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, MsbOption};
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{Ssl, SslContext, SslContextBuilder, SslMethod, SslVerifyMode};
use openssl::x509::{X509, X509Name};

use super::{Client, Endpoint, Node};

/// A certificate and its key, in memory and as files.
pub struct Certificate {
    pub x509: X509,
    pub key: PKey<Private>,
    pub cert_file: PathBuf,
    pub key_file: PathBuf,
}

impl Certificate {
    pub fn authority(dir: &Path, name: &str) -> Self {
        Self::create(dir, name, None)
    }

    pub fn issue(&self, name: &str) -> Self {
        Self::create(self.cert_file.parent().unwrap(), name, Some(self))
    }

    fn create(dir: &Path, name: &str, issuer: Option<&Self>) -> Self {
        let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).unwrap();
        let key = PKey::from_ec_key(EcKey::generate(&curve).unwrap()).unwrap();
        let mut subject = X509Name::builder().unwrap();
        subject.append_entry_by_nid(Nid::COMMONNAME, name).unwrap();
        let subject = subject.build();
        let mut serial = BigNum::new().unwrap();
        serial.rand(64, MsbOption::ONE, false).unwrap();

        let mut x509 = X509::builder().unwrap();
        x509.set_serial_number(&serial.to_asn1_integer().unwrap())
            .unwrap();
        x509.set_subject_name(&subject).unwrap();
        x509.set_issuer_name(issuer.map_or(&subject, |issuer| issuer.x509.subject_name()))
            .unwrap();
        x509.set_not_before(&Asn1Time::from_unix(0).unwrap())
            .unwrap();
        x509.set_not_after(&Asn1Time::days_from_now(1).unwrap())
            .unwrap();
        x509.set_pubkey(&key).unwrap();
        x509.sign(
            issuer.map_or(&key, |issuer| &issuer.key),
            MessageDigest::sha256(),
        )
        .unwrap();
        let x509 = x509.build();

        let (cert_file, key_file) = (
            dir.join(format!("{name}.crt")),
            dir.join(format!("{name}.key")),
        );
        fs::write(&cert_file, x509.to_pem().unwrap()).unwrap();
        fs::write(&key_file, key.private_key_to_pem_pkcs8().unwrap()).unwrap();
        Self {
            x509,
            key,
            cert_file,
            key_file,
        }
    }

    /// The context of a client that trusts this authority and shows `own`.
    pub fn client_context(&self, own: Option<&Self>) -> SslContextBuilder {
        let mut context = SslContext::builder(SslMethod::tls_client()).unwrap();
        context
            .cert_store_mut()
            .add_cert(self.x509.clone())
            .unwrap();
        context.set_verify(SslVerifyMode::PEER);
        if let Some(own) = own {
            context.set_certificate(&own.x509).unwrap();
            context.set_private_key(&own.key).unwrap();
        }
        context
    }

    /// Makes a node that has not started speak only TLS, with `own` as its certificate and this authority's trust.
    pub fn secure(&self, node: &Node, own: &Self) {
        node.append_config(&[
            "port 0".to_owned(),
            format!("tls-port {}", node.port()),
            "tls-replication yes".to_owned(),
            format!("tls-cert-file {}", own.cert_file.display()),
            format!("tls-key-file {}", own.key_file.display()),
            format!("tls-ca-cert-file {}", self.cert_file.display()),
        ]);
        node.set_endpoint(Endpoint {
            credentials: node.endpoint().credentials,
            ..tls_endpoint(node.addr(), self.client_context(Some(own)))
        });
    }
}

pub fn tls_endpoint(addr: SocketAddr, context: SslContextBuilder) -> Endpoint {
    let context = context.build();
    let handshake = move |socket| {
        let stream = Ssl::new(&context)?.connect(socket);
        stream.map(Client::over).map_err(io::Error::other)
    };
    Endpoint {
        handshake: Some(Arc::new(handshake)),
        ..Endpoint::plain(addr)
    }
}
