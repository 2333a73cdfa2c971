//! TLS on the listener and on links.

use std::fs;
use std::io::Write;
use std::net::TcpStream;

use openssl::ssl::{Ssl, SslContextBuilder, SslStream, SslVersion};
use openssl::symm::Cipher;

use crate::support::*;

/// A Sentinel that speaks only TLS, not yet started.
struct Setup {
    sentinel: Node,
    authority: Certificate,
    own: Certificate,
    fleet: Fleet,
}

impl Setup {
    fn new(lines: &[&str]) -> Self {
        let fleet = Fleet::new();
        let authority = Certificate::authority(fleet.dir(), "authority");
        let own = authority.issue("sentinel");
        let sentinel = fleet.prepare_sentinel(Flavor::Ours, lines);
        authority.secure(&sentinel, &own);
        Self {
            sentinel,
            authority,
            own,
            fleet,
        }
    }

    fn started(lines: &[&str]) -> Self {
        let setup = Self::new(lines);
        setup.sentinel.start();
        setup
    }

    fn stranger(&self) -> Certificate {
        Certificate::authority(self.fleet.dir(), "other-authority").issue("stranger")
    }

    fn ask(&self, shown: Option<&Certificate>, request: &str) -> Option<Value> {
        let endpoint = tls_endpoint(self.sentinel.addr(), self.authority.client_context(shown));
        endpoint.connect(PATIENCE).ok()?.try_call(request).ok()
    }

    fn serves(&self, shown: Option<&Certificate>) -> bool {
        self.ask(shown, "PING").is_some_and(|reply| reply == "PONG")
    }

    fn handshake(
        &self,
        adjust: impl FnOnce(&mut SslContextBuilder),
    ) -> Option<SslStream<TcpStream>> {
        let mut context = self.authority.client_context(Some(&self.own));
        adjust(&mut context);
        let socket = TcpStream::connect(self.sentinel.addr()).unwrap();
        Ssl::new(&context.build()).unwrap().connect(socket).ok()
    }

    fn presents(&self, certificate: &Certificate) -> bool {
        self.handshake(|_| {})
            .unwrap()
            .ssl()
            .peer_certificate()
            .unwrap()
            == certificate.x509
    }

    /// Starts a server with its own certificate and trust, for the Sentinel to watch.
    fn watch_server(&self, trusted: &Certificate, own: &Certificate) -> Node {
        let server = self.fleet.prepare_server(Flavor::Redis, &[""]);
        trusted.secure(&server, own);
        server.start();
        self.sentinel
            .append_config(&monitor_lines(MASTER_NAME, &server, 1, 30_000));
        server
    }

    #[track_caller]
    fn refuses_to_start(&self, message: &str) {
        self.sentinel.spawn(&mut self.sentinel.command());
        assert_eq!(self.sentinel.wait_for_exit().code(), Some(1));
        assert!(self.sentinel.logged(message) > 0, "no `{message}`");
    }
}

fn wait_until_linked(sentinel: &Node) {
    wait_until("the master has answered INFO", || {
        !sentinel.master(MASTER_NAME)["runid"].is_empty()
    });
}

#[test]
fn a_failover_runs_over_mutual_tls_with_v1_certificates() {
    let fleet = Fleet::new();
    let authority = Certificate::authority(fleet.dir(), "authority");
    let own = authority.issue("node");
    assert_eq!(own.x509.version(), 0);
    let start = |node: Node| {
        authority.secure(&node, &own);
        node.start();
        node
    };
    let master = start(fleet.prepare_server(Flavor::Redis, &[""]));
    let replica =
        start(fleet.prepare_server(Flavor::Redis, &[format!("replicaof {}", master.ip_port())]));
    replica.wait_until_follows(&master);
    // All three are needed, so links between stock and ours must work in both directions.
    let lines = monitor_lines(MASTER_NAME, &master, 3, 1_000);
    let sentinels = [Flavor::Ours, Flavor::Ours, Flavor::Redis]
        .map(|flavor| start(fleet.prepare_sentinel(flavor, &lines)));
    for sentinel in &sentinels {
        sentinel.wait_until_knows(MASTER_NAME, 1, 2);
    }
    let events = sentinels[0].events();

    master.kill();

    events.wait_for_about("+switch-master", &replica.ip_port());
    for sentinel in &sentinels {
        wait_until("it names the replica", || {
            sentinel.names(MASTER_NAME, &replica)
        });
    }
    assert!(replica.is_master());
}

#[test]
fn client_certificates_are_required_optional_or_ignored() {
    for (mode, expected) in [
        ("yes", [true, false, false]),
        ("optional", [true, true, false]),
        ("no", [true, true, true]),
    ] {
        let setup = Setup::started(&[&format!("tls-auth-clients {mode}")]);
        let served =
            [Some(&setup.own), None, Some(&setup.stranger())].map(|shown| setup.serves(shown));
        assert_eq!(served, expected, "tls-auth-clients {mode}");
    }
}

