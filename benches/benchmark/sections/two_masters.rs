//! How long a replaced master goes on as a second master once it can be reached again.

use std::thread;
use std::time::{Duration, Instant};

use super::USUAL_RUNS;
use super::batch::{self, time_when};
use crate::options::Options;
use crate::results::{Results, Sample};
use crate::support::{Client, Group, MASTER_NAME, Node, PATIENCE, Partition, poll, seconds};

const TOPIC: &str = "Time with two masters";
const AFTER_RESTART: &str = "After the old master restarts, ms";
const AFTER_PARTITION: &str = "After a partition heals, ms";

const DOWN_AFTER: Duration = seconds(1);
const DOWNTIME: Duration = seconds(5);
/// Long enough for the kernel to have slowed its own retries down.
const PARTITION_TIME: Duration = seconds(8);

pub fn run(options: &Options, results: &mut Results) {
    let (runs, patience) = (options.runs(USUAL_RUNS), options.patience());
    for flavor in options.flavors() {
        let mut sheet = results.sheet(TOPIC, flavor);
        let trial = |group: &Group, number| {
            if number < runs {
                (AFTER_RESTART, restart(group, patience))
            } else {
                (AFTER_PARTITION, partition(group, patience))
            }
        };
        batch::run(flavor, DOWN_AFTER, 2 * runs, trial, |outcomes| {
            for (figure, outcome) in outcomes {
                match outcome {
                    Some(sample) => sheet.add(figure, sample),
                    None => crate::progress("no failover in one trial, which is left out"),
                }
            }
            sheet.show(AFTER_RESTART);
            sheet.show(AFTER_PARTITION);
        });
    }
}

fn restart(group: &Group, patience: Duration) -> Option<Sample> {
    let old = &group.servers[0];
    old.kill();
    thread::sleep(DOWNTIME);
    await_failover(&group.sentinels, old, patience)?;
    old.spawn(&mut old.command());
    let listening = time_when(Instant::now() + PATIENCE, || {
        Client::connect(old.addr()).is_ok()
    });
    let since = listening.expect("the old master starts");
    Some(time_demotion(old, since, patience))
}

/// The master and one Sentinel are cut off from the rest.
fn partition(group: &Group, patience: Duration) -> Option<Sample> {
    let (old, replicas) = group.servers.split_first()?;
    let (cut_off, majority) = group.sentinels.split_first()?;
    let others: Vec<_> = replicas.iter().chain(majority).collect();
    let partition = Partition::between(&[old, cut_off], &others);
    thread::sleep(PARTITION_TIME);
    await_failover(majority, old, patience)?;
    // The rules vanish at some point during the call, so all of it counts.
    let since = Instant::now();
    partition.heal();
    Some(time_demotion(old, since, patience))
}

fn await_failover(sentinels: &[Node], old: &Node, patience: Duration) -> Option<()> {
    let has_moved = |sentinel: &Node| !sentinel.names(MASTER_NAME, old);
    poll(patience, || sentinels.iter().all(has_moved).then_some(()))
}

fn time_demotion(old: &Node, since: Instant, patience: Duration) -> Sample {
    let mut client = old.client();
    let demoted = time_when(since + patience, || match client.try_call("ROLE") {
        Ok(role) => role.items()[0] == "slave",
        // A change of role closes the connection.
        Err(_) => {
            client = old.client();
            !old.is_master()
        }
    });
    Sample::waited(since, demoted, patience)
}
