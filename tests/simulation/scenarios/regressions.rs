//! Faults that seeds have found in the core, each cut down to the steps that matter.
