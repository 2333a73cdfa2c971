//! Holds the stock peer against a real stock Sentinel: both go through the same steps, and must then reach the same
//! state after about as long.

use std::time::{Duration, Instant};

use crate::support::{self, Flavor, Group, MASTER_NAME};
use crate::world::actions::Action;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::network::NodeId;
use crate::world::server::Keeps;
use crate::world::trace::Detail;
use crate::world::{World, millis, seconds};

const FAILOVER_TIMEOUT: Duration = seconds(5);
/// Stock adds up to a second at random, and acts on ticks and periods of a second. The waits compared are ten.
const TOLERANCE: Duration = seconds(4);

/// The server that every Sentinel names, and whom each running server follows. A master follows itself.
#[derive(Debug, PartialEq, Eq)]
struct Picture {
    named: Option<usize>,
    follows: Vec<Option<usize>>,
}

/// Stock Sentinels, a master and two replicas, twice. The last replica has the best priority.
struct Twins {
    model: World,
    modelled: Vec<NodeId>,
    real: Group,
    /// In the model and in fact.
    clocks_started: (redis_sentinel_rs::sentinel::Instant, Instant),
}

impl Twins {
    fn start(sentinels: usize, down_after: Duration) -> Self {
        let mut layout = Layout {
            sentinels,
            stock: sentinels,
            ..Layout::default()
        };
        layout.options.quorum = layout.majority() as u32;
        (layout.options.down_after, layout.options.failover_timeout) =
            (down_after, FAILOVER_TIMEOUT);
        layout.groups[0][2].priority = 10;
        let mut model = World::new(layout, Dice::new(0), Detail::Decisions);
        model.start_servers();
        model.apply(Action::Crash(model.fleet.groups[0].writer));
        model.start_sentinels();
        model.run_for(seconds(3));
        let mut real = Group::plan()
            .sentinels(&vec![Flavor::Redis; sentinels])
            .down_after(down_after.as_millis() as u64)
            .option("failover-timeout", FAILOVER_TIMEOUT.as_millis())
            .start_servers();
        real.servers[2].ok("CONFIG SET replica-priority 10");
        real.start_sentinels();
        Self {
            modelled: model.fleet.groups[0].servers.clone(),
            clocks_started: (model.now(), Instant::now()),
            model,
            real,
        }
    }

    fn crash(&mut self, server: usize) {
        self.model.apply(Action::Crash(self.modelled[server]));
        self.real.servers[server].kill();
    }

    fn start_empty(&mut self, server: usize) {
        self.model
            .apply(Action::Start(self.modelled[server], Keeps::Nothing));
        _ = std::fs::remove_file(self.real.servers[server].dir().join("dump.rdb"));
        self.real.servers[server].start();
    }

    fn start_clocks(&mut self) {
        self.clocks_started = (self.model.now(), Instant::now());
    }

    /// Waits until both show that picture. Returns how long each took by its clock.
    #[track_caller]
    fn reach(&mut self, named: usize, follows: [Option<usize>; 3]) -> [Duration; 2] {
        let expected = Picture {
            named: Some(named),
            follows: follows.to_vec(),
        };
        self.model.run_until(support::PATIENCE, |world| {
            modelled_picture(world) == expected
        });
        assert_eq!(modelled_picture(&self.model), expected);
        support::wait_eq("real Sentinels do as the model does", expected, || {
            real_picture(&self.real)
        });
        [
            self.model.now() - self.clocks_started.0,
            self.clocks_started.1.elapsed(),
        ]
    }
}

fn modelled_picture(world: &World) -> Picture {
    let (fleet, servers) = (&world.fleet, &world.fleet.groups[0].servers);
    let is_named = |&server: &NodeId| {
        let mut beliefs = fleet
            .sentinels()
            .filter_map(|sentinel| fleet.belief(sentinel, 0));
        beliefs.all(|belief| belief.master == Some(server))
    };
    let follows = |&server: &NodeId| {
        let upstream = fleet.followed_by(server).unwrap_or(server);
        let at = servers.iter().position(|&other| other == upstream);
        at.filter(|_| fleet.is_running(server))
    };
    Picture {
        named: servers.iter().position(is_named),
        follows: servers.iter().map(follows).collect(),
    }
}

fn real_picture(group: &Group) -> Picture {
    let (named, servers) = (group.agreed_master(), &group.servers);
    let follows = servers.iter().map(|server| {
        let is_upstream =
            |other| server.points_at(other) || (other == server && server.is_master());
        server
            .is_running()
            .then(|| servers.iter().position(is_upstream))?
    });
    Picture {
        named: servers
            .iter()
            .position(|server| Some(server) == named.as_ref()),
        follows: follows.collect(),
    }
}

#[track_caller]
fn expect_alike(took: [Duration; 2], at_least: Duration) {
    assert!(
        took.iter().all(|&took| took >= at_least) && took[0].abs_diff(took[1]) < TOLERANCE,
        "the model took {:?} and stock {:?}, where both must take {at_least:?}",
        took[0],
        took[1]
    );
}

#[test]
fn three_sentinels_promote_the_replica_with_the_best_priority() {
    let mut twins = Twins::start(3, seconds(1));
    twins.crash(0);
    // Either may split the vote first, so the times can differ by a whole wait.
    twins.reach(2, [None, Some(2), Some(2)]);
}

#[test]
fn a_failover_is_quick_and_the_old_master_is_converted_at_its_second_info() {
    let mut twins = Twins::start(1, seconds(2));
    twins.start_clocks();
    twins.crash(0);
    expect_alike(twins.reach(2, [None, Some(2), Some(2)]), seconds(1));
    twins.real.sentinels[0].wait_for_log("+switch-master");
    twins
        .model
        .run_until(seconds(10), |world| !world.fleet.is_failing_over(0, 0));
    twins.start_clocks();
    twins.start_empty(0);
    expect_alike(twins.reach(2, [Some(2); 3]), seconds(8));
}

#[test]
fn a_replica_that_misses_the_first_attempt_waits_twice_the_failover_timeout() {
    let mut twins = Twins::start(1, seconds(1));
    twins.start_clocks();
    [2, 1, 0].into_iter().for_each(|server| twins.crash(server));
    twins.real.sentinels[0].wait_for_log("-failover-abort-no-good-slave");
    assert!(
        twins
            .model
            .run_until(seconds(5), |world| world.fleet.is_failing_over(0, 0))
    );
    twins.model.run_for(millis(500));
    twins.start_empty(1);
    expect_alike(twins.reach(1, [None, Some(1), None]), FAILOVER_TIMEOUT * 2);
    let modelled = twins
        .model
        .fleet
        .belief(0, 0)
        .map(|belief| belief.epoch as i64);
    let real = twins.real.sentinels[0]
        .master(MASTER_NAME)
        .number("config-epoch");
    assert_eq!((modelled, real), (Some(2), 2));
}

#[test]
fn a_master_that_restarts_empty_within_down_after_is_kept_and_copied() {
    let mut twins = Twins::start(1, seconds(30));
    twins.crash(0);
    twins.start_empty(0);
    let replica = twins.modelled[2];
    assert!(twins.model.run_until(seconds(5), |world| {
        world.fleet.server(replica).keys.is_empty()
    }));
    twins.real.sentinels[0].wait_for_log("+reboot master");
    support::wait_until("a replica copies the loss", || {
        twins.real.servers[2].call("EXISTS seed").text() == "0"
    });
    twins.reach(0, [Some(0); 3]);
}
