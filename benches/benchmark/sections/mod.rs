//! The measurements, one module a topic.

mod application;
mod batch;
mod fan_out;
pub mod lookups;
mod outage;
mod planned;
pub mod scale;
mod two_masters;
mod watched;

use crate::options::Options;
use crate::results::Results;
use crate::support::Node;
use scale::Size;

const USUAL_RUNS: usize = 5;
/// What a process may have open besides the connections that a section counts.
const SPARE_FILES: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Section {
    /// What a writer sees of a crash and of a partition, with our options and without
    Application,
    /// Failover after the master is killed
    Crash,
    /// Failover after the master stops answering
    Hang,
    /// SENTINEL FAILOVER under writes
    Planned,
    /// A replaced master comes back, by a restart and after a partition
    TwoMasters,
    /// Cost and latency of look-ups
    Lookups,
    /// One event to 1,000 subscribers
    FanOut,
    /// 200 masters on real servers
    Many,
    /// 200 masters on stand-ins
    ManyStandIns,
    /// 2,000 masters on stand-ins
    Thousands,
}

impl Section {
    pub fn run(self, options: &Options, results: &mut Results) {
        match self {
            Self::Application => application::run(options, results),
            Self::Crash => outage::run("Master crashes", Node::kill, options, results),
            Self::Hang => outage::run("Master hangs", Node::freeze, options, results),
            Self::Planned => planned::run(options, results),
            Self::TwoMasters => two_masters::run(options, results),
            Self::Lookups => lookups::run(options, results),
            Self::FanOut => fan_out::run(options, results),
            Self::Many => scale::run(Size::many(options), options, results),
            Self::ManyStandIns => scale::run(Size::many_stand_ins(options), options, results),
            Self::Thousands => scale::run(Size::thousands(options), options, results),
        }
    }
}

/// By the process that needs the most.
pub fn open_files_needed(options: &Options) -> usize {
    let connections = options.sections().map(|section| match section {
        Section::FanOut => fan_out::SUBSCRIBERS,
        Section::Many | Section::ManyStandIns => Size::many(options).links(),
        Section::Thousands => Size::thousands(options).links(),
        _ => SPARE_FILES,
    });
    connections.max().unwrap_or(0) + SPARE_FILES
}
