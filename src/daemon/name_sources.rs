//! Where a static binary looks names up.

/// A static glibc would load the modules that `nsswitch.conf` names, which belong to another glibc and can crash it.
#[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
#[allow(unsafe_code)]
pub fn use_built_in_name_sources() {
    use std::ffi::{c_char, c_int};

    unsafe extern "C" {
        fn __nss_configure_lookup(database: *const c_char, sources: *const c_char) -> c_int;
    }
    for (database, sources) in [(c"hosts", c"files dns"), (c"group", c"files")] {
        // SAFETY: both strings are static and end in NUL, and it is called before there is a second thread.
        unsafe { __nss_configure_lookup(database.as_ptr(), sources.as_ptr()) };
    }
}

/// The system's own C library follows `nsswitch.conf`.
#[cfg(not(all(target_env = "gnu", target_feature = "crt-static")))]
pub fn use_built_in_name_sources() {}
