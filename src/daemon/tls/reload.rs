//! Picks up replaced certificate files, on a thread of its own. Open connections keep what they began with.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::thread;
use std::time::Duration;

use tokio::sync::watch;

use super::context::{Contexts, authorities_in};
use crate::config::TlsSettings;

const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);

pub fn load_and_watch(settings: TlsSettings) -> anyhow::Result<watch::Receiver<Contexts>> {
    // Taken before loading, so that a change during the load is seen afterwards.
    let loaded = versions(&settings);
    let (sender, receiver) = watch::channel(Contexts::load(&settings)?);
    thread::Builder::new()
        .name("tls-reload".into())
        .spawn(move || keep_current(&settings, loaded, &sender))?;
    Ok(receiver)
}

fn keep_current(
    settings: &TlsSettings,
    mut loaded: Vec<Option<Version>>,
    contexts: &watch::Sender<Contexts>,
) {
    let interval = settings
        .auto_reload_interval
        .filter(|interval| !interval.is_zero());
    let mut reported = None;
    while !contexts.is_closed() {
        thread::sleep(interval.unwrap_or(DEFAULT_INTERVAL));
        let current = versions(settings);
        if current == loaded {
            continue;
        }
        match Contexts::load(settings) {
            Ok(fresh) => {
                contexts.send_replace(fresh);
                loaded = current;
                tracing::info!("TLS certificates reloaded");
            }
            // It is tried again all the same: the cause may pass without a change to the files.
            Err(_) if reported.as_ref() == Some(&current) => {}
            Err(error) => {
                tracing::warn!(
                    "TLS certificates not reloaded, the old ones stay in use: {error:#}"
                );
                reported = Some(current);
            }
        }
    }
}

/// Differs after a write, a rename over the file, or a symlink on its path that now leads elsewhere.
#[derive(PartialEq, Eq)]
struct Version {
    file: (u64, u64),
    length: u64,
    changed: (i64, i64),
}

impl Version {
    fn of(path: &Path) -> Option<Self> {
        let file = path.metadata().ok()?;
        Some(Self {
            file: (file.dev(), file.ino()),
            length: file.len(),
            changed: (file.ctime(), file.ctime_nsec()),
        })
    }
}

fn versions(settings: &TlsSettings) -> Vec<Option<Version>> {
    let named = [
        &settings.cert_file,
        &settings.key_file,
        &settings.client_cert_file,
        &settings.client_key_file,
        &settings.ca_cert_file,
        &settings.dh_params_file,
    ];
    let authorities = settings
        .ca_cert_dir
        .as_deref()
        .and_then(|folder| authorities_in(folder).ok())
        .unwrap_or_default();
    named
        .into_iter()
        .flatten()
        .chain(&authorities)
        .map(|path| Version::of(path))
        .collect()
}
