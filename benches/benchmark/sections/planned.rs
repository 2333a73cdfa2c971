//! What `SENTINEL FAILOVER` costs an application that is writing.

use std::time::Duration;

use super::{USUAL_RUNS, batch};
use crate::options::Options;
use crate::results::{Results, Sample};
use crate::support::{Group, MASTER_NAME, WriteReport, seconds};

const TOPIC: &str = "Planned failover under writes";
const LOST: &str = "Acknowledged writes lost";
const GAP: &str = "Longest gap between surviving writes, ms";

const DOWN_AFTER: Duration = seconds(5);

pub fn run(options: &Options, results: &mut Results) {
    for flavor in options.flavors() {
        let mut sheet = results.sheet(TOPIC, flavor);
        let (runs, trial) = (options.runs(USUAL_RUNS), |group: &Group, _| swap(group));
        batch::run(flavor, DOWN_AFTER, runs, trial, |reports| {
            for report in reports {
                sheet.add(LOST, report.lost);
                sheet.add(GAP, Sample::millis(report.longest_gap));
            }
            sheet.show(LOST);
            sheet.show(GAP);
        });
    }
}

fn swap(group: &Group) -> WriteReport {
    let (old, writer) = (&group.servers[0], group.writer());
    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {MASTER_NAME}"));
    let new = group.wait_for_new_master(old);
    old.wait_until_follows(&new);
    writer.finish(&new)
}
