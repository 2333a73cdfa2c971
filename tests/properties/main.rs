//! Properties of the parsers, on generated input.

mod acl;
pub mod checks;
mod config;
mod globs;
mod hellos;
mod replies;
mod reports;
mod requests;
mod samples;
mod sessions;

use proptest::test_runner::{Config, RngSeed};

/// The same cases on every run. `PROPTEST_RNG_SEED` and `PROPTEST_CASES` ask for others, and for more.
fn seeded(cases: u32) -> Config {
    let mut config = Config {
        failure_persistence: None,
        ..Config::default()
    };
    if std::env::var_os("PROPTEST_RNG_SEED").is_none() {
        config.rng_seed = RngSeed::Fixed(26379);
    }
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    config
}
