//! The ways to act, once each. Each reports what the other side has confirmed, and when.

mod appointment;
mod poll;
mod role_change;
mod write_pause;

pub use appointment::{Ballot, Proposal, exchange_appointments};
pub use poll::{Query, Rounds, ask_opinions};
pub use role_change::{
    Detaching, disconnect_clients, may_take_a_role, order_to_follow, order_to_lead,
    withdraw_unsent_orders,
};
pub use write_pause::{Holder, LONG_LEASE, Pause, WritePauses, short_lease};
