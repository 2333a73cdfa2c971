//! Where ACL users come from and go to: `user` lines, or an `aclfile`.

use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio::task::spawn_local;

use super::shared::Shared;
use super::store::{self, DurableFile};
use super::threads::Worker;
use crate::acl::{Acl, DEFAULT_USER, Word};
use crate::commands::{Failure, JobId, Outcome, Server, acl_catalogue};
use crate::config::{self, AccessSettings, LoadError, Origin, Problem, Secret};

/// How many `ACL SAVE` and `ACL LOAD` requests may wait for the disk.
const MAX_WAITING_JOBS: usize = 16;

/// The users that the settings give. Blocks on reading the `aclfile`.
pub fn load(settings: &AccessSettings) -> Result<Acl, LoadError> {
    let mut acl = Acl::new(
        acl_catalogue(),
        settings.requirepass.as_ref().map(Secret::expose),
    );
    acl.log.set_capacity(settings.acl_log_max_len);
    if settings.all_channels_by_default {
        acl.grant_channels_by_default();
    }
    let mut problems = Vec::new();
    for line in &settings.users {
        if let Err(error) = acl.define_user(&line.name, &line.rules) {
            let message = format!(
                "user '{}': {}",
                line.name.escape_ascii(),
                error.without_secrets()
            );
            problems.push(Problem::new(&line.origin, message));
        }
    }
    if let Some(path) = &settings.acl_file
        && let Err(message) =
            read(path).and_then(|text| acl.load_file(&path.to_string_lossy(), &text))
    {
        problems.push(Problem::new(&Origin::File(path.as_path().into()), message));
    }
    if problems.is_empty() {
        Ok(acl)
    } else {
        Err(LoadError(problems))
    }
}

/// As in stock, a `user default` line or an `aclfile` overrules `requirepass`. That is easy to miss.
pub fn warn_of_unused_password(settings: &AccessSettings, acl: &Acl) {
    let is_set = settings
        .requirepass
        .as_ref()
        .is_some_and(|password| !password.expose().is_empty());
    if is_set && acl.default_is_open() {
        let source = if settings.acl_file.is_some() {
            "the aclfile"
        } else {
            "its 'user' line"
        };
        tracing::warn!(
            "WARNING: requirepass does not protect this Sentinel: {source} leaves the user '{DEFAULT_USER}' \
             without a password. Set the password there."
        );
    }
}

/// For each user, the words that follow `user` in the config.
pub fn config_lines(acl: &Acl) -> Vec<Vec<Word>> {
    acl.users()
        .map(|(name, user)| [vec![name.into()], user.words()].concat())
        .collect()
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let text = store::read(path)
        .map_err(|error| error.to_string())
        .and_then(config::decode);
    text.map_err(|cause| {
        format!(
            "Error loading ACLs, opening file '{}': {cause}",
            path.display()
        )
    })
}

/// Runs `ACL SAVE` and `ACL LOAD`, in order, on a thread of its own.
pub struct AclFile {
    path: PathBuf,
    file: Worker<DurableFile>,
    waiting: Arc<Semaphore>,
}

impl AclFile {
    pub fn start(path: &Path) -> io::Result<Self> {
        Ok(Self {
            path: path.into(),
            file: Worker::start("aclfile", DurableFile::new(std::path::absolute(path)?))?,
            waiting: Arc::new(Semaphore::new(MAX_WAITING_JOBS)),
        })
    }

    pub fn save(&self, shared: &Rc<Shared>, job: JobId) {
        let text = shared.server.borrow().acl.file_text();
        let path = self.path.clone();
        let finish = move |_: &mut Server, saved: io::Result<()>| {
            saved.map_err(|error| {
                tracing::warn!("Cannot save the users in {}: {error}", path.display());
                Failure::fixed("ERR There was an error trying to save the ACLs. Please check the server logs for more information")
            })
        };
        self.run(
            shared,
            job,
            move |file| file.prepare().and_then(|()| file.replace(&text)),
            finish,
        );
    }

    pub fn load(&self, shared: &Rc<Shared>, job: JobId) {
        let path = self.path.clone();
        let name = self.path.to_string_lossy().into_owned();
        let finish = move |server: &mut Server, text: Result<Vec<u8>, String>| {
            text.and_then(|text| server.load_users(&name, &text))
                .map_err(Failure::err)
        };
        self.run(shared, job, move |_| read(&path), finish);
    }

    fn run<T: Send + 'static>(
        &self,
        shared: &Rc<Shared>,
        job: JobId,
        on_disk: impl FnOnce(&mut DurableFile) -> T + Send + 'static,
        finish: impl FnOnce(&mut Server, T) -> Outcome + 'static,
    ) {
        let Ok(place) = Arc::clone(&self.waiting).try_acquire_owned() else {
            let failure = Failure::fixed("ERR Too many requests are waiting for the ACL file");
            return shared.input(|server, now| server.finish_job(job, now, Err(failure)));
        };
        let result = self.file.run(on_disk);
        let shared = Rc::clone(shared);
        spawn_local(async move {
            let result = result.await;
            drop(place);
            shared.input(|server, now| {
                let outcome = result
                    .map_err(Failure::err)
                    .and_then(|result| finish(server, result));
                server.finish_job(job, now, outcome);
            });
        });
    }
}
