//! Runs from a seed: a random fleet, a story of faults, then healing and convergence.

mod confirmed;
pub mod evidence;
pub mod handovers;
pub mod holdings;
pub mod membership;
mod operators;
pub mod options;
mod runner;
pub mod shapes;
mod stories;
mod storm;
mod upkeep;

use std::time::Duration;

use self::stories::Story;
use crate::checks::Tally;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::trace::Detail;
use crate::world::{World, millis};

pub struct Outcome {
    pub story: &'static str,
    pub tally: Tally,
    pub simulated: Duration,
    pub time_to_converge: Duration,
    pub acknowledged_writes: usize,
    /// By cause.
    pub lost_writes: Tally,
}

/// Nothing has happened in it yet.
pub fn prepare(seed: u64, detail: Detail) -> (World, &'static Story) {
    let mut dice = Dice::new(seed);
    let only = std::env::var("SIM_STORY").unwrap_or_default();
    let stories = stories::STORIES
        .iter()
        .chain(evidence::STORIES)
        .chain(handovers::STORIES)
        .chain(holdings::STORIES)
        .chain(membership::STORIES)
        .chain(options::STORIES);
    let stories: Vec<_> = match only.as_str() {
        "" if seed.is_multiple_of(3) => confirmed::STORIES.iter().collect(),
        "" => stories.collect(),
        name => {
            let all = stories.chain(confirmed::STORIES);
            all.filter(|story| story.name.starts_with(name)).collect()
        }
    };
    assert!(!stories.is_empty(), "no story is called {only:?}");
    let story = *dice.weighted(&stories, |story| story.weight);
    let mut layout = Layout::random(&mut dice);
    (story.shape)(&mut layout, &mut dice);
    (World::new(layout, dice, detail), story)
}

pub fn play(world: &mut World, story: &Story) -> Outcome {
    let start = world.now();
    world.start_servers();
    world.start_sentinels();
    let layout = &world.fleet.layout;
    let introductions = if layout.introduced {
        Duration::ZERO
    } else {
        layout.periods.hello + millis(500)
    };
    let calm = introductions + layout.round_trip() * 4 + world.dice().up_to(millis(500));
    world.run_for(calm);
    world.trace.heading(&world.fleet, story.name);
    (story.play)(world);
    world.heal();
    let time_to_converge = world.converge();
    let groups = 0..world.fleet.groups.len();
    Outcome {
        story: story.name,
        tally: std::mem::take(&mut world.judge.tally),
        simulated: world.now() - start,
        time_to_converge,
        acknowledged_writes: groups
            .map(|group| world.fleet.acknowledged(group).len())
            .sum(),
        lost_writes: world.judge.check_losses(&world.fleet),
    }
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let trace_of = |seed| {
        let (mut world, story) = prepare(seed, Detail::Wire);
        play(&mut world, story);
        std::mem::take(&mut world.trace.lines)
    };
    let runs: Vec<_> = (0..3).map(trace_of).collect();
    assert!((0..3).map(trace_of).eq(runs.iter().cloned()));
    assert!(runs[0] != runs[1]);
}
