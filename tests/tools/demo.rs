//! `make demo`: kills a master under three Sentinels and shows what they do about it.

#[path = "../support/mod.rs"]
pub mod support;

use std::time::Instant;

use support::{Events, Group, Node};

const DOWN_AFTER_MS: u64 = 30_000;
const CRASH_DOWN_AFTER_MS: u64 = 50;

fn main() {
    println!("\nStarting a master, two replicas and three Sentinels on loopback...\n");
    let group = Group::plan()
        .down_after(DOWN_AFTER_MS)
        .option("crash-down-after", CRASH_DOWN_AFTER_MS)
        .start();
    let master = &group.servers[0];
    println!("  master      {}", master.addr());
    for replica in &group.servers[1..] {
        println!("  replica     {}", replica.addr());
    }
    for (index, sentinel) in group.sentinels.iter().enumerate() {
        println!("  sentinel {}  {}", index + 1, sentinel.addr());
    }
    let subscribers: Vec<_> = group.sentinels.iter().map(Node::events).collect();
    master.ok("SET greeting hello");
    for replica in &group.servers[1..] {
        master.wait_until_copied_to(replica);
    }

    println!(
        "\nKilling the master. down-after-milliseconds is at its default of {DOWN_AFTER_MS}, which stock would wait out."
    );
    println!("crash-down-after is {CRASH_DOWN_AFTER_MS}, so a proven crash need not be.\n");
    let killed = Instant::now();
    master.kill();
    let announcements = subscribers
        .iter()
        .map(|events| events.wait_for("+switch-master").at);
    let announced = announcements.max().unwrap_or(killed);
    let promoted = group.wait_for_new_master(master);
    group.wait_until_led_by(&promoted);
    print_timeline(&subscribers, killed);

    println!(
        "\nThe new master is {}. All three Sentinels had announced it {} ms after the kill.",
        promoted.addr(),
        (announced - killed).as_millis()
    );
    println!("GET greeting there: {}", promoted.ok("GET greeting").text());
    drop(group);
    println!("Everything is stopped and removed.");
}

fn print_timeline(subscribers: &[Events], start: Instant) {
    let mut timeline = Vec::new();
    for (index, events) in subscribers.iter().enumerate() {
        timeline.extend(events.all().into_iter().map(|event| (index + 1, event)));
    }
    timeline.sort_by_key(|(_, event)| event.at);
    println!("  {:>7}  sentinel  event", "ms");
    for (sentinel, event) in timeline {
        let elapsed = (event.at - start).as_secs_f64() * 1e3;
        println!(
            "  {elapsed:7.1}  {sentinel:^8}  {} {}",
            event.name,
            brief(&event.payload)
        );
    }
}

/// `slave NAME IP PORT @ MASTER...` says the same thing three times.
fn brief(payload: &str) -> String {
    match payload.split(' ').collect::<Vec<_>>()[..] {
        [_, _, ip, port, "@", ..] => format!("{ip}:{port}"),
        _ => payload.to_owned(),
    }
}
