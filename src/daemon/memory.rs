//! Gives freed memory back to the system.

/// By itself, glibc returns only what lies above the last block in use.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
pub fn release() {
    // SAFETY: it takes no pointer, locks what it works on, and touches only memory that is free.
    unsafe { nix::libc::malloc_trim(0) };
}

/// Other allocators return free pages unasked.
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn release() {}
