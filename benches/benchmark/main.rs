//! Runs our binary and stock Sentinel in turn and prints one table. docs/performance.md gives the method.

#[path = "../../tests/support/mod.rs"]
pub mod support;

mod bounds;
mod floor;
mod load;
mod machine;
mod options;
mod prober;
mod results;
mod sections;
mod socket;
mod stand_in;
mod switches;
mod table;

use std::sync::LazyLock;
use std::time::Instant;

use clap::Parser;

use options::{Helper, Options};
use results::Results;

static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);

fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    match &options.helper {
        Some(Helper::StandIns(setup)) => Ok(stand_in::serve(setup)?),
        Some(Helper::Floor(setup)) => Ok(floor::serve(setup)?),
        None => compare(&options),
    }
}

fn compare(options: &Options) -> anyhow::Result<()> {
    machine::raise_open_file_limit(sections::open_files_needed(options))?;
    support::isolate_program();
    let setting = machine::describe(&options.flavors());
    eprintln!("{setting}");

    progress("starting");
    let mut results = Results::default();
    for section in options.sections() {
        results.attempt(format!("{section:?}"), |results| {
            section.run(options, results)
        });
    }
    progress("done");

    println!("\n{setting}\n\n{}", table::figures(&results));
    let verdicts = bounds::judge(options, &results);
    if !verdicts.is_empty() {
        println!("{}", table::verdicts(&verdicts));
    }
    let failures = results.failures.join("; ");
    anyhow::ensure!(
        failures.is_empty(),
        "figures are missing, because these broke off: {failures}"
    );
    Ok(())
}

/// Goes to standard error, so that standard output holds the report alone.
fn progress(text: impl std::fmt::Display) {
    let elapsed = STARTED.elapsed().as_secs();
    eprintln!("[{:2}:{:02}] {text}", elapsed / 60, elapsed % 60);
}
