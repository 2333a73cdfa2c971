//! Once faults stop, all Sentinels name one master and every reachable server follows it, in bounded time.

use std::time::Duration;

use super::Judge;
use crate::world::fleet::Fleet;
use crate::world::{World, millis, seconds};

const LOOK_EVERY: Duration = millis(100);

impl World {
    /// Returns how long it took. Order must then last for a while, since an old order may still be on its way.
    pub fn converge(&mut self) -> Duration {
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
                Some(_) if self.now() - start < limit => in_order_since = self.now() + LOOK_EVERY,
                Some(_) => return self.give_up(limit),
            }
            self.run_for(LOOK_EVERY);
        }
    }

    fn give_up(&mut self, limit: Duration) -> Duration {
        for group in 0..self.fleet.groups.len() {
            if let Some(disorder) = disorder(&self.fleet, group) {
                let excuse = need_for_an_operator(&self.fleet, &self.judge, group);
                self.judge.count(excuse.unwrap_or_else(|| {
                    panic!("convergence: {limit:?} after the faults stopped, {disorder}")
                }));
            }
        }
        Duration::ZERO
    }

    /// The first thing that is not as it should be.
    pub fn disorder(&self) -> Option<String> {
        (0..self.fleet.groups.len()).find_map(|group| disorder(&self.fleet, group))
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

/// The states in which any automatic choice could wipe data, so that the right thing is to report and wait.
fn need_for_an_operator(fleet: &Fleet, judge: &Judge, group: usize) -> Option<&'static str> {
    let servers = || fleet.groups[group].servers.iter().copied();
    let master = fleet.server(fleet.master(group));
    let flags = |sentinel| {
        Some(
            fleet
                .record(sentinel, group)?
                .server(fleet.net.now)
                .instance
                .flags,
        )
    };
    let is_agreed_down = fleet.ours().filter_map(flags).any(|flags| flags.o_down);
    let holders = || {
        let servers = servers().map(|server| fleet.server(server));
        servers.filter(|server| {
            server
                .keys
                .iter()
                .any(|key| !master.is_master() || !master.keys.contains(key))
        })
    };
    if (is_agreed_down || !master.is_master())
        && holders().count() > 0
        && holders().all(|server| server.settings.priority == 0)
    {
        return Some("ends with data only on a replica of priority 0");
    }
    // RESET on both sides of a partition can leave them with no peer and no server in common. And one that
    // restarts before it has met its peers again cannot tell them, with their new master, from another deployment.
    let names_master = |sentinel| {
        fleet
            .belief(sentinel, group)
            .and_then(|belief| belief.master)
            == Some(fleet.master(group))
    };
    let others = || fleet.sentinels().filter(|&sentinel| names_master(sentinel));
    let is_estranged = |sentinel| {
        let own_master = fleet
            .belief(sentinel, group)
            .and_then(|belief| belief.master);
        let knows_it = |other| {
            own_master.is_some_and(|server| fleet.known_servers(other, group).contains(&server))
        };
        let mut peers = fleet
            .record(sentinel, group)
            .into_iter()
            .flat_map(|record| record.peers(fleet.net.now));
        !peers.any(|peer| {
            fleet
                .net
                .node_named(peer.instance.host)
                .is_some_and(names_master)
        }) && (!others().any(knows_it) || judge.restarted_without(sentinel, group, others()))
    };
    if fleet
        .ours()
        .any(|sentinel| !names_master(sentinel) && is_estranged(sentinel))
    {
        return Some("ends with Sentinels that were made to forget each other");
    }
    // A second master and its replica, of which no Sentinel lists both as they name each other: one was forgotten,
    // or has a new address. From outside, that is just what the servers of another deployment look like.
    let lists = |sentinel, host: &str| {
        let mut replicas = fleet
            .record(sentinel, group)
            .into_iter()
            .flat_map(|record| record.replicas(fleet.net.now));
        replicas.any(|replica| {
            fleet.net.resolve(replica.server.instance.host) == fleet.net.resolve(host)
        })
    };
    let keeps_strange_company = |node| {
        let server = fleet.server(node);
        let upstream = server
            .follows()
            .filter(|_| fleet.followed_by(node) != Some(fleet.master(group)));
        let own_host = if node == fleet.master(group) {
            None
        } else {
            Some(&server.announced_host)
        };
        upstream.is_some_and(|upstream| {
            !fleet.ours().any(|sentinel| {
                lists(sentinel, &upstream.host) && own_host.is_none_or(|host| lists(sentinel, host))
            })
        })
    };
    servers()
        .any(keeps_strange_company)
        .then_some("ends with a server in company that nobody knows")
}

fn disorder(fleet: &Fleet, group: usize) -> Option<String> {
    let master = fleet.master(group);
    let name = fleet.label(master);
    let sentinels = || {
        fleet
            .sentinels()
            .filter(|&sentinel| fleet.is_running(sentinel))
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
    if !fleet.is_running(master) || !fleet.server(master).takes_writes(fleet.net.now) {
        return Some(format!("{name} is named as the master and takes no writes"));
    }
    // A server that an operator has made every Sentinel forget, while it followed nobody they know, is out of reach.
    let is_known =
        |server| sentinels().any(|sentinel| fleet.known_servers(sentinel, group).contains(&server));
    let follows =
        |server| fleet.followed_by(server) == Some(master) && fleet.server(server).is_in_sync();
    let astray = fleet.replicas(group).into_iter().find(|&server| {
        fleet.is_running(server)
            && !follows(server)
            && (is_known(server) || fleet.followed_by(server) == Some(master))
    });
    astray.map(|server| format!("{} is not in sync with {name}", fleet.label(server)))
}
