//! Rounds of random faults under clients that `WAIT`, with `min-replicas-to-failover` and then with stock Sentinels.

use std::thread::sleep;
use std::time::Instant;

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::setting;
use crate::confirmed_steps::start_guarded;
use crate::support::*;

fn plan() -> Plan {
    Group::plan()
        .down_after(500)
        .option("failover-timeout", 4000)
}

#[test]
fn no_confirmed_write_is_lost() {
    isolated(|| assert_eq!(lost_in_a_storm("ours", &start_guarded(plan())), 0));
}

/// The same faults, to show what they cost without the option.
#[test]
#[ignore = "only `make chaos` has the time for stock's failovers"]
fn stock_beside_it() {
    isolated(|| {
        let plan = plan().server_line("repl-diskless-sync-delay 0");
        lost_in_a_storm("stock", &plan.sentinels(&[Flavor::Redis; 3]).start());
    });
}

fn lost_in_a_storm(name: &str, group: &Group) -> usize {
    let (seed, span) = (
        setting("CHAOS_SEED", 1),
        seconds(setting("CHAOS_SECONDS", 0)),
    );
    let mut random = StdRng::seed_from_u64(seed);
    let clients = Confirmers::start(&group.servers);
    let (start, mut rounds, mut lost) = (Instant::now(), 0, 0);
    while rounds < 2 || start.elapsed() < span {
        round(group, &mut random);
        group.wait_for_rest();
        clients.wait_for_progress();
        lost = wait_for("the losses are counted on a master that stays", || {
            let master = group.wait_for_rest();
            Some(clients.lost_on(&master)).filter(|_| group.wait_for_rest() == master)
        });
        rounds += 1;
    }
    println!(
        "seed {seed}, {name}: {rounds} rounds, {} writes confirmed, {lost} lost",
        clients.confirmed()
    );
    lost
}

/// At most one server loses its memory, as the promise asks.
fn round(group: &Group, random: &mut StdRng) {
    let mut nodes: Vec<_> = group.servers.iter().chain(&group.sentinels).collect();
    let (mut partitions, mut frozen, mut killed) = (Vec::new(), None, Vec::new());
    let mut faults = ["halves", "pairs", "stall", "crash", "sentinel", "planned"];
    faults.shuffle(random);
    for fault in &faults[..random.random_range(1..=3)] {
        nodes.shuffle(random);
        let is_well = |node: &&&Node| node.is_running() && frozen != Some(**node);
        let mut well = nodes.iter().filter(is_well).copied();
        match *fault {
            "halves" => {
                let (side, rest) = nodes.split_at(random.random_range(1..=3));
                partitions.push(Partition::between(side, rest));
            }
            "pairs" => partitions.extend(
                nodes
                    .chunks(2)
                    .map(|it| Partition::between(&it[..1], &it[1..])),
            ),
            "stall" => frozen = well.next().inspect(|node| node.freeze()),
            "crash" => killed.extend(
                well.find(|it| group.servers.contains(it))
                    .inspect(|it| it.kill()),
            ),
            "sentinel" => killed.extend(
                well.find(|it| group.sentinels.contains(it))
                    .inspect(|it| it.kill()),
            ),
            _ => {
                _ = well
                    .find(|it| group.sentinels.contains(it))
                    .map(|it| it.try_call("SENTINEL FAILOVER mymaster"))
            }
        }
        sleep(millis(random.random_range(0..600)));
    }
    sleep(millis(*[100, 600, 2000].choose(random).unwrap()));
    partitions.clear();
    frozen.iter().for_each(|node| node.thaw());
    for node in killed {
        if group.servers.contains(node) {
            node.wipe();
        }
        node.start();
    }
}
