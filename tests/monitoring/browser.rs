//! Headless Chromium, driven through WebDriver.

use std::net::SocketAddr;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value as Json, json};

use crate::support::*;

/// It ends with its fleet.
pub struct Browser {
    driver: SocketAddr,
    session: String,
}

impl Browser {
    pub fn open(fleet: &Fleet, url: &str) -> Self {
        let driver = SocketAddr::from(([127, 0, 0, 1], fleet.spare_port()));
        let mut command = Command::new(find_program("chromedriver"));
        fleet.program(
            command
                .arg(format!("--port={}", driver.port()))
                .env("TMPDIR", fleet.dir()),
        );
        wait_until("ChromeDriver listens", || {
            http_request(driver, "GET /status", "", "").is_ok()
        });

        let mut args = vec![
            "--headless",
            "--window-size=1360,980",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            // It is to talk to the Sentinel and to nobody else.
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-quic",
            "--disable-sync",
            "--no-first-run",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
        ];
        if nix::unistd::geteuid().is_root() {
            args.push("--no-sandbox");
        }
        let options = json!({"goog:chromeOptions": {"args": args}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let session = send(
            driver,
            "POST /session",
            &json!({"capabilities": {"alwaysMatch": options}}),
        );
        let browser = Self {
            driver,
            session: session["sessionId"].as_str().unwrap().into(),
        };
        browser.post("url", &json!({"url": url}));
        browser
    }

    #[track_caller]
    fn post(&self, path: &str, body: &Json) -> Json {
        send(
            self.driver,
            &format!("POST /session/{}/{path}", self.session),
            body,
        )
    }

    /// The visible text of each element that matches.
    #[track_caller]
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let script =
            "return [...document.querySelectorAll(arguments[0])].map(found => found.innerText)";
        serde_json::from_value(self.post(
            "execute/sync",
            &json!({"script": script, "args": [selector]}),
        ))
        .unwrap()
    }

    #[track_caller]
    pub fn wait_for_text(&self, selector: &str, part: &str) {
        let shows = || {
            self.texts(selector)
                .iter()
                .any(|text| text.contains(part))
                .then_some(())
        };
        assert!(
            poll(PATIENCE, shows).is_some(),
            "no `{part}` in {selector}: {:?}",
            self.texts("body")
        );
    }

    #[track_caller]
    fn element(&self, selector: &str) -> String {
        let found = self.post(
            "element",
            &json!({"using": "css selector", "value": selector}),
        );
        let id = found.as_object().unwrap().values().next().unwrap();
        format!("element/{}", id.as_str().unwrap())
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.post(&format!("{}/click", self.element(selector)), &json!({}));
    }

    #[track_caller]
    pub fn type_into(&self, selector: &str, text: &str) {
        self.post(
            &format!("{}/value", self.element(selector)),
            &json!({"text": text}),
        );
    }

    /// Failed requests, exceptions and violations of the content security policy.
    pub fn errors(&self) -> Json {
        self.post("se/log", &json!({"type": "browser"}))
    }

    /// A PNG file.
    pub fn screenshot(&self) -> Vec<u8> {
        let encoded = send(
            self.driver,
            &format!("GET /session/{}/screenshot", self.session),
            &json!({}),
        );
        BASE64_STANDARD.decode(encoded.as_str().unwrap()).unwrap()
    }
}

#[track_caller]
fn send(driver: SocketAddr, target: &str, body: &Json) -> Json {
    let reply = http_request(driver, target, "", &body.to_string()).unwrap();
    assert_eq!(reply.status, 200, "{target}: {}", reply.body);
    reply.json()["value"].take()
}
