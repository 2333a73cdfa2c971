//! The queue of scripts.

use std::time::Duration;

use redis_sentinel_rs::sentinel::ScriptEnd;

use super::fleet_with;
use crate::world::trace::with_labels;
use crate::world::{World, millis, seconds};

/// One Sentinel whose scripts all end in the same way.
fn with_scripts(lasts: Duration, end: ScriptEnd) -> World {
    let mut world = fleet_with(|layout| {
        (layout.sentinels, layout.options.quorum) = (1, 1);
        layout.options.notification_script = Some("/notify".into());
    });
    world.fleet.daemon_mut(0).script_outcome = (lasts, end);
    world
}

fn notify(world: &mut World, number: usize) {
    world.tell(0, "SET", 0, &format!("parallel-syncs {number}"));
}

#[test]
fn a_failover_runs_both_kinds_of_script() {
    let mut world = fleet_with(|layout| {
        layout.groups[0].truncate(2);
        layout.options.notification_script = Some("/notify".into());
        layout.options.client_reconfig_script = Some("/reconfigure".into());
    });
    world.crash(world.fleet.master(0));
    let (leader, _) = world.await_event("+elected-leader");
    world.run_for(seconds(1));
    for sentinel in world.fleet.ours() {
        let runs = world.scripts.iter().filter(|run| run.1 == sentinel);
        let runs: Vec<_> = runs
            .map(|run| with_labels(&world.fleet, run.2.join(" ")))
            .collect();
        let role = if sentinel == leader {
            "leader"
        } else {
            "observer"
        };
        let reconfigurations: Vec<_> = runs
            .iter()
            .filter(|run| run.starts_with("/reconfigure"))
            .collect();
        assert_eq!(
            reconfigurations,
            [&format!("/reconfigure group-a {role} start a0 a1")]
        );
        assert!(runs.contains(&"/notify +switch-master group-a a0 a1".to_owned()));
        assert!(
            !runs.iter().any(|run| run.starts_with("/notify +slave ")),
            "only warnings notify"
        );
    }
}

#[test]
fn exit_code_1_is_retried_with_a_doubling_delay_up_to_ten_runs() {
    let mut world = with_scripts(Duration::ZERO, ScriptEnd::Exited(1));
    world.command(0, "SENTINEL DEBUG script-retry-delay 1000");
    notify(&mut world, 2);
    world.run_for(seconds(520));
    let gaps: Vec<_> = world
        .scripts
        .windows(2)
        .map(|pair| (pair[1].0 - pair[0].0).as_secs())
        .collect();
    assert_eq!(gaps, [1, 2, 4, 8, 16, 32, 64, 128, 256]);
    world.expect_events("script-retries", 0);
}

#[test]
fn other_exit_codes_are_not_retried() {
    let mut world = with_scripts(millis(5), ScriptEnd::Exited(2));
    notify(&mut world, 2);
    world.run_for(seconds(40));
    assert_eq!(
        (world.scripts.len(), world.emitted("-script-error").count()),
        (1, 1)
    );
}

#[test]
fn a_script_is_killed_after_a_minute_and_retried_after_half_of_one() {
    let mut world = with_scripts(seconds(1000), ScriptEnd::Exited(0));
    notify(&mut world, 2);
    let started = world.now();
    assert_eq!(
        (world.await_event("-script-timeout").1 - started).as_secs(),
        60
    );
    world.run_for(seconds(31));
    assert_eq!(
        world
            .scripts
            .iter()
            .map(|run| (run.0 - started).as_secs())
            .collect::<Vec<_>>(),
        [0, 90]
    );
}

#[test]
fn sixteen_scripts_run_at_once_and_the_oldest_waiting_ones_give_way() {
    let mut world = with_scripts(seconds(1), ScriptEnd::Exited(0));
    (1..=300).for_each(|number| notify(&mut world, number));
    assert_eq!(world.scripts.len(), 16);
    world.run_for(seconds(20));
    let numbers = world.scripts.iter().map(|run| {
        run.2[2]
            .rsplit(' ')
            .next()
            .and_then(|last| last.parse().ok())
    });
    assert!(numbers.eq((1..=16).chain(61..=300).map(Some)));
}