#[test]
fn a_certificate_can_name_the_user() {
    let setup = Setup::started(&[
        "tls-auth-clients-user CN",
        "user default on >secret +@all",
        "user alice on +@all",
        "user bob off +@all",
    ]);
    let whoami = |name| {
        setup
            .ask(Some(&setup.authority.issue(name)), "ACL WHOAMI")
            .unwrap()
    };
    assert_eq!(whoami("alice"), "alice");
    assert!(whoami("bob").error().starts_with("NOAUTH"));
    assert!(whoami("nobody").error().starts_with("NOAUTH"));
}

#[test]
fn protocols_and_ciphers_are_limited_as_configured() {
    let cipher =
        |stream: Option<SslStream<TcpStream>>| Some(stream?.ssl().current_cipher()?.name());
    let at_most_1_2 = |context: &mut SslContextBuilder| {
        context
            .set_max_proto_version(Some(SslVersion::TLS1_2))
            .unwrap()
    };

    let new = Setup::started(&[
        "tls-protocols TLSv1.3",
        "tls-ciphersuites TLS_CHACHA20_POLY1305_SHA256",
    ]);
    assert_eq!(
        cipher(new.handshake(|_| {})),
        Some("TLS_CHACHA20_POLY1305_SHA256")
    );
    assert_eq!(cipher(new.handshake(at_most_1_2)), None);

    let old = Setup::started(&[
        "tls-protocols TLSv1.2",
        "tls-ciphers ECDHE-ECDSA-AES128-SHA256:ECDHE-ECDSA-AES256-GCM-SHA384",
        "tls-prefer-server-ciphers yes",
    ]);
    assert_eq!(
        cipher(old.handshake(|_| {})),
        Some("ECDHE-ECDSA-AES128-SHA256")
    );
}

#[test]
fn sessions_last_as_configured() {
    let setup = Setup::started(&["tls-protocols TLSv1.2", "tls-session-cache-timeout 77"]);
    let stream = setup.handshake(|_| {}).unwrap();
    let session = stream.ssl().session().unwrap().to_der().unwrap();
    // The lifetime of the ticket: an integer under the tag 9.
    assert!(session.windows(5).any(|field| field == [0xa9, 3, 2, 1, 77]));
}

#[test]
fn an_encrypted_key_needs_its_passphrase() {
    let setup = Setup::new(&[]);
    let encrypted = setup
        .own
        .key
        .private_key_to_pem_pkcs8_passphrase(Cipher::aes_128_cbc(), b"sesame");
    fs::write(&setup.own.key_file, encrypted.unwrap()).unwrap();
    setup.refuses_to_start("it is encrypted, and tls-key-file-pass is not set");
    setup.sentinel.append_config(&["tls-key-file-pass barley"]);
    setup.refuses_to_start("tls-key-file-pass does not decrypt it");
    setup.sentinel.append_config(&["tls-key-file-pass sesame"]);
    setup.sentinel.start();
    assert!(setup.serves(Some(&setup.own)));
    assert_eq!(
        setup.sentinel.logged("barley") + setup.sentinel.logged("sesame"),
        0
    );
}

#[test]
fn a_wrong_setting_is_named_at_start() {
    for (line, message) in [
        (
            "tls-cert-file absent.crt",
            "tls-cert-file absent.crt: No such file",
        ),
        ("tls-cert-file node.conf", "holds no certificate"),
        ("tls-client-cert-file node.conf", "must be given together"),
        (
            "tls-ciphers NONSENSE",
            "tls-ciphers NONSENSE: no cipher match",
        ),
    ] {
        let setup = Setup::new(&[]);
        setup.sentinel.append_config(&[line]);
        setup.refuses_to_start(message);
    }
}

#[test]
fn links_use_their_own_certificate_and_a_folder_of_authorities() {
    let setup = Setup::new(&[]);
    let servers_authority = Certificate::authority(setup.fleet.dir(), "servers");
    setup.watch_server(&servers_authority, &servers_authority.issue("server"));
    let folder = setup.fleet.dir().join("authorities");
    fs::create_dir(&folder).unwrap();
    let hashed_name = format!("{:08x}.0", servers_authority.x509.subject_name_hash());
    fs::copy(&servers_authority.cert_file, folder.join(hashed_name)).unwrap();
    let outgoing = servers_authority.issue("outgoing");
    setup.sentinel.append_config(&[
        format!("tls-ca-cert-dir {}", folder.display()),
        format!("tls-client-cert-file {}", outgoing.cert_file.display()),
        format!("tls-client-key-file {}", outgoing.key_file.display()),
    ]);
    setup.sentinel.start();
    wait_until_linked(&setup.sentinel);
    assert!(setup.presents(&setup.own));
}

