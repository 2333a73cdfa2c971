//! What an application sees of a crash and of a partition, with our two options and without.

use std::thread;
use std::time::Duration;

use super::{USUAL_RUNS, batch};
use crate::options::Options;
use crate::results::{Results, Sample};
use crate::support::{Flavor, Group, MASTER_NAME, Partition, WriteReport, seconds};

const TOPIC: &str = "What an application sees, down-after 5 s";
const GAP: [&str; 2] = [
    "Gap after a crash, ms",
    "Gap after a crash, ms, crash-down-after 20",
];
const LOST: [&str; 2] = [
    "Writes lost in a partition of 20 s",
    "Writes lost in it, fence-after 500",
];
const WINDOW: [&str; 2] = [
    "Time that those writes span, ms",
    "Time that they span, ms, fence-after 500",
];

const DOWN_AFTER: Duration = seconds(5);
const PARTITION_TIME: Duration = seconds(20);

pub fn run(options: &Options, results: &mut Results) {
    let runs = options.runs(USUAL_RUNS);
    for flavor in options.flavors() {
        let mut sheet = results.sheet(TOPIC, flavor);
        // Stock has neither option, so its one figure stands beside both of ours.
        let settings: &[(bool, &[usize])] = match flavor {
            Flavor::Ours => &[(false, &[0]), (true, &[1])],
            _ => &[(false, &[0, 1])],
        };
        for &(opts_in, rows) in settings {
            let trial = |group: &Group, _| crash(group, opts_in);
            batch::run(flavor, DOWN_AFTER, runs, trial, |reports| {
                for (report, &row) in reports
                    .iter()
                    .flat_map(|it| rows.iter().map(move |row| (it, row)))
                {
                    sheet.add(GAP[row], Sample::millis(report.longest_gap));
                }
            });
            let trial = |group: &Group, _| split(group, opts_in);
            batch::run(flavor, DOWN_AFTER, runs, trial, |reports| {
                for (report, &row) in reports
                    .iter()
                    .flat_map(|it| rows.iter().map(move |row| (it, row)))
                {
                    sheet.add(LOST[row], report.lost);
                    sheet.add(WINDOW[row], Sample::millis(report.loss_window));
                }
            });
        }
    }
}

fn crash(group: &Group, opts_in: bool) -> WriteReport {
    if opts_in {
        group.tell_sentinels(&format!("SENTINEL SET {MASTER_NAME} crash-down-after 20"));
    }
    let writer = group.writer();
    writer.finish(&group.crash_master())
}

/// The master and one Sentinel are cut off from the rest. The writer stays with the master while that takes writes.
fn split(group: &Group, opts_in: bool) -> WriteReport {
    if opts_in {
        group.tell_sentinels(&format!("SENTINEL SET {MASTER_NAME} fence-after 500"));
    }
    let (old, writer) = (&group.servers[0], group.writer());
    let others: Vec<_> = group.servers[1..]
        .iter()
        .chain(&group.sentinels[1..])
        .collect();
    let partition = Partition::between(&[old, &group.sentinels[0]], &others);
    thread::sleep(PARTITION_TIME);
    partition.heal();
    let new = group.wait_for_new_master(old);
    old.wait_until_follows(&new);
    writer.finish(&new)
}
