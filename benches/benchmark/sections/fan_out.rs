//! How long one event takes to reach many subscribers.

use std::io;
use std::time::Instant;

use super::USUAL_RUNS;
use super::watched::{Watchers, master_name};
use crate::load::ClientPool;
use crate::machine::processor_time;
use crate::options::Options;
use crate::results::{Results, Sample, Sheet};
use crate::stand_in::StandIns;
use crate::support::{Fleet, Node, encode};

const TOPIC: &str = "One event to 1,000 subscribers";
const TO_LAST: &str = "From the command to the last, ms";
const FIRST_TO_LAST: &str = "From the first to the last, ms";
const COST: &str = "Processor time, ms";

pub const SUBSCRIBERS: usize = 1_000;
const EVENTS_PER_RUN: usize = 10;

pub fn run(options: &Options, results: &mut Results) {
    for flavor in options.flavors() {
        let fleet = Fleet::new();
        let servers = StandIns::start(&fleet, 1);
        let sentinel = Watchers::single(&fleet, flavor, &servers.pairs);
        let mut sheet = results.sheet(TOPIC, flavor);
        let events = options.runs(USUAL_RUNS) * EVENTS_PER_RUN;
        measure(&sentinel, events, &mut sheet).expect("every subscriber hears every event");
        sheet.show(TO_LAST);
        servers.assert_faithful();
    }
}

fn measure(sentinel: &Node, events: usize, sheet: &mut Sheet) -> io::Result<()> {
    let subscription = encode(&["SUBSCRIBE", "+set"]);
    let mut subscribers = ClientPool::connect(sentinel.addr(), SUBSCRIBERS, &subscription)?;
    let (mut operator, name) = (sentinel.client(), master_name(0));
    for event in 1..=events {
        let (before, sent) = (processor_time(sentinel), Instant::now());
        operator.send(&format!("SENTINEL SET {name} parallel-syncs {event}"))?;
        let arrivals = subscribers.hear_message()?;
        assert_eq!(operator.read()?, "OK");

        let (first, last) = (arrivals[0], arrivals[SUBSCRIBERS - 1]);
        sheet.add(TO_LAST, Sample::millis(last - sent));
        sheet.add(FIRST_TO_LAST, Sample::millis(last - first));
        sheet.add(COST, Sample::millis(processor_time(sentinel) - before));
    }
    Ok(())
}
