//! The status page: one fixed document, whose script fetches `status.json`.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use sha2::{Digest, Sha256};

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

pub struct Page {
    pub html: Bytes,
    /// Allows our own style and script and nothing else, and no script may turn text into markup.
    pub policy: String,
}

impl Page {
    pub fn assemble() -> Self {
        let hash = |text| format!("'sha256-{}'", BASE64_STANDARD.encode(Sha256::digest(text)));
        let html = include_str!("page.html")
            .replace("<style></style>", &format!("<style>{STYLE}</style>"))
            .replace("></script>", &format!(">{SCRIPT}</script>"));
        Self {
            html: html.into(),
            policy: format!(
                "default-src 'none'; style-src {}; script-src {}; connect-src 'self'; img-src data:; \
                 base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
                 require-trusted-types-for 'script'",
                hash(STYLE),
                hash(SCRIPT)
            ),
        }
    }
}
