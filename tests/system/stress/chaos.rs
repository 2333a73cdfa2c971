//! Rounds of random kills, stalls and partitions, each followed by a heal.
//!
//! The seed fixes the faults and the pauses between them. The processes keep their own timing.

use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::setting;
use crate::support::*;

const SENTINELS: [Flavor; 5] = [
    Flavor::Ours,
    Flavor::Redis,
    Flavor::Ours,
    Flavor::Valkey,
    Flavor::Ours,
];
const WRITERS: usize = 2;
const HEAL_LIMIT: Duration = seconds(90);
/// Agreement that does not last this long is not the end of the round.
const CALM: Duration = seconds(2);
/// With stock's usual 30 s, most rounds would find too few Sentinels able to act.
const SHORTER_TILT: &str = "SENTINEL DEBUG tilt-period 4000";

#[test]
fn after_each_heal_there_is_one_master_and_everyone_names_it() {
    isolated(|| {
        let (seed, span) = (
            setting("CHAOS_SEED", 1),
            seconds(setting("CHAOS_SECONDS", 0)),
        );
        let mut chaos = Chaos::start(seed);
        let (start, mut rounds) = (Instant::now(), Vec::new());
        while rounds.is_empty() || start.elapsed() < span {
            println!("round {}", rounds.len() + 1);
            rounds.push(chaos.round());
        }
        let sum = |part: fn(&Round) -> usize| rounds.iter().map(part).sum::<usize>();
        println!(
            "seed {seed}, fence-after {}: {} rounds, {} faults, {} changes of master, slowest heal {:.1?}, \
             {} writes acknowledged, {} lost",
            setting("CHAOS_FENCE_AFTER", 0),
            rounds.len(),
            sum(|round| round.faults),
            sum(|round| round.master_changed.into()),
            rounds.iter().map(|round| round.healed_in).max().unwrap(),
            sum(|round| round.acknowledged),
            sum(|round| round.lost),
        );
        assert!(
            sum(|round| round.acknowledged) > sum(|round| round.lost),
            "no write survived"
        );
    });
}

struct Round {
    faults: usize,
    master_changed: bool,
    healed_in: Duration,
    acknowledged: usize,
    lost: usize,
}

struct Chaos {
    random: StdRng,
    /// As of the last heal.
    master: Node,
    config_epoch: i64,
    killed: Vec<Node>,
    frozen: Vec<Node>,
    partitions: Vec<Partition>,
    group: Group,
}

impl Chaos {
    fn start(seed: u64) -> Self {
        let servers = Flavor::STOCK[seed as usize % 2];
        println!("seed {seed}, {servers:?} servers");
        let plan = Group::plan()
            .servers(servers)
            .server_line("appendonly yes")
            .server_line("appendfsync no");
        let group = plan
            .sentinels(&SENTINELS)
            .down_after(500)
            .option("failover-timeout", 4000)
            .start();
        group.tell_sentinels(SHORTER_TILT);
        let fence_after = setting("CHAOS_FENCE_AFTER", 0);
        for ours in group.sentinels.iter().filter(|it| !it.flavor().is_stock()) {
            ours.ok(&format!(
                "SENTINEL SET {MASTER_NAME} fence-after {fence_after}"
            ));
        }
        Self {
            random: StdRng::seed_from_u64(seed),
            master: group.servers[0].clone(),
            config_epoch: 0,
            killed: Vec::new(),
            frozen: Vec::new(),
            partitions: Vec::new(),
            group,
        }
    }

    fn round(&mut self) -> Round {
        let writers: Vec<_> = (0..WRITERS).map(|_| self.group.writer()).collect();
        let faults = self.random.random_range(1..=5);
        for _ in 0..faults {
            self.strike();
            // Often just past down-after, so that the next fault lands inside a failover.
            let pauses = [0..500, 500..650, 650..3000];
            let pause = pauses.choose(&mut self.random).unwrap().clone();
            sleep(millis(self.random.random_range(pause)));
        }
        self.heal();
        let (master, config_epoch, healed_in) = self.wait_for_calm();
        assert!(
            config_epoch >= self.config_epoch,
            "the config epoch went down"
        );
        let master_changed = master != self.master;
        assert!(
            !master_changed || config_epoch > self.config_epoch,
            "a new master in an old epoch"
        );

        let reports: Vec<_> = writers
            .into_iter()
            .map(|writer| writer.finish(&master))
            .collect();
        let acknowledged = reports.iter().map(|report| report.acknowledged).sum();
        let lost = reports.iter().map(|report| report.lost).sum();
        println!(
            "  healed in {healed_in:.1?}: {master:?} in epoch {config_epoch}, \
             {acknowledged} writes acknowledged, {lost} lost"
        );
        master.ok("FLUSHALL");
        (self.master, self.config_epoch) = (master, config_epoch);
        Round {
            faults,
            master_changed,
            healed_in,
            acknowledged,
            lost,
        }
    }

