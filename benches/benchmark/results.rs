//! The samples that have been taken, and their statistics.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use crate::support::Flavor;

/// What a column of the table measures.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Sentinel(Flavor),
    Floor,
}

impl From<Flavor> for Subject {
    fn from(flavor: Flavor) -> Self {
        Self::Sentinel(flavor)
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sentinel(flavor) => write!(f, "{flavor:?}"),
            Self::Floor => f.write_str("Floor"),
        }
    }
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Sample {
    pub value: f64,
    /// We stopped waiting, so the true value is greater.
    pub cut_off: bool,
}

impl Sample {
    pub fn millis(span: Duration) -> Self {
        Self::from(span.as_secs_f64() * 1e3)
    }

    pub fn micros(span: Duration) -> Self {
        Self::from(span.as_secs_f64() * 1e6)
    }

    /// Milliseconds from `start` to an `end` that may lie before it, or may not have come within `patience`.
    pub fn waited(start: Instant, end: Option<Instant>, patience: Duration) -> Self {
        match end {
            Some(end) if end >= start => Self::millis(end - start),
            Some(end) => Self::from(-Self::millis(start - end).value),
            None => Self {
                cut_off: true,
                ..Self::millis(patience)
            },
        }
    }
}

impl From<f64> for Sample {
    fn from(value: f64) -> Self {
        Self {
            value,
            cut_off: false,
        }
    }
}

impl From<usize> for Sample {
    fn from(count: usize) -> Self {
        Self::from(count as f64)
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.cut_off { ">" } else { "" };
        write!(f, "{sign}{}", rounded(self.value))
    }
}

/// About three significant digits, with thousands set apart.
pub fn rounded(value: f64) -> String {
    match value.abs() {
        size if size >= 1_000.0 => {
            let whole = value.round() as i64;
            format!("{},{:03}", whole / 1_000, whole.abs() % 1_000)
        }
        size if size >= 100.0 || size.fract() == 0.0 => format!("{value:.0}"),
        size if size >= 10.0 => format!("{value:.1}"),
        size if size >= 0.1 => format!("{value:.2}"),
        _ => format!("{value:.3}"),
    }
}

/// The value that `percent` of `sorted` do not exceed.
pub fn percentile<T: Copy>(sorted: &[T], percent: f64) -> T {
    let rank = (sorted.len() as f64 * percent / 100.0).ceil() as usize;
    sorted[rank.max(1) - 1]
}

#[derive(Clone, Copy)]
pub struct Summary {
    pub count: usize,
    pub best: Sample,
    pub median: Sample,
    pub worst: Sample,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.median)?;
        if self.best != self.worst {
            write!(f, " ({} to {})", self.best, self.worst)?;
        }
        Ok(())
    }
}

/// A row of the table.
pub struct Figure {
    pub topic: String,
    pub name: String,
    samples: Vec<(Subject, Sample)>,
}

impl Figure {
    pub fn summary(&self, subject: impl Into<Subject>) -> Option<Summary> {
        let subject = subject.into();
        let own = self.samples.iter().filter(|(owner, _)| *owner == subject);
        let mut sorted: Vec<_> = own.map(|&(_, sample)| sample).collect();
        sorted.sort_by(|a, b| a.value.total_cmp(&b.value));
        let (&best, &worst) = (sorted.first()?, sorted.last()?);
        let (lower, upper) = (sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2]);
        Some(Summary {
            count: sorted.len(),
            best,
            median: Sample {
                value: lower.value.midpoint(upper.value),
                cut_off: lower.cut_off || upper.cut_off,
            },
            worst,
        })
    }
}

#[derive(Default)]
pub struct Results {
    /// In the order of their first samples.
    pub figures: Vec<Figure>,
    /// The measurements that broke off.
    pub failures: Vec<String>,
}

impl Results {
    /// A Sentinel that stalls or dies costs one measurement, and not the whole report.
    pub fn attempt(&mut self, what: String, measure: impl FnOnce(&mut Self)) {
        if catch_unwind(AssertUnwindSafe(|| measure(self))).is_err() {
            crate::progress(format!("{what} broke off"));
            self.failures.push(what);
        }
    }

    pub fn figure(&self, topic: &str, name: &str) -> Option<&Figure> {
        Some(&self.figures[self.position(topic, name)?])
    }

    fn position(&self, topic: &str, name: &str) -> Option<usize> {
        self.figures
            .iter()
            .position(|figure| figure.topic == topic && figure.name == name)
    }

    pub fn sheet<'a>(&'a mut self, topic: &'a str, subject: impl Into<Subject>) -> Sheet<'a> {
        Sheet {
            results: self,
            topic,
            subject: subject.into(),
        }
    }
}

/// Takes the samples of one subject on one topic.
pub struct Sheet<'a> {
    results: &'a mut Results,
    topic: &'a str,
    subject: Subject,
}

impl Sheet<'_> {
    pub fn add(&mut self, name: &str, sample: impl Into<Sample>) {
        let known = self.results.position(self.topic, name);
        let figures = &mut self.results.figures;
        let index = known.unwrap_or_else(|| {
            figures.push(Figure {
                topic: self.topic.to_owned(),
                name: name.to_owned(),
                samples: Vec::new(),
            });
            figures.len() - 1
        });
        figures[index].samples.push((self.subject, sample.into()));
    }

    /// Shows how one figure stands so far.
    pub fn show(&self, name: &str) {
        let figure = self.results.figure(self.topic, name);
        if let Some(summary) = figure.and_then(|figure| figure.summary(self.subject)) {
            let (topic, subject, count) = (self.topic, self.subject, summary.count);
            crate::progress(format!("{topic}, {subject}: {name}: {summary}, n={count}"));
        }
    }
}
