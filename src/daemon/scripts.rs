//! Starts and kills scripts. The queue, the retries and the time limit are the core's.

use std::cell::RefCell;
use std::io;
use std::os::fd::{BorrowedFd, RawFd};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::rc::Rc;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use rustc_hash::FxHashMap;
use tokio::process::{Child, Command};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::task::spawn_local;

use super::orphans::Reaper;
use super::shared::Shared;
use super::threads::on_new_thread;
use crate::sentinel::{ScriptEnd, ScriptId};

pub struct Scripts {
    kill_switches: Rc<RefCell<FxHashMap<ScriptId, oneshot::Sender<()>>>>,
    reaper: Rc<Reaper>,
}

impl Scripts {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            kill_switches: Rc::default(),
            reaper: Reaper::start()?,
        })
    }

    pub fn run(&self, shared: &Rc<Shared>, script: ScriptId, argv: Vec<String>) {
        let (switch, killed) = oneshot::channel();
        self.kill_switches.borrow_mut().insert(script, switch);
        let (shared, kill_switches) = (Rc::clone(shared), Rc::clone(&self.kill_switches));
        let reaper = Rc::clone(&self.reaper);
        spawn_local(async move {
            let status = async {
                let claim = reaper.claim(script);
                let child = start(argv).await?;
                let pid = child.id().unwrap_or_default();
                claim.narrow_to(pid);
                shared.input(|server, _| server.sentinel.handle_script_started(script, pid));
                wait(child, killed).await
            };
            let end = match status.await {
                Ok(status) => match status.code() {
                    Some(code) => ScriptEnd::Exited(code),
                    None => ScriptEnd::Signalled(status.signal().unwrap_or_default()),
                },
                Err(error) => ScriptEnd::NotStarted(error.to_string()),
            };
            kill_switches.borrow_mut().remove(&script);
            shared.input(|server, now| server.sentinel.handle_script_ended(now, script, end));
        });
    }

    pub fn kill(&self, script: ScriptId) {
        if let Some(switch) = self.kill_switches.borrow_mut().remove(&script) {
            // The script may have ended this very moment.
            let _ = switch.send(());
        }
    }
}

/// Spawning waits until the program is loaded, from a disk that may be slow.
async fn start(argv: Vec<String>) -> io::Result<Child> {
    let runtime = Handle::current();
    on_new_thread("script", move || {
        let _entered = runtime.enter();
        let (program, args) = argv.split_first().ok_or(io::ErrorKind::InvalidInput)?;
        Command::new(without_path_search(program))
            .args(args)
            .stdin(Stdio::null())
            .spawn()
    })
    .await?
}

/// A bare name is a file in the working directory, which is where it was checked.
fn without_path_search(program: &str) -> PathBuf {
    if program.contains('/') {
        program.into()
    } else {
        Path::new(".").join(program)
    }
}

async fn wait(mut child: Child, killed: oneshot::Receiver<()>) -> io::Result<ExitStatus> {
    tokio::select! {
        status = child.wait() => status,
        Ok(()) = killed => {
            if let Err(error) = child.start_kill() {
                tracing::warn!("Cannot kill a script: {error}");
            }
            child.wait().await
        }
    }
}

/// Keeps from scripts the descriptors that this process was started with. Those it opens itself are never passed
/// on. To be called before there is a second thread.
#[allow(unsafe_code)]
pub fn withhold_inherited_descriptors() {
    const STDERR: RawFd = 2;
    let Ok(entries) = std::fs::read_dir("/proc/self/fd").or_else(|_| std::fs::read_dir("/dev/fd"))
    else {
        return;
    };
    for entry in entries.flatten() {
        let number = entry
            .file_name()
            .to_str()
            .and_then(|name| name.parse::<RawFd>().ok());
        if let Some(number) = number.filter(|&number| number > STDERR) {
            // SAFETY: the kernel has just listed it as open, and no other thread exists that could close it.
            let descriptor = unsafe { BorrowedFd::borrow_raw(number) };
            // This fails only for a descriptor that is not open.
            let _ = fcntl(descriptor, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC));
        }
    }
}
