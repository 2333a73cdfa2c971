//! Each step matters: without it, a confirmed write disappears from every server.
//!
//! All bounds lie within those of `intact.rs`, so the missing step is the cause.

use stateright::{Checker, HasDiscoveries, Model};

use super::explore;
use crate::acceptors::{Acceptors, LATER_LEADERS_KNOW};
use crate::properties::{self, NO_LOSS};
use crate::protocol::{Bounds, Epoch, Protocol, Ranking, Step};

const WAIT_1: usize = 1;
const WAIT_2: usize = 2;

fn one_write(epochs: Epoch) -> Bounds {
    Bounds {
        epochs,
        writes: 1,
        restarts: 0,
    }
}

fn one_write_and_restart(epochs: Epoch) -> Bounds {
    Bounds {
        restarts: 1,
        ..one_write(epochs)
    }
}

fn assert_loss_without(step: Step, k: usize, bounds: Bounds) {
    let checker = explore(Protocol {
        k,
        bounds,
        without: Some(step),
        properties: properties::no_loss,
    });
    checker.assert_any_discovery(NO_LOSS);
}

#[test]
fn reading_a_majority() {
    assert_loss_without(Step::ReadingAMajority, WAIT_1, one_write(2));
}

#[test]
fn detaching_before_reading() {
    assert_loss_without(Step::DetachingBeforeReading, WAIT_1, one_write(1));
}

#[test]
fn closing_the_other_connections() {
    assert_loss_without(Step::ClosingOtherConnections, WAIT_1, one_write(2));
}

#[test]
fn counting_only_servers_that_vouch() {
    assert_loss_without(
        Step::CountingOnlyServersThatVouch,
        WAIT_1,
        one_write_and_restart(1),
    );
}

#[test]
fn ends_ranking_by_offset_alone() {
    let instead = Ranking::OffsetAlone;
    let bounds = Bounds {
        writes: 2,
        ..one_write(2)
    };
    assert_loss_without(Step::Ends { instead }, WAIT_1, bounds);
}

#[test]
fn ends_ranking_by_newest_id() {
    let instead = Ranking::NewestIdThenOffset;
    assert_loss_without(Step::Ends { instead }, WAIT_1, one_write(2));
}

#[test]
fn keeping_ids_whose_end_is_unknown() {
    assert_loss_without(
        Step::KeepingIdsWithUnknownEnds,
        WAIT_2,
        one_write_and_restart(3),
    );
}

#[test]
fn breaking_ties_by_the_later_id() {
    assert_loss_without(
        Step::BreakingTiesByTheLaterId,
        WAIT_1,
        one_write_and_restart(2),
    );
}

#[test]
fn saving_on_a_majority_first() {
    assert_loss_without(Step::SavingOnAMajority, WAIT_1, one_write(2));
}

#[test]
fn giving_roles_only_to_detached_servers() {
    assert_loss_without(
        Step::RolesOnlyForDetachedServers,
        WAIT_1,
        one_write_and_restart(2),
    );
}

#[test]
fn starting_as_a_replica_of_nowhere() {
    assert_loss_without(
        Step::StartingAsReplicaOfNowhere,
        WAIT_1,
        one_write_and_restart(0),
    );
}

#[test]
fn a_full_sync_after_a_restart() {
    assert_loss_without(Step::FullSyncAfterRestart, WAIT_1, one_write_and_restart(2));
}

#[test]
fn requiring_more_than_k_restarts() {
    assert_loss_without(
        Step::RequiringMoreThanKRestarts,
        WAIT_2,
        one_write_and_restart(1),
    );
}

/// What goes wrong here is a leader that misses an appointment. `reading_a_majority` shows the loss that follows.
#[test]
fn counting_no_sentinel_that_has_voted_later() {
    let acceptors = Acceptors {
        counts_later_voters: true,
    };
    let checker = acceptors.checker().finish_when(HasDiscoveries::AnyFailures);
    let checker = checker.spawn_dfs().join();
    checker.assert_any_discovery(LATER_LEADERS_KNOW);
}
