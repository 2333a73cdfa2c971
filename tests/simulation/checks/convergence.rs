//! Once faults stop, all Sentinels name one master and every reachable server follows it, in bounded time.

use std::time::Duration;

use super::dead_ends::{beyond_the_promise, dead_ends};
use crate::world::fleet::Fleet;
use crate::world::network::NodeId;
use crate::world::{World, millis, seconds};

const LOOK_EVERY: Duration = millis(100);
/// A state that stock would never leave is watched no longer than this.
const DEAD_END_PATIENCE: Duration = seconds(20);

impl World {
    /// Returns how long it took. Order must then last for a while, since an old order may still be on its way.
    /// Every write that is gone by then needs a cause.
    pub fn converge(&mut self) -> Duration {
        let took = self.await_order();
        self.judge.check_confirmed_writes(&self.fleet);
        self.judge.check_losses(&self.fleet);
        took
    }

    fn await_order(&mut self) -> Duration {
        let (start, limit, must_last) = (
            self.now(),
            time_limit(&self.fleet),
            self.fleet.layout.options.down_after,
        );
        let mut in_order_since = start;
        loop {
            match self.disorder() {
                None if self.now() - in_order_since >= must_last => return in_order_since - start,
                None => {}
                Some(disorder) => {
                    let waited = self.now() - start;
                    let excuses = (waited >= limit.min(DEAD_END_PATIENCE)).then(|| self.excuses());
                    if let Some(excuses) = excuses.flatten() {
                        excuses.into_iter().for_each(|name| self.judge.count(name));
                        return Duration::ZERO;
                    }
                    assert!(
                        waited < limit,
                        "convergence: {limit:?} after the faults stopped, {disorder}"
                    );
                    in_order_since = self.now() + LOOK_EVERY;
                }
            }
            self.run_for(LOOK_EVERY);
        }
    }

    /// The dead ends that account for all disorder, if they do.
    fn excuses(&self) -> Option<Vec<&'static str>> {
        let mut names = Vec::new();
        for group in 0..self.fleet.groups.len() {
            let mut spared = Vec::new();
            let dead_ends = match self.fleet.layout.has_appointments() {
                true => Vec::from_iter(beyond_the_promise(
                    &self.fleet,
                    &self.judge.promises[group],
                    group,
                )),
                false => dead_ends(&self.fleet, &self.judge.paths, group),
            };
            let mut dead_ends = dead_ends.into_iter();
            while disorder(&self.fleet, group, &spared).is_some() {
                let (name, nodes) = dead_ends.next()?;
                names.push(name);
                spared.extend(nodes);
            }
        }
        Some(names)
    }

    /// The first thing that is not as it should be.
    pub fn disorder(&self) -> Option<String> {
        (0..self.fleet.groups.len()).find_map(|group| disorder(&self.fleet, group, &[]))
    }
}

/// Room for TILT and for each slow way of mending something, one after the other. Stock peers can also split the
/// vote several times over, and hold back after each.
fn time_limit(fleet: &Fleet) -> Duration {
    let (periods, options) = (&fleet.layout.periods, &fleet.layout.options);
    let rounds = if fleet.layout.stock > 0 { 20 } else { 4 };
    periods.tilt
        + periods.info * 4
        + periods.hello * 8
        + options.failover_timeout * rounds
        + seconds(15)
}

/// Leaves out the nodes that are `spared`.
fn disorder(fleet: &Fleet, group: usize, spared: &[NodeId]) -> Option<String> {
    let master = fleet.master(group);
    let name = fleet.label(master);
    let sentinels = || {
        fleet
            .sentinels()
            .filter(|sentinel| fleet.is_running(*sentinel) && !spared.contains(sentinel))
    };
    let newest = sentinels()
        .filter_map(|sentinel| fleet.belief(sentinel, group))
        .max_by_key(|belief| belief.epoch);
    for sentinel in sentinels() {
        let label = fleet.label(sentinel);
        if fleet.belief(sentinel, group) != newest {
            return Some(format!("{label} does not name {name} in the newest epoch"));
        }
        if fleet.is_failing_over(sentinel, group) {
            return Some(format!("{label} is failing over from {name}"));
        }
        let record = fleet
            .ours()
            .contains(&sentinel)
            .then(|| fleet.record(sentinel, group))
            .flatten();
        if record
            .map(|record| record.server(fleet.net.now).instance.flags)
            .is_some_and(|flags| flags.s_down || flags.disconnected)
        {
            return Some(format!("{label} flags {name} as down or disconnected"));
        }
    }
    let takes_writes = fleet.is_running(master) && fleet.server(master).takes_writes(fleet.net.now);
    if !takes_writes && !spared.contains(&master) {
        return Some(format!("{name} is named as the master and takes no writes"));
    }
    // A server that an operator has made every Sentinel forget, while it followed nobody they know, is out of reach.
    let is_known =
        |server| sentinels().any(|sentinel| fleet.known_servers(sentinel, group).contains(&server));
    let follows = |node| {
        let server = fleet.server(node);
        fleet.followed_by(node) == Some(master)
            && (server.is_in_sync() || server.settings.wrong_masterauth)
    };
    let astray = fleet.replicas(group).into_iter().find(|&server| {
        fleet.is_running(server)
            && !spared.contains(&server)
            && !follows(server)
            && (is_known(server) || fleet.followed_by(server) == Some(master))
    });
    astray.map(|server| format!("{} is not in sync with {name}", fleet.label(server)))
}
