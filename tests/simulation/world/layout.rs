//! What a run starts with: how many of each node, and their settings.

use std::fmt;
use std::num::NonZeroU32;
use std::time::Duration;

use redis_sentinel_rs::config::MasterOptions;
use redis_sentinel_rs::sentinel::Periods;

use super::dice::Dice;
use super::server::Settings;
use super::{millis, seconds};

#[derive(Clone, Debug)]
pub struct Layout {
    pub sentinels: usize,
    /// How many of the Sentinels, counted from the last, keep to stock's rules.
    pub stock: usize,
    /// The servers of each master. The first one starts as the master.
    pub groups: Vec<Vec<Settings>>,
    pub options: MasterOptions,
    pub periods: Periods,
    pub latency: Duration,
    pub jitter: Duration,
    pub save_time: Duration,
    pub host_names: bool,
    /// Whether the config files already list the replicas and the peers.
    pub introduced: bool,
}

impl Default for Layout {
    /// Three of ours, a master and two replicas, on a quiet network, with the periods that a deployment has.
    fn default() -> Self {
        Self {
            sentinels: 3,
            stock: 0,
            groups: vec![vec![Settings::default(); 3]],
            options: MasterOptions {
                down_after: seconds(1),
                failover_timeout: seconds(20),
                ..MasterOptions::new(2)
            },
            periods: Periods::default(),
            latency: Duration::from_micros(100),
            jitter: Duration::from_micros(20),
            save_time: millis(1),
            host_names: false,
            introduced: true,
        }
    }
}

impl Layout {
    pub fn random(dice: &mut Dice) -> Self {
        let sentinels = dice.pick(&[3, 3, 3, 3, 3, 3, 3, 4, 4, 5, 5, 5, 6, 7]);
        let groups = if sentinels > 5 {
            dice.pick(&[1, 1, 1, 2])
        } else {
            dice.pick(&[1, 1, 1, 1, 2, 2, 3])
        };
        let majority = sentinels / 2 + 1;
        let options = MasterOptions {
            down_after: millis(dice.pick(&[500, 1000, 1000, 1500])),
            failover_timeout: seconds(dice.pick(&[2, 3, 5])),
            parallel_syncs: dice.pick(&[1, 1, 2, 5]),
            crash_down_after: dice
                .percent(33)
                .then(|| millis(dice.pick(&[1, 50, 50, 300]))),
            fence_after: dice
                .percent(33)
                .then(|| millis(dice.pick(&[500, 1000, 2000]))),
            ..MasterOptions::new(dice.pick(&[1, 2, majority, majority, majority + 1]) as u32)
        };
        Self {
            sentinels,
            stock: if dice.percent(20) {
                dice.number(1..=sentinels - 1)
            } else {
                0
            },
            groups: (0..groups).map(|_| random_servers(dice)).collect(),
            options,
            periods: if dice.percent(2) {
                Periods::default()
            } else {
                short_periods()
            },
            latency: Duration::from_micros(dice.pick(&[50, 100, 500, 2_000, 15_000])),
            jitter: Duration::from_micros(dice.pick(&[20, 200, 2_000, 10_000])),
            save_time: millis(dice.pick(&[1, 1, 5, 30])),
            host_names: dice.percent(15),
            introduced: dice.percent(90),
        }
    }

    /// Round trips of up to 200 ms.
    pub fn spread_out(&mut self, dice: &mut Dice) {
        self.latency = millis(dice.pick(&[20, 40, 70, 100]));
        self.jitter = Duration::from_micros(dice.pick(&[20, 2_000]));
        self.options.down_after = self.options.down_after.max(self.latency * 10);
    }

    /// Turns `min-replicas-to-failover` on, for that many replicas and clients that wait for `count` of them.
    pub fn wait_for(&mut self, count: usize, replicas: usize) {
        self.options.min_replicas_to_failover = NonZeroU32::new((replicas - count + 1) as u32);
        for servers in &mut self.groups {
            servers.resize(replicas + 1, servers[0].clone());
            servers
                .iter_mut()
                .for_each(|server| server.waits_for = Some(count));
        }
    }

    pub fn has_appointments(&self) -> bool {
        self.options.min_replicas_to_failover.is_some()
    }

    pub fn majority(&self) -> usize {
        self.sentinels / 2 + 1
    }

    pub fn servers_mut(&mut self) -> impl Iterator<Item = &mut Settings> {
        self.groups.iter_mut().flatten()
    }

    /// The longest that a request, a save at the other end and the reply can take while nothing is wrong.
    pub fn round_trip(&self) -> Duration {
        (self.latency + self.jitter) * 2 + self.save_time * 3
    }
}

/// Only the long waits are cut, so that a run of a few seconds meets them all.
fn short_periods() -> Periods {
    Periods {
        info: seconds(2),
        hello: seconds(1),
        tilt: seconds(3),
        repoint_timeout: seconds(2),
        min_link_age: seconds(3),
        election_timeout: seconds(2),
        ..Periods::default()
    }
}

fn random_servers(dice: &mut Dice) -> Vec<Settings> {
    let shared = Settings {
        sync_delay: seconds(dice.pick(&[0, 0, 2, 5])),
        transfer_time: millis(dice.pick(&[0, 0, 0, 300, 2000])),
        load_time: millis(dice.pick(&[0, 0, 20, 700])),
        backlog_entries: dice.pick(&[5, 1000, 1000]),
        backlog_ttl: seconds(dice.pick(&[2, 3600, 3600, 3600])),
        append_only: dice.percent(20),
        before_redis_7: dice.percent(20),
        flushes_before_load: dice.percent(15),
        ..Settings::default()
    };
    let mut servers = vec![shared; dice.pick(&[2, 3, 3, 3, 4])];
    for server in &mut servers {
        server.priority = dice.pick(&[100, 100, 100, 10]);
    }
    if let [_, _, .., last] = &mut servers[..]
        && dice.percent(15)
    {
        last.priority = 0;
    }
    servers
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            sentinels,
            stock,
            latency,
            jitter,
            save_time,
            host_names,
            introduced,
            ..
        } = self;
        let MasterOptions {
            quorum,
            down_after,
            failover_timeout,
            parallel_syncs,
            forget_after,
            crash_down_after,
            fence_after,
            min_replicas_to_failover,
            ..
        } = &self.options;
        let (info, hello) = (self.periods.info, self.periods.hello);
        writeln!(
            f,
            "{sentinels} Sentinels, the last {stock} of them stock; host names {host_names}, introduced {introduced}"
        )?;
        writeln!(
            f,
            "quorum {quorum}, down after {down_after:?}, timeout {failover_timeout:?}, {parallel_syncs} syncs, forget after {forget_after:?}"
        )?;
        writeln!(
            f,
            "crash down after {crash_down_after:?}, fence after {fence_after:?}, {min_replicas_to_failover:?} servers to fail over"
        )?;
        write!(
            f,
            "INFO every {info:?}, hello every {hello:?}, latency {latency:?} + {jitter:?}, saves take {save_time:?}"
        )?;
        for (letter, servers) in ('a'..).zip(&self.groups) {
            let priorities: Vec<_> = servers.iter().map(|server| server.priority).collect();
            write!(
                f,
                "\n{letter}: priorities {priorities:?}, the first with {:?}",
                servers[0]
            )?;
        }
        Ok(())
    }
}
