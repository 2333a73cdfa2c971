//! As the first process of a container, collects the processes that scripts and probes leave behind.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;

use nix::libc;
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;
use rustc_hash::FxHashMap;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::spawn_local;

use crate::sentinel::ScriptId;

/// Leaves the scripts themselves alone: their exit codes decide on a retry.
#[derive(Default)]
pub struct Reaper {
    is_first_process: bool,
    /// A script that is still starting has no id yet, and could be any child.
    scripts: RefCell<FxHashMap<ScriptId, Option<u32>>>,
}

impl Reaper {
    pub fn start() -> io::Result<Rc<Self>> {
        let reaper = Rc::new(Self {
            is_first_process: std::process::id() == 1,
            ..Self::default()
        });
        if reaper.is_first_process {
            let mut child_ended = signal(SignalKind::child())?;
            let reaper = Rc::clone(&reaper);
            spawn_local(async move {
                reaper.reap();
                while child_ended.recv().await.is_some() {
                    reaper.reap();
                }
            });
        }
        Ok(reaper)
    }

    /// To be taken before the script starts, and dropped once it has been waited for.
    pub fn claim(&self, script: ScriptId) -> Claim<'_> {
        self.scripts.borrow_mut().insert(script, None);
        Claim {
            reaper: self,
            script,
        }
    }

    /// Whatever a claim holds up is collected when that claim changes.
    fn reap(&self) {
        if !self.is_first_process {
            return;
        }
        let scripts = self.scripts.borrow();
        let is_orphan = |pid: &Pid| {
            let is_another = |own: u32| own.cast_signed() != pid.as_raw();
            scripts.values().all(|own| own.is_some_and(is_another))
        };
        while let Some(orphan) = next_ended().filter(is_orphan) {
            // An error only says that `nix` has no name for the signal that ended it.
            let _ = waitpid(orphan, Some(WaitPidFlag::WNOHANG));
        }
    }
}

/// Looks without collecting. The `waitid` of `nix` withholds a child that a real-time signal has ended.
#[allow(unsafe_code)]
fn next_ended() -> Option<Pid> {
    let flags = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT;
    // SAFETY: all zeroes is a valid `siginfo_t`, and the call writes to nothing else. It sets the id if a child
    // has ended, and leaves it 0 otherwise.
    let pid = unsafe {
        let mut ended: libc::siginfo_t = std::mem::zeroed();
        libc::waitid(libc::P_ALL, 0, &raw mut ended, flags);
        ended.si_pid()
    };
    (pid > 0).then(|| Pid::from_raw(pid))
}

pub struct Claim<'a> {
    reaper: &'a Reaper,
    script: ScriptId,
}

impl Claim<'_> {
    pub fn narrow_to(&self, pid: u32) {
        let scripts = &self.reaper.scripts;
        scripts.borrow_mut().insert(self.script, Some(pid));
        self.reaper.reap();
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.reaper.scripts.borrow_mut().remove(&self.script);
        self.reaper.reap();
    }
}