    fn strike(&mut self) {
        let mut nodes = [self.group.servers.as_slice(), &self.group.sentinels].concat();
        nodes.shuffle(&mut self.random);
        if self.random.random_bool(0.4) {
            nodes.sort_by_key(|node| *node != self.master);
        }
        let (kind, cut) = (
            self.random.random_range(0..7),
            self.random.random_range(1..=4),
        );
        let nodes: Vec<_> = nodes.iter().collect();
        let (victim, (side, rest)) = (nodes[0], nodes.split_at(cut));
        match kind {
            0..=2 if self.killed.contains(victim) || self.frozen.contains(victim) => {
                println!("  bring back {victim:?}");
                self.revive(victim);
            }
            0 => {
                println!("  kill {victim:?}");
                self.kill(victim);
            }
            1 => {
                println!("  kill and start {victim:?}");
                self.kill(victim);
                self.revive(victim);
            }
            2 => {
                println!("  stall {victim:?}");
                victim.freeze();
                self.frozen.push(victim.clone());
            }
            3 => {
                println!("  drop what is sent by {side:?}");
                self.partitions.push(Partition::one_way(side, rest));
            }
            6 => {
                let host = [&self.master, &self.group.sentinels[0]];
                let others: Vec<_> = nodes
                    .iter()
                    .copied()
                    .filter(|it| !host.contains(it))
                    .collect();
                println!("  cut off the master's host, {host:?}");
                self.partitions.push(Partition::between(&host, &others));
            }
            _ => {
                println!("  cut off {side:?}");
                self.partitions.push(Partition::between(side, rest));
            }
        }
    }

    fn kill(&mut self, node: &Node) {
        assert!(node.is_running(), "{node:?} ended by itself");
        node.kill();
        self.killed.push(node.clone());
    }

    fn revive(&mut self, node: &Node) {
        if self.frozen.contains(node) {
            node.thaw();
        } else {
            node.start();
            if self.group.sentinels.contains(node) {
                node.ok(SHORTER_TILT);
            }
        }
        self.frozen.retain(|other| other != node);
        self.killed.retain(|other| other != node);
    }

    fn heal(&mut self) {
        self.partitions.clear();
        for node in [self.frozen.as_slice(), &self.killed].concat() {
            self.revive(&node);
        }
    }

    /// The master, its config epoch, and how long it took until they were settled for good.
    fn wait_for_calm(&self) -> (Node, i64, Duration) {
        let start = Instant::now();
        let (mut last, mut since) = (self.agreement(), start);
        let calm = poll(HEAL_LIMIT, || {
            let state = self.agreement();
            if state != last {
                (last, since) = (state, Instant::now());
            }
            last.clone().ok().filter(|_| since.elapsed() >= CALM)
        });
        let (master, epoch) =
            calm.unwrap_or_else(|| panic!("no calm within {HEAL_LIMIT:?}: {last:?}"));
        (master, epoch, since - start)
    }

    /// The one master and its config epoch, or what stands in the way.
    fn agreement(&self) -> Result<(Node, i64), String> {
        let Group {
            servers, sentinels, ..
        } = &self.group;
        let masters: Vec<_> = servers.iter().filter(|server| server.is_master()).collect();
        let [master] = masters[..] else {
            return Err(format!("the masters are {masters:?}"));
        };
        if let Some(stray) = servers
            .iter()
            .find(|&server| server != master && !server.follows(master))
        {
            return Err(format!("{stray:?} does not follow {master:?}"));
        }
        let epoch = sentinels[0].master(MASTER_NAME).number("config-epoch");
        for sentinel in sentinels {
            let record = sentinel.master(MASTER_NAME);
            let is_content = &record["flags"] == "master" && record.number("config-epoch") == epoch;
            if !is_content || !sentinel.names(MASTER_NAME, master) {
                return Err(format!(
                    "{master:?} is master in epoch {epoch}, but {sentinel:?} says {record:?}"
                ));
            }
        }
        Ok((master.clone(), epoch))
    }
}
