//! What signals do to the process.

use std::io;

use nix::sys::signal::Signal;
use tokio::signal::unix::{SignalKind, signal};

/// Takes over the signals at once. The future gives the name of the first one that asks the process to end.
///
/// The Rust runtime already ignores SIGPIPE.
pub fn take_over() -> io::Result<impl Future<Output = &'static str>> {
    // A handler stays when its listener is dropped. Unlike "ignore", scripts do not inherit it.
    drop(signal(SignalKind::hangup())?);
    // A file-size limit then fails the write rather than ending the process.
    drop(signal(SignalKind::from_raw(Signal::SIGXFSZ as i32))?);
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => "SIGTERM",
            _ = interrupt.recv() => "SIGINT",
        }
    })
}
