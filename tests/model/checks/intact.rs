//! The whole protocol keeps the promise.

use stateright::{Checker, Model};

use super::explore;
use crate::acceptors::Acceptors;
use crate::properties;
use crate::protocol::{Bounds, Protocol};

const THREE_EPOCHS: Bounds = Bounds {
    epochs: 3,
    writes: 1,
    restarts: 1,
};
const TWO_OF_EACH: Bounds = Bounds {
    epochs: 2,
    writes: 2,
    restarts: 2,
};

fn assert_promise_kept(k: usize, bounds: Bounds) {
    let checker = explore(Protocol {
        k,
        bounds,
        without: None,
        properties: properties::the_promise,
    });
    let states = checker.unique_state_count();
    let depth = checker.max_depth();
    println!("K = {k}, {bounds:?}: {states} states, depth {depth}");
    checker.assert_properties();
}

fn assert_signs_of_life(k: usize) {
    let protocol = Protocol {
        k,
        bounds: THREE_EPOCHS,
        without: None,
        properties: properties::signs_of_life,
    };
    protocol.checker().spawn_bfs().join().assert_properties();
}

#[test]
fn wait_1_holds_through_three_epochs() {
    assert_promise_kept(1, THREE_EPOCHS);
}

#[test]
fn wait_2_holds_through_three_epochs() {
    assert_promise_kept(2, THREE_EPOCHS);
}

#[test]
fn wait_1_holds_with_two_writes_and_two_restarts() {
    assert_promise_kept(1, TWO_OF_EACH);
}

#[test]
fn wait_2_holds_with_two_writes_and_two_restarts() {
    assert_promise_kept(2, TWO_OF_EACH);
}

#[test]
#[ignore = "takes minutes"]
fn both_hold_within_wider_bounds() {
    let wider = [
        Bounds {
            writes: 2,
            ..THREE_EPOCHS
        },
        Bounds {
            restarts: 2,
            ..THREE_EPOCHS
        },
        Bounds {
            epochs: 4,
            ..THREE_EPOCHS
        },
    ];
    for bounds in wider {
        assert_promise_kept(1, bounds);
        assert_promise_kept(2, bounds);
    }
}

#[test]
fn the_fleet_lives_with_wait_1() {
    assert_signs_of_life(1);
}

#[test]
fn the_fleet_lives_with_wait_2() {
    assert_signs_of_life(2);
}

#[test]
fn appointments_form_one_line() {
    let acceptors = Acceptors {
        counts_later_voters: false,
    };
    let checker = acceptors.checker().spawn_dfs().join();
    println!("Three Sentinels: {} states", checker.unique_state_count());
    checker.assert_properties();
}
