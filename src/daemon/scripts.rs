//! Starts and kills scripts. The queue, the retries and the time limit are the core's.

use std::cell::RefCell;
use std::io;
use std::os::fd::{BorrowedFd, RawFd};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::process::{ExitStatus, Stdio};
use std::rc::Rc;
use std::time::Duration;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use rustc_hash::FxHashMap;
use tokio::process::{Child, Command};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, MutexGuard, oneshot};
use tokio::task::spawn_local;
use tokio::time::{Instant, timeout_at};

use super::orphans::Reaper;
use super::passing::is_passing;
use super::process;
use super::shared::Shared;
use super::threads::on_new_thread;
use crate::sentinel::{ScriptEnd, ScriptId};

/// How long a program that is slow to load holds up the next.
const LONGEST_LOAD: Duration = Duration::from_millis(250);
/// Two scripts that start in the same moment race to their first line, so each has this long to itself.
const HEAD_START: Duration = Duration::from_millis(100);
/// A script that has waited for this long gets no head start, so that those of a burst do not add up.
const LONGEST_WAIT: Duration = Duration::from_millis(300);

pub struct Scripts {
    /// Held by the script whose turn it is to start, and handed on in the order of asking.
    turn: Rc<Mutex<()>>,
    kill_switches: Rc<RefCell<FxHashMap<ScriptId, oneshot::Sender<()>>>>,
    reaper: Rc<Reaper>,
}

impl Scripts {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            turn: Rc::default(),
            kill_switches: Rc::default(),
            reaper: Reaper::start()?,
        })
    }

    pub fn run(&self, shared: &Rc<Shared>, script: ScriptId, argv: Vec<String>) {
        let (switch, killed) = oneshot::channel();
        self.kill_switches.borrow_mut().insert(script, switch);
        let shared = Rc::clone(shared);
        let kill_switches = Rc::clone(&self.kill_switches);
        let reaper = Rc::clone(&self.reaper);
        let turn = Rc::clone(&self.turn);
        let asked = Instant::now();
        spawn_local(async move {
            let status = async {
                let mut turn = Turn(Some(turn.lock().await));
                let claim = reaper.claim(script);
                let loaded_by = Instant::now() + LONGEST_LOAD;
                let started = turn.keep_until(loaded_by, start(argv)).await;
                let child = started.map_err(not_started)?;
                let pid = child.id().unwrap_or_default();
                claim.narrow_to(pid);
                shared.input(|server, _| server.sentinel.handle_script_started(script, pid));
                let next_by = (Instant::now() + HEAD_START).min(asked + LONGEST_WAIT);
                let ended = turn.keep_until(next_by, wait(child, killed)).await;
                ended.map_err(|error| ScriptEnd::NotStarted(error.to_string()))
            };
            let end = match status.await {
                Ok(status) => match status.code() {
                    Some(code) => ScriptEnd::Exited(code),
                    None => ScriptEnd::Signalled(status.signal().unwrap_or_default()),
                },
                Err(end) => end,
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

struct Turn<'a>(Option<MutexGuard<'a, ()>>);

impl Turn<'_> {
    /// Awaits `work` to its end, and lets the next script start if that takes past `deadline`.
    async fn keep_until<T>(&mut self, deadline: Instant, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        if let Ok(result) = timeout_at(deadline, &mut work).await {
            return result;
        }
        self.0.take();
        work.await
    }
}

fn not_started(error: io::Error) -> ScriptEnd {
    if is_passing(&error) {
        ScriptEnd::Postponed(error.to_string())
    } else {
        ScriptEnd::NotStarted(error.to_string())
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
    let open = process::open_descriptors().into_iter().flatten();
    for number in open.filter(|&number| number > STDERR) {
        // SAFETY: the kernel has just listed it as open, and no other thread exists that could close it.
        let descriptor = unsafe { BorrowedFd::borrow_raw(number) };
        // This fails only for a descriptor that is not open.
        let _ = fcntl(descriptor, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC));
    }
}
