//! Faults and load on real processes. `make test` runs a short form of each; `make chaos` and `make load` run
//! them at full size, by setting the variables that the tests read.

mod chaos;
mod confirmed;
mod crowd;
mod footprint;
mod kills;
mod load;

fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| {
        text.parse()
            .unwrap_or_else(|_| panic!("{variable} must be a number, not {text:?}"))
    })
}
