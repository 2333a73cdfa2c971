//! The core and the commands under any mix of commands, hellos, replies and failures.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use std::cell::RefCell;
use std::collections::BTreeSet;

use crate::checks;

#[test]
fn no_input_makes_the_sentinel_panic_spin_or_save_what_it_cannot_load() {
    let events = RefCell::new(BTreeSet::new());
    let outcome = TestRunner::new(crate::seeded(300)).run(&vec(any::<u8>(), 0..300), |input| {
        let rig = checks::play(&input);
        events.borrow_mut().extend(rig.events);
        Ok(())
    });
    outcome.unwrap();
    // The inputs must get further than being refused.
    for event in [
        "+set",
        "+odown",
        "+switch-master",
        "+config-update-from",
        "+sentinel",
        "+reboot",
        "+tilt",
    ] {
        assert!(events.borrow().contains(event), "no case reached {event}");
    }
}
