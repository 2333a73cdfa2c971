//! Short scripted runs on a quiet network, with the periods that a deployment has. The safety rules are checked
//! in these too.
//!
//! Most end by comparing the events with a file in `expected`. After a deliberate change, run them with
//! `SIM_REWRITE=1` and read the difference.

mod aborts;
mod backlog;
mod confirmed;
mod evidence;
mod failovers;
mod holdings;
mod links;
mod membership;
mod options;
mod overtaken;
mod regressions;
mod repair;
mod rules;
mod scripts;
mod trouble;

use std::fs;
use std::path::Path;
use std::time::Duration;

use redis_sentinel_rs::sentinel::Instant;

use crate::world::actions::Action;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::network::NodeId;
use crate::world::trace::{Detail, with_labels};
use crate::world::{Trap, World, seconds};

/// Only a failing scenario waits this long.
const PATIENCE: Duration = seconds(120);

/// The usual fleet with some changes, running and at rest.
fn fleet_with(change: impl FnOnce(&mut Layout)) -> World {
    let mut layout = Layout::default();
    change(&mut layout);
    let mut world = World::new(layout, Dice::new(1), Detail::Decisions);
    world.start_servers();
    world.start_sentinels();
    world.run_for(seconds(3));
    world.events.clear();
    world.scripts.clear();
    world
}

fn usual_fleet() -> World {
    fleet_with(|_| {})
}

impl World {
    /// The servers of the first master, in their first order.
    fn servers<const N: usize>(&self) -> [NodeId; N] {
        self.fleet.groups[0].servers[..N]
            .try_into()
            .expect("there are that many")
    }

    /// Runs until the event has been emitted. Returns by whom and when, the first time.
    #[track_caller]
    fn await_event(&mut self, name: &str) -> (NodeId, Instant) {
        assert!(
            self.run_until(PATIENCE, |world| world.saw(name)),
            "nobody emitted {name}"
        );
        self.emitted(name)
            .next()
            .map(|emitted| (emitted.by, emitted.at))
            .expect("it was emitted")
    }

    fn saw(&self, name: &str) -> bool {
        self.emitted(name).next().is_some()
    }

    /// Does something to the first Sentinel that emits the event, right after that step.
    fn at_event(&mut self, event: &'static str, spring: impl FnOnce(&mut World, NodeId) + 'static) {
        self.trap = Some(Trap {
            event,
            fatal: false,
            spring: Box::new(spring),
        });
    }

    fn crash(&mut self, node: NodeId) -> Instant {
        self.apply(Action::Crash(node));
        self.now()
    }

    /// Compares what one Sentinel has emitted so far with `expected/NAME.txt`. Which Sentinel leads is a matter
    /// of chance, so that one is called `self` and the others `peer`.
    #[track_caller]
    fn expect_events(&self, name: &str, sentinel: NodeId) {
        let mut actual = String::new();
        for emitted in self.events.iter().filter(|emitted| emitted.by == sentinel) {
            let line = format!(
                "{} {}\n",
                emitted.event.name,
                with_labels(&self.fleet, emitted.event.text.clone())
            );
            actual += &self.fleet.sentinels().fold(line, |line, node| {
                let (label, role) = (
                    self.fleet.label(node),
                    if node == sentinel { "self" } else { "peer" },
                );
                line.replace(&format!("id-{label}"), &format!("id-{role}"))
                    .replace(&format!(" {label}"), &format!(" {role}"))
            });
        }
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join(format!("tests/simulation/scenarios/expected/{name}.txt"));
        if std::env::var_os("SIM_REWRITE").is_some() {
            fs::write(&path, &actual).expect("the file is written");
        }
        let expected = fs::read_to_string(&path).unwrap_or_default();
        assert!(
            actual == expected,
            "{} holds:\n{expected}\nThe events were:\n{actual}\nSIM_REWRITE=1 accepts them.",
            path.display()
        );
    }
}
