//! A deterministic simulator. It drives the real core and command layer of a whole fleet in one thread, on a
//! simulated clock, and checks the safety rules after every step. `docs/testing.md` says how to run it.
//!
//! | Variable | Effect |
//! |---|---|
//! | `SIM_SEEDS`, `SIM_FIRST` | How many seeds to run, and the first one |
//! | `SIM_SECONDS` | Runs seeds for that long |
//! | `SIM_STORY` | Draws only the stories whose names start so. A seed then means another run |
//! | `SIM_REPLAY` | Runs only that seed, and prints its trace. `SIM_WIRE=1` adds every request and reply |
//! | `SIM_REWRITE` | Rewrites the files in `scenarios/expected` with what the scenarios now give |

mod checks;
mod fidelity;
mod scenarios;
mod seeds;
#[path = "../support/mod.rs"]
pub mod support;
mod world;
