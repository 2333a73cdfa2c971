//! The tests, and how they run the checker.

mod intact;
mod without_a_step;

use stateright::{Checker, HasDiscoveries, Model};

use crate::protocol::Protocol;
use crate::representative;

/// Visits every state, unless one breaks a property first.
fn explore(protocol: Protocol) -> impl Checker<Protocol> {
    let checker = protocol.checker().symmetry_fn(representative::of);
    let checker = checker.finish_when(HasDiscoveries::AnyFailures);
    checker.spawn_dfs().join()
}
