//! Tells the errors that pass by themselves from those that need an operator.

use std::io;

use nix::errno::Errno;

/// The host is short of processes, memory or descriptors, or the file is being written this very moment.
pub fn is_passing(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error().map(Errno::from_raw),
        Some(
            Errno::EAGAIN
                | Errno::EINTR
                | Errno::EMFILE
                | Errno::ENFILE
                | Errno::ENOBUFS
                | Errno::ENOMEM
                | Errno::ETXTBSY
        )
    )
}
