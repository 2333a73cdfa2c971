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

/// glibc gives each thread a heap of its own, whose top `release` cannot return. Our threads hardly contend.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
pub fn use_one_heap() {
    // SAFETY: it takes no pointer, and is called before there is a second thread.
    unsafe { nix::libc::mallopt(nix::libc::M_ARENA_MAX, 1) };
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn use_one_heap() {}
