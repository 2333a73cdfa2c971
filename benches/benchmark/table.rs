//! The report, as Markdown that also lines up in a terminal.

use crate::bounds::Verdict;
use crate::results::{Figure, Results, Sample, Subject, rounded};
use crate::support::Flavor;

const LEGEND: &str =
    "Each cell is the median (best to worst); lower is better. `>` marks a wait that was cut off.";

pub fn figures(results: &Results) -> String {
    let stock = Flavor::STOCK.map(Subject::from);
    let subjects: Vec<_> = [&[Flavor::Ours.into()], &stock[..], &[Subject::Floor]]
        .concat()
        .into_iter()
        .filter(|&subject| {
            let mut figures = results.figures.iter();
            figures.any(|figure| figure.summary(subject).is_some())
        })
        .collect();

    let mut header = vec!["Figure".to_owned(), "Samples".to_owned()];
    for subject in &subjects {
        header.push(subject.to_string());
        if stock.contains(subject) {
            header.push(format!("Ours / {subject}"));
        }
    }
    let mut rows = vec![header];
    for topic in results.figures.chunk_by(|a, b| a.topic == b.topic) {
        rows.push(vec![format!("**{}**", topic[0].topic)]);
        rows.extend(topic.iter().map(|figure| row(figure, &subjects)));
    }
    format!("{LEGEND}\n\n{}", markdown(&rows))
}

fn row(figure: &Figure, subjects: &[Subject]) -> Vec<String> {
    let ours = figure.summary(Flavor::Ours);
    let (mut cells, mut counts) = (Vec::new(), Vec::new());
    for &subject in subjects {
        let summary = figure.summary(subject);
        cells.push(summary.map(|summary| summary.to_string()));
        counts.extend(summary.map(|summary| summary.count.to_string()));
        if matches!(subject, Subject::Sentinel(Flavor::Redis | Flavor::Valkey)) {
            let both = ours.zip(summary);
            cells.push(both.and_then(|(ours, stock)| ratio(ours.median, stock.median)));
        }
    }
    if counts.iter().all(|count| *count == counts[0]) {
        counts.truncate(1);
    }
    [figure.name.clone(), counts.join("/")]
        .into_iter()
        .chain(cells.into_iter().map(Option::unwrap_or_default))
        .collect()
}

/// `None` where the samples allow no statement.
pub fn ratio(part: Sample, whole: Sample) -> Option<String> {
    let sign = match (part.cut_off, whole.cut_off) {
        (false, false) => "",
        (false, true) => "<",
        (true, false) => ">",
        (true, true) => return None,
    };
    (whole.value > 0.0).then(|| format!("{sign}{}x", rounded(part.value / whole.value)))
}

pub fn verdicts(verdicts: &[Verdict]) -> String {
    let header = ["Bound", "Limit", "Measured", "Verdict"].map(String::from);
    let rows = verdicts.iter().map(|verdict| {
        vec![
            verdict.what.clone(),
            verdict.limit.clone(),
            verdict.measured.clone(),
            if verdict.held { "held" } else { "MISSED" }.to_owned(),
        ]
    });
    markdown(&[vec![header.to_vec()], rows.collect()].concat())
}

/// The first row is the header. Later ones may be shorter.
fn markdown(rows: &[Vec<String>]) -> String {
    let widths: Vec<_> = (0..rows[0].len())
        .map(|column| {
            let cells = rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
        })
        .collect();
    let line = |row: &Vec<String>| {
        let cells = widths.iter().enumerate().map(|(column, &width)| {
            format!("| {:width$} ", row.get(column).map_or("", String::as_str))
        });
        cells.collect::<String>() + "|\n"
    };
    let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
    [&rows[0], &rule]
        .into_iter()
        .chain(&rows[1..])
        .map(line)
        .collect()
}
