//! The command line.

use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Parser, Subcommand, ValueEnum};

use crate::sections::Section;
use crate::support::{Flavor, millis, seconds};
use crate::{floor, stand_in};

/// How many times as many masters the `thousands` section has as the `many` sections.
pub const GROWTH: usize = 10;

/// Compares our Sentinel with stock. SENTINEL_UNDER_TEST names another build of ours.
#[derive(Parser)]
#[command(bin_name = "benchmark", disable_help_subcommand = true)]
pub struct Options {
    /// What to measure [default: everything]
    sections: Vec<Section>,

    /// What to compare with
    #[arg(long, default_value = "redis")]
    stock: Stock,

    /// Runs of each measurement [default: 30 for crash and hang; with many masters 3 of ours and 1 of stock; else 5]
    #[arg(long, value_parser = positive())]
    runs: Option<usize>,

    /// Masters in `many` and `many-stand-ins`; `thousands` has ten times as many
    #[arg(long, default_value_t = 200, value_parser = positive())]
    pub masters: usize,

    /// Seconds over which idle processor use is taken; 0 leaves it out
    #[arg(long, default_value_t = 10)]
    idle: u64,

    /// down-after-milliseconds with many masters
    #[arg(long, default_value_t = 5_000, value_parser = positive())]
    down_after: usize,

    /// Seconds to wait for a discovery, a failover or a demotion
    #[arg(long, default_value_t = 20, value_parser = positive())]
    patience: usize,

    /// `cargo bench` passes this to every benchmark.
    #[arg(long = "bench", hide = true)]
    _bench: bool,

    #[command(subcommand)]
    pub helper: Option<Helper>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Stock {
    Redis,
    Valkey,
    Both,
    None,
}

/// The benchmark starts itself again for the parts that need a process of their own.
#[derive(Subcommand)]
pub enum Helper {
    #[command(hide = true)]
    StandIns(stand_in::Setup),
    #[command(hide = true)]
    Floor(floor::Setup),
}

fn positive() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=100_000)
}

impl Options {
    pub fn sections(&self) -> impl Iterator<Item = Section> {
        let all = Section::value_variants().iter().copied();
        all.filter(|section| self.sections.is_empty() || self.sections.contains(section))
    }

    pub fn stock(&self) -> &'static [Flavor] {
        match self.stock {
            Stock::Redis => &[Flavor::Redis],
            Stock::Valkey => &[Flavor::Valkey],
            Stock::Both => &Flavor::STOCK,
            Stock::None => &[],
        }
    }

    pub fn flavors(&self) -> Vec<Flavor> {
        [&[Flavor::Ours], self.stock()].concat()
    }

    pub fn runs(&self, usual: usize) -> usize {
        self.runs.unwrap_or(usual)
    }

    pub fn idle(&self) -> Duration {
        seconds(self.idle)
    }

    pub fn down_after(&self) -> Duration {
        millis(self.down_after as u64)
    }

    pub fn patience(&self) -> Duration {
        seconds(self.patience as u64)
    }
}
