//! A Sentinel under a memory cap, among clients that misbehave; and one that fails over without end.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::footprint::Footprint;
use super::{crowd, setting};
use crate::support::*;

/// The subscribers and hoarders would need nearly twice this if each could keep what its own limit allows.
const MEMORY_CAP_MIB: u64 = 768;
const DEAF_SUBSCRIBERS: usize = 24;
const DEAF_ASKERS: usize = 8;
const HOARDERS: usize = 150;
/// Beside the idle clients.
const OTHER_CLIENTS: usize = 300;
/// The buffers that are kept for the next client, and pages that the allocator cannot give back.
const KEPT_AFTER_LOAD_KIB: u64 = 6 * 1024;

#[test]
fn a_crowd_neither_stops_a_failover_nor_keeps_memory() {
    let idle_clients = setting("LOAD_CLIENTS", 500) as usize;
    allow_open_files(idle_clients + 2 * OTHER_CLIENTS);
    // Being the only Sentinel, it has to lead.
    let plan = Group::plan().sentinels(&[Flavor::Ours]);
    let group = plan
        .sentinel_line(format!("maxclients {}", idle_clients + OTHER_CLIENTS))
        .start();
    let sentinel = &group.sentinels[0];
    run(Command::new("prlimit").args([
        format!("--pid={}", sentinel.pid()),
        format!("--data={}", MEMORY_CAP_MIB << 20),
    ]));
    let before = Footprint::of(sentinel);

    let idle: Vec<_> = (0..idle_clients).map(|_| crowd::idle(sentinel)).collect();
    let with_idle = Footprint::of(sentinel);
    assert_turns_away_the_rest(sentinel);
    let askers: Vec<_> = (0..DEAF_ASKERS)
        .map(|_| crowd::deaf_asker(sentinel))
        .collect();
    let hoarders: Vec<_> = (0..HOARDERS).map(|_| crowd::hoarder(sentinel)).collect();
    let mut subscribers: Vec<_> = (0..DEAF_SUBSCRIBERS)
        .map(|_| crowd::deaf_subscriber(sentinel))
        .collect();
    wait_until("the subscribers are closed", || {
        crowd::make_noise(sentinel);
        sentinel.ok("CLIENT LIST TYPE pubsub").text().is_empty()
    });
    subscribers.fill_with(|| crowd::deaf_subscriber(sentinel));
    let refused = fail_over_among_excesses(&group);

    assert_eq!(sentinel.logged("+tilt"), 0);
    for mut client in idle {
        assert_eq!(client.call("PING"), "PONG");
    }
    drop((askers, hoarders, subscribers));
    let after = before.wait_for_return(sentinel, KEPT_AFTER_LOAD_KIB);
    println!(
        "before: {before}\nwith {idle_clients} idle clients: {with_idle}\npeak: {} KiB of a cap of {MEMORY_CAP_MIB} MiB, \
         {refused} requests refused during the failover, no TILT\nafter: {after}",
        after.peak_kib
    );
}

fn allow_open_files(count: usize) {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    assert!(
        hard >= count as u64,
        "this needs an open-file limit of {count}: raise `ulimit -Hn`"
    );
    setrlimit(Resource::RLIMIT_NOFILE, hard, hard).unwrap();
}

fn assert_turns_away_the_rest(sentinel: &Node) {
    let mut watcher = sentinel.client();
    let mut connected =
        || Record::from_info(&watcher.call("INFO clients").text()).number("connected_clients");
    let before = connected();
    let mut extra: Vec<_> = (0..OTHER_CLIENTS).map(|_| sentinel.client()).collect();
    assert_eq!(
        extra.pop().unwrap().read().unwrap().error(),
        "ERR max number of clients reached"
    );
    drop(extra);
    wait_until("the extra clients are gone", || connected() <= before);
}

/// Gives the number of requests that were refused meanwhile.
fn fail_over_among_excesses(group: &Group) -> usize {
    let (sentinel, excesses, done) = (
        &group.sentinels[0],
        crowd::excesses(),
        AtomicBool::new(false),
    );
    thread::scope(|scope| {
        let nuisance = scope.spawn(|| {
            let (start, mut refused) = (std::time::Instant::now(), 0);
            while !done.load(Ordering::Relaxed) && start.elapsed() < PATIENCE {
                excesses
                    .iter()
                    .for_each(|excess| crowd::assert_refused(sentinel, excess));
                crowd::make_noise(sentinel);
                refused += excesses.len();
            }
            refused
        });
        group.crash_master();
        assert!(
            !nuisance.is_finished(),
            "the load ended before the failover"
        );
        done.store(true, Ordering::Relaxed);
        nuisance.join().unwrap()
    })
}

/// Memory rightly grows until the history of failovers is full.
const WARM_UP_FAILOVERS: u64 = 800;
const FAILOVERS_PER_CRASH: u64 = 10;
const KEPT_AFTER_FAILOVERS_KIB: u64 = 256;

#[test]
fn failovers_in_a_row_leak_neither_memory_nor_descriptors() {
    let count = setting("LOAD_FAILOVERS", 10);
    let mut group = Group::plan().down_after(1000).start_servers();
    let script = group.fleet.script("reconfigure", "exit 0");
    let mut lines = group.sentinel_lines();
    lines.push(format!(
        "sentinel client-reconfig-script {MASTER_NAME} {}",
        script.display()
    ));
    group.sentinels = (0..3)
        .map(|_| group.fleet.sentinel(Flavor::Ours, &lines))
        .collect();
    group.wait_until_settled();

    (0..count.min(WARM_UP_FAILOVERS)).for_each(|number| fail_over(&group, number));
    group.wait_until_settled();
    let before: Vec<_> = group.sentinels.iter().map(Footprint::of).collect();
    for number in 1..=count {
        fail_over(&group, number);
        if number % 100 == 0 {
            println!(
                "after {number} failovers: {}",
                Footprint::of(&group.sentinels[0])
            );
        }
    }
    group.wait_until_settled();
    for (sentinel, before) in group.sentinels.iter().zip(before) {
        let after = before.wait_for_return(sentinel, KEPT_AFTER_FAILOVERS_KIB);
        println!("{sentinel:?}: {before} before {count} failovers, {after} after");
    }
}

/// A crash now and then, and otherwise a planned failover that each Sentinel leads in turn.
fn fail_over(group: &Group, number: u64) {
    let old = wait_for("the Sentinels agree on a master", || group.agreed_master());
    if number.is_multiple_of(FAILOVERS_PER_CRASH) {
        old.kill();
        group.wait_for_new_master(&old);
        old.start();
    } else {
        let leader = &group.sentinels[number as usize % group.sentinels.len()];
        // On a busy machine a replica can seem down for a moment, which rightly ends an attempt.
        wait_until("a planned failover completes", || {
            let is_replaced = || group.agreed_master().filter(|new| *new != old);
            let has_started = leader.names(MASTER_NAME, &old)
                && leader.call("SENTINEL FAILOVER mymaster") == "OK";
            poll(
                if has_started { seconds(5) } else { seconds(0) },
                is_replaced,
            )
            .is_some()
        });
    }
    wait_until("the servers follow one master", || {
        group.agreed_master().is_some_and(|master| {
            group
                .servers
                .iter()
                .all(|server| *server == master || server.follows(&master))
        })
    });
}
