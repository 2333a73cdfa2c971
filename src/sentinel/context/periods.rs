//! The periods that `SENTINEL DEBUG` reads and sets.

use std::time::Duration;

use crate::config::MasterOptions;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Periods {
    pub info: Duration,
    pub ping: Duration,
    pub ask: Duration,
    pub hello: Duration,
    pub default_down_after: Duration,
    pub default_failover_timeout: Duration,
    pub tilt_trigger: Duration,
    pub tilt: Duration,
    /// How long a replica has to react to being repointed.
    pub repoint_timeout: Duration,
    /// How old a link must be before it is reopened for being slow.
    pub min_link_age: Duration,
    pub election_timeout: Duration,
    pub script_max_runtime: Duration,
    pub script_retry_delay: Duration,
}

impl Periods {
    /// Within this, a newer choice of master would have reached us.
    pub(crate) fn hello_grace(&self) -> Duration {
        self.hello.saturating_mul(4)
    }
}

impl Default for Periods {
    fn default() -> Self {
        let seconds = Duration::from_secs;
        Self {
            info: seconds(10),
            ping: seconds(1),
            ask: seconds(1),
            hello: seconds(2),
            default_down_after: MasterOptions::DEFAULT_DOWN_AFTER,
            default_failover_timeout: MasterOptions::DEFAULT_FAILOVER_TIMEOUT,
            tilt_trigger: seconds(2),
            tilt: seconds(30),
            repoint_timeout: seconds(10),
            min_link_age: seconds(15),
            election_timeout: seconds(10),
            script_max_runtime: seconds(60),
            script_retry_delay: seconds(30),
        }
    }
}