#[test]
fn an_untrusted_server_is_reported_and_reached_once_its_authority_is_added() {
    let setup = Setup::new(&[]);
    let other = Certificate::authority(setup.fleet.dir(), "other");
    setup.watch_server(&setup.authority, &other.issue("server"));
    setup.sentinel.start();
    setup
        .sentinel
        .wait_for_log("certificate was refused: unable to get local issuer certificate");
    assert!(setup.sentinel.master(MASTER_NAME).has_flag("disconnected"));

    let mut trusted = fs::File::options()
        .append(true)
        .open(&setup.authority.cert_file)
        .unwrap();
    trusted.write_all(&other.x509.to_pem().unwrap()).unwrap();
    wait_until_linked(&setup.sentinel);
}

/// Waits for `hint` in the log and in `DOCTOR`, and sees that further attempts do not repeat it.
#[track_caller]
fn assert_hints(sentinel: &Node, hint: &str) {
    sentinel.wait_for_log(hint);
    wait_until("DOCTOR gives the hint", || {
        format!("{:?}", sentinel.ok("SENTINEL DOCTOR mymaster")).contains(hint)
    });
    assert_eq!(sentinel.logged(hint), 1);
    assert_eq!(sentinel.logged("hunter2"), 0);
}

/// A master that is soon down, and a password that no log may show.
fn watch_with_password(sentinel: &Node, server: &Node) {
    sentinel.append_config(&monitor_lines(MASTER_NAME, server, 1, 500));
    sentinel.append_config(&["sentinel auth-pass mymaster hunter2"]);
    sentinel.start();
}

#[test]
fn a_server_that_refuses_our_certificate_is_reported() {
    for version in ["TLSv1.2", "TLSv1.3"] {
        let protocols = format!("tls-protocols {version}");
        let setup = Setup::new(&[]);
        let server = setup.fleet.prepare_server(Flavor::Redis, &[protocols]);
        Certificate::authority(setup.fleet.dir(), "other")
            .secure(&server, &setup.authority.issue("server"));
        server.start();

        watch_with_password(&setup.sentinel, &server);

        assert_hints(
            &setup.sentinel,
            "alert unknown ca; it seems to refuse our certificate",
        );
    }
}

#[test]
fn plain_text_to_a_tls_port_hints_at_tls_replication() {
    for version in ["TLSv1.2", "TLSv1.3"] {
        let protocols = format!("tls-protocols {version}");
        let setup = Setup::new(&[]);
        setup.sentinel.append_config(&["tls-replication no"]);
        let server = setup.fleet.prepare_server(Flavor::Redis, &[protocols]);
        setup.authority.secure(&server, &setup.own);
        server.start();

        watch_with_password(&setup.sentinel, &server);

        assert_hints(&setup.sentinel, "set 'tls-replication yes'");
    }
}

#[test]
fn tls_to_a_plain_port_hints_at_tls_replication() {
    // The first says nothing. The second is full, and says so at once.
    for is_full in [false, true] {
        let setup = Setup::new(&[]);
        let server = setup.fleet.server(Flavor::Redis, &[""]);
        let mut last_client = server.client();
        if is_full {
            assert_eq!(last_client.call("CONFIG SET maxclients 1"), "OK");
        }

        watch_with_password(&setup.sentinel, &server);

        setup.sentinel.wait_for_log("needs 'tls-replication no'");
    }
}

#[test]
fn replaced_files_are_picked_up_and_a_broken_pair_is_not() {
    let setup = Setup::started(&[]);
    let mut early = setup.sentinel.client();
    let renewed = setup.authority.issue("renewed");

    fs::rename(&renewed.cert_file, &setup.own.cert_file).unwrap();
    setup.sentinel.wait_for_log("it is not the key of");
    assert!(setup.presents(&setup.own));

    fs::rename(&renewed.key_file, &setup.own.key_file).unwrap();
    wait_until("the new certificate is in use", || setup.presents(&renewed));
    assert_eq!(early.call("PING"), "PONG");
    assert_eq!(setup.sentinel.logged("not reloaded"), 1);
}

#[test]
fn a_stalled_handshake_times_out_while_others_are_served() {
    let setup = Setup::started(&[]);
    let mut silent = Client::connect(setup.sentinel.addr()).unwrap();
    let mut halfway = Client::connect(setup.sentinel.addr()).unwrap();
    halfway.send_raw(b"\x16\x03\x01\x02\x00\x01").unwrap();
    assert!(setup.serves(Some(&setup.own)));
    assert!(silent.is_closed() && halfway.is_closed());
}
