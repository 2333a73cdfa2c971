//! Saves the state on a thread that does nothing else.

use std::rc::Rc;
use std::time::Duration;

use anyhow::Context;
use tokio::task::spawn_local;

use super::shared::Shared;
use super::store::Store;
use super::threads::Worker;
use super::users;
use crate::commands::Server;
use crate::config::{SentinelConfig, Snapshot};

/// How long a disk that does not answer can hold up the exit.
const LAST_SAVE_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Saver {
    store: Worker<Store>,
}

impl Saver {
    /// Saves once, blocking, so that the id is on disk before anyone is told it.
    pub fn start(mut store: Store, server: &Server) -> anyhow::Result<Self> {
        store.save(&snapshot(server, server.sentinel.config()))?;
        Ok(Self {
            store: Worker::start("saver", store)?,
        })
    }

    /// Starts a save, and tells the core how it ended.
    pub fn save(&self, shared: &Rc<Shared>, config: SentinelConfig) {
        let snapshot = snapshot(&shared.server.borrow(), config);
        let saved = self
            .store
            .run(move |store| store.save(&snapshot).map_err(|error| error.to_string()));
        let shared = Rc::clone(shared);
        spawn_local(async move {
            let result = saved.await.unwrap_or_else(|error| Err(error.to_string()));
            shared.input(|server, now| server.sentinel.handle_saved(now, result));
        });
    }

    /// Blocks until any save that is running has ended, and whatever changed since is saved too.
    pub fn finish(&self, server: &Server) -> anyhow::Result<()> {
        let snapshot = snapshot(server, server.sentinel.config());
        let saved = self.store.run_within(LAST_SAVE_TIMEOUT, move |store| {
            store.save_if_changed(&snapshot)
        });
        Ok(saved.context("cannot save the state")??)
    }
}

fn snapshot(server: &Server, sentinel: SentinelConfig) -> Snapshot {
    let users = if server.settings.has_acl_file {
        Vec::new()
    } else {
        users::config_lines(&server.acl)
    };
    Snapshot {
        sentinel,
        log_level: server.settings.log_level,
        users,
    }
}
