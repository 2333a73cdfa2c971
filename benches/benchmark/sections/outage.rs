//! How long a master that crashed or hangs stays unreplaced.

use std::thread;
use std::time::{Duration, Instant};

use super::batch::{self, time_when};
use crate::options::Options;
use crate::results::{Results, Sample};
use crate::support::{Client, Group, MASTER_NAME, Node, millis, seconds};
use crate::switches::Switches;

const NAMED: &str = "All name the new master, ms past down-after";
const ANNOUNCED: &str = "All have announced it, ms past down-after";

const FAILOVERS: usize = 30;
const DOWN_AFTER: Duration = seconds(1);
/// Look-ups begin this long before down-after has passed.
const HEAD_START: Duration = millis(20);

pub fn run(topic: &str, fault: fn(&Node), options: &Options, results: &mut Results) {
    for flavor in options.flavors() {
        let mut sheet = results.sheet(topic, flavor);
        let trial = |group: &Group, _| fail_master(group, fault, options.patience());
        batch::run(flavor, DOWN_AFTER, options.runs(FAILOVERS), trial, |done| {
            for (named, announced) in done {
                sheet.add(NAMED, named);
                sheet.add(ANNOUNCED, announced);
            }
            sheet.show(NAMED);
        });
    }
}

fn fail_master(group: &Group, fault: fn(&Node), patience: Duration) -> (Sample, Sample) {
    let old = &group.servers[0];
    let lookup = format!("SENTINEL GET-MASTER-ADDR-BY-NAME {MASTER_NAME}");
    let switches = Switches::subscribe(&group.sentinels);
    let mut behind: Vec<Client> = group.sentinels.iter().map(Node::client).collect();
    let old_address = behind[0].call(&lookup);

    let due = Instant::now() + DOWN_AFTER;
    fault(old);
    thread::sleep((due - HEAD_START).saturating_duration_since(Instant::now()));
    let named = time_when(due + patience, || {
        // Only the last to know matters, so one Sentinel is asked at a time.
        while behind
            .pop_if(|sentinel| sentinel.call(&lookup) != old_address)
            .is_some()
        {}
        behind.is_empty()
    });
    let announced = switches.wait(1, due + patience).into_values().next();

    if named.is_some() {
        group.wait_for_new_master(old).ok("SET written-after 1");
    }
    (
        Sample::waited(due, named, patience),
        Sample::waited(due, announced, patience),
    )
}
