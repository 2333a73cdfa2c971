//! The bounds that the project holds itself to. One whose figures were not taken gets no verdict.

use crate::options::{GROWTH, Options};
use crate::results::{Results, Sample, Subject, Summary, rounded};
use crate::sections::lookups;
use crate::sections::scale::{self, Size};
use crate::support::Flavor;
use crate::table::ratio;

pub struct Verdict {
    pub what: String,
    pub limit: String,
    pub measured: String,
    pub held: bool,
}

pub fn judge(options: &Options, results: &Results) -> Vec<Verdict> {
    let [real, stand_ins, thousands] =
        [Size::many, Size::many_stand_ins, Size::thousands].map(|size| size(options).to_string());
    let judge = Judge(results);
    let mut verdicts = Vec::new();
    for &stock in options.stock() {
        verdicts.extend([
            judge.share(stock, lookups::TOPIC, lookups::ADDRESS_COST, 1.05),
            judge.share(stock, lookups::TOPIC, lookups::PIPELINED_COST, 0.6),
            judge.share(stock, lookups::TOPIC, lookups::MASTERS_COST, 0.33),
            judge.share(stock, &real, scale::IDLE_USE, 0.6),
            judge.share(stock, &real, scale::MEMORY, 0.5),
            judge.share(stock, &real, scale::DISCOVERY, 0.3),
        ]);
    }
    verdicts.extend([
        judge.in_median_run(&real, scale::RECOVERY, 1_000.0),
        judge.in_every_run(&real, scale::LEFT_DOWN, 0.0),
        judge.growth(&stand_ins, &thousands, scale::IDLE_USE),
        judge.growth(&stand_ins, &thousands, scale::RECOVERY_COST),
        judge.growth(&stand_ins, &thousands, scale::MEMORY),
        judge.in_every_run(&thousands, scale::TILTS, 0.0),
        judge.in_every_run(&thousands, scale::LOOKUP_P99, 25.0),
        judge.in_every_run(&thousands, scale::RECOVERY, 5_000.0),
        judge.in_every_run(&thousands, scale::LEFT_DOWN, 0.0),
    ]);
    verdicts.into_iter().flatten().collect()
}

struct Judge<'a>(&'a Results);

impl Judge<'_> {
    fn summary(&self, flavor: Flavor, topic: &str, name: &str) -> Option<Summary> {
        self.0.figure(topic, name)?.summary(flavor)
    }

    fn share(&self, stock: Flavor, topic: &str, name: &str, limit: f64) -> Option<Verdict> {
        Some(compare(
            format!("{topic}: {name}, against {}", Subject::from(stock)),
            self.summary(Flavor::Ours, topic, name)?.median,
            self.summary(stock, topic, name)?.median,
            limit,
        ))
    }

    fn growth(&self, small: &str, large: &str, name: &str) -> Option<Verdict> {
        Some(compare(
            format!("{large}: {name}, against {small}"),
            self.summary(Flavor::Ours, large, name)?.median,
            self.summary(Flavor::Ours, small, name)?.median,
            GROWTH as f64,
        ))
    }

    fn in_every_run(&self, topic: &str, name: &str, limit: f64) -> Option<Verdict> {
        let worst = self.summary(Flavor::Ours, topic, name)?.worst;
        Some(at_most(format!("{topic}: {name}, worst run"), worst, limit))
    }

    fn in_median_run(&self, topic: &str, name: &str, limit: f64) -> Option<Verdict> {
        let median = self.summary(Flavor::Ours, topic, name)?.median;
        Some(at_most(format!("{topic}: {name}, median"), median, limit))
    }
}

fn at_most(what: String, sample: Sample, limit: f64) -> Verdict {
    Verdict {
        what,
        limit: rounded(limit),
        measured: sample.to_string(),
        held: !sample.cut_off && sample.value <= limit,
    }
}

fn compare(what: String, part: Sample, whole: Sample, limit: f64) -> Verdict {
    Verdict {
        what,
        limit: format!("{limit}x"),
        measured: ratio(part, whole).unwrap_or_else(|| format!("{part} against {whole}")),
        held: !part.cut_off && part.value <= limit * whole.value,
    }
}
