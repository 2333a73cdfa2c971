//! An exhaustive model of the protocol in docs/confirmed-writes-protocol.md. `make test-model` runs it.
//!
//! Any action may be put off for ever. That stands for partitions, hangs, lost orders and leaders that stop.

mod acceptors;
mod actions;
mod appointment;
mod checks;
mod choice;
mod fleet;
mod leader;
mod properties;
mod protocol;
mod representative;
mod sentinels;
mod server;
mod writes;
