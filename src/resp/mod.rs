//! Bounded parsing and encoding of the Redis protocol.

mod outgoing;

pub use outgoing::encode_command;
/// A reply from a monitored server or a peer. Links always speak RESP2.
pub use redis_protocol::resp2::types::BytesFrame as Frame;
