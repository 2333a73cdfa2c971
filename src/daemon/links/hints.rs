//! The likely cause of a link that fails before its first reply. The core keeps 200 characters of each text.

use std::io::{self, ErrorKind};

use crate::daemon::tls;
use crate::resp::ReplyError;

/// A plain server takes the start of a handshake for an unfinished command, and waits for the rest.
pub const SILENT_HANDSHAKE: &str = "no answer to the TLS handshake; \
    either it hangs, or that port is plain text and needs 'tls-replication no'";
/// One text for every way in which a TLS server hangs up, as the core logs each change of text.
const DROPPED_PLAIN_TEXT: &str = "connection closed before any reply; \
    if that port speaks TLS, set 'tls-replication yes'";
const NOT_TLS: &str = "that port seems to be plain text, which needs 'tls-replication no'";
const OUR_CERTIFICATE: &str = "it seems to refuse our certificate: \
    check tls-client-cert-file or tls-cert-file, and the authorities that it trusts";
const NOTHING_SHARED: &str = "it may want a certificate from us, or share no cipher with us";

/// The first byte of a TLS alert.
const ALERT_RECORD: u8 = 21;

/// By OpenSSL's words. An alert is what the other side says of us.
const BY_REASON: [(&str, &str); 8] = [
    ("wrong version number", NOT_TLS),
    ("packet length too long", NOT_TLS),
    ("alert unknown ca", OUR_CERTIFICATE),
    ("alert bad certificate", OUR_CERTIFICATE),
    ("alert unsupported certificate", OUR_CERTIFICATE),
    // Expired, revoked, required or unknown.
    ("alert certificate", OUR_CERTIFICATE),
    // Signed by another authority of the same name.
    ("alert decrypt error", OUR_CERTIFICATE),
    ("alert handshake failure", NOTHING_SHARED),
];

/// Under TLS 1.3 a refusal of our certificate comes after the handshake, in place of the first reply.
pub fn over_tls(error: &io::Error) -> String {
    let cause = tls::describe(error);
    match BY_REASON.iter().find(|(reason, _)| cause.contains(reason)) {
        Some((_, hint)) => format!("{cause}; {hint}"),
        None => cause,
    }
}

pub fn in_plain_text(error: &io::Error) -> String {
    let is_alert = matches!(
        error.get_ref().and_then(|inner| inner.downcast_ref()),
        Some(ReplyError::UnknownType(ALERT_RECORD))
    );
    let has_hung_up = matches!(
        error.kind(),
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe
    );
    if is_alert || has_hung_up {
        DROPPED_PLAIN_TEXT.into()
    } else {
        error.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_dropping_plain_text_reads_the_same() {
        for error in [
            ErrorKind::UnexpectedEof.into(),
            ErrorKind::ConnectionReset.into(),
            io::Error::other(ReplyError::UnknownType(ALERT_RECORD)),
        ] {
            assert_eq!(in_plain_text(&error), DROPPED_PLAIN_TEXT);
        }
        let http = io::Error::other(ReplyError::UnknownType(b'H'));
        assert_eq!(in_plain_text(&http), http.to_string());
    }
}
